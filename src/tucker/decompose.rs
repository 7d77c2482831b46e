//! [`tucker`]: validate the input, choose the method, and write the report.

use super::completion::gaps;
use super::exact;
use super::model::Tucker;
use super::ranks::size;
use super::request::{Coverage, Request};
use super::sampled::solver;
use crate::call::Call;
use crate::error::Result;
use crate::options::{Feature, Method, Options, Task, conflicts};
use crate::report::Report;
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
    // A list of cells is no source. One that is never read stands in for its shape and its scale.
    let unread = |_: ndarray::ArrayView2<'_, usize>, _: &mut [f64]| Ok(());
    let x = Source::data(
        list.as_ref().map_or(x, |list| Tensor::from_fn(&list.shape, unread)),
        "the tensor",
    )?;
    let listed = list.as_ref().map(|list| list.values.len());
    let weights =
        Weights::new(call, options, Cells { grid: x.shape(), right_hand_sides: None, listed })?;
    let coverage = match list.is_none() && weights.are_only_gaps() {
        true if weights.matter(call, &x)? => Coverage::Gaps,
        true => Coverage::Complete,
        false => Coverage::WeightsOrList,
    };
    conflicts::check(&[
        (Feature::Nonnegative, options.nonnegative),
        (Feature::List, list.is_some()),
    ])?;
    let mut request = Request::new(call, &x, ranks, options, coverage)?;
    if let (Some(max_size), Coverage::Complete) = (options.max_size, coverage) {
        size::for_size(call, &x, &mut request, max_size, options.seed)?;
    }

    let mut report = Report::new(request.method, 0.0);
    let ignored = request.ignored_options(options, coverage != Coverage::Complete);
    let model = if let Some(list) = list {
        let cells = weights.of_list(call, &list)?;
        x.count(cells.weights.len() as f64);
        gaps::decompose_list(call, &x, cells, request, options, &mut report)?
    } else if coverage != Coverage::Complete {
        gaps::decompose_grid(call, &x, &weights, request, options, &mut report)?
    } else if request.method == Method::Sampled {
        solver::decompose(call, &x, request, options, &mut report)?
    } else {
        exact::decompose(call, &x, request, options, &mut report)?
    };
    if options.max_error.is_some() && report.relative_error > options.max_error {
        report.converged = false;
        report.warnings.push("`max_error` is below the rounding error of 64-bit floats".into());
    }
    report.warnings.extend(ignored);
    report.finish(x.entries_read(), call.seconds());
    Ok(Decomposition { model, report })
}
