/* Decomposes a tensor of which each MPI process holds only a slab. libkronreg links no MPI.
 *
 *     mpicc slabs.c $(pkg-config --cflags --libs kronreg) && mpirun -n 4 ./a.out
 */
#include <kronreg.h>
#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

enum { STEPS = 50, SIDE = 60 };

static int32_t sum(void *communicator, double *numbers, size_t count) {
    MPI_Comm all = *(MPI_Comm *)communicator;
    return MPI_Allreduce(MPI_IN_PLACE, numbers, (int)count, MPI_DOUBLE, MPI_SUM, all) != MPI_SUCCESS;
}

static void check(kronreg_status status) {
    if (status != KRONREG_OK) {
        fprintf(stderr, "kronreg: %s\n", kronreg_last_error());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

int main(int argc, char **argv) {
    int provided, rank, size;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm all = MPI_COMM_WORLD;
    MPI_Comm_rank(all, &rank);
    MPI_Comm_size(all, &size);

    /* A travelling wave, of rank 2 in every mode. */
    const size_t first = STEPS * rank / size, count = STEPS * (rank + 1) / size - first;
    float(*wave)[SIDE][SIDE] = malloc(sizeof *wave * (count + 1));
    for (size_t t = 0; t < count; t++)
        for (int i = 0; i < SIDE; i++)
            for (int j = 0; j < SIDE; j++) wave[t][i][j] = sin(0.3 * (first + t) + 0.1 * i - 0.2 * j);

    const size_t shape[] = {count, SIDE, SIDE}, ranks[] = {2, 2, 2};
    kronreg_tensor *local, *whole;
    kronreg_result *model;
    double error;
    check(kronreg_tensor_new(wave, KRONREG_F32, 3, shape, NULL, &local));
    check(kronreg_tensor_new_slab(local, 0, first, STEPS, sum, &all, &whole));
    check(kronreg_tucker(whole, ranks, 3, NULL, &model));
    check(kronreg_result_number(model, "relative_error", &error));
    if (rank == 0) printf("%d processes: relative error %.1e\n", size, error);

    kronreg_result_free(model);
    kronreg_tensor_free(whole);
    kronreg_tensor_free(local);
    free(wave);
    MPI_Finalize();
    return !(error > 0 && error < 1e-6);
}
