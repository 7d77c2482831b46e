//! Regression under `lower ≤ x ≤ upper` by the alternating direction method of multipliers.
//!
//! Its state is one vector `w`. Clipping that to the bounds gives the point `z`, and `ρ (w − z)` is a multiplier `y` that
//! has the right sign, and is zero where `z` is free. A step solves `(H + ρI) x = Kᵀb + ρ (2z − w)` in the singular
//! vectors, and moves `w` along `x − z`.
//!
//! With `g` the gradient of half the loss at `z`, the duality gap is `(g + y)ᵀ H⁻¹ (g + y)`. The loss of `z` is at most
//! that much above the least, so the method stops when the gap is negligible.

use ndarray::{Array1, Array2, ArrayView1, Axis, Zip, aview1};

use super::by_factors::first_pass;
use crate::error::Result;
use crate::kron::{Form, Purpose, RidgeFilter, Spectrum};
use crate::least_squares::bounds::Bounds;
use crate::least_squares::design::Design;
use crate::least_squares::solution::Solution;
use crate::least_squares::spectral::{CANCELLED, Projection};
use crate::least_squares::whitening::{RidgeWhitening, WhitenedProblem};
use crate::options::{Method, Options};
use crate::pass::squared_norm;
use crate::report::Report;
use crate::route::{Attempt, Fallback, RegressionRoute, Stage};
use crate::runtime::{Context, Flat, memory, volume};
use crate::scale;
use crate::source::{Dims, Source};

/// Over-relaxation. Any value below 2 converges, and the rate grows nearly in proportion.
const RELAXATION: f64 = 1.8;
/// The gap takes as long as a step, so it is measured once in this many.
const STEPS_PER_CHECK: usize = 16;
/// A gap below this share of the loss leaves the fitted values nine digits of the residual.
const NEGLIGIBLE_GAP: f64 = 1e-18;
/// The gradient has a rounding error of some `ε ‖H‖ ‖z‖`, which leaves a gap of up to this multiple of `‖H‖² ‖H⁻¹‖ ‖z‖²`.
const GAP_ROUNDING: f64 = 100.0 * f64::EPSILON * f64::EPSILON;
/// It gives way after this many times the steps that are expected.
const PATIENCE: f64 = 3.0;

/// `most_steps` are those that cost less than the interior point, for one right-hand side.
pub(super) fn solve(
    cx: &Context,
    design: Design<'_>,
    response: &Source<'_>,
    form: Form,
    bounds: &[Bounds],
    most_steps: f64,
    options: &Options,
) -> Result<Attempt<Solution>> {
    let tuning = &cx.tuning.complete;
    let spectrum = &*design.into_spectrum(cx, Purpose::ExactSolve)?;
    let filter = &spectrum.filter(cx, options.ridge)?;
    let hessian = Hessian::new(filter)?;
    let condition = hessian.largest / hessian.least;
    let expected_steps = tuning.admm_steps_per_root * condition.sqrt();
    let most_steps = most_steps.min(options.max_iterations.map_or(f64::MAX, |limit| limit as f64));
    if !(condition <= tuning.most_admm_condition && expected_steps <= most_steps) {
        return Ok(Attempt::GaveWay(Fallback::SlowAdmm));
    }
    let limit = options
        .max_iterations
        .unwrap_or(usize::MAX)
        .min((PATIENCE * expected_steps) as usize + 4 * STEPS_PER_CHECK);

    let modes: Dims = (0..spectrum.ranks().len()).collect();
    let projection = Projection::new(cx, spectrum, &modes, response, first_pass(form))?;
    let exponent = response.exponent() - filter.exponent;
    let mut report = Report::new(Method::Exact, 0.0);
    let mut x = memory::zeros((volume(&spectrum.columns()) as usize, form.count()))?;
    for (side, bounds) in bounds.iter().enumerate() {
        let bounds = bounds.shifted(-exponent)?;
        let mut data = memory::copy(projection.coefficients.column(side))?;
        // It is known only for all the sides together, and leaving it out makes the stop stricter.
        let outside = if form.count() == 1 { projection.outside() } else { 0.0 };
        // Each side is solved on its own scale, where the squares in the stopping test cannot underflow.
        let nearest_to_zero =
            bounds.lower.iter().zip(&bounds.upper).map(|(lower, upper)| lower.max(-upper));
        let size = nearest_to_zero.fold(scale::largest(data.flat()).max(outside.sqrt()), f64::max);
        let own_exponent = scale::exponent(size);
        scale::shift_all(&mut data, -own_exponent);
        let problem = Problem {
            hessian: &hessian,
            data: data.view(),
            outside: scale::shift(outside, -2 * own_exponent),
            loss_exponent: 2 * (response.exponent() + own_exponent),
            bounds: bounds.shifted(-own_exponent)?,
        };
        let Some((mut z, steps)) = problem.minimize(limit)? else {
            return Ok(Attempt::GaveWay(Fallback::SlowAdmm));
        };
        scale::shift_all(&mut z, own_exponent);
        x.column_mut(side).assign(&z);
        report.iterations += steps;
    }

    spectrum.describe(&mut report);
    report.took(RegressionRoute::Admm);
    let fitted = spectrum.to_right_vectors(cx, memory::copy(x.view())?)?
        * hessian.sigma.view().insert_axis(Axis(1));
    // The squares may overflow, and zero times infinity is NaN.
    let penalty = if hessian.ridge > 0.0 { hessian.ridge * squared_norm(&x) } else { 0.0 };
    report.loss =
        projection.outside() + squared_norm(&(&fitted - &projection.coefficients)) + penalty;
    let lost_to_basis = spectrum.implicit_condition().map_or(1.0, |own| own * own);
    if report.loss < CANCELLED * lost_to_basis * projection.squares {
        report.took(Stage::ResidualPass);
        let whitening = RidgeWhitening::new(filter, None);
        report.loss = WhitenedProblem { whitening, response, form }.residual(fitted)? + penalty;
    }
    report.loss = scale::shift(report.loss, 2 * response.exponent());
    scale::shift_all(&mut x, exponent);
    scale::ensure_in_range(&x, "the solution")?;
    // The change of units may have rounded a bound.
    for (column, bounds) in x.columns_mut().into_iter().zip(bounds) {
        Zip::from(column)
            .and(&bounds.lower)
            .and(&bounds.upper)
            .for_each(|x, &lower, &upper| *x = x.clamp(lower, upper));
    }
    Ok(Attempt::Done(Solution::new(x, None, report)))
}

/// `H = V Σ² Vᵀ + λI`, on the scale of the filter.
struct Hessian<'h> {
    cx: &'h Context,
    spectrum: &'h Spectrum,
    sigma: Array1<f64>,
    ridge: f64,
    /// Those of the columns of `V`.
    eigenvalues: Array1<f64>,
    /// Whether there are other directions, whose eigenvalue is the ridge.
    has_null_space: bool,
    least: f64,
    largest: f64,
}

impl<'h> Hessian<'h> {
    fn new(filter: &RidgeFilter<'h>) -> Result<Self> {
        let RidgeFilter { cx, spectrum, directions, .. } = filter;
        // A direction of length 0 gives NaN or infinity, and so a condition number that is refused.
        let sigma =
            Array1::from(memory::collect(directions.iter().map(|own| own.fit / own.inverse))?);
        let ridge = (directions[0].penalty / directions[0].inverse).powi(2);
        let eigenvalues = sigma.pow2() + ridge;
        let has_null_space = spectrum.ranks() != spectrum.columns();
        let least = if has_null_space { ridge } else { eigenvalues[eigenvalues.len() - 1] };
        Ok(Self {
            cx,
            spectrum,
            largest: eigenvalues[0],
            least,
            sigma,
            ridge,
            eigenvalues,
            has_null_space,
        })
    }

    /// `Vᵀx`.
    fn analyze(&self, x: Array1<f64>) -> Result<Array1<f64>> {
        self.spectrum.to_right_vectors(self.cx, x.insert_axis(Axis(1))).map(only_column)
    }

    /// `V c`.
    fn combine(&self, c: Array1<f64>) -> Result<Array1<f64>> {
        self.spectrum.combine_right_vectors(self.cx, c.insert_axis(Axis(1))).map(only_column)
    }
}

fn only_column(matrix: Array2<f64>) -> Array1<f64> {
    matrix.remove_axis(Axis(1))
}

/// One right-hand side.
struct Problem<'p> {
    hessian: &'p Hessian<'p>,
    /// `Uᵀb`, and the squares of the rest of `b`.
    data: ArrayView1<'p, f64>,
    outside: f64,
    /// The caller's loss is ours times 2 to this power.
    loss_exponent: i32,
    bounds: Bounds,
}

impl Problem<'_> {
    /// The minimizer and the steps that it took, or `None` if there are more than `limit`.
    fn minimize(&self, limit: usize) -> Result<Option<(Array1<f64>, usize)>> {
        let Hessian { cx, sigma, ridge, eigenvalues, has_null_space, least, largest, .. } =
            self.hessian;
        // This balances the rates of the stiffest and of the softest direction.
        let rho = (least * largest).sqrt();
        let right_side = sigma * &self.data;
        // With v = 2z − w, a step's x is `passed × v + V (offsets + gains ∘ Vᵀv)`.
        let passed = if *has_null_space { rho / (ridge + rho) } else { 0.0 };
        let offsets = &right_side / (eigenvalues + rho);
        let gains = rho / (eigenvalues + rho) - passed;

        let mut w = self.hessian.combine(&right_side / eigenvalues)?;
        let mut z = memory::zeros(w.len())?;
        for step in 0..=limit {
            self.clip(&w, &mut z);
            if step % STEPS_PER_CHECK == 0 || step == limit {
                let (loss, gap) = self.loss_and_gap(&z, (&w - &z) * rho, &right_side)?;
                if !loss.is_finite() {
                    break;
                }
                cx.finish_iteration(scale::shift(loss, self.loss_exponent))?;
                if gap
                    <= NEGLIGIBLE_GAP * loss + GAP_ROUNDING * largest * largest / least * z.dot(&z)
                {
                    return Ok(Some((z, step)));
                }
            }
            let mut c =
                self.hessian.analyze(Zip::from(&z).and(&w).map_collect(|z, w| 2.0 * z - w))?;
            Zip::from(&mut c)
                .and(&offsets)
                .and(&gains)
                .for_each(|c, offset, gain| *c = offset + gain * *c);
            let rest = self.hessian.combine(c)?;
            Zip::from(&mut w).and(&z).and(&rest).for_each(|w, z, rest| {
                let x = passed * (2.0 * z - *w) + rest;
                *w += RELAXATION * (x - z);
            });
        }
        Ok(None)
    }

    fn clip(&self, w: &Array1<f64>, z: &mut Array1<f64>) {
        let limits =
            Zip::from(z).and(w).and(aview1(&self.bounds.lower)).and(aview1(&self.bounds.upper));
        limits.for_each(|z, &w, &lower, &upper| {
            let raised = if w < lower { lower } else { w };
            *z = if raised > upper { upper } else { raised };
        });
    }

    /// `right_side` is `VᵀKᵀb`.
    fn loss_and_gap(
        &self,
        z: &Array1<f64>,
        multiplier: Array1<f64>,
        right_side: &Array1<f64>,
    ) -> Result<(f64, f64)> {
        let Hessian { sigma, ridge, eigenvalues, has_null_space, .. } = self.hessian;
        let fitted = self.hessian.analyze(memory::copy(z.view())?)? * sigma;
        let loss = self.outside + squared_norm(&(&fitted - &self.data)) + ridge * z.dot(z);
        // The part of `g + y` that does not come from the data, and so may reach outside the range of `V`.
        let others = multiplier + z * *ridge;
        let within = self.hessian.analyze(memory::copy(others.view())?)?;
        let stationarity = fitted * sigma - right_side + &within;
        let mut gap = (stationarity.pow2() / eigenvalues).sum();
        if *has_null_space {
            gap += squared_norm(&(others - self.hessian.combine(within)?)) / ridge;
        }
        Ok((loss, gap))
    }
}
