rows_of(factors)::Vector{Int} = Int[size(factor, 1) for factor in factors]

function response(call::Call, b, rows::Vector{Int})::Opaque
    return tensor(call, b isa Function ? Computed(b, rows) : b)
end

"""
    solve(factors, b; options...)

Minimize `‖kron(A1, …, An) x − b‖² + ridge ‖x‖²`. The result has `x` and the report.

Dimension n of `b` belongs to factor n, and one more dimension holds several right-hand sides. A
vector `b` means `kron(A1, …, An) * x`, which is not `vec` of the shaped `b`: its last dimension runs
fastest. `b` may also be a function from a k×n matrix of indices to k values.
"""
function solve(factors, b; options...)
    return result_of(options) do call, out
        ccall((:kronreg_solve, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), response(call, b, rows_of(factors)), call.options, out)
    end
end

"""
    Problem(factors)

Factors that are decomposed once. Pass it to [`solve`](@ref) in their place. It keeps its own copy of
them, so it may be copied and sent to other processes.
"""
mutable struct Problem
    # Null after `finalize`, `deepcopy` or `deserialize`. The next solve then decomposes again.
    handle::Opaque
    factors::Vector{Any}
    lock::ReentrantLock

    Problem(handle::Opaque, factors::Vector{Any}) = new(handle, factors, ReentrantLock())
end

Problem(factors; options...) = prepare!(Problem(C_NULL, Any[copy(factor) for factor in factors]), options)

function release!(problem::Problem)
    free_problem(problem.handle)
    problem.handle = C_NULL
    return nothing
end

function prepare!(problem::Problem, options)::Problem
    lock(problem.lock) do
        problem.handle == C_NULL || return
        problem.handle = with_call(options) do call, out
            ccall((:kronreg_problem_new, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Ref{Opaque}),
                tensors(call, problem.factors), length(problem.factors), call.options, out)
        end
        finalizer(release!, problem)
    end
    return problem
end

Base.deepcopy_internal(problem::Problem, ::IdDict) = Problem(C_NULL, problem.factors)

function solve(problem::Problem, b; options...)
    prepare!(problem, ())
    return result_of(options) do call, out
        push!(call.kept, problem)
        ccall((:kronreg_problem_solve, libkronreg), Int32, (Opaque, Opaque, Opaque, Ref{Opaque}),
            problem.handle, response(call, b, rows_of(problem.factors)), call.options, out)
    end
end

"The entries of `b` that a sampled solve needs, one row of indices for each. See [`tell`](@ref)."
function ask(factors; options...)
    return field_of(:rows, options) do call, out
        ccall((:kronreg_ask, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), call.options, out)
    end
end

"Solve from the `rows` that [`ask`](@ref) gave for the same factors and options, and their `values`."
function tell(factors, rows::AbstractMatrix{<:Integer}, values; options...)
    return result_of(options) do call, out
        ccall((:kronreg_tell, libkronreg), Int32, (Ptr{Opaque}, Csize_t, Opaque, Opaque, Opaque, Ref{Opaque}),
            tensors(call, factors), length(factors), index_tensor(call, rows), tensor(call, values),
            call.options, out)
    end
end
