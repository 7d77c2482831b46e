//! The best factor on listed cells. Each of its rows has other cells, and so its own normal equations.

use ndarray::{Array2, ArrayD, ArrayView2, Axis, Zip, aview1, s};

use crate::error::Result;
use crate::kron::SortedCells;
use crate::least_squares::Pseudoinverse;
use crate::runtime::{Context, Flat, memory, simd};
use crate::source::{chunks, standard};
use crate::{blas, scale};

/// The cells whose rows of the design matrix go to one GEMM. They stay in the L1 cache.
const BATCH: usize = 256;
/// The rows of the factor are cut into this many tasks, so that uneven ones still balance.
const TASKS: usize = 64;
/// A Cholesky factor is trusted if every squared pivot keeps this share of its diagonal entry.
const SOUND_PIVOT: f64 = 1e-8;

/// The factor of `modes[0]`. The cells are sorted by `modes`, and `design` is the core times the
/// other modes' coordinates in their `bases`.
pub(crate) fn best_rows(
    cx: &Context,
    cells: &SortedCells,
    modes: &[usize],
    bases: &[ArrayView2<'_, f64>],
    design: ArrayD<f64>,
    ridge: f64,
) -> Result<Array2<f64>> {
    let axis = modes[0];
    let others = &modes[1..];
    let (length, rank) = bases[axis].dim();
    let design = standard(design.permuted_axes([others, &[axis]].concat()))?;
    // The cells of row i are those from `starts[i]` up to `starts[i + 1]`.
    let mut starts = memory::buffer::<usize>(&[length + 1])?;
    cells.tuples.iter().for_each(|tuple| starts[tuple[axis] + 1] += 1);
    (0..length).for_each(|row| starts[row + 1] += starts[row]);

    let mut factor = memory::zeros((length, rank))?;
    let step = length.div_ceil(TASKS);
    let work = cells.values.len() as f64 * design.len() as f64;
    let tasks = chunks(length, step).zip(factor.axis_chunks_iter_mut(Axis(0), step));
    cx.for_each(work, tasks, |(rows, mut part)| {
        let mut design_rows = DesignRows::new(&design, bases, others);
        // Each line is a cell's row of the design matrix and then its value, times the root of its weight.
        let mut batch = memory::zeros((BATCH, rank + 1))?;
        for (row, mut out) in rows.zip(part.outer_iter_mut()) {
            let mut gram = memory::zeros((rank + 1, rank + 1))?;
            for run in chunks(starts[row + 1] - starts[row], BATCH) {
                let lines = batch.flat_mut();
                simd::vectorized!(|| {
                    for (position, line) in run.clone().zip(lines.chunks_exact_mut(rank + 1)) {
                        let cell = starts[row] + position;
                        let previous = (position > 0).then(|| cells.tuples.get(cell - 1));
                        let design_row = design_rows.at(cells.tuples.get(cell), previous);
                        let root = cells.weights[cell].sqrt();
                        line.iter_mut().zip(design_row).for_each(|(to, from)| *to = root * from);
                        line[rank] = root * cells.values[cell];
                    }
                });
                let lines = batch.slice(s![..run.len(), ..]);
                blas::gemm(1.0, lines.t(), lines, 1.0, gram.view_mut())?;
            }
            out.assign(&aview1(&solve_normal_equations(&gram, ridge)?));
        }
        Ok(())
    })?;
    Ok(factor)
}

/// The design contracted with one cell's row in each of the other modes' bases, a mode at a time.
struct DesignRows<'a> {
    bases: &'a [ArrayView2<'a, f64>],
    modes: &'a [usize],
    /// Entry k is the design after the first k modes, for the latest cell.
    partial: Vec<Vec<f64>>,
}

impl<'a> DesignRows<'a> {
    fn new(design: &ArrayD<f64>, bases: &'a [ArrayView2<'a, f64>], modes: &'a [usize]) -> Self {
        let mut partial = vec![design.flat().to_vec()];
        for (done, &mode) in modes.iter().enumerate() {
            partial.push(vec![0.0; partial[done].len() / bases[mode].ncols()]);
        }
        Self { bases, modes, partial }
    }

    /// The leading modes in which `cell` agrees with the `previous` one are not contracted again.
    #[inline(always)]
    fn at(&mut self, cell: &[usize], previous: Option<&[usize]>) -> &[f64] {
        let agrees =
            |&&mode: &&usize| previous.is_some_and(|previous| previous[mode] == cell[mode]);
        for done in self.modes.iter().take_while(agrees).count()..self.modes.len() {
            let (from, to) = self.partial.split_at_mut(done + 1);
            let mode = self.modes[done];
            let row = self.bases[mode].row(cell[mode]);
            combine(row.to_slice().expect("C order"), &from[done], &mut to[0]);
        }
        &self.partial[self.modes.len()]
    }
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

/// The ridge solution of least norm, from the Gram matrix of the design with the values as a last column.
fn solve_normal_equations(gram: &Array2<f64>, ridge: f64) -> Result<Vec<f64>> {
    scale::ensure_in_range(gram, "a factor")?;
    let rank = gram.nrows() - 1;
    let mut right_side = gram.slice(s![..rank, rank]).to_vec();
    let mut matrix = memory::copy(gram.slice(s![..rank, ..rank]))?;
    matrix.diag_mut().mapv_inplace(|entry| entry + ridge);
    let is_sound = |factor: &Array2<f64>| {
        Zip::from(factor.diag()).and(matrix.diag()).all(|l, entry| l * l > SOUND_PIVOT * entry)
    };
    if let Some(factor) = blas::cholesky(matrix.clone())?.filter(is_sound) {
        blas::solve_cholesky(&factor, &mut right_side);
        return Ok(right_side);
    }
    // All the unknowns have one scale, so a small diagonal entry is a weak direction.
    let typical_diagonal = vec![matrix.diag().fold(0.0, |most, &entry| entry.max(most)); rank];
    Ok(Pseudoinverse::new(&Context::serial(), matrix, &typical_diagonal, None)?.solve(&right_side))
}
