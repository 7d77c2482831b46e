/* Fits cubics to a function on a grid of 10^12 points, from about a thousand of them. */
#include <kronreg.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { POINTS = 10000, TERMS = 4 };

static void check(kronreg_status status) {
    if (status != KRONREG_OK) {
        fprintf(stderr, "kronreg: %s\n", kronreg_last_error());
        exit(EXIT_FAILURE);
    }
}

static int32_t entries(void *user, const size_t *indices, size_t count, size_t ndim, double *values) {
    const double *step = user;
    for (size_t k = 0; k < count; k++, indices += ndim)
        values[k] = cos(*step * (double)(indices[0] + indices[1] + indices[2]));
    return 0;
}

int main(void) {
    static double powers[POINTS][TERMS];
    double step = 1.0 / POINTS;
    for (int i = 0; i < POINTS; i++)
        for (int j = 0; j < TERMS; j++) powers[i][j] = pow(i * step, j);

    kronreg_tensor *factor, *response;
    kronreg_options *options;
    kronreg_result *result;
    const size_t factor_shape[] = {POINTS, TERMS}, grid[] = {POINTS, POINTS, POINTS};
    check(kronreg_tensor_new(powers, KRONREG_F64, 2, factor_shape, NULL, &factor));
    check(kronreg_tensor_new_callback(entries, &step, 3, grid, &response));
    check(kronreg_options_new(&options));
    check(kronreg_options_set(options, "epsilon", "0.1"));

    const kronreg_tensor *factors[] = {factor, factor, factor};
    check(kronreg_solve(factors, 3, response, options, &result));

    const double *x;
    double read;
    check(kronreg_result_array(result, "x", &x, NULL, NULL));
    check(kronreg_result_number(result, "entries_read", &read));
    printf("the fit at the origin is %.4f, from %.0f entries\n", x[0], read);
    const int wrong = fabs(x[0] - 1) > 0.01;

    kronreg_result_free(result);
    kronreg_options_free(options);
    kronreg_tensor_free(response);
    kronreg_tensor_free(factor);
    return wrong;
}
