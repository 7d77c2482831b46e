//! A multigrid cycle on the stencil of `H`, as the preconditioner of conjugate gradients.
//!
//! Its coarse matrices are Galerkin's, so they see every hole in the data, and the number of iterations
//! hardly depends on the holes, the strengths or the size.

use ndarray::Array2;

use super::coarsening::Coarsening;
use super::line_smoother::{LineSmoother, SweepOrder, subtract_from};
use super::subdivision::Subdivision;
use crate::blas;
use crate::error::Result;
use crate::least_squares::weighted::system::{Diagonals, Stencil, Term};
use crate::pass::add_multiple;
use crate::runtime::Context;

/// A level this many times smaller than the finest is visited twice, at little cost. With one visit to
/// each, the iterations would grow with the size of a hole: from 17 to 23 for ten times the cells.
const REPEATED_BELOW: usize = 25;

struct Level {
    stencil: Stencil,
    smoother: LineSmoother,
    /// To the next level, one axis after another.
    subdivisions: Vec<Subdivision>,
}

pub(crate) struct Multigrid {
    /// The finest first.
    levels: Vec<Level>,
    /// The Cholesky factor of the coarsest matrix, if the grid could be made small enough for one.
    coarsest: Option<Array2<f64>>,
}

impl Multigrid {
    /// `None` where `H` is seen to be singular.
    pub fn new(
        cx: &Context,
        mut diagonals: Diagonals,
        regularizers: &[Term<'_>],
    ) -> Result<Option<Self>> {
        let mut coarsening = Coarsening::new(diagonals.shape.len(), regularizers);
        let mut levels = Vec::new();
        loop {
            cx.poll(0.0)?;
            let stencil = Stencil::new(&diagonals)?;
            if stencil.size <= cx.tuning.weighted.coarsest_grid && !levels.is_empty() {
                return Ok(blas::cholesky(stencil.to_dense()?)?
                    .map(|factor| Self { levels, coarsest: Some(factor) }));
            }
            let Some(smoother) = LineSmoother::new(&diagonals, &stencil)? else { return Ok(None) };
            let mut subdivisions = Vec::new();
            for axis in coarsening.next_axes(&diagonals, &cx.tuning.weighted) {
                let subdivision = Subdivision::new(&diagonals.shape, axis);
                diagonals = subdivision.coarsen(&diagonals)?;
                subdivisions.push(subdivision);
            }
            let is_last = subdivisions.is_empty();
            levels.push(Level { stencil, smoother, subdivisions });
            if is_last {
                return Ok(Some(Self { levels, coarsest: None }));
            }
        }
    }

    /// `H` itself.
    pub fn stencil(&self) -> &Stencil {
        &self.levels[0].stencil
    }

    /// Roughly `H⁻¹ right_side`. As a matrix, it is symmetric and positive definite.
    pub fn solve(&self, cx: &Context, right_side: &[f64]) -> Result<Vec<f64>> {
        self.cycle(cx, &self.levels, right_side)
    }

    /// Two visits make a W-cycle. They must cost less than one visit to the `finer` level.
    fn is_visited_twice(&self, level: &Level, finer: &Stencil) -> bool {
        let size = level.stencil.size;
        REPEATED_BELOW * size <= self.stencil().size && 3 * size <= finer.size
    }

    fn cycle(&self, cx: &Context, levels: &[Level], right_side: &[f64]) -> Result<Vec<f64>> {
        let Some((Level { stencil, smoother, subdivisions }, coarser)) = levels.split_first()
        else {
            let mut x = right_side.to_vec();
            let factor = self.coarsest.as_ref().expect("the last subdivisions lead to it");
            blas::solve_cholesky(factor, &mut x);
            return Ok(x);
        };
        let mut x = stencil.zeros()?;
        smoother.sweep(cx, stencil, right_side, &mut x, SweepOrder::Forward)?;
        if !subdivisions.is_empty() {
            let mut residual = stencil.times_padded(cx, &x)?;
            subtract_from(right_side, &mut residual);
            let mut coarse_residual =
                subdivisions.iter().try_fold(residual, |fine, step| step.restrict(&fine))?;
            let mut coarse_error = self.cycle(cx, coarser, &coarse_residual)?;
            if let Some(next) = coarser.first().filter(|next| self.is_visited_twice(next, stencil))
            {
                let image = next.stencil.times(cx, &coarse_error)?;
                add_multiple(&mut coarse_residual, -1.0, &image);
                add_multiple(&mut coarse_error, 1.0, &self.cycle(cx, coarser, &coarse_residual)?);
            }
            let mut upwards = subdivisions.iter().rev();
            let error = upwards.try_fold(coarse_error, |coarse, step| step.prolong(&coarse))?;
            add_multiple(&mut x[stencil.inner()], 1.0, &error);
        }
        smoother.sweep(cx, stencil, right_side, &mut x, SweepOrder::Backward)?;
        x.copy_within(stencil.inner(), 0);
        x.truncate(stencil.size);
        Ok(x)
    }
}
