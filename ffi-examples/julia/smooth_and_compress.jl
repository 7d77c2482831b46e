# Fits polynomials to a sampled surface, and compresses a cube of bytes.
using Kronreg

t = range(0, 1; length = 5000)
A = [point^power for point in t, power in 0:5]
fit = Kronreg.solve([A, A], at -> sin.(t[at[:, 1]] + t[at[:, 2]]); epsilon = 0.1)
println("the slope at the origin is $(fit.x[2, 1]), from $(fit.entries_read) entries")

cube = [round(UInt8, 100 + 90 * sin((i + j + k) / 20)) for i in 1:60, j in 1:50, k in 1:40]
model = tucker(cube, (3, 3, 3))
println("$(model.compression_ratio) times smaller, error $(model.relative_error)")
