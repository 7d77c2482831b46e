# `start` may be a list of factors, a result, or a pair of a core and its factors.
start_options(start) = (; start)
start_options(model::NamedTuple) = (; start = model.factors, modes = get(model, :modes, nothing))
start_options(model::Tuple{AbstractArray{<:Real},AbstractVector{<:AbstractMatrix}}) = (; start = model[2])

"""
    tucker(x, ranks = (); options...)

Decompose `x` as a small core times one factor for each mode. The result has `core`, `factors`,
`modes` and the report, and unpacks as `core, factors = tucker(…)`. Leave out the ranks where
`max_error`, `max_size` or `start` sets them.
"""
function tucker(x, ranks = (); start = nothing, options...)
    if ranks isa Union{AbstractString,Symbol} || !all(rank -> rank isa Real && isinteger(rank) && rank >= 0, ranks)
        throw(ArgumentError("the ranks must be whole numbers, 1 or more, but are $(repr(ranks))"))
    end
    found = result_of(merge(start_options(start), values(options))) do call, out
        ccall((:kronreg_tucker, libkronreg), Int32, (Opaque, Ptr{Csize_t}, Csize_t, Opaque, Ref{Opaque}),
            tensor(call, x), sizes([ranks...]), length(ranks), call.options, out)
    end
    numbered = [Symbol("factor_", number - 1) for number in 1:length(found.modes)]
    model = (; core = found.core, factors = [found[name] for name in numbered], modes = vec(found.modes))
    return merge(model, [name => found[name] for name in keys(found) if !(name in numbered || name == :modes)])
end

function modes_of(model)::Vector{Csize_t}
    modes = hasproperty(model, :modes) ? model.modes : eachindex(model.factors)
    length(modes) == length(model.factors) || throw(DimensionMismatch("each factor needs one mode"))
    return sizes(modes .- 1)
end

"""
    reconstruct(model, ranges...; out = nothing, options...)

The tensor that a model stands for, or with one unit range for each dimension a block of it. The
model is a result of [`tucker`](@ref), or any `(; core, factors)`. `out` is as for [`kron_mul`](@ref).
"""
function reconstruct(model, ranges::AbstractUnitRange...; out = nothing, options...)
    starts, lengths = sizes(first.(ranges) .- 1), sizes(length.(ranges))
    out === nothing || check_out(out, Float64, (model.core, model.factors...))
    is_contiguous(out) && return written(out, options) do call, output
        ccall((:kronreg_tucker_reconstruct_into, libkronreg), Int32,
            (Opaque, Ptr{Opaque}, Ptr{Csize_t}, Csize_t, Ptr{Csize_t}, Ptr{Csize_t}, Csize_t, Opaque, Opaque),
            tensor(call, model.core), tensors(call, model.factors), modes_of(model), length(model.factors),
            starts, lengths, length(ranges), call.options, output)
    end
    y = field_of(:y, options) do call, result
        ccall((:kronreg_tucker_reconstruct, libkronreg), Int32,
            (Opaque, Ptr{Opaque}, Ptr{Csize_t}, Csize_t, Ptr{Csize_t}, Ptr{Csize_t}, Csize_t, Opaque, Ref{Opaque}),
            tensor(call, model.core), tensors(call, model.factors), modes_of(model), length(model.factors),
            starts, lengths, length(ranges), call.options, result)
    end
    return delivered(y, out)
end

"The entries of a model at `indices`, which has one row for each."
function entries(model, indices::AbstractMatrix{<:Integer}; options...)
    return field_of(:y, options) do call, out
        ccall((:kronreg_tucker_entries, libkronreg), Int32,
            (Opaque, Ptr{Opaque}, Ptr{Csize_t}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensor(call, model.core), tensors(call, model.factors), modes_of(model), length(model.factors),
            index_tensor(call, indices), call.options, out)
    end
end

"The core that best fits new data on a model's factors. It takes `ridge`, `missing`, `mask` and `weights`."
function project(model, x; options...)
    return field_of(:core, options) do call, out
        ccall((:kronreg_tucker_project, libkronreg), Int32,
            (Opaque, Ptr{Opaque}, Ptr{Csize_t}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensor(call, model.core), tensors(call, model.factors), modes_of(model), length(model.factors),
            tensor(call, x), call.options, out)
    end
end
