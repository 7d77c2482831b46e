"As [`solve`](@ref), exactly, for each of `ridges`. `x` has one more dimension at the front."
function ridge_path(factors, b, ridges::AbstractVector{<:Real}; options...)
    return result_of(options) do call, out
        ccall((:kronreg_ridge_path, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), response(call, b, rows_of(factors)), tensor(call, ridges),
            call.options, out)
    end
end

"Each cell of `b` less its prediction from all the other cells. It takes `ridge`."
function leave_one_out(factors, b; options...)
    return field_of(:residuals, options) do call, out
        ccall((:kronreg_leave_one_out, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), response(call, b, rows_of(factors)), call.options, out)
    end
end

"Predict at scattered points, where row i of every factor belongs to point i."
function predict_points(factors, x; options...)
    return field_of(:y, options) do call, out
        ccall((:kronreg_predict_points, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), tensor(call, x), call.options, out)
    end
end

"The standard errors of `kron_mul(factors, fit.x)`, given `fit.posterior`; with `scattered = true`, of `predict_points`."
function prediction_errors(factors, posterior; options...)
    return field_of(:standard_errors, options) do call, out
        ccall((:kronreg_prediction_errors, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), tensor(call, posterior), call.options, out)
    end
end

"""
    smooth(data; options...)

Smooth an array, in which `NaN` or `missing` is a gap, by penalized splines whose numbers and strengths are chosen
from it. The result has `values`, `standard_errors` and the report. `coordinates` holds one vector for each dimension.
"""
function smooth(data; options...)
    return result_of(options) do call, out
        ccall((:kronreg_smooth, libkronreg), Int32, (Opaque, Opaque, Ref{Opaque}), tensor(call, data), call.options, out)
    end
end

"The `values` and `standard_errors` of a result of [`smooth`](@ref) at other coordinates. It takes `derivative` and `scattered`."
function predict_smooth(fit::NamedTuple, coordinates; options...)
    return result_of(options) do call, out
        ccall((:kronreg_predict_smooth, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, coordinates), length(coordinates), tensor(call, fit.model), call.options, out)
    end
end

"The values of `count` B-splines with equally spaced knots within `bounds`, one row for each point."
function bspline_basis(points::AbstractVector{<:Real}, count::Integer; degree::Integer = 3, bounds = extrema(points),
    periodic::Bool = false, derivative::Integer = 0)
    low, high = bounds
    # Integers that a float would round, such as nanosecond timestamps, are measured from `low`.
    if eltype(points) <: Integer && low isa Integer && high isa Integer && max(abs(low), abs(high)) > 2^53
        points = Float64.(Int128.(points) .- Int128(low))
        low, high = 0, Int128(high) - Int128(low)
    end
    return field_of(:matrix, ()) do call, out
        ccall((:kronreg_bspline_basis_with, libkronreg), Int32,
            (Opaque, Csize_t, Csize_t, Ptr{Cdouble}, Int32, Csize_t, Ref{Opaque}),
            tensor(call, points), count, degree, Cdouble[low, high], periodic, derivative, out)
    end
end

"The matrix that takes differences of `count` coefficients, for the option `penalties`."
function difference_matrix(count::Integer, order::Integer = 2; periodic::Bool = false)
    return field_of(:matrix, ()) do _, out
        if periodic
            ccall((:kronreg_periodic_difference_matrix, libkronreg), Int32, (Csize_t, Csize_t, Ref{Opaque}), count, order, out)
        else
            ccall((:kronreg_difference_matrix, libkronreg), Int32, (Csize_t, Csize_t, Ref{Opaque}), count, order, out)
        end
    end
end
