/* Many solves with two small factors of one shape, as a user's inner loop would make them. */
#include <kronreg.h>

int solve_many(const double *first, const double *second, const double *b, double *x, int row_count,
               int column_count, int count) {
    const double *factors[] = {first, second};
    const size_t rows[] = {row_count, row_count}, columns[] = {column_count, column_count};
    int failures = 0;
    while (count-- > 0)
        failures += kronreg_solve_simple(factors, 2, rows, columns, b, 1e-3, 0, x, NULL) != 0;
    return failures;
}
