//! Completion from the observed cells only: the paper's `TuckerALS` on a list of them.

use ndarray::{Array2, ArrayView2, Axis};

use super::row_regressions::best_rows;
use crate::blas;
use crate::error::{Result, ensure};
use crate::kron::{SortedCells, Split};
use crate::least_squares::improve_core_on_cells;
use crate::options::{Init, Method, Options, Precision, defaults};
use crate::pass::{Basis, kernel};
use crate::report::Report;
use crate::route::{StartRoute, TuckerRoute};
use crate::runtime::{Context, memory, viewed, volume};
use crate::source::{Dims, Source, Tensor, WeightedList};
use crate::tucker::model::Tucker;
use crate::tucker::request::{Coverage, Request};
use crate::tucker::state::Job;
use crate::tucker::sweep::{self, Extent, Misfit, Step};
use crate::tucker::updates::{Als, AlsModel, BlockSolver, NewCore, ScaledRidge, TuckerAls};
use crate::tucker::{canonical, complete, start};

/// The total weight must be in this range, so that the normal equations neither overflow nor vanish.
const TOTAL_WEIGHTS: std::ops::Range<f64> = 1e-100..1e100;
/// The sweeps of HOOI that find the start. It is rough in any case, having zeros for the gaps.
const START_SWEEPS: usize = 3;

/// The values have been divided by `2^exponent`.
pub(crate) fn decompose(
    cx: &Context,
    cells: WeightedList,
    exponent: i32,
    route: TuckerRoute,
    request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    if options.init == Init::Hosvd {
        report.warn_of(options.ignored(&["init"], "where the observed cells are listed"));
    }
    let total_weight: f64 = cells.weights.iter().sum();
    ensure!(
        TOTAL_WEIGHTS.contains(&total_weight),
        "the weights add up to {total_weight:.0e}; scale them nearer to 1"
    );

    let mut zero_filled = None;
    let mut bases =
        start::without_passes(cx, &request, StartRoute::ZeroFilled, options, report, |mode| {
            if zero_filled.is_none() {
                zero_filled = Some(ZeroFilledModel::new(cx, &cells, &request, options.seed)?);
            }
            zero_filled.as_ref().expect("it was just made").basis(cx, mode.axis)
        })?;
    if route == TuckerRoute::ListedAlsAfterFilling {
        // The start is not the caller's.
        report.route = StartRoute::GrowingRanks.to_string();
    }
    report.took(route);
    let als =
        Als::new(cx, &request, &mut bases, ScaledRidge::new(&request, options.ridge, exponent))?;
    let model = AlsModel { bases, als };
    let solver = ListedBlocks::new(cx, cells, &model, &request)?;
    let mut updates =
        TuckerAls::new(cx, model, solver, &request, total_weight / volume(&request.shape))?;
    sweep::run(cx, exponent, &mut updates, options.limits(defaults::COMPLETION), report)?;

    let model = updates.model;
    if options.ridge > 0.0 {
        return model.als.finish(request, &model.bases);
    }
    canonical::orthogonal(cx, request, model.orthonormal(cx)?, exponent)
}

/// A rough model of the weighted values less their mean, with zeros in the other cells.
struct ZeroFilledModel {
    model: Tucker,
    /// The sum of squares that the mean would add to that tensor.
    mean_squares: f64,
}

impl ZeroFilledModel {
    fn new(cx: &Context, cells: &WeightedList, request: &Request, seed: u64) -> Result<Self> {
        let WeightedList { list, weights } = cells;
        let total_weight: f64 = weights.iter().sum();
        let mean = kernel::dot(weights, &list.values) / total_weight;
        let centre = |(value, weight): (&f64, &f64)| (value - mean) * weight / total_weight;
        let centred = memory::collect(list.values.iter().zip(weights).map(centre))?;
        let indices = memory::collect(list.indices.iter().map(|&index| index as u32))?;
        let indices = viewed((centred.len(), list.shape.len()), &indices);
        let x =
            Source::data(Tensor::from_coordinates(&list.shape, indices, &centred)?, "the tensor")?;

        let mut ranks = list.shape.clone();
        request.modes.iter().for_each(|mode| ranks[mode.axis] = mode.rank());
        let mut options = Options::new().seed(seed).method(Method::Hooi).init(Init::Random);
        options = options.tolerance(0.0).max_iterations(START_SWEEPS);
        let cx = cx.quiet();
        let request = Request::new(&cx, &list.shape, false, &ranks, &options, Coverage::Complete)?;
        let job = Job { cx: &cx, x: &x, options: &options, precision: Precision::Double };
        let report = &mut Report::new(Method::Hooi, 0.0);
        let model = complete::decompose(job, TuckerRoute::Hooi, request, report)?;
        Ok(Self { model, mean_squares: mean * mean / volume(&list.shape) })
    }

    /// The model's factor. The constant vector replaces its weakest column if the mean explains more.
    fn basis(&self, cx: &Context, axis: usize) -> Result<Basis> {
        let mut vectors = memory::copy(self.model.factors()[axis].view())?;
        let weakest = vectors.ncols() - 1;
        let explained =
            self.model.core().index_axis(Axis(axis), weakest).fold(0.0, |sum, x| sum + x * x);
        if self.mean_squares > explained {
            vectors.column_mut(weakest).fill(1.0);
        }
        Ok(blas::span(cx, vectors)?.into())
    }
}

struct ListedBlocks<'a> {
    cx: &'a Context,
    /// The cells, sorted for products with the whole model.
    split: Split,
    cells: SortedCells,
    /// For each free axis: an order of the modes that starts with it, and the cells sorted by that.
    by_axis: Vec<(Dims, SortedCells)>,
    squares: f64,
    loss: f64,
}

impl<'a> ListedBlocks<'a> {
    fn new(
        cx: &'a Context,
        list: WeightedList,
        model: &AlsModel,
        request: &Request,
    ) -> Result<Self> {
        let (shape, ranks): (Dims, Dims) = model.views().iter().map(ArrayView2::dim).unzip();
        let split = Split::cheapest(&shape, &ranks, list.weights.len() as f64);
        let cells = SortedCells::new(&list, &split.modes())?;
        let sorted_for = |axis: usize| {
            // Modes that are short for their rank come next, so that neighbouring cells share the most work.
            let mut modes: Dims = (0..shape.len()).collect();
            modes.sort_by(|&a, &b| (shape[a] * ranks[b]).cmp(&(shape[b] * ranks[a])));
            modes.sort_by_key(|&mode| mode != axis);
            SortedCells::new(&list, &modes).map(|cells| (modes, cells))
        };
        let by_axis = request.free_axes().into_iter().map(sorted_for).collect::<Result<_>>()?;
        Ok(Self { cx, split, squares: cells.squares(), cells, by_axis, loss: f64::NAN })
    }
}

impl BlockSolver for ListedBlocks<'_> {
    fn best_factor(&mut self, model: &AlsModel, axis: usize) -> Result<Array2<f64>> {
        let (modes, cells) =
            self.by_axis.iter().find(|(modes, _)| modes[0] == axis).expect("the axis is free");
        let design = model.als.expanded(self.cx, |other| other != axis)?;
        best_rows(self.cx, cells, modes, &model.views(), design, model.als.ridge())
    }

    fn best_core(&mut self, model: &AlsModel, ridge: f64) -> Result<NewCore> {
        let spectrum = model.spectrum(self.cx)?;
        let start = model.als.core_if_any();
        improve_core_on_cells(&self.cx.quiet(), &spectrum, &self.split, &self.cells, ridge, start)
            .map(NewCore::Solved)
    }

    fn begin(&mut self, model: &AlsModel) -> Result<()> {
        self.measure(model).map(drop)
    }

    fn measure(&mut self, model: &AlsModel) -> Result<Step> {
        let error = self.cells.squared_error(self.cx, &self.split, &model.orthonormal(self.cx)?)?;
        let misfit = Misfit::new(self.squares, error, model.als.whole_penalty());
        let previous_loss = std::mem::replace(&mut self.loss, misfit.loss());
        Ok(Step::new(misfit, previous_loss, Extent::WholeSweep))
    }
}
