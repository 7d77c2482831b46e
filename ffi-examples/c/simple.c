/* The one-call form: fit the plane 1 + 2s + 3t to a 3 x 2 grid. */
#include <kronreg.h>
#include <math.h>
#include <stdio.h>

int main(void) {
    const double s[] = {1, 0, 1, 1, 1, 2}, t[] = {1, 0, 1, 1}, *factors[] = {s, t};
    const size_t rows[] = {3, 2}, columns[] = {2, 2};
    const double b[] = {1, 4, 3, 6, 5, 8};
    double x[4];
    if (kronreg_solve_simple(factors, 2, rows, columns, b, 0, 0, x, NULL) != KRONREG_OK)
        return fprintf(stderr, "%s\n", kronreg_last_error());
    printf("b = %g + %g s + %g t\n", x[0], x[2], x[1]);
    return fabs(x[0] - 1) + fabs(x[1] - 3) + fabs(x[2] - 2) + fabs(x[3]) > 1e-12;
}
