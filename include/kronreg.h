/*
 * kronreg: Kronecker regression and Tucker decomposition. MIT OR Apache-2.0.
 * Generated from src/ffi by `make header`; do not edit.
 *
 * These conventions hold for every function.
 *
 * Errors     A function that can fail returns a kronreg_status, and kronreg_last_error() then names
 *            the argument and its value. Outputs are written only on success, but see
 *            kronreg_output. A NULL pointer is
 *            KRONREG_INVALID_ARGUMENT unless it is said to be allowed. Nothing prints, exits,
 *            aborts or unwinds into the caller.
 * Ownership  Handles are opaque. Whoever receives one frees it, once, with its own _free function,
 *            and in any order. Arguments are borrowed for the length of the call, except that a
 *            tensor keeps pointing at its data.
 * Layout     Input may have any strides. Arrays in results are contiguous row-major doubles. Factor
 *            n belongs to axis n, whatever the memory order. Indices and modes count from 0.
 * Threads    Any function may be called from many threads at once, and in a child after fork. A
 *            handle may be shared while nobody sets or frees it. Callbacks run on the calling
 *            thread only. They may call kronreg, but must return: no longjmp and no exception.
 */

#ifndef KRONREG_H
#define KRONREG_H

#include <stddef.h>
#include <stdint.h>

/**
 * The settings of a call. Wherever one is taken, NULL means the defaults. Threads may share one
 * while nobody sets it.
 */
typedef struct kronreg_options kronreg_options;

/**
 * Factors that are decomposed once, to be solved for many responses and options. It keeps no
 * pointer to them and never changes, so threads may share it.
 */
typedef struct kronreg_problem kronreg_problem;

/**
 * The named values that a call gives: its arrays, and the fields of its report. It owns them and
 * never changes, so threads may share it. Later versions may add fields.
 */
typedef struct kronreg_result kronreg_result;

/**
 * Input data: a view of the caller's array, a callback that computes entries, or a sparse tensor.
 * Factors are tensors with two axes. It never changes, so threads may share it.
 */
typedef struct kronreg_tensor kronreg_tensor;

/**
 * `KRONREG_OK`, or the kind of failure. Later versions may add kinds.
 */
typedef int32_t kronreg_status;

/**
 * How each entry of an array is stored, in the machine's byte order.
 */
typedef int32_t kronreg_type;

/**
 * Computes `count` entries. `indices` holds `count` tuples of `ndim` indices, one tuple after
 * another, and entry k goes to `values[k]`. Returns 0, or anything else to fail the call with
 * `KRONREG_CALLBACK_FAILED`. The same index must give the same value each time.
 */
typedef int32_t (*kronreg_entries_fn)(void *user,
                                      const size_t *indices,
                                      size_t count,
                                      size_t ndim,
                                      double *values);

/**
 * Writes the box that has these `lengths`, from the indices `first` on, to `entries`: contiguous, and in the
 * type and the layout of the tensor. Returns 0, or anything else to fail the call with
 * `KRONREG_CALLBACK_FAILED`. The same box must have the same entries each time.
 */
typedef int32_t (*kronreg_block_fn)(void *user,
                                    size_t ndim,
                                    const size_t *first,
                                    const size_t *lengths,
                                    void *entries);

/**
 * The order of a contiguous array's entries in memory.
 */
typedef int32_t kronreg_layout;

/**
 * Replaces `count` numbers, at most 2^24, by their sums over all processes, with the same bits on
 * each, as `MPI_Allreduce` does. Returns 0, or anything else to fail the call.
 */
typedef int32_t (*kronreg_sum_fn)(void *user, double *numbers, size_t count);

/**
 * Is told how a call is going: the iterations that are finished, the fraction of the current step
 * that is done, and the latest loss, which is NaN before the first iteration. Returns 0 to go on,
 * or anything else to end the call with `KRONREG_CANCELLED`.
 */
typedef int32_t (*kronreg_progress_fn)(void *user, size_t iteration, double fraction, double loss);

/**
 * What a field of a result holds. Skip a field whose kind you do not know.
 */
typedef int32_t kronreg_kind;

/**
 * A contiguous array of the caller's, which a function that ends in `_into` fills. It must have the result's type and
 * shape, and must not overlap an input. A call that refuses its arguments leaves it as it was. After an overflow or a
 * cancellation, its entries are unspecified.
 */
typedef struct {
  /**
   * Aligned for its type.
   */
  void *data;
  /**
   * `KRONREG_F64`, except for `kronreg_decompress_into`.
   */
  kronreg_type type;
  /**
   * The order of the entries.
   */
  kronreg_layout layout;
  /**
   * The number of axes.
   */
  size_t ndim;
  /**
   * The length of each.
   */
  const size_t *shape;
} kronreg_output;

/**
 * Success. A solver that stopped at a limit also succeeds: see the field `converged`.
 */
#define KRONREG_OK 0

/**
 * A pointer, a shape, an option or another argument is not acceptable.
 */
#define KRONREG_INVALID_ARGUMENT 1

/**
 * An input holds NaN or an infinity.
 */
#define KRONREG_NOT_FINITE 2

/**
 * The problem needs more memory than can be had.
 */
#define KRONREG_OUT_OF_MEMORY 3

/**
 * The progress callback asked to stop.
 */
#define KRONREG_CANCELLED 4

/**
 * The callback that supplies entries returned a value other than 0.
 */
#define KRONREG_CALLBACK_FAILED 5

/**
 * The result does not fit in a double, or LAPACK did not converge.
 */
#define KRONREG_NUMERICAL 6

/**
 * A bug in kronreg. The process is unharmed; please report the message.
 */
#define KRONREG_INTERNAL 7

/**
 * `double`.
 */
#define KRONREG_F64 1

/**
 * `float`.
 */
#define KRONREG_F32 2

/**
 * `int8_t`.
 */
#define KRONREG_I8 3

/**
 * `uint8_t`, or a one-byte boolean.
 */
#define KRONREG_U8 4

/**
 * `int16_t`.
 */
#define KRONREG_I16 5

/**
 * `uint16_t`.
 */
#define KRONREG_U16 6

/**
 * `int32_t`.
 */
#define KRONREG_I32 7

/**
 * `uint32_t`.
 */
#define KRONREG_U32 8

/**
 * `int64_t`, rounded to the nearest double.
 */
#define KRONREG_I64 9

/**
 * `uint64_t`, rounded to the nearest double.
 */
#define KRONREG_U64 10

/**
 * An IEEE half-precision float.
 */
#define KRONREG_F16 11

/**
 * The last index runs fastest, as in C and NumPy.
 */
#define KRONREG_ROW_MAJOR 1

/**
 * The first index runs fastest, as in Fortran, MATLAB and Julia.
 */
#define KRONREG_COLUMN_MAJOR 2

/**
 * A real number, for `kronreg_result_number`.
 */
#define KRONREG_NUMBER 1

/**
 * A whole number, for `kronreg_result_number`.
 */
#define KRONREG_COUNT 2

/**
 * 0 or 1, for `kronreg_result_number`.
 */
#define KRONREG_FLAG 3

/**
 * A string, for `kronreg_result_text`.
 */
#define KRONREG_TEXT 4

/**
 * A list of strings joined by newlines, or "" for none, for `kronreg_result_text`.
 */
#define KRONREG_LINES 5

/**
 * An array of doubles, for `kronreg_result_array` and `kronreg_result_copy`.
 */
#define KRONREG_ARRAY 6

/**
 * A matrix of indices, for `kronreg_result_indices`.
 */
#define KRONREG_INDICES 7

/**
 * Bytes, for `kronreg_result_bytes`.
 */
#define KRONREG_BYTES 8

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/**
 * The message of this thread's latest failed call, or "" before any. It is never NULL, belongs to
 * the library, and lasts until this thread's next failed call.
 */
const char *kronreg_last_error(void);

/**
 * Like `kronreg_last_error`, but with the indices and modes in the message counted from 1, for hosts
 * such as MATLAB, Julia and Fortran.
 */
const char *kronreg_last_error_one_based(void);

/**
 * Views an array with `ndim` axes, at most 32. Entry (i, j, ...) is
 * `data[i * strides[0] + j * strides[1] + ...]`: strides count entries, not bytes, and may be
 * negative or 0. NULL `strides` means row-major.
 *
 * `shape` and `strides` are copied. `data` is borrowed: it is never written, and must stay valid
 * and unchanged while a call uses the tensor. An empty array is refused by the call that gets it.
 * Free `*out` with `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new(const void *data,
                                  kronreg_type type,
                                  size_t ndim,
                                  const size_t *shape,
                                  const ptrdiff_t *strides,
                                  kronreg_tensor **out);

/**
 * Makes a tensor whose entries `entries` computes on demand, so that it need never exist. The
 * product of the shape may be beyond 2^64. `user` is passed through, and stays the caller's.
 * Free `*out` with `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new_callback(kronreg_entries_fn entries,
                                           void *user,
                                           size_t ndim,
                                           const size_t *shape,
                                           kronreg_tensor **out);

/**
 * Makes a tensor that `read` supplies a box at a time, so that it need not fit in memory. `preferred` is the
 * shape of the boxes that are cheapest to read, such as a file's chunks, or NULL. Unless `concurrent` is 0,
 * `read` may run on several threads at once. `user` is passed through, and stays the caller's. Free `*out`
 * with `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new_blocks(kronreg_block_fn read,
                                         void *user,
                                         kronreg_type type,
                                         kronreg_layout layout,
                                         size_t ndim,
                                         const size_t *shape,
                                         const size_t *preferred,
                                         int32_t concurrent,
                                         kronreg_tensor **out);

/**
 * Makes a sparse matrix of `rows` by `columns`, from compressed rows (`KRONREG_ROW_MAJOR`, CSR) or
 * compressed columns (`KRONREG_COLUMN_MAJOR`, CSC). Row or column k has the `indices` and `values`
 * from `starts[k]` up to `starts[k + 1]`, all counted from 0, in any order; repeated cells are
 * added. The three may have any element types, and are copied. Free `*out` with
 * `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new_compressed(size_t rows,
                                             size_t columns,
                                             kronreg_layout layout,
                                             const kronreg_tensor *starts,
                                             const kronreg_tensor *indices,
                                             const kronreg_tensor *values,
                                             kronreg_tensor **out);

/**
 * Makes a sparse tensor, whose other entries are zeros. `indices` is a matrix of whole numbers, with
 * one line for each of `values` and `ndim` columns; repeated cells are added. All is copied. Free
 * `*out` with `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new_coordinates(size_t ndim,
                                              const size_t *shape,
                                              const kronreg_tensor *indices,
                                              const kronreg_tensor *values,
                                              kronreg_tensor **out);

/**
 * Like `kronreg_tensor_new_coordinates`, but the other entries are unknown, and a cell that is listed
 * twice was observed twice. It serves as the data of a regression or of a Tucker decomposition.
 */
kronreg_status kronreg_tensor_new_observed(size_t ndim,
                                           const size_t *shape,
                                           const kronreg_tensor *indices,
                                           const kronreg_tensor *values,
                                           kronreg_tensor **out);

/**
 * Makes the array `local` this process's slab of a larger tensor, whose `axis` has `length` entries,
 * of which the slab holds those from `first` on. It may hold none. Every process then makes the
 * same call with the same other arguments, and gets the same result, or the same error. `local` may
 * be freed at once, but its data is borrowed. Free `*out` with `kronreg_tensor_free`.
 */
kronreg_status kronreg_tensor_new_slab(const kronreg_tensor *local,
                                       size_t axis,
                                       size_t first,
                                       size_t length,
                                       kronreg_sum_fn sum,
                                       void *user,
                                       kronreg_tensor **out);

/**
 * Frees the handle, and not the data that it views. NULL is allowed.
 */
void kronreg_tensor_free(kronreg_tensor *tensor);

/**
 * Makes options with every default. Free `*out` with `kronreg_options_free`.
 */
kronreg_status kronreg_options_new(kronreg_options **out);

/**
 * Like `kronreg_options_new`, but for hosts such as MATLAB, Julia and Fortran: the values of options that
 * name modes, such as "modes" and "fixed", count from 1, as do the default coordinates of
 * `kronreg_smooth`. Arguments and results still count from 0.
 * A "mask" or "weights" with fewer axes than the data is repeated along the last axes, as in those
 * languages, and not along the first.
 */
kronreg_status kronreg_options_new_one_based(kronreg_options **out);

/**
 * Sets any option from text, such as "method" to "sampled", "ridge" to "1e-3" or "modes" to
 * "0,2". Both strings are copied. An unknown name or a bad value is `KRONREG_INVALID_ARGUMENT`, and
 * changes nothing.
 */
kronreg_status kronreg_options_set(kronreg_options *options, const char *name, const char *value);

/**
 * Like `kronreg_options_set`, but takes a number. A flag takes 0 or 1.
 */
kronreg_status kronreg_options_set_number(kronreg_options *options, const char *name, double value);

/**
 * Sets an option whose value is one array or a list of them, such as "start". A NULL among `arrays`
 * means none for that axis, and a `count` of 0 restores the default. The handles may be freed at
 * once, but the data that they view is borrowed, for as long as calls use the options.
 */
kronreg_status kronreg_options_set_arrays(kronreg_options *options,
                                          const char *name,
                                          const kronreg_tensor *const *arrays,
                                          size_t count);

/**
 * Has `progress` called after every iteration, and about every 50 ms in between. NULL removes it.
 * `user` is passed through, and stays the caller's.
 */
kronreg_status kronreg_options_set_progress(kronreg_options *options,
                                            kronreg_progress_fn progress,
                                            void *user);

/**
 * Frees the options. NULL is allowed.
 */
void kronreg_options_free(kronreg_options *options);

/**
 * The number of fields, or 0 for NULL.
 */
size_t kronreg_result_count(const kronreg_result *result);

/**
 * The name and the kind of field number `index`. The name belongs to the result. Either output
 * may be NULL.
 */
kronreg_status kronreg_result_field(const kronreg_result *result,
                                    size_t index,
                                    const char **name,
                                    kronreg_kind *kind);

/**
 * Reads a number, a count or a flag, such as "loss", "samples" or "converged". A missing field, or
 * one of another kind, is `KRONREG_INVALID_ARGUMENT`, here and in the other readers.
 */
kronreg_status kronreg_result_number(const kronreg_result *result, const char *name, double *out);

/**
 * Reads text, such as "method", "route" or "warnings". The string belongs to the result.
 */
kronreg_status kronreg_result_text(const kronreg_result *result,
                                   const char *name,
                                   const char **out);

/**
 * Views an array, such as "x", which is contiguous and row-major. Its entries and its shape belong
 * to the result. Any output may be NULL.
 */
kronreg_status kronreg_result_array(const kronreg_result *result,
                                    const char *name,
                                    const double **data,
                                    size_t *ndim,
                                    const size_t **shape);

/**
 * Copies an array into the caller's buffer in either layout. `length`, the number of doubles at
 * `out`, must equal the array's.
 */
kronreg_status kronreg_result_copy(const kronreg_result *result,
                                   const char *name,
                                   kronreg_layout layout,
                                   double *out,
                                   size_t length);

/**
 * Views a row-major matrix of indices, such as "rows", with one tuple on each of its lines. The
 * entries belong to the result. Any output may be NULL.
 */
kronreg_status kronreg_result_indices(const kronreg_result *result,
                                      const char *name,
                                      const size_t **data,
                                      size_t *lines,
                                      size_t *columns);

/**
 * Views bytes, which belong to the result. Either output may be NULL.
 */
kronreg_status kronreg_result_bytes(const kronreg_result *result,
                                    const char *name,
                                    const void **data,
                                    size_t *length);

/**
 * Frees the result, and with it every pointer that was read from it. NULL is allowed.
 */
void kronreg_result_free(kronreg_result *result);

/**
 * Solves min |(A_1 (x) ... (x) A_n) x - b|^2 + ridge |x|^2 for `count` factors, taking the solution
 * of least norm where there are many.
 *
 * Factor n belongs to axis n of `response`, or `response` is flat, with the last factor's index
 * running fastest. One extra trailing axis holds several right-hand sides. The result has the
 * array "x", shaped alike, and the report: "method", "route", "loss", "loss_is_exact",
 * "loss_uncertainty", "samples", "entries_read", "iterations", "converged", "estimated_excess",
 * "seconds" and "warnings". Some options add more:
 *
 * - "subspace": the array "y".
 * - "tune": the numbers "ridge" and "gcv", and the array "strengths".
 * - "standard_errors": the arrays "standard_errors" and "posterior".
 * - "tune", "standard_errors" or "family": "degrees_of_freedom", "deviance", "dispersion" and
 *   "statistics_are_exact".
 *
 * Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_solve(const kronreg_tensor *const *factors,
                             size_t count,
                             const kronreg_tensor *response,
                             const kronreg_options *options,
                             kronreg_result **out);

/**
 * `kronreg_solve` in one call, for contiguous row-major doubles. Factor n is `rows[n]` by
 * `columns[n]`. `b` has the product of the rows as its length, and `x` that of the columns.
 * `epsilon` is 0 for the exact answer. `loss` may be NULL. Nothing is kept, and nothing needs
 * freeing.
 */
kronreg_status kronreg_solve_simple(const double *const *factors,
                                    size_t count,
                                    const size_t *rows,
                                    const size_t *columns,
                                    const double *b,
                                    double ridge,
                                    double epsilon,
                                    double *x,
                                    double *loss);

/**
 * Decomposes `count` factors. It takes only the option "threads" and a progress callback.
 * Free `*out` with `kronreg_problem_free`.
 */
kronreg_status kronreg_problem_new(const kronreg_tensor *const *factors,
                                   size_t count,
                                   const kronreg_options *options,
                                   kronreg_problem **out);

/**
 * Like `kronreg_solve`, with the problem's factors. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_problem_solve(const kronreg_problem *problem,
                                     const kronreg_tensor *response,
                                     const kronreg_options *options,
                                     kronreg_result **out);

/**
 * Frees the problem. NULL is allowed.
 */
void kronreg_problem_free(kronreg_problem *problem);

/**
 * The entries of the response that a sampled solve with these options needs, as the indices "rows",
 * one line for each. Measure them, and call `kronreg_tell`. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_ask(const kronreg_tensor *const *factors,
                           size_t count,
                           const kronreg_options *options,
                           kronreg_result **out);

/**
 * Solves from the values at the `rows` that `kronreg_ask` gave for the same factors and options.
 * `values` has one entry for each of their lines, or one line of several right-hand sides. Free
 * `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_tell(const kronreg_tensor *const *factors,
                            size_t count,
                            const kronreg_tensor *rows,
                            const kronreg_tensor *values,
                            const kronreg_options *options,
                            kronreg_result **out);

/**
 * Solves the problem of `kronreg_solve` exactly, for each entry of the vector `ridges`. The array "x" has one more
 * axis at the front. The arrays "ridges", "loss", "residual", "degrees_of_freedom" and "gcv" have
 * one entry for each ridge; "route", "converged", "entries_read" and "warnings" cover them all. Free `*out`
 * with `kronreg_result_free`.
 */
kronreg_status kronreg_ridge_path(const kronreg_tensor *const *factors,
                                  size_t count,
                                  const kronreg_tensor *response,
                                  const kronreg_tensor *ridges,
                                  const kronreg_options *options,
                                  kronreg_result **out);

/**
 * For each cell of `response`, its value less the prediction of a fit to all the others under the
 * option "ridge", as the array "residuals". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_leave_one_out(const kronreg_tensor *const *factors,
                                     size_t count,
                                     const kronreg_tensor *response,
                                     const kronreg_options *options,
                                     kronreg_result **out);

/**
 * Predicts at scattered points: entry i of the array "y" is `x` times row i of every factor. On a
 * grid, use `kronreg_kron_mul`. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_predict_points(const kronreg_tensor *const *factors,
                                      size_t count,
                                      const kronreg_tensor *x,
                                      const kronreg_options *options,
                                      kronreg_result **out);

/**
 * The values of `count` B-splines of this `degree` (3 for cubics) at the vector `points`, as the
 * array "matrix", with one row for each point. The knots are equally spaced between the two numbers
 * at `bounds`, or for NULL between the least and the greatest point. Free `*out` with
 * `kronreg_result_free`.
 */
kronreg_status kronreg_bspline_basis(const kronreg_tensor *points,
                                     size_t count,
                                     size_t degree,
                                     const double *bounds,
                                     kronreg_result **out);

/**
 * Like `kronreg_bspline_basis`, but it gives this `derivative` of the splines. Unless `periodic` is 0,
 * the upper bound is the lower one again, and the points may lie outside them.
 */
kronreg_status kronreg_bspline_basis_with(const kronreg_tensor *points,
                                          size_t count,
                                          size_t degree,
                                          const double *bounds,
                                          int32_t periodic,
                                          size_t derivative,
                                          kronreg_result **out);

/**
 * The array "matrix" that takes the differences of this `order` of `count` coefficients, for the
 * option "penalties". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_difference_matrix(size_t count, size_t order, kronreg_result **out);

/**
 * Like `kronreg_difference_matrix`, for periodic splines: the first coefficient follows the last.
 */
kronreg_status kronreg_periodic_difference_matrix(size_t count, size_t order, kronreg_result **out);

/**
 * The array "standard_errors" of the predictions that `kronreg_kron_mul` gives for these factors, or with
 * the option "scattered" `kronreg_predict_points`. `posterior` is that array of a solve with the option
 * "standard_errors". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_prediction_errors(const kronreg_tensor *const *factors,
                                         size_t count,
                                         const kronreg_tensor *posterior,
                                         const kronreg_options *options,
                                         kronreg_result **out);

/**
 * Smooths `data`, in which NaN is a gap, by penalized splines whose numbers and strengths it chooses.
 *
 * The result has the arrays "values" and "standard_errors", shaped like `data`; "splines"; "model", for
 * `kronreg_predict_smooth`; and the report of `kronreg_solve`. With the option "family", the values are on
 * the scale of the link, and "means" holds the rates or probabilities. Free `*out` with
 * `kronreg_result_free`.
 */
kronreg_status kronreg_smooth(const kronreg_tensor *data,
                              const kronreg_options *options,
                              kronreg_result **out);

/**
 * The arrays "values", "standard_errors" and any "means" of a `model` from `kronreg_smooth`, on the grid of
 * `count` vectors of coordinates. It takes the options "derivative" and "scattered". Free `*out` with
 * `kronreg_result_free`.
 */
kronreg_status kronreg_predict_smooth(const kronreg_tensor *const *coordinates,
                                      size_t count,
                                      const kronreg_tensor *model,
                                      const kronreg_options *options,
                                      kronreg_result **out);

/**
 * Decomposes `x` as a core times one factor for each mode.
 *
 * `ranks` has `count` entries: one for each mode, or one for all. `count` is 0 where the option
 * "max_error", "max_size" or "start" sets the ranks. The result has the arrays "core", "factor_0",
 * "factor_1" and so on; the indices "modes", one line with the axis of each factor; the report of
 * `kronreg_solve`; the numbers "relative_error" and "compression_ratio"; and the arrays "history"
 * and "loss_history". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_tucker(const kronreg_tensor *x,
                              const size_t *ranks,
                              size_t count,
                              const kronreg_options *options,
                              kronreg_result **out);

/**
 * Computes the tensor that a model stands for, or a block of it, as the array "y".
 *
 * The model is `core` and `count` factors, of which factor k belongs to axis `modes[k]`. NULL
 * `modes` means one factor for each axis. `first` and `lengths` have `ndim` entries, one for each
 * axis, and `ndim` is 0 for the whole tensor. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_tucker_reconstruct(const kronreg_tensor *core,
                                          const kronreg_tensor *const *factors,
                                          const size_t *modes,
                                          size_t count,
                                          const size_t *first,
                                          const size_t *lengths,
                                          size_t ndim,
                                          const kronreg_options *options,
                                          kronreg_result **out);

/**
 * Like `kronreg_tucker_reconstruct`, but it writes the tensor or the block to `out`.
 */
kronreg_status kronreg_tucker_reconstruct_into(const kronreg_tensor *core,
                                               const kronreg_tensor *const *factors,
                                               const size_t *modes,
                                               size_t count,
                                               const size_t *first,
                                               const size_t *lengths,
                                               size_t ndim,
                                               const kronreg_options *options,
                                               const kronreg_output *out);

/**
 * Computes single entries of a model, given as for `kronreg_tucker_reconstruct`, as the array "y".
 * `indices` is a matrix of whole numbers, with one line for each entry and one column for each
 * axis. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_tucker_entries(const kronreg_tensor *core,
                                      const kronreg_tensor *const *factors,
                                      const size_t *modes,
                                      size_t count,
                                      const kronreg_tensor *indices,
                                      const kronreg_options *options,
                                      kronreg_result **out);

/**
 * Finds the array "core" that best fits new data `x` on the factors of a model, given as for
 * `kronreg_tucker_reconstruct`. It takes the option "ridge". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_tucker_project(const kronreg_tensor *core,
                                      const kronreg_tensor *const *factors,
                                      const size_t *modes,
                                      size_t count,
                                      const kronreg_tensor *x,
                                      const kronreg_options *options,
                                      kronreg_result **out);

/**
 * Compresses `x` to the option "max_error", "psnr" or "max_bytes". The bound is checked on the entries that
 * `kronreg_decompress` will give. The result has "bytes", the contents of a .krz file; the numbers "size",
 * "compression_ratio", "relative_error", "psnr" and "seconds"; the text "route"; and the array
 * "ranks". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_compress(const kronreg_tensor *x,
                                const kronreg_options *options,
                                kronreg_result **out);

/**
 * The array "shape", the kronreg_type "type" and the flag "boolean" of the `size` compressed bytes at `data`.
 * Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_describe_compressed(const void *data,
                                           size_t size,
                                           kronreg_result **out);

/**
 * Decompresses the `size` bytes at `data`: all of the array if `ndim` is 0, or else only the block that has these
 * `lengths` from the indices `first` on. The result has the entries as "bytes", row-major and in their own type,
 * and the fields of `kronreg_describe_compressed` for them. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_decompress(const void *data,
                                  size_t size,
                                  const size_t *first,
                                  const size_t *lengths,
                                  size_t ndim,
                                  const kronreg_options *options,
                                  kronreg_result **out);

/**
 * Like `kronreg_decompress`, but it writes the entries to `out`, which has the type that `kronreg_describe_compressed` gives.
 */
kronreg_status kronreg_decompress_into(const void *data,
                                       size_t size,
                                       const size_t *first,
                                       const size_t *lengths,
                                       size_t ndim,
                                       const kronreg_options *options,
                                       const kronreg_output *out);

/**
 * Multiplies `x` by K = A_1 (x) ... (x) A_n, without forming it. `x` is shaped or flat, as the
 * response of `kronreg_solve` is, and the result's array "y" is shaped alike.
 *
 * `rows` is NULL, or a matrix of whole numbers with one column for each factor. Each of its lines
 * names a row of K, and "y" then has one entry for each. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_kron_mul(const kronreg_tensor *const *factors,
                                size_t count,
                                const kronreg_tensor *x,
                                const kronreg_tensor *rows,
                                const kronreg_options *options,
                                kronreg_result **out);

/**
 * Like `kronreg_kron_mul`, but multiplies by the transpose. With `rows`, `x` has one entry for each of their lines,
 * and "y" has one axis for each factor. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_kron_mul_transpose(const kronreg_tensor *const *factors,
                                          size_t count,
                                          const kronreg_tensor *x,
                                          const kronreg_tensor *rows,
                                          const kronreg_options *options,
                                          kronreg_result **out);

/**
 * Multiplies every fibre of `x` along axis `mode` by `matrix`, giving the array "y". Free `*out`
 * with `kronreg_result_free`.
 */
kronreg_status kronreg_mode_product(const kronreg_tensor *x,
                                    const kronreg_tensor *matrix,
                                    size_t mode,
                                    const kronreg_options *options,
                                    kronreg_result **out);

/**
 * Like `kronreg_kron_mul` without `rows`, but it writes the product to `out`, and allocates nothing of that size. A flat
 * `out` with several vectors is the exception, unless it is row-major.
 */
kronreg_status kronreg_kron_mul_into(const kronreg_tensor *const *factors,
                                     size_t count,
                                     const kronreg_tensor *x,
                                     const kronreg_options *options,
                                     const kronreg_output *out);

/**
 * The same for `kronreg_kron_mul_transpose`.
 */
kronreg_status kronreg_kron_mul_transpose_into(const kronreg_tensor *const *factors,
                                               size_t count,
                                               const kronreg_tensor *x,
                                               const kronreg_options *options,
                                               const kronreg_output *out);

/**
 * The same for `kronreg_mode_product`.
 */
kronreg_status kronreg_mode_product_into(const kronreg_tensor *x,
                                         const kronreg_tensor *matrix,
                                         size_t mode,
                                         const kronreg_options *options,
                                         const kronreg_output *out);

/**
 * The leverage scores of A_1 (x) ... (x) A_n, or with the option "ridge" its ridge leverage scores,
 * as the array "scores". It has one axis for each factor, or, if `rows` is given as for
 * `kronreg_kron_mul`, one entry for each line. Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_leverage_scores(const kronreg_tensor *const *factors,
                                       size_t count,
                                       const kronreg_tensor *rows,
                                       const kronreg_options *options,
                                       kronreg_result **out);

/**
 * Draws `draws` rows of A_1 (x) ... (x) A_n by leverage score, with replacement. The result has the
 * indices "rows", one line for each draw, and the array "weights", 1 / sqrt(draws * probability).
 * Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_sample_rows(const kronreg_tensor *const *factors,
                                   size_t count,
                                   size_t draws,
                                   const kronreg_options *options,
                                   kronreg_result **out);

/**
 * The library's version, such as "1.2.3", as a static string.
 */
const char *kronreg_version(void);

/**
 * Describes the build and the machine in the fields "version", "openblas", "openblas_kernel",
 * "openblas_linkage", "openblas_threading" ("pthreads", "openmp" or "serial"), "simd", "threads" and
 * "warnings". Free `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_info(kronreg_result **out);

/**
 * Describes every option: one text field under each name, with its meaning and its default. Free
 * `*out` with `kronreg_result_free`.
 */
kronreg_status kronreg_options_describe(kronreg_result **out);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* KRONREG_H */
