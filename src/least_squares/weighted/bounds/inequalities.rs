//! Bounds as a list of inequalities `Cx ≥ d`, in the units of the normal equations.

use crate::error::Result;
use crate::least_squares::bounds::Bounds;
use crate::runtime::memory;
use crate::scale;

/// One row of `Cx ≥ d`. It names coefficients by their places in C order.
#[derive(Clone, Copy)]
pub(crate) enum Inequality {
    /// `sign × x[at] ≥ sign × limit`.
    Limit { at: usize, sign: f64, limit: f64 },
    /// `x[high] ≥ x[low]`, for neighbours along `axis`.
    Order { low: usize, high: usize, axis: usize },
}

impl Inequality {
    /// Its row of `C` times `x`.
    pub fn times(self, x: &[f64]) -> f64 {
        match self {
            Self::Limit { at, sign, .. } => sign * x[at],
            Self::Order { low, high, .. } => x[high] - x[low],
        }
    }

    /// Its entry of `Cx − d`.
    pub fn slack(self, x: &[f64]) -> f64 {
        match self {
            Self::Limit { at, sign, limit } => sign * (x[at] - limit),
            order => order.times(x),
        }
    }

    /// Adds a multiple of its row of `C` to `out`.
    pub fn add_row(self, multiple: f64, out: &mut [f64]) {
        match self {
            Self::Limit { at, sign, .. } => out[at] += sign * multiple,
            Self::Order { low, high, .. } => {
                out[high] += multiple;
                out[low] -= multiple;
            }
        }
    }

    /// The least entry of `values` at its coefficients.
    pub fn least_of(self, values: &[f64]) -> f64 {
        match self {
            Self::Limit { at, .. } => values[at],
            Self::Order { low, high, .. } => values[low].min(values[high]),
        }
    }

    /// Changes one coefficient, so that it holds as an equality.
    pub fn make_tight(self, x: &mut [f64]) {
        match self {
            Self::Limit { at, limit, .. } => x[at] = limit,
            Self::Order { low, high, .. } => x[low.max(high)] = x[low.min(high)],
        }
    }
}

impl Bounds {
    /// The same bounds for `x × 2^exponent`.
    pub(crate) fn shifted(&self, exponent: i32) -> Result<Self> {
        let shifted = |limits: &[f64]| {
            memory::collect(limits.iter().map(|&limit| scale::shift(limit, exponent)))
        };
        Ok(Self {
            shape: self.shape.clone(),
            lower: shifted(&self.lower)?,
            upper: shifted(&self.upper)?,
            directions: self.directions.clone(),
        })
    }

    /// The orders in C order, and then the finite limits.
    pub(crate) fn inequalities(&self) -> Result<Vec<Inequality>> {
        let size = self.lower.len();
        let axes = || self.directions.iter().enumerate().filter(|(_, direction)| **direction != 0);
        let limits = self.lower.iter().chain(&self.upper).filter(|limit| limit.is_finite());
        let mut all = memory::with_capacity(size * axes().count() + limits.count())?;
        for at in 0..size {
            for (axis, &direction) in axes() {
                let stride: usize = self.shape[axis + 1..].iter().product();
                if !(at / stride).is_multiple_of(self.shape[axis]) {
                    let (low, high) =
                        if direction > 0 { (at - stride, at) } else { (at, at - stride) };
                    all.push(Inequality::Order { low, high, axis });
                }
            }
        }
        for (sign, limits) in [(1.0, &self.lower), (-1.0, &self.upper)] {
            let finite = limits.iter().enumerate().filter(|(_, limit)| limit.is_finite());
            all.extend(finite.map(|(at, &limit)| Inequality::Limit { at, sign, limit }));
        }
        Ok(all)
    }
}
