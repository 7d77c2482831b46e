"""
    kron_mul(factors, x; transpose = false, rows = nothing, out = nothing, options...)

`K * x` or `K' * x` for `K = kron(A1, …, An)`, without forming it. `x` is shaped or flat, as for
[`solve`](@ref). With `rows`, a k×n matrix of indices, `K` is only those rows.

`out` is an array of `Float64` with the result's size, which is filled and returned. It must not
overlap an input. If it is contiguous, nothing of its size is allocated.
"""
function kron_mul(factors, x; transpose::Bool = false, rows = nothing, out = nothing, options...)
    out === nothing || check_out(out, Float64, (factors..., x))
    rows === nothing && is_contiguous(out) && return kron_mul_into(out, factors, x, transpose, options)
    y = field_of(:y, options) do call, result
        handles, operand, chosen = tensors(call, factors), tensor(call, x), index_tensor(call, rows)
        if transpose
            ccall((:kronreg_kron_mul_transpose, libkronreg), Int32,
                (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque, Ref{Opaque}),
                handles, length(handles), operand, chosen, call.options, result)
        else
            ccall((:kronreg_kron_mul, libkronreg), Int32,
                (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque, Ref{Opaque}),
                handles, length(handles), operand, chosen, call.options, result)
        end
    end
    return delivered(y, out)
end

function kron_mul_into(out::StridedArray, factors, x, transpose::Bool, options)
    return written(out, options) do call, output
        handles, operand = tensors(call, factors), tensor(call, x)
        if transpose
            ccall((:kronreg_kron_mul_transpose_into, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque),
                handles, length(handles), operand, call.options, output)
        else
            ccall((:kronreg_kron_mul_into, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque),
                handles, length(handles), operand, call.options, output)
        end
    end
end

"Multiply every fibre of `x` along dimension `mode` by `matrix`. `out` is as for [`kron_mul`](@ref)."
function mode_product(x, matrix::AbstractMatrix, mode::Integer; out = nothing, options...)
    out === nothing || check_out(out, Float64, (x, matrix))
    is_contiguous(out) && return written(out, options) do call, output
        ccall((:kronreg_mode_product_into, libkronreg), Int32, (Opaque, Opaque, Csize_t, Opaque, Opaque),
            tensor(call, x), tensor(call, matrix), mode - 1, call.options, output)
    end
    y = field_of(:y, options) do call, result
        ccall((:kronreg_mode_product, libkronreg), Int32, (Opaque, Opaque, Csize_t, Opaque, Ref{Opaque}),
            tensor(call, x), tensor(call, matrix), mode - 1, call.options, result)
    end
    return delivered(y, out)
end

"The leverage scores of `kron(A1, …, An)`, for all rows or for `rows`. It takes `ridge`."
function leverage_scores(factors; rows = nothing, options...)
    return field_of(:scores, options) do call, out
        ccall((:kronreg_leverage_scores, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), index_tensor(call, rows), call.options, out)
    end
end

"Draw `count` rows of `kron(A1, …, An)` by leverage score. The result has `rows` and `weights`."
function sample_rows(factors, count::Integer; options...)
    return result_of(options) do call, out
        ccall((:kronreg_sample_rows, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Csize_t, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), count, call.options, out)
    end
end
