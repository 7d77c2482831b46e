const ELEMENT_TYPES = (Float64, Float32, Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Float16)

"The bytes of a .krz file for this array. It takes one of `max_error`, `psnr` and `max_bytes`."
function compress(X; options...)::Vector{UInt8}
    return field_of(:bytes, (; boolean = X isa AbstractArray{Bool}, options...)) do call, out
        ccall((:kronreg_compress, libkronreg), Int32, (Opaque, Opaque, Ref{Opaque}), tensor(call, X), call.options, out)
    end
end

element_type(description::NamedTuple)::DataType = description.boolean ? Bool : ELEMENT_TYPES[description.type]

"""
    decompress(bytes, block...; out = nothing, options...)

The array that [`compress`](@ref) was given, within its bound; or only the block of one range for
each dimension. `out` is an array of the result's size and element type, which is filled and returned.
"""
function decompress(bytes::Vector{UInt8}, block::UnitRange{<:Integer}...; out = nothing, options...)
    starts = Csize_t[first(range) - 1 for range in block]
    lengths = Csize_t[length(range) for range in block]
    if out !== nothing
        description = result_of(()) do _, result
            ccall((:kronreg_describe_compressed, libkronreg), Int32, (Opaque, Csize_t, Ref{Opaque}),
                bytes, length(bytes), result)
        end
        check_out(out, element_type(description), (bytes,))
    end
    is_contiguous(out) && return written(out, options) do call, output
        ccall((:kronreg_decompress_into, libkronreg), Int32,
            (Opaque, Csize_t, Ptr{Csize_t}, Ptr{Csize_t}, Csize_t, Opaque, Opaque),
            bytes, length(bytes), starts, lengths, length(block), call.options, output)
    end
    found = result_of(options) do call, result
        ccall((:kronreg_decompress, libkronreg), Int32,
            (Opaque, Csize_t, Ptr{Csize_t}, Ptr{Csize_t}, Csize_t, Opaque, Ref{Opaque}),
            bytes, length(bytes), starts, lengths, length(block), call.options, result)
    end
    # The entries come with the last dimension running fastest.
    shape = Tuple(reverse(Int.(found.shape)))
    entries = reinterpret(element_type(found), found.bytes)
    return delivered(permutedims(collect(reshape(entries, shape)), length(shape):-1:1), out)
end
