//! The door: ranks, modes and starting factors, checked against the data and each other.

use ndarray::Array2;

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::options::{CoreUpdate, FactorUpdate, Init, Method, Options};
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// One mode that gets a factor.
pub(super) struct Mode {
    pub axis: usize,
    /// `None` until `max_error` or `max_size` has chosen it.
    pub rank: Option<usize>,
    pub start: Option<Array2<f64>>,
    pub fixed: bool,
}

pub(super) struct Request {
    pub modes: Vec<Mode>,
    /// Never `auto`.
    pub method: Method,
}

impl Request {
    /// `weighted` says that some cells are missing or have weights.
    pub fn new(
        cx: &Context,
        x: &Source<'_>,
        ranks: &[usize],
        options: &Options,
        weighted: bool,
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
        let ways = [!ranks.is_empty(), options.max_error.is_some(), options.max_size.is_some()];
        ensure!(
            ways.iter().filter(|&&given| given).count() <= 1,
            "give only one of the ranks, `max_error` and `max_size`"
        );
        ensure!(
            !chooses_ranks || starts == 0,
            "`start` sets the ranks, so it cannot go with `max_error` or `max_size`"
        );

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
            modes.push(mode);
        }
        check_memory(x.shape(), &modes)?;
        if weighted {
            let what = "with missing cells or weights";
            ensure!(
                matches!(options.method, Method::Auto | Method::Als),
                "{what}, the method must be `als`"
            );
            ensure!(!chooses_ranks, "{what}, the ranks must be given");
            ensure!(
                count == x.shape().len(),
                "{what}, every mode gets a factor; give one its whole length as the rank"
            );
        }
        Ok(Self { modes, method: if weighted { Method::Als } else { method(options, x)? } })
    }

    /// Warnings about the options that are set, but that this method does not read.
    pub fn ignored_options(&self, options: &Options, weighted: bool) -> Vec<String> {
        const SAMPLING: [&str; 6] =
            ["samples", "fibres", "core_update", "factor_update", "iteration", "uniform_share"];
        let mut warnings = Vec::new();
        if weighted {
            let reason = "with missing cells or weights, where nothing is sampled";
            warnings.extend(options.ignored(&SAMPLING, reason));
            if options.init == Init::Hosvd {
                warnings.extend(options.ignored(&["init"], "with missing cells or weights"));
            }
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
    memory::check_available(8.0 * (volume(&core) + 3.0 * factors))
}

fn method(options: &Options, x: &Source<'_>) -> Result<Method> {
    let asks_for_samples = options.samples.is_some()
        || options.fibres.is_some()
        || options.core_update != CoreUpdate::Sampled
        || options.factor_update != FactorUpdate::Fibres;
    let chooses_ranks = options.max_error.is_some() || options.max_size.is_some();
    // A stored tensor is read whole faster than it is sampled.
    let costly_to_read =
        (x.is_computed() || !x.allows_pass()) && options.modes.0.is_none() && !chooses_ranks;
    if options.method == Method::Sampled
        || (options.method == Method::Auto
            && (asks_for_samples || (options.epsilon > 0.0 && costly_to_read)))
    {
        ensure!(!chooses_ranks, "the sampled method cannot choose the ranks; give them");
        ensure!(
            options.init != Init::Hosvd,
            "`init = hosvd` reads all the data, so the sampled method does not take it"
        );
        return Ok(Method::Sampled);
    }
    ensure!(
        !asks_for_samples,
        "`samples`, `fibres`, `core_update` and `factor_update` are for method `sampled`"
    );
    ensure!(
        x.allows_pass(),
        "an exact method would read all {:.1e} entries of the tensor; set `epsilon`, say to 0.1, to work from samples",
        x.stored()
    );
    let regularized = options.ridge > 0.0;
    ensure!(
        !regularized || options.max_error.is_none(),
        "`max_error` cannot be kept under a `ridge`; give the ranks"
    );
    match options.method {
        Method::Auto if regularized => Ok(Method::Als),
        Method::Auto if options.max_error.is_some() => Ok(Method::Hosvd),
        Method::Auto => Ok(Method::Hooi),
        method @ (Method::Hooi | Method::Hosvd) if regularized => {
            Err(invalid!("method `{method}` takes no `ridge`; use `als`"))
        }
        method @ (Method::Hooi | Method::Hosvd | Method::Als) => Ok(method),
        method => Err(invalid!(
            "method `{method}` is for regression; Tucker takes `hooi`, `als`, `hosvd` or `sampled`"
        )),
    }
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
