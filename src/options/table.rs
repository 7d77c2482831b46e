//! The option table. Each option has one name, one default and one validation, all defined here.

use super::machinery::{OptionInfo, OptionKind, Task, one_number, options, unknown};
use super::rule::*;
use super::value::{
    self, CoreUpdate, Criterion, FactorUpdate, Family, Init, Iteration, Method, Missing, Modes,
    PerAxis, Precision, Tune,
};

options! {
    /// The strength of the L2 penalty, lambda.
    ridge(f64): f64 = 0.0, AT_LEAST_ZERO, [Regression, Leverage, Tucker, Projection];
    /// The accepted excess loss, as a fraction of the least loss. 0 asks for the exact answer.
    epsilon(f64): f64 = 0.0, AT_LEAST_ZERO, [Regression, Tucker];
    /// The accepted probability of missing `epsilon`.
    delta(f64): f64 = 0.01, PROBABILITY, [Regression, Tucker];
    /// The algorithm: `exact`, `sampled` or `sketch-direct` for regression, and `hooi`, `als`,
    /// `hosvd` or `sampled` for Tucker. `auto` takes the cheapest that meets the request. A sampled
    /// method named without `epsilon` takes 0.1.
    method(Method): Method = Method::Auto, Rule::ANY, [Regression, Tucker];
    /// A fixed number of rows to sample, in Tucker for each core. `auto` follows `epsilon`.
    samples(usize): Option<usize> = None, COUNT, [Regression, Tucker];
    /// Sample this multiple of the paper's bound, 1680 R ln(40 R) ln(1/delta) / epsilon rows for R
    /// unknowns. The paper's experiments use 1e-5.
    bound_scale(f64): Option<f64> = None => "none", POSITIVE, [Regression];
    /// The share of uniform sampling that is mixed into each factor's leverage scores. The paper
    /// uses 0.
    uniform_share(f64): f64 = 0.1, SHARE, [Regression, Sampling, Tucker];
    /// How the sampled problem is solved.
    iteration(Iteration): Iteration = Iteration::Cg, Rule::ANY, [Regression, Tucker];
    /// The only source of randomness.
    seed(u64): u64 = 0, WHOLE, [Regression, Path, Sampling, Tucker, Smoothing, Compression];
    /// The number of threads. `auto` uses every core. The result does not depend on it.
    threads(usize): Option<usize> = None, COUNT,
        [Regression, Product, Leverage, Sampling, Tucker, Projection, Path, Preparation, Smoothing,
         Prediction, PredictionErrors, Compression];
    /// The most iterations. `auto` depends on the method.
    max_iterations(usize): Option<usize> = None, COUNT, [Regression, Path, Tucker, Smoothing];
    /// Stop iterating when further steps are expected to lower the loss by less than this fraction of
    /// it. `auto` depends on the method.
    tolerance(f64): Option<f64> = None, FRACTION, [Regression, Path, Tucker];
    /// With `single`, passes over an array may multiply in 32 bits. Results stay 64-bit floats.
    precision(Precision): Precision = Precision::Double, Rule::ANY, [Regression, Tucker];
    /// After a sampled solve or a 32-bit pass, read all the data to report the exact loss.
    exact_loss(bool): bool = false, Rule::ANY, [Regression, Tucker];
    /// What NaN in the data means: an error, or a cell that was not observed. Smoothing and
    /// compression always take it as a gap.
    missing(Missing): Missing = Missing::Reject, Rule::ANY, [Regression, Path, Tucker, Projection, Smoothing, Compression];
    /// Which strengths to choose from the data, by `criterion`.
    tune(Tune): Tune = Tune::None, Rule::ANY, [Regression];
    /// What the chosen strengths minimize. `auto` is `gcv` in a regression, and `reml` in smoothing.
    criterion(Criterion): Criterion = Criterion::Auto, Rule::ANY, [Regression, Smoothing];
    /// The distribution of the response: `poisson` for counts, with the log link, and `binomial` for
    /// numbers of successes, with the logit link.
    family(Family): Family = Family::Gaussian, Rule::ANY, [Regression, Smoothing];
    /// Also give the standard errors of the fitted values, on the scale of the link.
    standard_errors(bool): bool = false, Rule::ANY, [Regression];
    /// For each axis, 1 where the coefficients must rise along it, -1 where they must fall, or 0.
    monotone(&[i8]): PerAxis<i8> = PerAxis(Vec::new()) => "none", DIRECTIONS, [Regression, Smoothing];
    /// The number of splines along each axis. 0 chooses it from the data.
    splines(&[usize]): PerAxis<usize> = PerAxis(Vec::new()), WHOLE_NUMBERS, [Smoothing];
    /// For each axis, whether it is periodic.
    periodic(&[bool]): PerAxis<bool> = PerAxis(Vec::new()) => "none", FLAGS, [Smoothing];
    /// The period of each axis, which makes it periodic. With 0, a periodic axis repeats one mean step
    /// after its last coordinate.
    period(&[f64]): PerAxis<f64> = PerAxis(Vec::new()), AT_LEAST_ZEROS, [Smoothing];
    /// The strength of the penalty along each axis. `auto` chooses them by `criterion`.
    strengths(&[f64]): PerAxis<f64> = PerAxis(Vec::new()), AT_LEAST_ZEROS, [Smoothing];
    /// The order of the derivative along each axis.
    derivative(&[usize]): PerAxis<usize> = PerAxis(Vec::new()) => "none", WHOLE_NUMBERS, [Prediction];
    /// Predict at points, of which each axis gives one coordinate, and not on a grid.
    scattered(bool): bool = false, Rule::ANY, [Prediction, PredictionErrors];
    /// Choose the ranks, or compress, so that the relative error is at most this.
    max_error(f64): Option<f64> = None => "none", FRACTION, [Tucker, Compression];
    /// Compress to a peak signal-to-noise ratio of at least this many decibels. The peak is the range of the data.
    psnr(f64): Option<f64> = None => "none", POSITIVE, [Compression];
    /// Compress to at most this many bytes, with as little error as that allows.
    max_bytes(usize): Option<usize> = None => "none", COUNT, [Compression];
    /// Record that the bytes to be compressed are booleans, which Python, MATLAB and Julia then restore.
    boolean(bool): bool = false, Rule::ANY, [Compression];
    /// Choose the ranks so that the core and the factors hold at most this many numbers.
    max_size(usize): Option<usize> = None => "none", COUNT, [Tucker];
    /// Keep every entry of the core and the factors at 0 or more.
    nonnegative(bool): bool = false, Rule::ANY, [Tucker];
    /// The modes that get a factor, in the order of the ranks. `auto` is every mode.
    modes(&[usize]): Modes = Modes(None), MODES, [Tucker];
    /// The modes whose factors stay as `start` gives them.
    fixed(&[usize]): Modes = Modes(None) => "none", MODES, [Tucker];
    /// How the factors that `start` does not give are first chosen.
    init(Init): Init = Init::Auto, Rule::ANY, [Tucker];
    /// How the sampled method updates the core.
    core_update(CoreUpdate): CoreUpdate = CoreUpdate::Sampled, Rule::ANY, [Tucker];
    /// How the sampled method updates a factor.
    factor_update(FactorUpdate): FactorUpdate = FactorUpdate::Fibres, Rule::ANY, [Tucker];
    /// A fixed number of fibres to sample for each factor. `auto` follows `epsilon`.
    fibres(usize): Option<usize> = None, COUNT, [Tucker];

    @arrays

    /// The weight of each squared residual: one array that broadcasts to the data, or one vector for
    /// each axis. A cell of weight 0 is ignored, whatever it holds.
    weights: Arrays, [Regression, Path, Tucker, Projection, Smoothing];
    /// An array that is 0 at the cells that were not observed. It broadcasts to the data.
    mask: Array, [Regression, Path, Tucker, Projection, Smoothing];
    /// With `family` `poisson`, what multiplies each cell's rate; 1 by default. It broadcasts to the
    /// data. A cell of exposure 0 was not observed.
    exposure: NumberOrArray, [Regression, Smoothing];
    /// With `family` `binomial`, each cell's number of trials; 1 by default. It broadcasts to the data.
    trials: NumberOrArray, [Regression, Smoothing];
    /// The least that each coefficient may be. It broadcasts to x.
    lower: NumberOrArray, [Regression, Smoothing];
    /// The most that each coefficient may be. It broadcasts to x.
    upper: NumberOrArray, [Regression, Smoothing];
    /// The coordinates along each axis, in any order; by default, the indices. For scattered
    /// points, each has one entry for each value.
    coordinates: Arrays, [Smoothing];
    /// A matrix P for each axis. It adds the squared norm of x times P along that axis to the loss.
    penalties: Arrays, [Regression, Path];
    /// A dense matrix B that is never sampled. It adds |B x - d|^2 to the loss, for the flat x.
    block: Array, [Regression];
    /// The d of `block`, with one column for each right-hand side. Without it, d is zero.
    block_response: Array, [Regression];
    /// A matrix N. The flat x is held to N x = 0.
    constraints: Array, [Regression];
    /// A matrix M. The flat x is held to M y, and the ridge applies to y.
    subspace: Array, [Regression];
    /// The factors to start from, one for each of `modes`. An empty one is chosen by `init`.
    start: Arrays, [Tucker];
}

impl Default for Options<'_> {
    fn default() -> Self {
        Self::new()
    }
}
