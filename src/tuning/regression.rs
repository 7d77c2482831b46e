//! The thresholds of regression.

thresholds! {
    /// For the planners in `kron/svd` and `kron/inverse`.
    FactorTuning {
        /// A sparse factor of up to this many cells is made dense, which is more accurate and takes milliseconds.
        largest_made_dense: f64 = 262_144.0,
        /// The Gram matrix halves the time of an SVD only for a factor with this many rows for each column.
        rows_per_column_for_gram: usize = 16,
        /// A dense SVD, for each entry and column.
        svd_cost: f64 = 7.0,
        /// One product of two nonzeros in a sparse Gram matrix.
        sparse_product_cost: f64 = 20.0,
        /// Adding one entry of a dense factor to a sketch. A nonzero of a sparse one takes twice as long.
        sketch_cost: f64 = 90.0,
        /// A sketch slows the iteration down, so it must be this many times quicker than the exact decomposition.
        least_sketch_saving: f64 = 4.0,
        /// Up to this value of the long side times the square of the short one, Jacobi's SVD takes less time than
        /// any factorization with its condition estimate.
        most_work_for_svd_alone: f64 = 1024.0,
        /// From this many columns on, an eigendecomposition saves enough of an SVD's time to be worth trying.
        least_columns_for_eigen: usize = 32,
        /// The eigenvectors of a Gram matrix leave most of the work undone if the squared mean of its eigenvalues is below
        /// this share of their mean square. A square matrix of random entries has 0.5.
        least_flatness: f64 = 0.2,
        /// From this size on, an SVD or an eigendecomposition is made in steps on all threads. LAPACK takes about a
        /// tenth of a second below it.
        least_size_in_steps: usize = 500,
        /// A band is used as such if the matrix is this many times as wide. Its solves run at half of GEMM's speed.
        columns_per_diagonal: usize = 2,
        /// A dense factor that is not square is made sparse only if it is this many times as wide as its rows' nonzeros.
        /// The pass takes that much longer for a nonzero.
        dense_columns_per_nonzero: usize = 32,
        /// A banded factor with more columns is never made dense. Its SVD would take gigabytes and many minutes.
        most_columns_made_dense: usize = 10_000,
    }

    /// For `least_squares/complete/plan.rs`.
    CompleteTuning {
        /// Below this many columns, a factor's SVD takes milliseconds, and its Gram matrix would save little.
        least_columns_for_grams: usize = 128,
        /// A pass of iterative refinement, for each cell.
        refinement_cost: f64 = 100.0,
        /// ADMM takes about this many steps for each root of the condition number, and gives way at three times as many.
        admm_steps_per_root: f64 = 9.0,
        /// The vector operations of one such step, for each coefficient.
        admm_vector_cost: f64 = 100.0,
        /// Its two products with the singular vectors, for each coefficient and each column of each axis.
        admm_product_cost: f64 = 3.0,
        /// What a step takes whatever its size.
        admm_step_cost: f64 = 1e5,
        /// Beyond this condition number, the interior point's iterative routes beat ADMM on any size.
        most_admm_condition: f64 = 1e7,
        /// The Newton steps that the interior point takes.
        newton_steps: f64 = 25.0,
        /// One such step besides its factorization, for each coefficient.
        newton_vector_cost: f64 = 5000.0,
    }
    /// For `least_squares/plan.rs`.
    SamplingTuning {
        /// Reading one entry in the exact pass.
        read_cost: f64 = 4.0,
        /// Drawing, sorting and gathering one row.
        draw_cost: f64 = 2500.0,
        /// A solve takes about this many products with the sampled rows.
        products_per_solve: f64 = 12.0,
        /// A sample that is not enough at this multiple of its first size has heavy tails, and may never be.
        most_growth: usize = 32,
    }

    /// For the weighted solver and its planner. The costs are rough fits to timings, which only have to rank the routes.
    WeightedTuning {
        /// Reading and weighing one cell of a grid.
        cell_cost: f64 = 50.0,
        /// One multiply-add of a banded Cholesky factorization.
        cholesky_cost: f64 = 2.0,
        /// An eigendecomposition, for each cube of its size.
        eigen_cost: f64 = 15.0,
        /// The vector operations of an iteration with fast diagonalization, for each coefficient.
        vector_cost: f64 = 100.0,
        /// Its mode products, for each coefficient and each column of each axis.
        mode_product_cost: f64 = 8.0,
        /// The line solves and transfers of a multigrid cycle, for each coefficient.
        cycle_cost: f64 = 2200.0,
        /// Its products, for each coefficient and each point of the stencil.
        cycle_point_cost: f64 = 100.0,
        /// One product with a stencil, for each coefficient and each point.
        stencil_point_cost: f64 = 10.0,
        /// Fast diagonalization sees only each slice's total weight. So it takes about this many iterations, with
        /// those that check that the matrix is regular, where each weight is a product of one for each axis.
        separable_iterations: f64 = 40.0,
        /// It takes this many where the gaps are scattered evenly.
        scattered_iterations: f64 = 150.0,
        /// It takes this many where they form a region, to whose shape it is blind.
        region_iterations: f64 = 800.0,
        /// A region slows it down once some slice lacks this fraction of its axis's mean weight.
        region_shortfall: f64 = 0.3,
        /// Multigrid takes about this many iterations, whatever the gaps.
        multigrid_iterations: f64 = 35.0,
        /// Multigrid solves a grid of up to this many coefficients directly, which costs less than another level.
        coarsest_grid: usize = 300,
        /// A band or a stencil of up to this many numbers (160 MB) is acceptable even where the data is smaller.
        acceptable_entries: f64 = 2e7,
        /// Right-hand sides share their passes if they have at most this many coefficients in all (32 MB). Refinement
        /// holds several such arrays, and beyond this a pass for each side has no overhead to speak of.
        most_entries_refined_together: f64 = 4e6,
        /// Multigrid halves an axis only if its penalty is within this factor of the strongest axis's. Halving weakens
        /// a penalty on second differences 16 times.
        most_anisotropy: f64 = 6.0,
        /// The most coefficients for which a singular problem gets its pseudo-inverse: a few seconds.
        largest_pseudoinverse: usize = 2500,
        /// A Cholesky factor gives exact statistics, for which it may take this many multiply-adds in each of the
        /// dozens of solves of a coordinate search: milliseconds.
        factor_work_in_search: f64 = 2e8,
        /// The same for REML's ten solves, and for the final one: a tenth of a second.
        factor_work_for_statistics: f64 = 1e10,
        /// The same for standard errors, whose estimate is poor: some seconds.
        factor_work_for_covariance: f64 = 2e11,
        /// Under bounds on local bases, a Cholesky factor of up to this many multiply-adds beats multigrid.
        factor_work_before_multigrid: f64 = 2e10,
        /// On dense bases, one of up to this many beats the low-rank preconditioner.
        factor_work_before_low_rank: f64 = 3e8,
        /// A Newton system that takes more iterations than this is not suited to its preconditioner.
        most_newton_iterations: usize = 300,
    }
}
