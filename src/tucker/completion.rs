//! Tucker from observed cells only: ALS in which every row of a factor has its own normal equations.

use ndarray::{Array2, ArrayD, ArrayView2, Axis, aview1, s};

use super::als::Als;
use super::bases::Bases;
use super::model::Tucker;
use super::request::Request;
use super::{canonical, start, sweep};
use crate::error::{Error, Result, ensure};
use crate::kron::{Factors, SampledRows, Spectrum, Split, Tuples};
use crate::least_squares::improve_on_cells;
use crate::options::{Init, Options};
use crate::pass::{WeightMarginals, kernel};
use crate::report::Report;
use crate::runtime::memory::{self, volume};
use crate::runtime::simd;
use crate::runtime::threads::Context;
use crate::source::{Dims, List, Source, Tensor, chunks, standard};
use crate::{blas, scale};

/// The observed cells, sorted by some order of the modes.
struct Cells {
    modes: Dims,
    tuples: Tuples,
    values: Vec<f64>,
    weights: Vec<f64>,
}

impl Cells {
    fn sorted(list: &List, weights: &[f64], modes: Dims) -> Result<Self> {
        let unsorted =
            Tuples { indices: memory::collect(list.indices.iter().copied())?, order: modes.len() };
        let (tuples, origins) = unsorted.sorted(&list.shape, &modes)?;
        let pick = |from: &[f64]| memory::collect(origins.iter().map(|&cell| from[cell]));
        Ok(Self { modes, tuples, values: pick(&list.values)?, weights: pick(weights)? })
    }
}

/// `x` only lends its shape and its scale.
pub(super) fn decompose(
    cx: &Context,
    x: &Source<'_>,
    (mut list, weights): (List, Vec<f64>),
    request: Request,
    options: &Options,
    report: &mut Report,
) -> Result<Tucker> {
    let shape = x.shape();
    let mut marginals = WeightMarginals::new(x.shape())?;
    marginals.add(&list, &weights);
    report.warnings = marginals.warnings()?;
    let weight: f64 = weights.iter().sum();
    ensure!(
        (1e-100..1e100).contains(&weight),
        "the weights add up to {weight:.0e}; scale them nearer to 1"
    );
    if !(1e-20..1e20).contains(&marginals.largest) {
        x.rescale(marginals.largest);
        scale::shift_all(&mut ndarray::aview_mut1(&mut list.values), -x.exponent());
    }
    let mut bases = first_bases(cx, x, &list, &weights, &request, options)?;
    let mut als = Als::new(cx, x, &request, &mut bases, options.ridge)?;
    let ranks: Dims = bases.0.iter().flatten().map(|basis| basis.rank).collect();
    let split = Split::cheapest(shape, &ranks, marginals.cells);
    let all = Cells::sorted(&list, &weights, split.modes())?;
    let by_row = |axis: usize| {
        // Short modes come next, so that neighbouring cells share the most work.
        let mut modes: Dims = (0..shape.len()).collect();
        modes.sort_by(|&a, &b| {
            (a != axis).cmp(&(b != axis)).then((shape[a] * ranks[b]).cmp(&(shape[b] * ranks[a])))
        });
        Cells::sorted(&list, &weights, modes)
    };
    let free = request
        .modes
        .iter()
        .filter(|mode| !mode.fixed)
        .map(|mode| by_row(mode.axis))
        .collect::<Result<Vec<_>>>()?;
    let total =
        all.weights.iter().zip(&all.values).map(|(weight, value)| weight * value * value).sum();

    let update_core = |als: &mut Als, bases: &Bases, first: bool| {
        let views: Dims<_> = bases.matrices(|_| true).into_iter().flatten().collect();
        let factors = views
            .iter()
            .enumerate()
            .map(|(axis, basis)| blas::product(*basis, als.coordinates(axis)));
        let spectrum = Spectrum::new(cx, Factors::dense(factors.collect::<Result<_>>()?))?;
        let (ridge, old) = if first {
            (als.ridge().min(1e-6 * weight / volume(shape)), None)
        } else {
            (als.ridge(), Some(als.core()))
        };
        let core = improve_on_cells(
            &cx.quiet(),
            &spectrum,
            &split,
            &all.tuples,
            [&all.values, &all.weights],
            ridge,
            old,
        )?;
        als.set_core(cx, core)?;
        let core = standard(als.expanded(cx, |_| true)?)?;
        let fitted = SampledRows::new(&views, &split, &all.tuples)?
            .apply(cx, core.as_slice().expect("C order"))?;
        Ok::<f64, Error>(
            fitted
                .iter()
                .zip(&all.values)
                .zip(&all.weights)
                .map(|((fit, value), weight)| weight * (value - fit).powi(2))
                .sum(),
        )
    };
    let mut loss = update_core(&mut als, &bases, true)? + als.whole_penalty();
    loop {
        for cells in &free {
            let axis = cells.modes[0];
            let views = bases.matrices(|_| true).into_iter().flatten().collect::<Vec<_>>();
            let factor = best_rows(
                cx,
                cells,
                &views,
                als.expanded(cx, |other| other != axis)?,
                als.ridge(),
            )?;
            bases.0[axis] = Some(als.set_factor(cx, axis, factor)?.into());
        }
        let error = update_core(&mut als, &bases, false)?;
        let decrease = std::mem::replace(&mut loss, error + als.whole_penalty()) - loss;
        sweep::record(report, x, total, error, als.whole_penalty());
        report.iterations += 1;
        report.converged =
            decrease <= options.tolerance.unwrap_or(2.5e-3) * loss || loss <= 1e-26 * total;
        cx.finish_iteration(report.loss)?;
        if report.converged || report.iterations == options.max_iterations.unwrap_or(100) {
            break;
        }
    }
    if options.ridge > 0.0 {
        return als.into_model(request, &bases);
    }
    canonical::orthogonal(cx, x, request, bases, als.expanded(cx, |_| true)?)
}

/// The caller's, or else the constant vector and the leading vectors of the values less their mean,
/// with zeros in the other cells.
fn first_bases(
    cx: &Context,
    x: &Source<'_>,
    list: &List,
    weights: &[f64],
    request: &Request,
    options: &Options,
) -> Result<Bases> {
    let mut bases = start::given(cx, x, request, options)?;
    let lacking: Vec<_> = request
        .modes
        .iter()
        .filter(|mode| mode.is_free(x.shape()) && bases.0[mode.axis].is_none())
        .collect();
    if !lacking.is_empty() {
        let weight: f64 = weights.iter().sum();
        let mean = kernel::dot(weights, &list.values) / weight;
        let centred = memory::collect(
            list.values.iter().zip(weights).map(|(value, own)| (value - mean) * own / weight),
        )?;
        let indices = memory::collect(list.indices.iter().map(|&index| index as u32))?;
        let indices = ArrayView2::from_shape((centred.len(), x.shape().len()), &indices)
            .expect("one tuple for each value");
        let mut ranks = Dims::from(x.shape());
        request.modes.iter().for_each(|mode| ranks[mode.axis] = mode.rank());
        let mut inner =
            Options::new().seed(options.seed).init(Init::Random).tolerance(0.0).max_iterations(3);
        inner.threads = options.threads;
        let approximate = super::decompose::tucker(
            Tensor::from_coordinates(x.shape(), indices, &centred)?,
            &ranks,
            &inner,
        )?;
        // The mean needs a column only if it is more than the weakest one explains.
        let explained = |axis: usize| {
            approximate
                .model
                .core()
                .index_axis(Axis(axis), ranks[axis] - 1)
                .fold(0.0, |sum, x| sum + x * x)
        };
        for axis in lacking.iter().map(|mode| mode.axis) {
            let mut vectors = memory::copy(approximate.model.factors()[axis].view())?;
            if mean * mean / volume(x.shape()) > explained(axis) {
                vectors.column_mut(ranks[axis] - 1).fill(1.0);
            }
            bases.0[axis] = Some(blas::span(cx, vectors)?.into());
        }
    }
    for basis in bases.0.iter_mut().flatten() {
        basis.vectors = memory::copy(basis.view())?;
    }
    Ok(bases)
}

/// The cells whose rows of the design go to one GEMM.
const BATCH: usize = 256;

/// The best factor of the cells' first mode. `design` is the core on the other modes' bases.
fn best_rows(
    cx: &Context,
    cells: &Cells,
    bases: &[ArrayView2<'_, f64>],
    design: ArrayD<f64>,
    ridge: f64,
) -> Result<Array2<f64>> {
    let axis = cells.modes[0];
    let others = &cells.modes[1..];
    let (length, rank) = bases[axis].dim();
    let design = standard(design.permuted_axes([others, &[axis]].concat()))?;
    let mut starts = memory::buffer::<usize>(&[length + 1])?;
    cells.tuples.iter().for_each(|tuple| starts[tuple[axis] + 1] += 1);
    (0..length).for_each(|row| starts[row + 1] += starts[row]);

    let mut factor = memory::zeros((length, rank))?;
    let step = length.div_ceil(64);
    let work = cells.values.len() as f64 * design.len() as f64;
    cx.for_each(
        work,
        chunks(length, step).zip(factor.axis_chunks_iter_mut(Axis(0), step)),
        |(rows, mut part)| {
            // Level k holds the design contracted with the latest cell's rows in k modes.
            let mut levels = vec![design.as_slice().expect("C order").to_vec()];
            others.iter().for_each(|&mode| {
                levels.push(vec![0.0; levels[levels.len() - 1].len() / bases[mode].ncols()])
            });
            let mut batch = memory::zeros((BATCH, rank + 1))?;
            for (row, mut out) in rows.zip(part.outer_iter_mut()) {
                let mut gram = memory::zeros((rank + 1, rank + 1))?;
                for run in chunks(starts[row + 1] - starts[row], BATCH) {
                    let lines = batch.as_slice_mut().expect("C order");
                    simd::vectorized(
                        #[inline(always)]
                        || {
                            for (position, line) in
                                run.clone().zip(lines.chunks_exact_mut(rank + 1))
                            {
                                let cell = starts[row] + position;
                                let tuples = &cells.tuples;
                                let same = |&&mode: &&usize| {
                                    position > 0
                                        && tuples.get(cell)[mode] == tuples.get(cell - 1)[mode]
                                };
                                for level in others.iter().take_while(same).count()..others.len() {
                                    let (from, to) = levels.split_at_mut(level + 1);
                                    let weights =
                                        bases[others[level]].row(tuples.get(cell)[others[level]]);
                                    combine(
                                        weights.to_slice().expect("C order"),
                                        &from[level],
                                        &mut to[0],
                                    );
                                }
                                let root = cells.weights[cell].sqrt();
                                line.iter_mut()
                                    .zip(&levels[others.len()])
                                    .for_each(|(to, from)| *to = root * from);
                                line[rank] = root * cells.values[cell];
                            }
                        },
                    );
                    let lines = batch.slice(s![..run.len(), ..]);
                    blas::gemm(1.0, lines.t(), lines, 1.0, gram.view_mut())?;
                }
                out.assign(&aview1(&solve_normal(&gram, ridge)?));
            }
            Ok(())
        },
    )?;
    Ok(factor)
}

/// `out = Σₖ weightsₖ · (slice k of slices)`, with eight sums at a time in registers.
#[inline(always)]
fn combine(weights: &[f64], slices: &[f64], out: &mut [f64]) {
    let length = out.len();
    let (blocks, rest) = out.as_chunks_mut::<8>();
    for (number, block) in blocks.iter_mut().enumerate() {
        let mut sums = [0.0; 8];
        for (k, weight) in weights.iter().enumerate() {
            sums.iter_mut()
                .zip(&slices[k * length + 8 * number..][..8])
                .for_each(|(sum, entry)| *sum += weight * entry);
        }
        *block = sums;
    }
    for (entry, place) in rest.iter_mut().zip(length / 8 * 8..) {
        *entry =
            weights.iter().enumerate().map(|(k, weight)| weight * slices[k * length + place]).sum();
    }
}

/// The ridge solution of least norm, from the Gram matrix of the design beside the values.
fn solve_normal(gram: &Array2<f64>, ridge: f64) -> Result<Vec<f64>> {
    scale::ensure_in_range(gram, "a factor")?;
    let rank = gram.nrows() - 1;
    let mut matrix = memory::copy(gram.slice(s![..rank, ..rank]))?;
    let mut right_side = gram.slice(s![..rank, rank]).to_vec();
    matrix.diag_mut().mapv_inplace(|entry| entry + ridge);
    let sound = |factor: &Array2<f64>| {
        factor.diag().iter().zip(matrix.diag()).all(|(pivot, entry)| pivot * pivot > 1e-8 * entry)
    };
    if let Some(factor) = blas::cholesky(matrix.clone())?.filter(sound) {
        blas::solve_cholesky(&factor, &mut right_side);
        return Ok(right_side);
    }
    let (eigenvalues, vectors) = blas::eigen(matrix.view(), rank)?;
    let mut along = vectors.t().dot(&aview1(&right_side));
    along.iter_mut().zip(&eigenvalues).for_each(|(part, &energy)| {
        *part = if energy > 1e-13 * eigenvalues[0] { *part / energy } else { 0.0 }
    });
    Ok(vectors.dot(&along).to_vec())
}
