//! Several right-hand sides that have the same weights, and so the same `H`.
//!
//! The first side's problem finds an inverse. All are then solved with it, and refined in common passes over the data.

use std::cell::RefCell;
use std::ops::Range;

use ndarray::{ArrayView2, Axis};

use super::inverse::{Inverse, Iterate, Refined, Refinement};
use super::system::{Evaluation, Hessian, NormalEquations, Residuals};
use crate::error::Result;
use crate::least_squares::iteration::Convergence;
use crate::pass::{Grid, Matrix};
use crate::runtime::{Flat, into_vec, memory, reshaped};
use crate::source::{Dims, chunks, standard};

/// All the sides are solved in the units of the first, so each must have a sum of squares within these.
const ORDINARY_SQUARES: Range<f64> = 1e-100..1e100;

/// An earlier `x` with its residuals.
type Anchor = (Vec<f64>, Residuals);

pub(super) struct Sides<'a> {
    /// Either one grid with all the sides on its last axis, or one for each side.
    grids: Vec<Grid<'a>>,
    sides_per_grid: usize,
    /// Of each side, in the problem's first equations.
    at_zero: Vec<Evaluation>,
    /// For each grid, once a search has made a pass over it.
    anchors: RefCell<Vec<Vec<Anchor>>>,
}

impl<'a> Sides<'a> {
    /// `None` where some side is of an extreme scale, and so needs units of its own.
    pub fn new(
        equations: &NormalEquations<'_>,
        whole: Grid<'a>,
        parts: Vec<Grid<'a>>,
    ) -> Result<Option<Self>> {
        if equations.observations.value_exponent != 0 {
            return Ok(None);
        }
        let count = parts.len();
        let is_together = (count * equations.size()) as f64
            <= equations.cx.tuning.weighted.most_entries_refined_together;
        let mut grids = if is_together { vec![whole] } else { parts };
        grids
            .iter_mut()
            .for_each(|grid| grid.weight_exponent = equations.observations.weight_exponent);
        let anchors = RefCell::new(vec![Vec::new(); grids.len()]);
        let mut sides =
            Self { sides_per_grid: count / grids.len(), grids, at_zero: Vec::new(), anchors };
        sides.at_zero = sides.evaluate_at_zero(equations)?;
        let is_ordinary = |own: &Evaluation| {
            ORDINARY_SQUARES.contains(&own.residual)
                || (own.residual == 0.0 && own.negative_gradient.iter().all(|&entry| entry == 0.0))
        };
        Ok(sides.at_zero.iter().all(is_ordinary).then_some(sides))
    }

    fn evaluate_at_zero(&self, equations: &NormalEquations<'_>) -> Result<Vec<Evaluation>> {
        let mut all = Vec::new();
        for grid in &self.grids {
            for Residuals { negative_gradient, squares } in self.pass(equations, grid, None)? {
                all.push(Evaluation { negative_gradient, residual: squares, penalty: 0.0 });
            }
        }
        Ok(all)
    }

    /// The residuals of one grid's sides at these points, or at zero.
    fn pass(
        &self,
        equations: &NormalEquations<'_>,
        grid: &Grid<'_>,
        points: Option<&[&[f64]]>,
    ) -> Result<Vec<Residuals>> {
        let order = equations.shape.len();
        let has_side_axis = grid.data.shape().len() > order;
        let mut factors: Dims<Option<Matrix<'_>>> =
            equations.axes.iter().map(|axis| Some(axis.factor.matrix())).collect();
        factors.extend(has_side_axis.then_some(None));
        let as_tensor = |points: &[&[f64]]| {
            let mut lines = memory::zeros((points.len(), equations.size()))?;
            lines
                .outer_iter_mut()
                .zip(points)
                .for_each(|(mut line, x)| line.flat_mut().copy_from_slice(x));
            let shape: Dims =
                [points.len()].into_iter().chain(equations.shape.iter().copied()).collect();
            let sides_last: Dims = (1..=order).chain([0]).collect();
            let tensor = reshaped(&shape[..], lines).permuted_axes(&sides_last[..]);
            Ok::<_, crate::error::Error>(if has_side_axis {
                tensor
            } else {
                tensor.remove_axis(Axis(order))
            })
        };
        let x = points.map(as_tensor).transpose()?;
        let (gradients, squares) =
            grid.residual_products(equations.cx, &factors, x.as_ref().map(|x| x.view()))?;
        if !has_side_axis {
            return Ok(vec![Residuals {
                negative_gradient: into_vec(standard(gradients)?),
                squares: squares.iter().sum(),
            }]);
        }
        let of_side = |(gradient, squares)| {
            Ok(Residuals { negative_gradient: into_vec(memory::copy(gradient)?), squares })
        };
        gradients.axis_iter(Axis(order)).zip(squares).map(of_side).collect()
    }

    /// The loss and its gradient for each side of a grid. A search updates them from an earlier pass where it can.
    fn evaluate(
        &self,
        hessian: &Hessian<'_>,
        number: usize,
        points: &[&[f64]],
    ) -> Result<Vec<Evaluation>> {
        let data_term = &hessian.equations.data_term;
        let may_update = hessian.is_for_search && data_term.can_update();
        let anchors = &mut self.anchors.borrow_mut()[number];
        let mut updated = None;
        if may_update && !anchors.is_empty() {
            updated = anchors
                .iter()
                .zip(points)
                .map(|(anchor, x)| data_term.update(anchor, x))
                .collect::<Result<_>>()?;
        }
        let residuals = match updated {
            Some(residuals) => residuals,
            None => {
                let residuals = self.pass(hessian.equations, &self.grids[number], Some(points))?;
                if may_update {
                    memory::check_allocatable(
                        2.0 * (points.len() * size_of_val(points[0])) as f64,
                    )?;
                    *anchors =
                        points.iter().map(|x| x.to_vec()).zip(residuals.iter().cloned()).collect();
                }
                residuals
            }
        };
        points
            .iter()
            .zip(residuals)
            .map(|(x, residuals)| hessian.with_other_terms(x, residuals, true))
            .collect()
    }

    /// Every side's refined solution. `first` is a solution of the first side, and `starts` has a column for each.
    /// `is_rotated` says that the inverse is not of the problem's first equations.
    pub fn solve(
        &self,
        inverse: &Inverse<'_>,
        first: Iterate,
        starts: Option<ArrayView2<'_, f64>>,
        is_rotated: bool,
    ) -> Result<Vec<Refined>> {
        let rotated =
            is_rotated.then(|| self.evaluate_at_zero(inverse.hessian.equations)).transpose()?;
        let at_zero = rotated.as_ref().unwrap_or(&self.at_zero);
        let mut first = Some(first);
        let mut all = Vec::new();
        for (number, sides) in chunks(at_zero.len(), self.sides_per_grid).enumerate() {
            let at_zero = &at_zero[sides.clone()];
            let starts = starts
                .filter(|_| !is_rotated)
                .map(|starts| starts.slice_move(ndarray::s![.., sides]));
            let iterates = self.first_solutions(inverse, number, at_zero, first.take(), starts)?;
            let refinements = iterates
                .into_iter()
                .zip(at_zero)
                .map(|(own, at_zero)| Refinement::new(own, at_zero.loss()));
            all.extend(self.refine(inverse, number, refinements.collect())?);
        }
        Ok(all)
    }

    /// `known` is that of the grid's first side.
    fn first_solutions(
        &self,
        inverse: &Inverse<'_>,
        number: usize,
        at_zero: &[Evaluation],
        known: Option<Iterate>,
        starts: Option<ArrayView2<'_, f64>>,
    ) -> Result<Vec<Iterate>> {
        let hessian = &inverse.hessian;
        let mut iterates = Vec::from_iter(known);
        let open = iterates.len()..at_zero.len();
        if inverse.is_direct() {
            let gradients: Vec<&[f64]> =
                at_zero[open].iter().map(|own| &own.negative_gradient[..]).collect();
            let convergence = || Convergence { iterations: 1, converged: true, decrement: 0.0 };
            iterates.extend(
                inverse
                    .precondition_all(&gradients)?
                    .into_iter()
                    .map(|x| Iterate { x, convergence: convergence() }),
            );
            return Ok(iterates);
        }
        let starts = starts
            .iter()
            .flat_map(|starts| starts.columns())
            .map(|x| hessian.to_own_coefficients(x));
        let starts = starts.collect::<Result<Vec<_>>>()?;
        let starts: Vec<&[f64]> = starts.iter().map(Vec::as_slice).collect();
        let at_starts =
            if starts.is_empty() { Vec::new() } else { self.evaluate(hessian, number, &starts)? };
        for side in open {
            let start = starts.get(side).copied().zip(at_starts.get(side));
            iterates.push(inverse.solution_from(
                &at_zero[side],
                start,
                hessian.limits.max_iterations,
            )?);
        }
        Ok(iterates)
    }

    /// Each pass serves all the sides of the grid, until the last of them is done.
    fn refine(
        &self,
        inverse: &Inverse<'_>,
        number: usize,
        mut refinements: Vec<Refinement>,
    ) -> Result<Vec<Refined>> {
        let mut finished: Vec<Option<Refined>> = refinements.iter().map(|_| None).collect();
        while finished.iter().any(Option::is_none) {
            let points: Vec<&[f64]> = refinements
                .iter()
                .zip(&finished)
                .map(|(own, done)| &done.as_ref().map_or(&own.x, |done| &done.x)[..])
                .collect();
            let evaluations = self.evaluate(&inverse.hessian, number, &points)?;
            let open: Vec<_> = evaluations
                .into_iter()
                .enumerate()
                .filter(|(side, _)| finished[*side].is_none())
                .collect();
            let gradients: Vec<&[f64]> =
                open.iter().map(|(_, own)| &own.negative_gradient[..]).collect();
            let corrections = inverse.precondition_all(&gradients)?;
            for ((side, evaluation), correction) in open.into_iter().zip(corrections) {
                finished[side] = refinements[side].advance(inverse, evaluation, &correction)?;
            }
        }
        Ok(finished.into_iter().flatten().collect())
    }
}
