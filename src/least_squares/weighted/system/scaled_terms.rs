//! Dense terms in the coefficients and units of the normal equations, and their effect on `H⁻¹`.

use ndarray::{Array1, Array2, ArrayView2, aview_mut1, aview1};

use crate::error::{Error, Result};
use crate::least_squares::dense_terms::{DenseTerms, svd_above_rounding};
use crate::least_squares::pseudoinverse::Pseudoinverse;
use crate::pass::squared_norm;
use crate::runtime::{Context, memory};
use crate::{blas, scale};

pub(crate) struct ScaledTerms {
    /// `B` and `d` of the term `‖Bx − d‖²`.
    pub block: Array2<f64>,
    target: Array1<f64>,
    /// Orthonormal columns to which `x` is orthogonal.
    pub normals: Array2<f64>,
    pub subspace: Option<Subspace>,
}

pub(crate) struct Subspace {
    /// `M`, up to a scale.
    pub basis: Array2<f64>,
    /// An orthonormal basis of its range.
    pub range: Array2<f64>,
}

impl ScaledTerms {
    /// `rotate` takes columns from the caller's coefficients to ours. The block is divided by
    /// `2^block_exponent`, and its target by `2^target_exponent`.
    pub fn new(
        cx: &Context,
        terms: &DenseTerms,
        rotate: impl Fn(ArrayView2<'_, f64>) -> Result<Array2<f64>>,
        block_exponent: i32,
        target_exponent: i32,
    ) -> Result<Self> {
        let mut block = rotate(terms.block.t())?.reversed_axes();
        let mut target = terms.target.column(0).to_owned();
        scale::shift_all(&mut block, -block_exponent);
        scale::shift_all(&mut target, -target_exponent);
        let squares = ndarray::arr0(squared_norm(&block) + squared_norm(&target));
        scale::ensure_in_range(&squares, "the block, on the scale of the data,")?;
        let subspace = |basis: &Array2<f64>| {
            let mut basis = rotate(basis.view())?;
            scale::normalize(&mut basis);
            let range = svd_above_rounding(cx, memory::copy(basis.view())?)?.u;
            Ok::<_, Error>(Subspace { basis, range })
        };
        Ok(Self {
            block,
            target,
            normals: rotate(terms.normals.view())?,
            subspace: terms.subspace.as_ref().map(subspace).transpose()?,
        })
    }

    /// Adds `Bᵀ(d − Bx)` to the negative gradient, and returns `‖d − Bx‖²`. Without `data`, `d` is zero.
    pub fn add_block_gradient(&self, x: &[f64], data: bool, negative_gradient: &mut [f64]) -> f64 {
        let residuals = &self.target * f64::from(data) - self.block.dot(&aview1(x));
        aview_mut1(negative_gradient).scaled_add(1.0, &self.block.t().dot(&residuals));
        residuals.dot(&residuals)
    }

    /// Adds `BᵀBx` to `image`.
    pub fn add_block_product(&self, x: &[f64], image: &mut [f64]) {
        aview_mut1(image).scaled_add(1.0, &self.block.t().dot(&self.block.dot(&aview1(x))));
    }

    /// Projects a vector on the directions in which `x` may move.
    pub fn project(&self, vector: &mut [f64]) {
        let mut vector = aview_mut1(vector);
        let projection = |basis: &Array2<f64>| basis.dot(&basis.t().dot(&vector));
        let allowed = match &self.subspace {
            Some(subspace) => projection(&subspace.range),
            None => &vector - projection(&self.normals),
        };
        vector.assign(&allowed);
    }
}

/// Turns an inverse `S⁻¹` into that of `S + BᵀB` under the constraints `Nx = 0`. With `C = [B; N]`,
/// Woodbury's identity gives `S⁻¹ − S⁻¹Cᵀ (J + C S⁻¹Cᵀ)⁻¹ C S⁻¹`, where `J` is the identity on the
/// rows of `B`. A constraint is a row of infinite weight, so there `J` is zero.
pub(crate) struct Woodbury {
    rows: Array2<f64>,
    /// `S⁻¹Cᵀ`.
    solved: Array2<f64>,
    capacitance: Pseudoinverse,
}

impl Woodbury {
    pub fn new(
        cx: &Context,
        block: ArrayView2<'_, f64>,
        normals: ArrayView2<'_, f64>,
        inverse: impl Fn(&[f64]) -> Result<Vec<f64>>,
    ) -> Result<Self> {
        let rows = blas::stack(block, normals.t())?;
        let solved = map_columns(rows.t(), rows.ncols(), inverse)?;
        let mut capacitance = blas::product(rows.view(), solved.view())?;
        (0..block.nrows()).for_each(|row| capacitance[[row, row]] += 1.0);
        scale::ensure_in_range(&capacitance, "a dense term, on the scale of the factors,")?;
        let capacitance = Pseudoinverse::new(cx, capacitance, &vec![0.0; rows.nrows()], None)?;
        Ok(Self { rows, solved, capacitance })
    }

    /// Corrects `S⁻¹ r`.
    pub fn correct(&self, solution: &mut [f64]) {
        let multipliers = self.capacitance.solve(&self.rows.dot(&aview1(solution)).to_vec());
        aview_mut1(solution).scaled_add(-1.0, &self.solved.dot(&aview1(&multipliers)));
    }
}

/// The matrix of `rows` rows whose columns are the images of the given ones.
pub(crate) fn map_columns(
    columns: ArrayView2<'_, f64>,
    rows: usize,
    map: impl Fn(&[f64]) -> Result<Vec<f64>>,
) -> Result<Array2<f64>> {
    let mut images = memory::zeros((rows, columns.ncols()))?;
    for (column, mut image) in columns.columns().into_iter().zip(images.columns_mut()) {
        image.assign(&aview1(&map(&memory::collect(column.iter().copied())?)?));
    }
    Ok(images)
}
