/* Many threads, fork, and a cap on memory. */
#include "check.h"
#include <pthread.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static void solve(void) { solve_and_check(kronreg_solve_simple); }

static void *work(void *unused) {
    for (int round = 0; round < 3; round++) solve();
    return unused;
}

static void in_child(void (*body)(void)) {
    int status;
    if (fork() == 0) {
        alarm(60);
        body();
        _exit(0);
    }
    CHECK(wait(&status) > 0 && status == 0);
}

/* The product of two columns needs 3.2 GB, and the cap is 2 GB. */
static void run_out_of_memory(void) {
    const struct rlimit cap = {2000000000, 2000000000};
    const double one = 1;
    const size_t shape[] = {20000, 1}, ones[] = {1, 1};
    const ptrdiff_t strides[] = {0, 0};
    kronreg_tensor *column, *x;
    kronreg_result *result = NULL;
    CHECK(setrlimit(RLIMIT_AS, &cap) == 0);
    CHECK(kronreg_tensor_new(&one, KRONREG_F64, 2, shape, strides, &column) == KRONREG_OK);
    CHECK(kronreg_tensor_new(&one, KRONREG_F64, 2, ones, NULL, &x) == KRONREG_OK);
    const kronreg_tensor *factors[] = {column, column};
    CHECK(kronreg_kron_mul(factors, 2, x, NULL, NULL, &result) == KRONREG_OUT_OF_MEMORY);
    CHECK(result == NULL && strstr(kronreg_last_error(), "3.2 GB"));
    solve();
}

int main(void) {
    in_child(run_out_of_memory);
    pthread_t threads[16];
    solve();
    for (int n = 0; n < 16; n++) CHECK(pthread_create(&threads[n], NULL, work, NULL) == 0);
    for (int n = 0; n < 16; n++) CHECK(pthread_join(threads[n], NULL) == 0);
    in_child(solve);
    return 0;
}
