/* Many solves of two 8 x 3 factors, as a user's inner loop would make them. */
#include <kronreg.h>

int solve_many(const double *first, const double *second, const double *b, double *x, int count) {
    const double *factors[] = {first, second};
    const size_t rows[] = {8, 8}, columns[] = {3, 3};
    int failures = 0;
    while (count-- > 0)
        failures += kronreg_solve_simple(factors, 2, rows, columns, b, 1e-3, 0, x, NULL) != 0;
    return failures;
}
