//! The thresholds and cost coefficients by which the planners choose a route.
//!
//! None of them decides whether a result is right, only what work is spent on it. So a test may override any, to force
//! a route on a tiny input. Tolerances stay beside their formulas, and the sizes of cache blocks and of tasks
//! beside their loops. Costs are in multiply-adds within GEMM, unless they say otherwise.

/// A row reads `name: type = value,`, under its reason.
macro_rules! thresholds {
    ($($(#[$doc:meta])+ $group:ident { $($(#[$reason:meta])+ $name:ident: $type:ty = $value:expr,)* })*) => {
        $($(#[$doc])+
        #[derive(Clone, Copy, Debug)]
        pub struct $group { $($(#[$reason])+ pub $name: $type,)* }

        impl $group {
            /// The values that every call takes.
            pub const MEASURED: Self = Self { $($name: $value,)* };
        })*
    };
}

mod regression;
mod tucker;

pub(crate) use regression::{CompleteTuning, FactorTuning, SamplingTuning, WeightedTuning};
pub(crate) use tucker::{BasisTuning, GapTuning, SweepTuning};

thresholds! {
    /// What every planner is given.
    Tuning {
        /// Mode products, in any job.
        products: ProductTuning = ProductTuning::MEASURED,
        /// The decomposition of a regression's factors.
        factors: FactorTuning = FactorTuning::MEASURED,
        /// One exact solve on a complete grid.
        complete: CompleteTuning = CompleteTuning::MEASURED,
        /// A regression's sample, beside the exact pass.
        sampling: SamplingTuning = SamplingTuning::MEASURED,
        /// The normal equations.
        weighted: WeightedTuning = WeightedTuning::MEASURED,
        /// The numbers of splines.
        smoothing: SmoothingTuning = SmoothingTuning::MEASURED,
        /// Tucker's bases.
        bases: BasisTuning = BasisTuning::MEASURED,
        /// Tucker's passes.
        sweeps: SweepTuning = SweepTuning::MEASURED,
        /// Tucker with gaps.
        gaps: GapTuning = GapTuning::MEASURED,
        /// Compression.
        compression: CompressionTuning = CompressionTuning::MEASURED,
        /// A route that has an alternative counts as too large above this many bytes, however many are free.
        /// Only tests lower it.
        most_bytes: f64 = f64::INFINITY,
    }

    /// For the choice among the kinds of mode product, in `pass`.
    ProductTuning {
        /// The most multiply-adds for which plain loops are quicker than a planned pass. On the shapes of
        /// `benches/tiny.py` they win at 2300, and lose at 4900.
        most_work_by_loops: f64 = 3000.0,
        /// Whole GEMMs beat a pass where each factor's sides differ by at most this factor, since a pass
        /// gains only if little comes out of each block.
        most_square_aspect: usize = 2,
        /// Below this many entries the tensor stays in cache, and a pass is as quick as whole GEMMs.
        fewest_entries_for_gemms: f64 = 1e4,
        /// The same holds for matrices of any shape if the larger side of the product is less than this many times the
        /// smaller. A pass would then have too few blocks for the threads.
        most_change_for_gemms: f64 = 32.0,
        /// That needs a matrix with this many rows and columns. Smaller ones do not reach GEMM's speed.
        least_side_for_gemms: usize = 32,
        /// Whole GEMMs also beat the blocks of an expansion whose last axis is so long that a block has fewer of its fibres
        /// than this for each unit of its rank. Each block would repeat much of the work on that axis.
        fewest_fibres_per_rank: usize = 8,
        /// Scattering one nonzero of a sparse tensor, besides its products.
        nonzero_cost: f64 = 30.0,
        /// Writing out one cell of a sparse tensor for a dense pass.
        filled_cell_cost: f64 = 20.0,
        /// From this rank on, a pass is bound by arithmetic, so that rounding 64-bit entries to 32 bits pays.
        least_rank_to_round: usize = 24,
    }

    /// For `smoothing/plan.rs`.
    SmoothingTuning {
        /// A short axis gets one spline for each coordinate, up to this many. A longer one gets one for every two.
        spline_for_each_coordinate: usize = 20,
        /// More splines than this on one axis add little, since the penalty sets the smoothness.
        most_splines: usize = 400,
        /// Scattered points cannot determine more coefficients than about this many for each value.
        coefficients_per_value: f64 = 2.0,
        /// The multiply-adds that one Cholesky factor may take for each value. REML takes about ten factors.
        work_per_value: f64 = 1000.0,
        /// Any grid may take this many, with which it is smoothed in a fraction of a second.
        least_work: f64 = 3e8,
        /// No grid may take more than this, which is some seconds in all.
        most_work: f64 = 1e10,
    }

    /// For `codec`.
    CompressionTuning {
        /// Truncating the model may make this fraction of the error's norm. Quantization spends the error better,
        /// but truncating less leaves a larger core, which takes longer.
        truncated_fraction: f64 = 0.5,
        /// Under a byte budget, the model has up to this many numbers for each byte. Most of them become zeros.
        numbers_per_byte: usize = 24,
        /// Once the attempts have checked this many cells in all, another would cost more time than the few
        /// percent of the bytes that it could save.
        costly_cells: f64 = 4e6,
    }
}
