//! A Tucker model, and what can be read from it.

use std::ops::Range;

use ndarray::{
    Array1, Array2, ArrayD, ArrayRef, ArrayView2, ArrayViewD, Axis, Dimension, Slice, s,
};

use super::request::check_modes;
use crate::agreement::Checksum;
use crate::call::Call;
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::kron::{Factor, Factors, SampledRows, Spectrum, Tuples, check_out};
use crate::least_squares::{Design, Growth, solve_core};
use crate::options::{Options, Task};
use crate::pass::{expand, expand_into};
use crate::regression::fit_regression;
use crate::runtime::{Context, Flat, memory, volume};
use crate::scale;
use crate::source::{Block, Dims, Source, Tensor, standard};
use crate::weights::{Cells, Weights};

/// `core ×₁ A₁ … ×ₙ Aₙ`. Axes that are not among the modes have no factor, and are whole in the core.
#[derive(Clone, Debug, PartialEq)]
pub struct Tucker {
    pub(super) core: ArrayD<f64>,
    pub(super) factors: Vec<Array2<f64>>,
    pub(super) modes: Vec<usize>,
}

impl Tucker {
    /// A checked copy of a model. Factor k belongs to axis `modes[k]`; `None` means one for each axis.
    pub fn new<'a, 'b>(
        core: impl Into<Tensor<'a>>,
        factors: impl IntoIterator<Item: Into<Tensor<'b>>>,
        modes: Option<&[usize]>,
    ) -> Result<Self> {
        let cx = Context::serial();
        let core = Source::new(core.into(), Name::Plain("the core"))?;
        let factors = Factors::new(&cx, factors)?.0.into_iter().map(Factor::into_dense);
        let factors = factors.collect::<Result<Vec<_>>>()?;
        let modes = check_modes(modes, core.shape(), "the core")?;
        let count = factors.len();
        let wanted = modes.len();
        ensure!(count == wanted, "there are {count} factors, but {wanted} modes");
        for (number, (factor, &mode)) in factors.iter().zip(&modes).enumerate() {
            ensure!(
                factor.ncols() == core.shape()[mode],
                "factor {} has {} columns, but axis {} of the core has {} entries",
                Index(number),
                factor.ncols(),
                Index(mode),
                core.shape()[mode]
            );
        }
        let (core, _) = core.contract_and_measure(&cx, &core.no_matrices())?;
        Ok(Self { core: standard(core)?, factors, modes })
    }

    /// The core, in C order.
    pub fn core(&self) -> &ArrayD<f64> {
        &self.core
    }

    /// One matrix in C order for each of [`Tucker::modes`], with a row for each index of that axis.
    pub fn factors(&self) -> &[Array2<f64>] {
        &self.factors
    }

    /// The axis of each factor.
    pub fn modes(&self) -> &[usize] {
        &self.modes
    }

    /// The core and the factors.
    pub fn into_parts(self) -> (ArrayD<f64>, Vec<Array2<f64>>) {
        (self.core, self.factors)
    }

    /// The shape of the tensor that the model stands for.
    pub fn shape(&self) -> Vec<usize> {
        let length = |(factor, &rank): (Option<ArrayView2<'_, f64>>, &usize)| {
            factor.map_or(rank, |factor| factor.nrows())
        };
        self.matrices().into_iter().zip(self.core.shape()).map(length).collect()
    }

    /// The entries of the tensor over the numbers in the model.
    pub fn compression_ratio(&self) -> f64 {
        volume(&self.shape())
            / (self.core.len() + self.factors.iter().map(Array2::len).sum::<usize>()) as f64
    }

    /// The whole tensor, in C order.
    pub fn reconstruct(&self, options: &Options) -> Result<ArrayD<f64>> {
        self.block(&self.whole(), options)
    }

    /// The same, written to `out`, as [`kron_mul_into`](crate::kron_mul_into) does.
    pub fn reconstruct_into<D: Dimension>(
        &self,
        out: &mut ArrayRef<f64, D>,
        options: &Options,
    ) -> Result<()> {
        self.block_into(&self.whole(), out, options)
    }

    fn whole(&self) -> Vec<Range<usize>> {
        self.shape().into_iter().map(|length| 0..length).collect()
    }

    /// The part of the tensor within one range for each axis, without forming the whole.
    pub fn block(&self, ranges: &[Range<usize>], options: &Options) -> Result<ArrayD<f64>> {
        let cx = Call::begin(options, Task::Product)?;
        let part = self.part(ranges)?;
        let block = expand(&cx, part.core.view(), &part.rows)?;
        part.check_range(block.view())?;
        Ok(block)
    }

    /// The same, written to `out`.
    pub fn block_into<D: Dimension>(
        &self,
        ranges: &[Range<usize>],
        out: &mut ArrayRef<f64, D>,
        options: &Options,
    ) -> Result<()> {
        let cx = Call::begin(options, Task::Product)?;
        let part = self.part(ranges)?;
        check_out(out.shape(), &ranges.iter().map(Range::len).collect::<Dims>())?;
        expand_into(&cx, part.core.view(), &part.rows, out.view_mut().into_dyn())?;
        part.check_range(out.view().into_dyn())
    }

    fn part(&self, ranges: &[Range<usize>]) -> Result<Part<'_>> {
        let shape = self.shape();
        Block::checked(ranges, &shape, false)?;
        let mut core = self.core.view();
        let mut rows = self.matrices();
        for (axis, (rows, range)) in rows.iter_mut().zip(ranges).enumerate() {
            match rows {
                Some(rows) => rows.slice_collapse(s![range.clone(), ..]),
                None => core.slice_axis_inplace(Axis(axis), range.clone().into()),
            }
        }
        Ok(Part { core, rows })
    }

    /// The entries at `indices`, which has one line for each, and one column for each axis.
    pub fn entries(
        &self,
        indices: ArrayView2<'_, usize>,
        options: &Options,
    ) -> Result<Array1<f64>> {
        self.entries_at(&*Call::begin(options, Task::Product)?, indices)
    }

    pub(super) fn entries_at(
        &self,
        cx: &Context,
        indices: ArrayView2<'_, usize>,
    ) -> Result<Array1<f64>> {
        let shape = self.shape();
        let whole: Dims = (0..shape.len()).filter(|axis| !self.modes.contains(axis)).collect();
        let factors: Dims<_> = self.matrices().into_iter().flatten().collect();
        let (tuples, origins) = Tuples::checked(indices, &shape)?.sorted(&shape, &whole)?;
        let mut entries = memory::zeros(origins.len())?;
        // Entries that agree in the axes without a factor share one slice of the core.
        let same = |a: &usize, b: &usize| {
            whole.iter().all(|&axis| indices[[*a, axis]] == indices[[*b, axis]])
        };
        let modes = (0..shape.len()).filter(|axis| !whole.contains(axis)).collect::<Dims>();
        let mut done = 0;
        for lines in origins.chunk_by(same) {
            let at = tuples.get(done);
            let core = memory::copy(self.core.slice_each_axis(|axis| match axis.axis.index() {
                axis if whole.contains(&axis) => Slice::from(at[axis]..=at[axis]),
                _ => Slice::from(..),
            }))?;
            let rows = (0..lines.len() * modes.len())
                .map(|k| tuples.get(done + k / modes.len())[modes[k % modes.len()]]);
            let rows = Tuples { indices: memory::collect(rows)?, order: modes.len() }.into_array();
            let values = SampledRows::entries(cx, &factors, core.flat(), rows.view())?;
            lines.iter().zip(values).for_each(|(&line, value)| entries[line] = value);
            done += lines.len();
        }
        scale::ensure_in_range(&entries, "an entry")?;
        Ok(entries)
    }

    /// The core that best fits new data on the same factors, with the option `ridge` if it is set.
    /// Axes without a factor may have any length, and there may be more of them at the end.
    ///
    /// With `missing`, `mask`, `weights` or a list of observed cells, it is the least-squares core on
    /// the cells that count.
    pub fn project<'a>(&self, x: impl Into<Tensor<'a>>, options: &Options) -> Result<ArrayD<f64>> {
        let arguments = || {
            Checksum::of(&self.modes)
                .and_tensors(&Vec::from_iter(self.factors.iter().map(Tensor::from)))
        };
        Call::on_all_processes(x.into(), options, Task::Projection, arguments, |call, x| {
            self.best_core(call, x, options)
        })
    }

    fn best_core(&self, cx: &Call, x: Tensor<'_>, options: &Options) -> Result<ArrayD<f64>> {
        for (factor, &mode) in self.factors.iter().zip(&self.modes) {
            ensure!(
                x.shape().get(mode) == Some(&factor.nrows()),
                "the factor of mode {} has {} rows, but the tensor has shape {}",
                Index(mode),
                factor.nrows(),
                tuple(x.shape())
            );
        }
        if x.list().is_none() {
            let source = Source::data(x.clone(), "the tensor")?;
            let cells = Cells { grid: x.shape(), right_hand_sides: None, listed: None };
            if !Weights::new(cx, options, cells)?.matter(cx, &source)? {
                let spectrum = Spectrum::new(cx, Factors::new(cx, &self.factors)?)?;
                return standard(solve_core(cx, &spectrum, &self.modes, &source, options.ridge)?);
            }
        }
        // A weighted regression, in which an axis without a factor has the identity.
        let matrices = self.matrices();
        let factor = |(axis, &length): (usize, &usize)| match matrices.get(axis) {
            Some(Some(factor)) => memory::copy(*factor).map(Factor::Dense),
            _ => Factor::from_diagonal((0..length).map(|_| 1.0)),
        };
        let factors = Factors(x.shape().iter().enumerate().map(factor).collect::<Result<_>>()?);
        Ok(fit_regression(cx, Design::Fresh(factors), x, options, Growth::Adaptive)?.x)
    }

    /// The factor of each axis.
    pub(super) fn matrices(&self) -> Dims<Option<ArrayView2<'_, f64>>> {
        let mut matrices = Dims::from_elem(None, self.core.ndim());
        for (&mode, factor) in self.modes.iter().zip(&self.factors) {
            matrices[mode] = Some(factor.view());
        }
        matrices
    }
}

/// The model of a block.
struct Part<'m> {
    core: ArrayViewD<'m, f64>,
    rows: Dims<Option<ArrayView2<'m, f64>>>,
}

impl Part<'_> {
    fn check_range(&self, block: ArrayViewD<'_, f64>) -> Result<()> {
        // No entry, and no partial sum, exceeds this. Where it is in range, the block need not be read again.
        let magnitude = |sum: f64, entry: &f64| sum + entry.abs();
        let of_factors: f64 =
            self.rows.iter().flatten().map(|rows| rows.fold(1.0, magnitude)).product();
        match self.core.fold(1.0, magnitude) * of_factors <= scale::HUGE {
            true => Ok(()),
            false => scale::ensure_in_range(&block, "the reconstruction"),
        }
    }
}
