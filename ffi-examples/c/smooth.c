/* Smooths a noisy plane across a gap, and asks for its slope. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <kronreg.h>

static void check(kronreg_status status) {
    if (status != KRONREG_OK) {
        fprintf(stderr, "%s\n", kronreg_last_error());
        exit(1);
    }
}

int main(void) {
    enum { ROWS = 30, COLUMNS = 20 };
    static double z[ROWS][COLUMNS];
    for (int i = 0; i < ROWS; i++)
        for (int j = 0; j < COLUMNS; j++) z[i][j] = 2 * i - j + (rand() % 101 - 50) / 500.0;
    z[10][5] = NAN;

    const size_t shape[] = {ROWS, COLUMNS}, one = 1;
    kronreg_tensor *data;
    kronreg_result *fit;
    const double *values, *errors;
    check(kronreg_tensor_new(z, KRONREG_F64, 2, shape, NULL, &data));
    check(kronreg_smooth(data, NULL, &fit));
    check(kronreg_result_array(fit, "values", &values, NULL, NULL));
    check(kronreg_result_array(fit, "standard_errors", &errors, NULL, NULL));
    printf("in the gap: %.3f, with a standard error of %.3f\n", values[10 * COLUMNS + 5], errors[10 * COLUMNS + 5]);

    /* The model is an array like any other, so it can be stored and used later. */
    const double *numbers, *slope, place = 7.5;
    const size_t *length;
    kronreg_tensor *model, *coordinate;
    kronreg_options *options;
    kronreg_result *prediction;
    check(kronreg_result_array(fit, "model", &numbers, NULL, &length));
    check(kronreg_tensor_new(numbers, KRONREG_F64, 1, length, NULL, &model));
    check(kronreg_tensor_new(&place, KRONREG_F64, 1, &one, NULL, &coordinate));
    check(kronreg_options_new(&options));
    check(kronreg_options_set(options, "derivative", "1,0"));
    const kronreg_tensor *coordinates[] = {coordinate, coordinate};
    check(kronreg_predict_smooth(coordinates, 2, model, options, &prediction));
    check(kronreg_result_array(prediction, "values", &slope, NULL, NULL));
    printf("the slope along the rows: %.3f\n", *slope);
    const int is_right = *slope > 1.98 && *slope < 2.02;

    kronreg_result_free(prediction);
    kronreg_options_free(options);
    kronreg_tensor_free(coordinate);
    kronreg_tensor_free(model);
    kronreg_result_free(fit);
    kronreg_tensor_free(data);
    return !is_right;
}
