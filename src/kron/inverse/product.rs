//! `K⁺ b`, from the pseudo-inverse of each factor, in three steps:
//!
//! 1. One pass contracts `b` with the basis `B` of each factor whose columns do not span its whole axis.
//! 2. Solves with each `BᵀB` give the coordinates of the fitted values in those bases.
//! 3. The rest of each pseudo-inverse turns the coordinates into `x`.

use std::sync::Arc;

use ndarray::{Array1, ArrayD, ArrayView2};

use super::factor::{FactorInverse, Form, MOST_LOST};
use super::refinement::refine;
use super::tall::Tall;
use crate::error::{Result, ordinal};
use crate::kron::factors::{Factors, decompose_each};
use crate::kron::svd::factor::FactorSvd;
use crate::pass::{Matrix, expand};
use crate::report::Report;
use crate::route;
use crate::runtime::{Context, memory};
use crate::source::{Dims, Source, standard};

/// Every tensor here is in C order, with an axis for each factor, and perhaps one more for right-hand sides.
pub(crate) struct FactorInverses(Vec<Arc<FactorInverse>>);

/// One matrix on one of so many axes.
fn on_axis(order: usize, axis: usize, matrix: Matrix<'_>) -> Dims<Option<Matrix<'_>>> {
    (0..order).map(|own| (own == axis).then_some(matrix)).collect()
}

fn times(
    cx: &Context,
    tensor: &ArrayD<f64>,
    axis: usize,
    matrix: ArrayView2<'_, f64>,
) -> Result<ArrayD<f64>> {
    expand(cx, tensor.view(), &on_axis(tensor.ndim(), axis, matrix.into()))
}

impl FactorInverses {
    pub fn new(cx: &Context, factors: Factors) -> Result<Self> {
        let count = factors.0.len();
        decompose_each(cx, factors.0, |cx, mode, factor| {
            FactorInverse::new(cx, factor, mode, count)
        })
        .map(Self)
    }

    /// The SVD of each factor that has needed one.
    pub fn svds(&self) -> Vec<Option<Arc<FactorSvd>>> {
        let svd = |own: &Arc<FactorInverse>| {
            if let Form::Svd(svd) = &own.form { Some(svd.clone()) } else { None }
        };
        self.0.iter().map(svd).collect()
    }

    /// Adds each factor's route to the report, and warns of any whose rank could not be judged.
    pub fn describe(&self, report: &mut Report) {
        report.took(route::of_factors(self.0.iter().map(|own| own.route)));
        for (mode, own) in self.0.iter().enumerate() {
            own.fallback.inspect(|fallback| report.took(fallback));
            if let Some(condition) = own.unjudged_condition {
                report.warn(format!(
                    "the {} factor has condition {condition:.0e}, so x may have lost {:.0} digits; it is too large for the SVD that would judge its rank",
                    ordinal(mode),
                    condition.log10()
                ));
            }
        }
    }

    pub fn ranks(&self) -> Dims {
        let rank = |own: &Arc<FactorInverse>| match &own.form {
            Form::Square(solver) => solver.size,
            Form::Tall(tall) | Form::Wide(tall) => tall.basis.matrix().ncols(),
            Form::Svd(svd) => svd.numerical_rank(),
        };
        self.0.iter().map(rank).collect()
    }

    /// The basis of each of so many axes, if it has one.
    pub fn bases(&self, order: usize) -> Dims<Option<Matrix<'_>>> {
        let basis = |axis: usize| match &self.0.get(axis)?.form {
            Form::Tall(tall) => Some(tall.basis.matrix()),
            Form::Svd(svd) => (!svd.spans_axis()).then(|| svd.left_basis.matrix()),
            Form::Square(_) | Form::Wide(_) => None,
        };
        (0..order).map(basis).collect()
    }

    /// The condition number of the product of the bases.
    pub fn basis_condition(&self) -> f64 {
        let condition = |own: &Arc<FactorInverse>| match &own.form {
            Form::Tall(tall) => tall.basis_condition,
            Form::Svd(svd) => svd.implicit_condition().filter(|own| own.is_finite()).unwrap_or(1.0),
            Form::Square(_) | Form::Wide(_) => 1.0,
        };
        self.0.iter().map(condition).product()
    }

    /// Whether [`FactorInverses::coordinates`] loses so many digits that its result should be refined.
    pub fn needs_refinement(&self) -> bool {
        self.basis_condition() > MOST_LOST
    }

    /// `(BᵀB)⁺` times the contraction `Bᵀb`.
    pub fn coordinates(&self, cx: &Context, mut tensor: ArrayD<f64>) -> Result<ArrayD<f64>> {
        for (axis, own) in self.0.iter().enumerate() {
            match &own.form {
                Form::Tall(tall) => tall.solve_with_gram(cx, &mut tensor, axis)?,
                Form::Svd(svd) => {
                    let Some(coefficients) = &svd.coefficients else { continue };
                    tensor = times(
                        cx,
                        &times(cx, &tensor, axis, coefficients.t())?,
                        axis,
                        coefficients.view(),
                    )?;
                }
                Form::Square(_) | Form::Wide(_) => {}
            }
        }
        Ok(tensor)
    }

    /// `x` from the coordinates, and the power of two that it has still to be divided by.
    pub fn coefficients(
        &self,
        cx: &Context,
        mut tensor: ArrayD<f64>,
    ) -> Result<(ArrayD<f64>, i32)> {
        let mut exponent = 0;
        // Those that enlarge the tensor come last.
        let mut axes: Dims = (0..self.0.len()).collect();
        axes.sort_by_key(|&axis| matches!(self.0[axis].form, Form::Wide(_) | Form::Svd(_)));
        for axis in axes {
            exponent += self.0[axis].exponent;
            match &self.0[axis].form {
                Form::Square(solver) | Form::Tall(Tall { triangle: Some(solver), .. }) => {
                    solver.solve_along(cx, tensor.view_mut(), axis, false)?;
                }
                Form::Tall(_) => {}
                Form::Wide(tall) => tensor = least_norm(cx, tall, tensor, axis)?,
                // The factor is its own basis.
                Form::Svd(svd) if svd.coefficients.is_some() => exponent += svd.outer,
                Form::Svd(svd) => {
                    // An axis that `U` spans has had no basis in the pass.
                    if svd.spans_axis() {
                        tensor = times(cx, &tensor, axis, svd.basis().t())?;
                    }
                    let inverse = |&sigma: &f64| if sigma > 0.0 { sigma.recip() } else { 0.0 };
                    let right = memory::copy(svd.v.view())?
                        * Array1::from_iter(svd.sigma.iter().map(inverse));
                    tensor = times(cx, &tensor, axis, right.view())?;
                    exponent += svd.exponent;
                }
            }
        }
        Ok((tensor, exponent))
    }
}

/// Solves with a wide factor `A = RᵀBᵀ` along an axis: `A⁺ = B (BᵀB)⁻¹ R⁻ᵀ`.
fn least_norm(
    cx: &Context,
    tall: &Tall,
    mut tensor: ArrayD<f64>,
    axis: usize,
) -> Result<ArrayD<f64>> {
    if let Some(triangle) = &tall.triangle {
        triangle.solve_along(cx, tensor.view_mut(), axis, true)?;
    }
    let basis = on_axis(tensor.ndim(), axis, tall.basis.matrix());
    let solve = |mut right_side: ArrayD<f64>| {
        tall.solve_with_gram(cx, &mut right_side, axis)?;
        expand(cx, right_side.view(), &basis)
    };
    if tall.route != route::FactorRoute::BandedGramCholesky {
        return solve(tensor);
    }
    let mut x = solve(memory::copy(tensor.view())?)?;
    refine(&mut x, tall.basis_condition, |x| {
        let mut residual = standard(Source::of(x.view()).contract(cx, &basis)?)?;
        residual.zip_mut_with(&tensor, |image, wanted| *image = wanted - *image);
        solve(residual)
    })?;
    Ok(x)
}
