/* Each foolish argument gives a status and a message, and leaves the outputs alone. */
#include "check.h"

#define REFUSED(call, words) \
    CHECK((call) == KRONREG_INVALID_ARGUMENT && strstr(kronreg_last_error(), words))

static int32_t failing(void *user, const size_t *at, size_t count, size_t ndim, double *values) {
    (void)user, (void)at, (void)count, (void)ndim, (void)values;
    return 42;
}

int main(void) {
    const double data[] = {1, 2, 3, 5, 8, 13};
    const size_t shape[] = {3, 2}, none[] = {3, 0}, huge[] = {SIZE_MAX, SIZE_MAX}, ranks[] = {1, 1};
    kronreg_tensor *a, *empty, *broken, *tensor = NULL;
    kronreg_result *fit, *result = NULL;
    kronreg_options *options;
    double number = -1;

    REFUSED(kronreg_tensor_new(NULL, KRONREG_F64, 2, shape, NULL, &tensor), "`data` is NULL");
    REFUSED(kronreg_tensor_new(data, KRONREG_F64, 2, NULL, NULL, &tensor), "`shape` is NULL");
    REFUSED(kronreg_tensor_new(data, KRONREG_F64, 2, shape, NULL, NULL), "`out` is NULL");
    REFUSED(kronreg_tensor_new(data, 99, 2, shape, NULL, &tensor), "`type` is 99");
    REFUSED(kronreg_tensor_new(data, KRONREG_F64, 2, huge, NULL, &tensor), "overflows");
    REFUSED(kronreg_tensor_new(data, KRONREG_F64, SIZE_MAX, shape, NULL, &tensor), "limit is 32");
    REFUSED(kronreg_tensor_new_callback(NULL, NULL, 2, shape, &tensor), "`entries` is NULL");
    CHECK(!kronreg_tensor_new(data, KRONREG_F64, 2, shape, NULL, &a));
    CHECK(!kronreg_tensor_new(NULL, KRONREG_F64, 2, none, NULL, &empty));
    CHECK(!kronreg_tensor_new_callback(failing, NULL, 2, shape, &broken));

    CHECK(!kronreg_options_new(&options));
    REFUSED(kronreg_options_set(NULL, "ridge", "1"), "`options` is NULL");
    REFUSED(kronreg_options_set(options, NULL, "1"), "`name` is NULL");
    REFUSED(kronreg_options_set(options, "method", "\xff"), "not UTF-8");
    REFUSED(kronreg_options_set_number(options, "ridge", NAN), "`ridge` must be");
    REFUSED(kronreg_options_set_arrays(options, "start", NULL, 2), "`arrays` is NULL");

    const kronreg_tensor *factors[] = {a, NULL};
    REFUSED(kronreg_solve(NULL, 1, a, options, &result), "`factors` is NULL");
    REFUSED(kronreg_solve(factors, 2, a, options, &result), "factor 1 is NULL");
    CHECK(strstr(kronreg_last_error_one_based(), "factor 2 is NULL"));
    REFUSED(kronreg_solve(factors, 0, a, options, &result), "0 factors");
    REFUSED(kronreg_solve(factors, 1, NULL, options, &result), "`response` is NULL");
    REFUSED(kronreg_solve(factors, 1, empty, options, &result), "the response is empty");
    REFUSED(kronreg_problem_solve(NULL, a, options, &result), "`problem` is NULL");
    REFUSED(kronreg_tucker(a, NULL, 2, options, &result), "`ranks` is NULL");
    REFUSED(kronreg_tucker(empty, ranks, 2, options, &result), "the tensor is empty");
    REFUSED(kronreg_mode_product(a, a, SIZE_MAX, options, &result), "no mode");
    CHECK(kronreg_solve(factors, 1, broken, options, &result) == KRONREG_CALLBACK_FAILED);
    CHECK(strstr(kronreg_last_error(), "42"));

    CHECK(!kronreg_solve(factors, 1, a, options, &fit));
    REFUSED(kronreg_result_number(fit, "x", &number), "not a number");
    REFUSED(kronreg_result_number(fit, "y", &number), "no field `y`");
    REFUSED(kronreg_result_copy(fit, "x", 7, &number, 4), "`layout` is 7");
    REFUSED(kronreg_result_copy(fit, "x", KRONREG_ROW_MAJOR, &number, 1), "`length` is 1");
    REFUSED(kronreg_result_field(fit, 1000, NULL, NULL), "`index` is 1000");
    CHECK(tensor == NULL && result == NULL && number == -1);

    /* The sanitizer reports whatever these leave behind. */
    for (int round = 0; round < 5000; round++) {
        CHECK(!kronreg_solve(factors, 1, a, options, &result));
        kronreg_result_free(result);
        CHECK(!kronreg_tucker(a, ranks, 2, options, &result));
        kronreg_result_free(result);
    }
    solve_and_check(kronreg_solve_simple);
    kronreg_result_free(fit);
    kronreg_result_free(NULL);
    kronreg_options_free(options);
    kronreg_tensor_free(a);
    kronreg_tensor_free(empty);
    kronreg_tensor_free(broken);
    return 0;
}
