//! The covariance of the coefficients, in a form that gives the variances of fitted values without being
//! the whole matrix.

use ndarray::Array2;

use crate::error::{Index, Result, ensure, tuple};
use crate::kron::{Factor, Factors, Pairs, Places};
use crate::runtime::packed::{Packer, Unpacker};
use crate::runtime::{Context, Flat, memory};
use crate::scale;
use crate::source::{Dims, MAX_ORDER};

/// The random vectors that stand for a covariance which cannot be computed.
pub(super) const DRAWS: usize = 64;
/// Bounds on what a packed covariance may claim, which keep every sum and product of them in range.
const MOST_COLUMNS: usize = i32::MAX as usize;
const LARGEST_EXPONENT: f64 = 1e6;

/// The covariance of the rotated coefficients is `multiple × 4^exponent` times what `entries` stands for.
#[derive(Clone)]
pub(crate) struct Covariance {
    pub(super) axes: Vec<CovarianceAxis>,
    pub(super) storage: Storage,
    pub(super) entries: Vec<f64>,
    /// Negative where the variance of the noise is unknown, since a packed vector holds no NaN.
    pub(super) multiple: f64,
    pub(super) exponent: i32,
}

#[derive(Clone)]
pub(super) struct CovarianceAxis {
    /// In C order. The caller's coefficients are this matrix times ours.
    pub rotation: Option<Array2<f64>>,
    pub pairs: Pairs,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    /// For each tuple of pairs, the sum of the entries that it stands for. The others are not known.
    Band,
    /// The diagonal of a diagonal matrix.
    Diagonal,
    /// [`DRAWS`] random vectors that have this covariance.
    Draws,
}

const STORAGES: [Storage; 3] = [Storage::Band, Storage::Diagonal, Storage::Draws];

impl Covariance {
    pub(super) fn try_clone(&self) -> Result<Self> {
        let rotations: usize =
            self.axes.iter().flat_map(|axis| &axis.rotation).map(Array2::len).sum();
        memory::check_allocatable(8.0 * (self.entries.len() + rotations) as f64)?;
        Ok(self.clone())
    }

    /// Multiplies it by the variance of the noise, `scaled × 4^exponent`, which may be NaN.
    pub(super) fn scale_by(&mut self, scaled: f64, exponent: i32) {
        self.multiple = if scaled.is_nan() { -1.0 } else { self.multiple * scaled };
        self.exponent += exponent;
    }

    /// The number of the caller's coefficients along each axis.
    pub fn columns(&self) -> Dims {
        let given = |axis: &CovarianceAxis| {
            axis.rotation.as_ref().map_or(axis.pairs.columns, Array2::nrows)
        };
        self.axes.iter().map(given).collect()
    }

    /// The standard errors of `K x`, where `K` has these factors.
    pub fn standard_errors(
        &self,
        cx: &Context,
        factors: &Factors,
        places: Places<'_>,
    ) -> Result<Vec<f64>> {
        ensure!(
            factors.columns() == self.columns(),
            "the factors have {} columns, but those of the fit had {}",
            tuple(factors.columns()),
            tuple(self.columns())
        );
        let mut factors = factors.try_clone()?;
        let mut exponent = self.exponent;
        for (number, (factor, axis)) in factors.0.iter_mut().zip(&self.axes).enumerate() {
            exponent += factor.scale_to_one()?;
            if let Some(rotation) = &axis.rotation {
                *factor = Factor::Dense(factor.matrix().times(rotation)?);
            }
            ensure!(
                self.storage != Storage::Band || factor.row_span() <= axis.pairs.band,
                "a row of factor {} spans {} columns, but the fit keeps covariances for at most {}",
                Index(number),
                factor.row_span() + 1,
                axis.pairs.band + 1
            );
        }
        let mut errors = self.variances(cx, &factors, places)?;
        // The root of a negative multiple is NaN. A variance is negative only by rounding.
        let root = self.multiple.sqrt();
        errors.iter_mut().for_each(|variance| *variance = root * variance.max(0.0).sqrt());
        scale::shift_all(&mut ndarray::aview_mut1(&mut errors), exponent);
        Ok(errors)
    }

    /// For rotated factors, and without the multiple.
    fn variances(&self, cx: &Context, factors: &Factors, places: Places<'_>) -> Result<Vec<f64>> {
        if self.storage != Storage::Draws {
            let products =
                factors.0.iter().zip(&self.axes).map(|(factor, axis)| axis.pairs.products(factor));
            return places.values(cx, &Factors(products.collect::<Result<_>>()?), &self.entries);
        }
        let mut variances = memory::buffer::<f64>(&places.shape(&factors.rows())?)?;
        for draw in self.entries.chunks_exact(self.entries.len() / DRAWS) {
            for (variance, value) in variances.iter_mut().zip(places.values(cx, factors, draw)?) {
                *variance += value * value / DRAWS as f64;
            }
        }
        Ok(variances)
    }

    pub fn pack(&self, packer: &mut Packer) -> Result<()> {
        packer.count(self.storage as usize)?;
        packer.numbers(&[self.multiple, self.exponent.into()])?;
        packer.count(self.axes.len())?;
        for CovarianceAxis { rotation, pairs } in &self.axes {
            packer.count(pairs.columns)?;
            packer.count(pairs.band)?;
            packer.count(rotation.as_ref().map_or(0, Array2::nrows))?;
            rotation.iter().try_for_each(|v| packer.numbers(v.flat()))?;
        }
        packer.numbers(&self.entries)
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Result<Self> {
        let storage = STORAGES[unpacker.count(0..=STORAGES.len() - 1)?];
        let multiple = unpacker.number()?;
        let exponent = unpacker.number()?.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT) as i32;
        let mut axes = Vec::new();
        for _ in 0..unpacker.count(1..=MAX_ORDER)? {
            let columns = unpacker.count(1..=MOST_COLUMNS)?;
            let band = unpacker.count(0..=columns - 1)?;
            let rows = unpacker.count(0..=MOST_COLUMNS)?;
            let entries = memory::collect(unpacker.numbers(&[rows, columns])?.iter().copied())?;
            let rotation =
                Array2::from_shape_vec((rows, columns), entries).ok().filter(|_| rows > 0);
            axes.push(CovarianceAxis { rotation, pairs: Pairs { columns, band } });
        }
        let shape: Dims = match storage {
            Storage::Draws => axes.iter().map(|axis| axis.pairs.columns).chain([DRAWS]).collect(),
            _ => axes.iter().map(|axis| axis.pairs.count()).collect(),
        };
        let entries = memory::collect(unpacker.numbers(&shape)?.iter().copied())?;
        Ok(Self { axes, storage, entries, multiple, exponent })
    }
}
