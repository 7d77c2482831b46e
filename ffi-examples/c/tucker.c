/* Compresses a column-major array of floats to an error of 0.1%, and reads a fibre back. */
#include <kronreg.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void check(kronreg_status status) {
    if (status != KRONREG_OK) {
        fprintf(stderr, "kronreg: %s\n", kronreg_last_error());
        exit(EXIT_FAILURE);
    }
}

/* A view of one array of a result. */
static kronreg_tensor *field(const kronreg_result *result, const char *name) {
    const double *data;
    const size_t *shape;
    size_t ndim;
    kronreg_tensor *tensor;
    check(kronreg_result_array(result, name, &data, &ndim, &shape));
    check(kronreg_tensor_new(data, KRONREG_F64, ndim, shape, NULL, &tensor));
    return tensor;
}

int main(void) {
    static float cells[30][40][50];
    for (int k = 0; k < 30; k++)
        for (int j = 0; j < 40; j++)
            for (int i = 0; i < 50; i++) cells[k][j][i] = 1.0f / (float)(10 + i + j + k);

    const size_t shape[] = {50, 40, 30};
    const ptrdiff_t strides[] = {1, 50, 50 * 40};
    kronreg_tensor *x;
    kronreg_options *options;
    kronreg_result *model, *fibre;
    check(kronreg_tensor_new(cells, KRONREG_F32, 3, shape, strides, &x));
    check(kronreg_options_new(&options));
    check(kronreg_options_set_number(options, "max_error", 1e-3));
    check(kronreg_tucker(x, NULL, 0, options, &model));

    kronreg_tensor *parts[] = {field(model, "core"), field(model, "factor_0"),
                               field(model, "factor_1"), field(model, "factor_2")};
    const kronreg_tensor *factors[] = {parts[1], parts[2], parts[3]};
    const size_t first[] = {0, 7, 9}, lengths[] = {50, 1, 1};
    double ratio, values[50];
    check(kronreg_tucker_reconstruct(parts[0], factors, NULL, 3, first, lengths, 3, NULL, &fibre));
    check(kronreg_result_copy(fibre, "y", KRONREG_COLUMN_MAJOR, values, 50));
    check(kronreg_result_number(model, "compression_ratio", &ratio));
    printf("%.0f times smaller; %.5f for %.5f\n", ratio, values[5], cells[9][7][5]);

    for (int n = 0; n < 4; n++) kronreg_tensor_free(parts[n]);
    kronreg_result_free(fibre);
    kronreg_result_free(model);
    kronreg_options_free(options);
    kronreg_tensor_free(x);
    return fabs(values[5] / cells[9][7][5] - 1) > 0.01;
}
