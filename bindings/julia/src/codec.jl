const ELEMENT_TYPES = (Float64, Float32, Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Float16)

"The bytes of a .krz file for this array. It takes one of `max_error`, `psnr` and `max_bytes`."
function compress(X; options...)::Vector{UInt8}
    return field_of(:bytes, (; boolean = X isa AbstractArray{Bool}, options...)) do call, out
        ccall((:kronreg_compress, libkronreg), Int32, (Opaque, Opaque, Ref{Opaque}), tensor(call, X), call.options, out)
    end
end

"The array that [`compress`](@ref) was given, within its bound; or only the block of one range for each dimension."
function decompress(bytes::Vector{UInt8}, block::UnitRange{<:Integer}...; options...)
    starts = Csize_t[first(range) - 1 for range in block]
    lengths = Csize_t[length(range) for range in block]
    found = result_of(options) do call, out
        ccall((:kronreg_decompress, libkronreg), Int32,
            (Opaque, Csize_t, Ptr{Csize_t}, Ptr{Csize_t}, Csize_t, Opaque, Ref{Opaque}),
            bytes, length(bytes), starts, lengths, length(block), call.options, out)
    end
    # The entries come with the last dimension running fastest.
    shape = Tuple(reverse(Int.(found.shape)))
    entries = reinterpret(found.boolean ? Bool : ELEMENT_TYPES[found.type], found.bytes)
    return permutedims(collect(reshape(entries, shape)), length(shape):-1:1)
end
