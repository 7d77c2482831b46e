// The one MEX function: [result, failure] = gateway(command, options, arguments...).
//
// It uses only the documented C API. It is C++ so that whatever unwinds out of a callback, such as
// Ctrl-C, is stopped before it reaches the library. call.m raises a failure once all is freed.
#include <map>

#include "convert.hpp"

namespace {

using namespace kronreg;
using Arguments = const mxArray *const *;

// Problems live here, under the numbers that kronreg.Problem holds.
std::map<size_t, Problem> problems;

mxArray *keep(const Problem &problem) {
    static size_t last_number = 0;
    problems.emplace(++last_number, problem);
    return mxCreateDoubleScalar(double(last_number));
}

Problem problem(const mxArray *number) {
    const auto found = problems.find(size(number, "the problem"));
    if (found == problems.end()) refuse("the problem has been deleted");
    return found->second;
}

Tensors factors(const mxArray *cell) { return tensors(cell, "factor"); }
Tensor response(const mxArray *array) { return tensor(array, "the response"); }
Tensor rows(const mxArray *array) { return optional(array, "rows"); }

std::string_view bytes(const mxArray *array) {
    if (mxGetClassID(array) != mxUINT8_CLASS || mxIsComplex(array)) refuse("the compressed data must be uint8");
    return {static_cast<const char *>(mxGetData(array)), mxGetNumberOfElements(array)};
}

Tucker model(Arguments a) {
    return {tensor(a[0], "the core"), factors(a[1]), sizes(a[2], "the modes", 1)};
}

mxArray *to_matlab(mxArray *array) { return array; }
using ::to_matlab;

struct Command {
    int count;
    mxArray *(*run)(Arguments, const Options &);
};

#define COMMAND(name, count, value)                                                       \
    {#name, {count, []([[maybe_unused]] Arguments a, [[maybe_unused]] const Options &o) { \
         return to_matlab(value);                                                         \
     }}}

const std::map<std::string, Command> commands = {
    COMMAND(info, 0, info()),
    COMMAND(describe_options, 0, describe_options()),
    COMMAND(solve, 2, solve(factors(a[0]), response(a[1]), o)),
    COMMAND(ask, 1, ask(factors(a[0]), o)),
    COMMAND(tell, 3, tell(factors(a[0]), rows(a[1]), tensor(a[2], "the values"), o)),
    COMMAND(problem_new, 1, keep(Problem(factors(a[0]), o))),
    COMMAND(problem_solve, 2, problem(a[0]).solve(response(a[1]), o)),
    COMMAND(problem_free, 1, mxCreateLogicalScalar(problems.erase(size(a[0], "the problem")))),
    COMMAND(kron_mul, 3, kron_mul(factors(a[0]), tensor(a[1], "x"), rows(a[2]), o)),
    COMMAND(kron_mul_transpose, 3,
            kron_mul_transpose(factors(a[0]), tensor(a[1], "x"), rows(a[2]), o)),
    COMMAND(mode_product, 3,
            mode_product(tensor(a[0], "x"), tensor(a[1], "the matrix"), size(a[2], "the mode", 1), o)),
    COMMAND(leverage_scores, 2, leverage_scores(factors(a[0]), rows(a[1]), o)),
    COMMAND(sample_rows, 2, sample_rows(factors(a[0]), size(a[1], "the count"), o)),
    COMMAND(ridge_path, 3, ridge_path(factors(a[0]), response(a[1]), tensor(a[2], "the ridges"), o)),
    COMMAND(leave_one_out, 2, leave_one_out(factors(a[0]), response(a[1]), o)),
    COMMAND(predict_points, 2, predict_points(factors(a[0]), tensor(a[1], "x"), o)),
    COMMAND(prediction_errors, 2, prediction_errors(factors(a[0]), tensor(a[1], "the posterior"), o)),
    COMMAND(smooth, 1, smooth(tensor(a[0], "the data"), o)),
    COMMAND(predict_smooth, 2, predict_smooth(tensor(a[0], "the model"), tensors(a[1], "coordinate"), o)),
    COMMAND(bspline_basis, 6,
            bspline_basis(tensor(a[0], "the points"), size(a[1], "the count"), size(a[2], "the degree"),
                          {doubles(a[3]), doubles(a[3]) + mxGetNumberOfElements(a[3])},
                          size(a[4], "`periodic`"), size(a[5], "the derivative"))),
    COMMAND(difference_matrix, 3,
            difference_matrix(size(a[0], "the count"), size(a[1], "the order"), size(a[2], "`periodic`"))),
    COMMAND(tucker, 2, tucker(tensor(a[0], "the tensor"), sizes(a[1], "the ranks"), o)),
    COMMAND(reconstruct, 5,
            model(a).reconstruct(sizes(a[3], "the block", 1), sizes(a[4], "the block"), o)),
    COMMAND(compress, 1, compress(tensor(a[0], "the array"), o)),
    COMMAND(describe_compressed, 1, describe_compressed(bytes(a[0]))),
    COMMAND(decompress, 3, decompress(bytes(a[0]), sizes(a[1], "the block", 1), sizes(a[2], "the block"), o)),
    COMMAND(entries, 4, model(a).entries(tensor(a[3], "the indices"), o)),
    COMMAND(project, 4, model(a).project(tensor(a[3], "the tensor"), o)),
};

mxArray *failure(kronreg_status status, const char *message) {
    const char *kinds[] = {"invalidArgument", "notFinite", "outOfMemory",
                           "cancelled",       "callback",  "numerical"};
    const std::string kind = status >= 1 && status <= 6 ? kinds[status - 1] : "internal";
    const char *names[] = {"identifier", "message"};
    mxArray *fields = mxCreateStructMatrix(1, 1, 2, names);
    mxSetField(fields, 0, "identifier", mxCreateString(("kronreg:" + kind).c_str()));
    mxSetField(fields, 0, "message", mxCreateString(message));
    return fields;
}

}  // namespace

void mexFunction(int outputs, mxArray *out[], int inputs, const mxArray *in[]) {
    if (outputs != 2 || inputs < 2 || !mxIsCell(in[1]))
        mexErrMsgIdAndTxt("kronreg:internal", "call the functions of +kronreg, not their gateway");
    // The library's threads, and the problems, must outlive `clear all`.
    if (!mexIsLocked()) mexLock();
    mxArray *result = nullptr, *error = nullptr;
    try {
        const auto command = commands.find(text(in[0]));
        if (command == commands.end() || command->second.count != inputs - 2)
            refuse("the gateway is out of date; build it again");
        result = command->second.run(in + 2, options(in[1]));
    } catch (const Raised &raised) {
        error = raised.error;
    } catch (const Error &failed) {
        const bool latest = failed.what() == std::string(kronreg_last_error());
        error = failure(failed.status(), latest ? kronreg_last_error_one_based() : failed.what());
    } catch (const std::invalid_argument &refused) {
        error = failure(KRONREG_INVALID_ARGUMENT, refused.what());
    } catch (const std::bad_alloc &) {
        error = failure(KRONREG_OUT_OF_MEMORY, "not enough memory");
    }
    out[0] = result ? result : mxCreateDoubleMatrix(0, 0, mxREAL);
    out[1] = error ? error : mxCreateDoubleMatrix(0, 0, mxREAL);
}
