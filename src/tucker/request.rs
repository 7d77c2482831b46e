//! The ranks, modes, starting factors and method, checked against the data and each other.

use ndarray::Array2;

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::options::{CoreUpdate, FactorUpdate, Feature, Init, Method, Options, conflicts};
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// Besides the core, the sweeps hold about this many copies of each factor.
const FACTOR_COPIES: f64 = 3.0;

/// Which cells count.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Coverage {
    Complete,
    /// Those of a grid that `mask` and `missing` leave, all equally.
    Gaps,
    WeightsOrList,
}

/// One mode that gets a factor.
#[derive(Clone)]
pub(super) struct Mode {
    pub axis: usize,
    /// `None` until `max_error` or `max_size` has chosen it.
    pub rank: Option<usize>,
    pub start: Option<Array2<f64>>,
    pub fixed: bool,
}

#[derive(Clone)]
pub(super) struct Request {
    pub modes: Vec<Mode>,
    /// Never `auto`.
    pub method: Method,
}

impl Request {
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        ranks: &[usize],
        options: &Options,
        coverage: Coverage,
    ) -> Result<Self> {
        let axes = check_modes(options.modes.0.as_deref(), x)?;
        let count = axes.len();
        let starts = options.start.len();
        ensure!(
            [0, 1, count].contains(&ranks.len()),
            "there are {} ranks, but {count} modes",
            ranks.len()
        );
        ensure!(
            [0, count].contains(&starts),
            "`start` has {starts} factors, but there are {count} modes"
        );
        let fixed = options.fixed.0.as_deref().unwrap_or_default();
        if let Some(&stray) = fixed.iter().find(|mode| !axes.contains(mode)) {
            return Err(invalid!("`fixed` names mode {}, which gets no factor", Index(stray)));
        }
        let chooses_ranks = options.max_error.is_some() || options.max_size.is_some();
        let has_gaps = coverage != Coverage::Complete;
        conflicts::check(&[
            (Feature::Nonnegative, options.nonnegative),
            (Feature::Ranks, !ranks.is_empty()),
            (Feature::MaxError, options.max_error.is_some()),
            (Feature::MaxSize, options.max_size.is_some()),
            (Feature::ChosenRanks, chooses_ranks),
            (Feature::Start, starts > 0),
            (Feature::Gaps, has_gaps),
            (Feature::WeightsOrList, coverage == Coverage::WeightsOrList),
            (Feature::Ridge, options.ridge > 0.0),
            (Feature::MethodOtherThanAls, !matches!(options.method, Method::Auto | Method::Als)),
            (Feature::SomeModes, count < x.shape().len()),
            (Feature::Slab, x.cost().is_distributed),
        ])?;

        let mut modes = Vec::new();
        for (number, axis) in axes.into_iter().enumerate() {
            let name = Name::Numbered("the start of mode", axis);
            let start =
                options.start.get(number).map(|start| start.source(name)).transpose()?.flatten();
            let start = start.map(|start| start.to_matrix(cx)).transpose()?;
            let rank =
                ranks.get(number).or(ranks.first()).copied().or(start.as_ref().map(Array2::ncols));
            let mode = Mode { axis, rank, start, fixed: fixed.contains(&axis) };
            ensure!(
                chooses_ranks || rank.is_some(),
                "mode {} has no rank; give the ranks, `max_error` or `max_size`",
                Index(axis)
            );
            mode.check(x.shape()[axis])?;
            ensure!(
                !options.nonnegative
                    || mode.fixed
                    || mode.start.iter().flatten().all(|&entry| entry >= 0.0),
                "{name} has a negative entry, but the model is to be `nonnegative`"
            );
            modes.push(mode);
        }
        check_memory(x.shape(), &modes)?;
        let method = if has_gaps { Method::Als } else { method(options, x, chooses_ranks, count)? };
        Ok(Self { modes, method })
    }

    /// Warnings about the options that are set, but that this method does not read.
    pub fn ignored_options(&self, options: &Options, has_gaps: bool) -> Vec<String> {
        const SAMPLING: [&str; 6] =
            ["samples", "fibres", "core_update", "factor_update", "iteration", "uniform_share"];
        let mut warnings = Vec::new();
        if has_gaps {
            let reason = "with missing cells or weights, where nothing is sampled";
            warnings.extend(options.ignored(&SAMPLING, reason));
        } else if self.method != Method::Sampled {
            warnings.extend(options.ignored(&SAMPLING, &format!("with method `{}`", self.method)));
        } else {
            if options.core_update == CoreUpdate::Exact {
                warnings.extend(options.ignored(&["samples"], "with `core_update = exact`"));
            }
            if options.factor_update == FactorUpdate::Exact {
                warnings.extend(options.ignored(&["fibres"], "with `factor_update = exact`"));
            }
        }
        if self.method == Method::Hosvd || options.max_error.is_some() {
            let free_start = self.modes.iter().any(|mode| mode.start.is_some() && !mode.fixed);
            let reason = "where the factors come from the HOSVD";
            warnings.extend(options.ignored(&["start"], reason).into_iter().filter(|_| free_start));
            if options.init == Init::Random {
                warnings.extend(options.ignored(&["init"], reason));
            }
        }
        warnings
    }

    pub fn axes(&self) -> Vec<usize> {
        self.modes.iter().map(|mode| mode.axis).collect()
    }

    /// The axes whose factors are not fixed.
    pub fn free_axes(&self) -> Vec<usize> {
        self.modes.iter().filter(|mode| !mode.fixed).map(|mode| mode.axis).collect()
    }

    pub fn mode(&self, axis: usize) -> &Mode {
        self.modes.iter().find(|mode| mode.axis == axis).expect("the axis is a mode")
    }
}

impl Mode {
    fn check(&self, length: usize) -> Result<()> {
        let mode = Index(self.axis);
        let rank = self.rank.unwrap_or(1);
        ensure!(
            (1..=length).contains(&rank),
            "the rank of mode {mode} is {rank}, but must be from 1 to its length, {length}"
        );
        ensure!(
            !self.fixed || self.start.is_some(),
            "mode {mode} is fixed, but `start` has no factor for it"
        );
        let shape = self.start.as_ref().map_or((length, rank), Array2::dim);
        ensure!(
            shape == (length, rank),
            "the start of mode {mode} has shape {shape:?}, but must have ({length}, {rank})"
        );
        Ok(())
    }

    /// Whether a basis must be found for it. A fixed factor has one, and one of full rank needs none.
    pub fn needs_basis(&self, shape: &[usize]) -> bool {
        !self.fixed && self.rank() < shape[self.axis]
    }

    /// The rank, once it is chosen.
    pub fn rank(&self) -> usize {
        self.rank.expect("the ranks are chosen before any other step")
    }
}

/// Refuses, before any pass, ranks whose core and working copies of the factors cannot fit.
fn check_memory(shape: &[usize], modes: &[Mode]) -> Result<()> {
    let mut core = Dims::from(shape);
    let mut factors = 0.0;
    for mode in modes {
        core[mode.axis] = mode.rank.unwrap_or(1);
        factors += volume(&[shape[mode.axis], core[mode.axis]]);
    }
    memory::check_available(8.0 * (volume(&core) + FACTOR_COPIES * factors))
}

/// The method for a complete tensor, of which `mode_count` modes get a factor.
fn method(
    options: &Options,
    x: &Source<'_>,
    chooses_ranks: bool,
    mode_count: usize,
) -> Result<Method> {
    let has_sampling_options = options.samples.is_some()
        || options.fibres.is_some()
        || options.core_update != CoreUpdate::Sampled
        || options.factor_update != FactorUpdate::Fibres;
    let cost = x.cost();
    // A stored tensor is read whole faster than it is sampled.
    let sampling_pays = options.epsilon > 0.0 && (cost.entries_are_costly || !cost.allows_pass());
    let can_sample = options.modes.0.is_none() && !chooses_ranks;
    let method = match options.method {
        Method::Auto if options.nonnegative => Method::Als,
        Method::Auto if has_sampling_options || (sampling_pays && can_sample) => Method::Sampled,
        Method::Auto if options.ridge > 0.0 => Method::Als,
        Method::Auto if options.max_error.is_some() => Method::Hosvd,
        Method::Auto => Method::Hooi,
        method @ (Method::Hooi | Method::Hosvd | Method::Als | Method::Sampled) => method,
        method => {
            return Err(invalid!(
                "method `{method}` is for regression; Tucker takes `hooi`, `als`, `hosvd` or `sampled`"
            ));
        }
    };
    conflicts::check(&[
        (Feature::SampledTucker, method == Method::Sampled),
        (Feature::ExactTucker, method != Method::Sampled),
        (Feature::Hooi, method == Method::Hooi),
        (Feature::Hosvd, method == Method::Hosvd),
        (Feature::ChosenRanks, chooses_ranks),
        (Feature::MaxError, options.max_error.is_some()),
        (Feature::InitHosvd, options.init == Init::Hosvd),
        (Feature::SomeModes, mode_count < x.shape().len()),
        (Feature::SamplingOptions, has_sampling_options),
        (Feature::Ridge, options.ridge > 0.0),
    ])?;
    ensure!(
        method == Method::Sampled || cost.allows_pass(),
        "an exact method would read all {:.1e} entries of the tensor; set `epsilon`, say to 0.1, to work from samples",
        cost.pass
    );
    Ok(method)
}

/// The given modes of `x`, or all of them.
pub(super) fn check_modes(modes: Option<&[usize]>, x: &Source<'_>) -> Result<Vec<usize>> {
    let name = x.name();
    let shape = x.shape();
    let Some(modes) = modes else { return Ok((0..shape.len()).collect()) };
    ensure!(!modes.is_empty(), "`modes` is empty");
    for (number, &mode) in modes.iter().enumerate() {
        ensure!(
            mode < shape.len(),
            "there is no mode {} in {name}, of shape {}",
            Index(mode),
            tuple(shape)
        );
        ensure!(!modes[..number].contains(&mode), "`modes` names mode {} twice", Index(mode));
    }
    Ok(modes.into())
}
