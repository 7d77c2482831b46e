//! The eigenvectors of `diag(d) + z zᵀ`, and the singular vectors of `diag(d) + e₀ zᵀ`. The `d` rise strictly, for an SVD from 0,
//! and no entry of `z` is 0.
//!
//! The values are the roots of a secular equation. The vectors are those of a nearby `z`, for which the computed roots
//! are exact, and so they are orthogonal to rounding (Gu and Eisenstat, 1994).

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut2, Axis};

use crate::blas::sizes::int;
use crate::error::{Error, Result};
use crate::runtime::{Context, Flat, memory};

/// The roots in one task, and the operations that a root takes for each term of the equation.
const ROOTS_PER_TASK: usize = 64;
const WORK_PER_TERM: f64 = 200.0;

// LAPACKE has no wrappers for these. They call no BLAS, and so need no permit.
#[rustfmt::skip]
unsafe extern "C" {
    fn dlaed4_(
        n: &i32, i: &i32, d: *const f64, z: *const f64, delta: *mut f64, rho: &f64,
        lambda: &mut f64, info: &mut i32,
    );
    fn dlasd4_(
        n: &i32, i: &i32, d: *const f64, z: *const f64, delta: *mut f64, rho: &f64,
        sigma: &mut f64, work: *mut f64, info: &mut i32,
    );
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Values {
    Eigen,
    Singular,
}

/// Eigenvectors count as right vectors.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Side {
    Left,
    Right,
}

pub(super) struct Secular {
    /// Rising.
    pub roots: Vec<f64>,
    d: Vec<f64>,
    z: Vec<f64>,
    /// Entry (i, j) is pole j less root i: `dⱼ − λᵢ`, or `dⱼ² − σᵢ²`.
    differences: Array2<f64>,
}

impl Secular {
    pub fn new(cx: &Context, kind: Values, d: Vec<f64>, z: Vec<f64>) -> Result<Self> {
        let size = d.len();
        let rho: f64 = z.iter().map(|z| z * z).sum();
        let mut differences = memory::zeros((size, size))?;
        if size == 1 {
            differences.fill(-rho);
            let root = if kind == Values::Eigen { d[0] + rho } else { z[0].abs() };
            return Ok(Self { roots: vec![root], d, z, differences });
        }
        let unit: Vec<f64> = z.iter().map(|z| z / rho.sqrt()).collect();
        let equation = Equation { kind, d: &d, unit: &unit, rho };
        let mut roots = Vec::with_capacity(size);
        let mut squares = vec![1.0; size];
        let tasks = differences.axis_chunks_iter_mut(Axis(0), ROOTS_PER_TASK).enumerate();
        let solve = |(task, mut lines): (usize, ArrayViewMut2<'_, f64>)| {
            let mut roots = Vec::new();
            let mut products = vec![1.0; size];
            for (i, mut line) in (task * ROOTS_PER_TASK..).zip(lines.outer_iter_mut()) {
                roots.push(equation.root(i, line.flat_mut())?);
                equation.multiply_by_ratios(&mut products, i, line.flat());
            }
            Ok((roots, products))
        };
        cx.fold(WORK_PER_TERM * (size * size) as f64, tasks, solve, |(own, products)| {
            roots.extend(own);
            squares.iter_mut().zip(products).for_each(|(square, product)| *square *= product);
        })?;
        // For two eigenvalues LAPACK gives the eigenvectors themselves, in place of the differences.
        if kind == Values::Eigen && size == 2 {
            return Ok(Self { roots, d, z: vec![1.0; size], differences: differences.recip() });
        }
        let z = squares.iter().zip(z).map(|(square, z)| square.abs().sqrt().copysign(z)).collect();
        Ok(Self { roots, d, z, differences })
    }

    /// The vectors of these roots, as rows.
    pub fn vectors(&self, side: Side, numbers: Range<usize>) -> Result<Array2<f64>> {
        let mut vectors = memory::zeros((numbers.len(), self.d.len()))?;
        for (mut vector, number) in vectors.outer_iter_mut().zip(numbers) {
            let differences = self.differences.row(number);
            let entries = vector.flat_mut();
            for ((entry, z), difference) in entries.iter_mut().zip(&self.z).zip(differences.flat())
            {
                *entry = z / difference;
            }
            // `M v` has `zᵀv` in its first entry, which the secular equation makes −1.
            if side == Side::Left {
                entries.iter_mut().zip(&self.d).for_each(|(entry, d)| *entry *= d);
                entries[0] = -1.0;
            }
            vector *= vector.dot(&vector).sqrt().recip();
        }
        Ok(vectors)
    }
}

/// `1 + ρ Σ unitⱼ² / (pole j − root) = 0`, with at least two poles.
struct Equation<'e> {
    kind: Values,
    d: &'e [f64],
    unit: &'e [f64],
    rho: f64,
}

impl Equation<'_> {
    /// The root of this number, counted from the least. It also writes its difference from each pole, to full relative accuracy.
    fn root(&self, number: usize, differences: &mut [f64]) -> Result<f64> {
        let size = self.d.len();
        assert!(size > number.max(1) && self.unit.len() == size && differences.len() == size);
        let n = int(size)?;
        let i = int(number + 1)?;
        let d = self.d.as_ptr();
        let z = self.unit.as_ptr();
        let delta = differences.as_mut_ptr();
        let mut root = 0.0;
        let mut status = 0;
        if self.kind == Values::Eigen {
            // SAFETY: every array has n entries.
            unsafe { dlaed4_(&n, &i, d, z, delta, &self.rho, &mut root, &mut status) };
        } else {
            let mut sums = memory::buffer::<f64>(&[size])?;
            // SAFETY: as above.
            unsafe {
                dlasd4_(&n, &i, d, z, delta, &self.rho, &mut root, sums.as_mut_ptr(), &mut status)
            };
            differences.iter_mut().zip(sums).for_each(|(difference, sum)| *difference *= sum);
        }
        match status {
            0 => Ok(root),
            _ => Err(Error::numerical(format!("a secular equation did not converge ({status})"))),
        }
    }

    /// Root i's factor in Löwner's formula for each `zⱼ²`. Each difference is divided by that of a neighbouring
    /// pole, so that the product stays in range. The last root has no such pole.
    fn multiply_by_ratios(&self, products: &mut [f64], i: usize, differences: &[f64]) {
        let Some(&next) = self.d.get(i + 1) else {
            return products
                .iter_mut()
                .zip(differences)
                .for_each(|(product, difference)| *product *= difference);
        };
        for (range, pole) in [(0..i + 1, next), (i + 1..self.d.len(), self.d[i])] {
            let terms = differences[range.clone()].iter().zip(&self.d[range.clone()]);
            for (product, (difference, d)) in products[range].iter_mut().zip(terms) {
                let sum = if self.kind == Values::Singular { d + pole } else { 1.0 };
                *product *= difference / ((d - pole) * sum);
            }
        }
    }
}
