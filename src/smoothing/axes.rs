//! The splines that [`smooth`](super::smooth) puts on each axis.

use ndarray::{Array2, Axis};

use super::basis::{difference_matrix, periodic_difference_matrix};
use super::plan::{AxisStructure, coefficients, plan};
use super::splines::{CUBIC, Splines};
use crate::error::{Index, Name, Result, ensure, tuple};
use crate::kron::Factor;
use crate::options::Options;
use crate::route::SplineRoute;
use crate::runtime::packed::{Packer, Unpacker};
use crate::runtime::{Context, memory, volume};
use crate::source::Source;

/// The order of the differences that are penalized.
const DIFFERENCES: usize = 2;
/// Rounding 64-bit integers to floats may move a coordinate by this share of their range.
const COORDINATE_ROUNDING: f64 = 1e-6;

#[derive(Clone, Copy)]
pub(super) struct SplineAxis {
    splines: Splines,
    /// The coordinate of the first knot, and the positive distance to the last.
    low: f64,
    length: f64,
}

/// The finite entries of a vector.
pub(super) fn read_coordinates(cx: &Context, source: &Source<'_>) -> Result<Vec<f64>> {
    let name = source.name();
    let shape = source.shape();
    ensure!(shape.contains(&(volume(shape) as usize)), "{name} has shape {}", tuple(shape));
    let coordinates = source.to_finite_vec(cx)?;
    if let Some(integers) = source.wide_integers()? {
        let range = integers.iter().max().unwrap_or(&0) - integers.iter().min().unwrap_or(&0);
        let rounding =
            integers.iter().map(|&whole| (whole as f64 as i128).abs_diff(whole)).max().unwrap_or(0);
        ensure!(
            range == 0 || rounding as f64 <= COORDINATE_ROUNDING * range as f64,
            "the entries of {name} are too close together for their size; subtract the first from them all"
        );
    }
    Ok(coordinates)
}

pub(super) fn coordinates_name(axis: usize) -> Name {
    Name::Numbered("the coordinate vector of axis", axis)
}

impl SplineAxis {
    /// One for each list of coordinates. `values` is the size of the data.
    pub fn choose(
        coordinates: &[Vec<f64>],
        values: f64,
        options: &Options,
    ) -> Result<(Vec<Self>, SplineRoute)> {
        let order = coordinates.len();
        let counts = options.splines.of_axes("splines", order)?;
        let periodic = options.periodic.of_axes("periodic", order)?;
        let periods = options.period.of_axes("period", order)?;
        let directions = options.monotone.of_axes("monotone", order)?;
        let mut structures = Vec::new();
        let mut spans = Vec::new();
        for (axis, coordinates) in coordinates.iter().enumerate() {
            let period = periods[axis].filter(|&period| period > 0.0);
            let is_periodic = periodic[axis] == Some(true) || period.is_some();
            ensure!(
                !is_periodic || directions[axis].unwrap_or(0) == 0,
                "axis {} is periodic, so it cannot be `monotone`",
                Index(axis)
            );
            let mut distinct = memory::collect(coordinates.iter().copied())?;
            distinct.sort_unstable_by(f64::total_cmp);
            distinct.dedup();
            let low = distinct[0];
            let range = distinct[distinct.len() - 1] - low;
            let mean_step = range / (distinct.len() - 1).max(1) as f64;
            let length = period.unwrap_or(if is_periodic { range + mean_step } else { range });
            ensure!(
                length.is_finite(),
                "{} spans more than a float can hold",
                coordinates_name(axis)
            );

            let given_count = counts[axis].filter(|&count| count > 0 && distinct.len() > 1);
            structures.push(AxisStructure {
                distinct_coordinates: distinct.len(),
                is_periodic,
                given_count,
            });
            spans.push((low, if length > 0.0 { length } else { 1.0 }));
        }
        let (splines, route) = plan(&structures, values, &options.tuning.smoothing);
        memory::check_available(8.0 * coefficients(&splines))?;
        let axes = splines.into_iter().zip(spans).map(|(splines, (low, length))| Self {
            splines,
            low,
            length,
        });
        Ok((axes.collect(), route))
    }

    pub fn count(&self) -> usize {
        self.splines.count
    }

    /// Splines that span what the penalty leaves free: straight lines, or on a periodic axis constants.
    pub fn unpenalized(&self) -> Self {
        let count = if self.splines.is_periodic { 1 } else { self.count().min(DIFFERENCES) };
        Self { splines: Splines { count, degree: count - 1, ..self.splines }, ..*self }
    }

    /// The column of a spline. Periodic ones are taken from both ends in turn, which keeps the matrices banded.
    fn column(&self, spline: usize) -> usize {
        match self.splines.is_periodic {
            false => spline,
            true if 2 * spline < self.count() => 2 * spline,
            true => 2 * (self.count() - 1 - spline) + 1,
        }
    }

    /// A derivative of the splines, with one row for each coordinate.
    pub fn factor(&self, coordinates: &[f64], derivative: usize) -> Result<Factor> {
        let mut entries: Vec<(usize, usize, f64)> =
            memory::with_capacity(coordinates.len() * (CUBIC + 1))?;
        for (row, coordinate) in coordinates.iter().enumerate() {
            let first = entries.len();
            let place = (coordinate - self.low) / self.length;
            self.splines.row(place, derivative, self.length, |spline, value| {
                let column = self.column(spline);
                match entries[first..].iter_mut().find(|entry| entry.1 == column) {
                    Some(entry) => entry.2 += value,
                    None => entries.push((row, column, value)),
                }
            });
            ensure!(
                entries[first..].iter().all(|entry| entry.2.is_finite()),
                "the splines overflow at the coordinate {coordinate:e}"
            );
        }
        Factor::from_entries([coordinates.len(), self.count()], entries)
    }

    /// `None` where there are too few splines for a difference.
    pub fn penalty(&self) -> Result<Option<Array2<f64>>> {
        if self.count() <= DIFFERENCES {
            return Ok(None);
        } else if !self.splines.is_periodic {
            return difference_matrix(self.count(), DIFFERENCES).map(Some);
        }
        let by_spline = periodic_difference_matrix(self.count(), DIFFERENCES)?;
        let mut penalty = memory::zeros(by_spline.dim())?;
        for (spline, column) in by_spline.axis_iter(Axis(1)).enumerate() {
            penalty.column_mut(self.column(spline)).assign(&column);
        }
        Ok(Some(penalty))
    }

    pub fn pack(&self, packer: &mut Packer) -> Result<()> {
        packer.count(self.count())?;
        packer.count(self.splines.is_periodic.into())?;
        packer.numbers(&[self.low, self.length])
    }

    pub fn unpack(unpacker: &mut Unpacker<'_>) -> Result<Self> {
        let count = unpacker.count(1..=i32::MAX as usize)?;
        let splines = Splines::cubic(count, unpacker.flag()?);
        let axis = Self { splines, low: unpacker.number()?, length: unpacker.number()? };
        (axis.length > 0.0).then_some(axis).ok_or_else(|| unpacker.damaged())
    }
}
