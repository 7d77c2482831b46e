"""
    Computed(f, shape)

A tensor whose entries are computed on demand. `f` maps a k×n matrix of indices to k values.
"""
struct Computed
    f::Any
    shape::Vector{Int}
    Computed(f, shape) = new(f, collect(Int, shape))
end

"""
    Sparse(indices, values, shape)

A tensor that is zero but for `values`, each at one row of `indices`.
"""
struct Sparse
    indices::AbstractMatrix{<:Integer}
    values::AbstractVector{<:Real}
    shape::Tuple
end

"As [`Sparse`](@ref), but the other entries are unknown."
struct Observed
    indices::AbstractMatrix{<:Integer}
    values::AbstractVector{<:Real}
    shape::Tuple
end

"""
    Slab(array, dimension, first, length, sum!)

This process's part of a tensor: the entries from `first` on, of `length` along `dimension`. `sum!`
must replace a vector by its sum over all processes, as `v -> MPI.Allreduce!(v, +, comm)` does.
"""
struct Slab
    array::AbstractArray{<:Real}
    dimension::Int
    first::Int
    length::Int
    sum!::Any
end

"One call into the library: its handles, what they point to, and what a callback threw."
mutable struct Call
    options::Opaque
    tensors::Vector{Opaque}
    kept::Vector{Any}
    thrown::Any
end

mutable struct Callback
    f::Any
    call::Call
end

"Runs `body` on the callback at `user`. No exception may unwind into the library."
function guarded(body, user::Opaque)::Int32
    callback = unsafe_pointer_to_objref(user)::Callback
    try
        return reenable_sigint(() -> body(callback.f)) === true ? 1 : 0
    catch thrown
        callback.call.thrown === nothing && (callback.call.thrown = thrown)
        return 1
    end
end

function fill_entries(user::Opaque, indices::Ptr{Csize_t}, count::Csize_t, ndim::Csize_t,
    values::Ptr{Cdouble})::Int32
    return guarded(user) do f
        given = f(index_matrix(indices, count, ndim))
        if length(given) != count
            throw(DimensionMismatch("the function got $count indices, but returned $(length(given)) values"))
        end
        copyto!(unsafe_wrap(Array, values, Int(count)), coalesce.(given, NaN))
        false
    end
end

function tell_progress(user::Opaque, iteration::Csize_t, fraction::Cdouble, loss::Cdouble)::Int32
    return guarded(f -> f((; iteration = Int(iteration), fraction, loss)), user)
end

function user_pointer(call::Call, f)::Opaque
    push!(call.kept, Callback(f, call))
    return pointer_from_objref(call.kept[end])
end

function adopt(create, call::Call)::Opaque
    push!(call.tensors, new_handle(create))
    return call.tensors[end]
end

tensor(::Call, ::Nothing)::Opaque = C_NULL

function tensor(call::Call, x::Computed)::Opaque
    filler = @cfunction(fill_entries, Int32, (Opaque, Ptr{Csize_t}, Csize_t, Csize_t, Ptr{Cdouble}))
    return adopt(call) do out
        ccall((:kronreg_tensor_new_callback, libkronreg), Int32,
            (Opaque, Opaque, Csize_t, Ptr{Csize_t}, Ref{Opaque}),
            filler, user_pointer(call, x.f), length(x.shape), sizes(x.shape), out)
    end
end

# A transpose of real numbers.
const Flipped{Parent} = Union{Adjoint{<:Real,<:Parent},Transpose{<:Real,<:Parent}}

"The strided array that holds the entries of `x`, with the strides of `x` in it. `nothing` if there is none."
storage(x::AbstractArray) = nothing
storage(x::StridedArray) = haskey(TYPES, eltype(x)) ? (x, strides(x)) : nothing

function storage(x::Flipped{AbstractArray})
    found = storage(parent(x))
    found === nothing && return nothing
    stored, steps = found
    return stored, length(steps) == 1 ? (0, steps[1]) : reverse(steps)
end

function storage(x::PermutedDimsArray{T,N,permutation}) where {T,N,permutation}
    found = storage(parent(x))
    found === nothing && return nothing
    stored, steps = found
    return stored, map(dimension -> steps[dimension], permutation)
end

function tensor(call::Call, x::AbstractArray{<:Real})::Opaque
    found = storage(x)
    stored, steps = found === nothing ? storage(Array{haskey(TYPES, eltype(x)) ? eltype(x) : Float64}(x)) : found
    push!(call.kept, stored)
    return adopt(call) do out
        ccall((:kronreg_tensor_new, libkronreg), Int32,
            (Opaque, Int32, Csize_t, Ptr{Csize_t}, Ptr{Cptrdiff_t}, Ref{Opaque}),
            pointer(stored), TYPES[eltype(stored)], ndims(x), sizes(size(x)), Cptrdiff_t[steps...], out)
    end
end

# `missing` becomes NaN, which the option `missing = :skip` treats as not observed.
tensor(call::Call, x::AbstractArray{<:Union{Missing,Real}})::Opaque = tensor(call, Float64.(coalesce.(x, NaN)))

tensor(call::Call, x::Flipped{SparseMatrixCSC})::Opaque = tensor(call, copy(x))

function tensor(call::Call, x::SparseMatrixCSC{<:Real})::Opaque
    starts, rows, values = tensors(call, (x.colptr .- 1, rowvals(x)[1:nnz(x)] .- 1, nonzeros(x)[1:nnz(x)]))
    return adopt(call) do out
        ccall((:kronreg_tensor_new_compressed, libkronreg), Int32,
            (Csize_t, Csize_t, Int32, Opaque, Opaque, Opaque, Ref{Opaque}),
            size(x, 1), size(x, 2), COLUMN_MAJOR, starts, rows, values, out)
    end
end

function tensor(call::Call, x::Sparse)::Opaque
    indices, values = index_tensor(call, x.indices), tensor(call, x.values)
    return adopt(call) do out
        ccall((:kronreg_tensor_new_coordinates, libkronreg), Int32,
            (Csize_t, Ptr{Csize_t}, Opaque, Opaque, Ref{Opaque}),
            length(x.shape), sizes(x.shape), indices, values, out)
    end
end

function tensor(call::Call, x::Observed)::Opaque
    indices, values = index_tensor(call, x.indices), tensor(call, x.values)
    return adopt(call) do out
        ccall((:kronreg_tensor_new_observed, libkronreg), Int32,
            (Csize_t, Ptr{Csize_t}, Opaque, Opaque, Ref{Opaque}),
            length(x.shape), sizes(x.shape), indices, values, out)
    end
end

function add_numbers(user::Opaque, numbers::Ptr{Cdouble}, count::Csize_t)::Int32
    return guarded(sum! -> (sum!(unsafe_wrap(Array, numbers, Int(count))); false), user)
end

function tensor(call::Call, x::Slab)::Opaque
    array, adder = tensor(call, x.array), @cfunction(add_numbers, Int32, (Opaque, Ptr{Cdouble}, Csize_t))
    return adopt(call) do out
        ccall((:kronreg_tensor_new_slab, libkronreg), Int32,
            (Opaque, Csize_t, Csize_t, Csize_t, Opaque, Opaque, Ref{Opaque}),
            array, x.dimension - 1, x.first - 1, x.length, adder, user_pointer(call, x.sum!), out)
    end
end

tensors(call::Call, arrays)::Vector{Opaque} = Opaque[tensor(call, array) for array in arrays]

"A matrix of index tuples, as the library counts them."
function index_tensor(call::Call, indices)::Opaque
    return tensor(call, indices === nothing ? nothing : Int.(indices) .- 1)
end

function set_option(call::Call, name::String, value)
    if name == "progress"
        listener = @cfunction(tell_progress, Int32, (Opaque, Csize_t, Cdouble, Cdouble))
        check(ccall((:kronreg_options_set_progress, libkronreg), Int32, (Opaque, Opaque, Opaque),
            call.options, listener, user_pointer(call, value)))
    elseif value isa AbstractArray{<:Real,0}
        set_option(call, name, value[])
    elseif value isa Union{Real,AbstractString,Symbol}
        text = string(value isa Union{Integer,AbstractString,Symbol} ? value : Float64(value))
        check(ccall((:kronreg_options_set, libkronreg), Int32, (Opaque, Cstring, Cstring),
            call.options, name, text))
    else
        listed = value isa Tuple ? collect(value) : value
        is_single = listed isa Union{AbstractArray{<:Union{Missing,Real}},Sparse,Observed,Computed,Slab}
        arrays = tensors(call, is_single ? (listed,) : listed)
        check(ccall((:kronreg_options_set_arrays, libkronreg), Int32,
            (Opaque, Cstring, Ptr{Opaque}, Csize_t), call.options, name, arrays, length(arrays)))
    end
end

"Runs `create(call, out)` with these options, and returns the handle that it made."
function with_call(create, options)::Opaque
    out = Ref{Opaque}(C_NULL)
    run_call(call -> create(call, out), options)
    return out[]
end

"Runs `body(call)`, which returns a status, with these options."
function run_call(body, options)::Nothing
    handle = new_handle() do out
        ccall((:kronreg_options_new_one_based, libkronreg), Int32, (Ref{Opaque},), out)
    end
    call = Call(handle, Opaque[], Any[], nothing)
    try
        return GC.@preserve call begin
            # A listener takes up Ctrl-C within 50 ms. Without one, Julia would answer a repeated
            # Ctrl-C by throwing through the library, whose threads still read the tensors.
            set_option(call, "progress", _ -> false)
            for (name, value) in pairs(options)
                value === nothing || set_option(call, String(name), value)
            end
            # Ctrl-C would otherwise be thrown as a callback starts, outside its `try`.
            status = disable_sigint(() -> body(call))
            call.thrown === nothing || throw(call.thrown)
            check(status)
        end
    finally
        foreach(free_tensor, call.tensors)
        free_options(call.options)
    end
end

"As `with_call`, for a function that gives a result."
result_of(create, options)::NamedTuple = take_fields(with_call(create, options))

"One field of that result."
field_of(create, name::Symbol, options) = result_of(create, options)[name]
