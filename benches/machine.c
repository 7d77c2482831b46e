/* The two limits that the benchmarks are set against: reading memory, and multiply-adds. */
#include <stddef.h>

#ifdef __AVX512F__
#define LANES 8
#elif defined __AVX__
#define LANES 4
#else
#define LANES 2
#endif
typedef double vector __attribute__((vector_size(8 * LANES), aligned(8)));

/* Sums the array on every thread, each reading four streams. */
double read_all(const double *entries, size_t count) {
    const size_t block = 1 << 16, quarter = block / 4;
    double total = 0;
#pragma omp parallel for schedule(dynamic, 8) reduction(+ : total)
    for (size_t start = 0; start < count / block * block; start += block) {
        vector sums[4] = {{0}};
        for (size_t i = start; i < start + quarter; i += LANES)
            for (size_t s = 0; s < 4; s++) sums[s] += *(const vector *)(entries + i + s * quarter);
        for (size_t lane = 0; lane < LANES; lane++)
            total += sums[0][lane] + sums[1][lane] + sums[2][lane] + sums[3][lane];
    }
    return total;
}

/* Runs multiply-adds in registers on every thread, and returns the number of operations. */
double multiply_add(double seed) {
    const long steps = 20000000;
    double operations = 0;
#pragma omp parallel reduction(+ : operations)
    {
        vector sums[12], factor;
        for (int lane = 0; lane < LANES; lane++) factor[lane] = seed / (lane + 1);
        for (int s = 0; s < 12; s++) sums[s] = factor * (double)s;
        for (long step = 0; step < steps; step++)
            for (int s = 0; s < 12; s++) sums[s] = sums[s] * factor + factor;
        for (int s = 1; s < 12; s++) sums[0] += sums[s];
        /* Counting through the sums keeps the compiler from dropping them. */
        for (int lane = 0; lane < LANES; lane++)
            if (sums[0][lane] > 0) operations += 24.0 * (double)steps;
    }
    return operations;
}
