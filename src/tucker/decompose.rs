//! The way in: validate, choose the ranks, start, and run the method.

use super::als::Als;
use super::canonical::orthogonal;
use super::hooi::Hooi;
use super::model::Tucker;
use super::request::Request;
use super::start::Start;
use super::sweep::{self, Limits};
use super::{completion, ranks, sampled};
use crate::call::Call;
use crate::error::Result;
use crate::options::{Method, Options, Task, defaults};
use crate::report::Report;
use crate::runtime::threads::Context;
use crate::source::{Source, Tensor};
use crate::weights::{Cells, Weights};

/// The result of [`tucker`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Decomposition {
    /// The core and the factors.
    pub model: Tucker,
    /// How they were reached, and how good they are.
    pub report: Report,
}

/// Finds the core `G` and the factors `Aₙ` that minimize
/// `‖X − G ×₁ A₁ … ×ₙ Aₙ‖² + ridge (‖G‖² + Σ ‖Aₙ‖²)`.
///
/// `ranks` has one rank for each mode, or one for all. It is empty where `max_error`, `max_size` or
/// `start` sets them.
///
/// ```
/// use kronreg::{Options, ndarray::Array3};
/// let x = Array3::from_shape_fn((40, 30, 20), |(i, j, k)| 1.0 / (1 + i + j + k) as f64);
/// let found = kronreg::tucker(&x, &[], &Options::new().max_error(1e-6))?;
/// assert!(found.report.relative_error <= Some(1e-6) && found.model.compression_ratio() > 10.0);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn tucker<'a>(
    x: impl Into<Tensor<'a>>,
    ranks: &[usize],
    options: &Options,
) -> Result<Decomposition> {
    x.into().on_all_processes(|x| decompose(x, ranks, options))
}

fn decompose(x: Tensor<'_>, ranks: &[usize], options: &Options) -> Result<Decomposition> {
    let call = &Call::begin(options, Task::Tucker)?;
    let list = x.list();
    // Of a list, only the shape goes through the door.
    let unread = |_: ndarray::ArrayView2<'_, usize>, _: &mut [f64]| Ok(());
    let x = Source::data(
        list.as_ref().map_or(x, |list| Tensor::from_fn(&list.shape, unread)),
        "the tensor",
    )?;
    let listed = list.as_ref().map(|list| list.values.len());
    let weights =
        Weights::new(call, options, Cells { grid: x.shape(), right_hand_sides: None, listed })?;
    let weighted = list.is_some() || weights.matter(call, &x)?;
    let mut request = Request::new(call, &x, ranks, options, weighted)?;
    if let Some(max_size) = options.max_size {
        ranks::for_size(call, &x, &mut request, max_size)?;
    }
    let mut report = Report::new(request.method, 0.0);
    let ignored = request.ignored_options(options, weighted);
    let model = if weighted {
        let cells =
            list.map_or_else(|| weights.of_grid(call, &x), |list| weights.of_list(call, &list))?;
        x.count(if x.entries_read() == 0 { cells.1.len() as f64 } else { 0.0 });
        completion::decompose(call, &x, cells, request, options, &mut report)?
    } else if request.method == Method::Sampled {
        sampled::decompose(call, &x, request, options, &mut report)?
    } else {
        exact(call, &x, request, options, &mut report)?
    };

    report.warnings.extend(ignored);
    if !report.converged {
        report
            .warnings
            .push("the sweeps stopped before reaching `tolerance`; raise `max_iterations`".into());
    }
    if options.max_error.is_some() && report.relative_error > options.max_error {
        report.converged = false;
        report.warnings.push("`max_error` is below the rounding error of 64-bit floats".into());
    }
    report.finish(x.entries_read(), call.seconds());
    Ok(Decomposition { model, report })
}

fn exact(
    cx: &Context,
    x: &Source<'_>,
    mut request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let mut start = match options.max_error {
        Some(max_error) => ranks::for_error(cx, x, &mut request, max_error)?,
        None => Start::new(cx, x, &request, options)?,
    };
    let limits = |tolerance| Limits {
        max_sweeps: options.max_iterations.unwrap_or(100),
        tolerance: options.tolerance.unwrap_or(tolerance),
    };
    let schedule = request.schedule(x);
    let (bases, core) = match request.method {
        Method::Hosvd => {
            sweep::record(
                report,
                x,
                start.total,
                sweep::residual(cx, x, start.total, &start.core, &start.bases)?,
                0.0,
            );
            (start.bases, start.core)
        }
        Method::Als => {
            let mut als = Als::new(cx, x, &request, &mut start.bases, options.ridge)?;
            let (bases, _) = sweep::run(cx, x, start, schedule, &mut als, limits(1e-7), report)?;
            return als.into_model(request, &bases);
        }
        _ => sweep::run(
            cx,
            x,
            start,
            schedule,
            &mut Hooi { seed: options.seed },
            limits(defaults::TOLERANCE),
            report,
        )?,
    };
    orthogonal(cx, x, request, bases, core)
}
