/* What the C tests share: assertions, and one problem that is large enough for threads. */
#define _GNU_SOURCE
#include <kronreg.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(holds) \
    ((holds) ? (void)0 : (void)(fprintf(stderr, "line %d: %s\n", __LINE__, #holds), exit(1)))

enum { ROWS = 700, COLUMNS = 70 };

typedef kronreg_status simple_fn(const double *const *, size_t, const size_t *, const size_t *,
                                 const double *, double, double, double *, double *);

/* b is the product of two first columns, so x is 1 and then zeros. */
static inline void solve_and_check(simple_fn *solve) {
    double *a = malloc(sizeof(double[ROWS][COLUMNS])), *b = malloc(sizeof(double[ROWS][ROWS]));
    double x[COLUMNS * COLUMNS];
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) a[i * COLUMNS + j] = cos(0.01 * (i + 1) * (j + 1));
    for (int i = 0; i < ROWS * ROWS; i++) b[i] = a[i / ROWS * COLUMNS] * a[i % ROWS * COLUMNS];
    const double *factors[] = {a, a};
    const size_t rows[] = {ROWS, ROWS}, columns[] = {COLUMNS, COLUMNS};
    CHECK(solve(factors, 2, rows, columns, b, 0, 0, x, NULL) == KRONREG_OK);
    for (int k = 0; k < COLUMNS * COLUMNS; k++) CHECK(fabs(x[k] - (k == 0)) < 1e-12);
    free(a);
    free(b);
}
