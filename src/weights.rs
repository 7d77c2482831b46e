//! The door for the options that say how much each cell counts.

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::memory::{self, volume};
use crate::options::{Missing, Options};
use crate::parallel::Context;
use crate::tensor::{AxisScales, Grid, List, Source};

pub(crate) struct Weights<'a> {
    /// Of the grid's shape, or with one entry for each listed cell. They are checked as they are read.
    pub cells: Option<Source<'a>>,
    is_mask: bool,
    /// Finite and not negative. Empty where no axis has any.
    pub axes: AxisScales,
    pub skip: bool,
}

/// Whether the shape is that of a vector of this length, as MATLAB also writes one.
fn is_vector(source: &Source<'_>, length: usize) -> bool {
    volume(source.shape()) == length as f64 && source.shape().contains(&length)
}

fn vector(cx: &Context, source: &Source<'_>) -> Result<Vec<f64>> {
    let weights = source.copy(cx)?.into_raw_vec_and_offset().0;
    match weights.iter().position(|weight| !(0.0..=f64::MAX).contains(weight)) {
        Some(at) => Err(invalid!(
            "entry {} of {} is {}, but must be a finite number, 0 or more",
            Index(at),
            source.name(),
            weights[at]
        )),
        None => Ok(weights),
    }
}

impl<'a> Weights<'a> {
    /// For a grid of `shape`, or for `listed` cells of it.
    pub fn new(
        cx: &Context,
        options: &Options<'a>,
        shape: &[usize],
        listed: Option<usize>,
    ) -> Result<Self> {
        let (skip, is_mask) = (options.missing == Missing::Skip, !options.mask.is_empty());
        ensure!(!is_mask || options.weights.is_empty(), "give `mask` or `weights`, not both");
        let (given, name) =
            if is_mask { (&options.mask, "`mask`") } else { (&options.weights, "`weights`") };
        let mut weights = Self { cells: None, is_mask, axes: Vec::new(), skip };
        if given.len() > 1 || (given.len() == 1 && shape.len() == 1 && listed.is_none() && !is_mask)
        {
            ensure!(
                given.len() == shape.len(),
                "`weights` has {} arrays, but there are {} axes",
                given.len(),
                shape.len()
            );
            for (axis, (held, &length)) in given.iter().zip(shape).enumerate() {
                let source = held.source(Name::Numbered("the weights of axis", axis))?;
                if let Some(source) = source.as_ref().filter(|source| !is_vector(source, length)) {
                    return Err(invalid!(
                        "{} have shape {}, but the axis has {length} entries",
                        source.name(),
                        tuple(source.shape())
                    ));
                }
                weights.axes.push(source.map(|source| vector(cx, &source)).transpose()?);
            }
        } else if let Some(source) =
            given.first().map(|held| held.source(Name::Plain(name))).transpose()?.flatten()
        {
            let found = tuple(source.shape());
            weights.cells = Some(match listed {
                Some(count) if is_vector(&source, count) => source,
                Some(count) => {
                    return Err(invalid!("{name} has shape {found}, but {count} cells are listed"));
                }
                None => source.shaped_as(shape).ok_or_else(|| {
                    invalid!("{name} has shape {found}, but the grid has shape {}", tuple(shape))
                })?,
            });
        }
        Ok(weights)
    }

    /// Whether `missing` is `skip`, and some entry is not finite.
    pub fn skips_any(&self, cx: &Context, data: &Source<'_>) -> Result<bool> {
        match self.skip.then(|| data.contract_and_measure(cx, &data.no_columns())).transpose() {
            Err(error) if error.kind() == crate::ErrorKind::NotFinite => Ok(true),
            other => other.map(|_| false),
        }
    }

    /// Whether the cells may count unequally.
    pub fn matter(&self, cx: &Context, data: &Source<'_>) -> Result<bool> {
        Ok(self.cells.is_some() || !self.axes.is_empty() || self.skips_any(cx, data)?)
    }

    /// The cells of positive weight, and their weights.
    pub fn of_grid(&self, cx: &Context, data: &Source<'_>) -> Result<(List, Vec<f64>)> {
        ensure!(
            data.slab_axis().is_none(),
            "Tucker with missing cells or weights runs in one process only"
        );
        let (grid, mut count) = (self.grid(data), 0);
        grid.cells(cx, |_, weights| count += weights.len())?;
        let (order, mut all) = (data.shape().len(), memory::buffer(&[count])?);
        let mut list = List {
            shape: data.shape().into(),
            indices: memory::buffer(&[count, order])?,
            values: memory::buffer(&[count])?,
        };
        let mut done = 0;
        grid.cells(cx, |cells, weights| {
            list.indices
                .iter_mut()
                .skip(done * order)
                .zip(cells.indices)
                .for_each(|(to, from)| *to = from);
            list.values.iter_mut().skip(done).zip(cells.values).for_each(|(to, from)| *to = from);
            all.iter_mut().skip(done).zip(&weights).for_each(|(to, from)| *to = *from);
            done += weights.len();
        })?;
        ensure!(done == count, "{} changed between two passes", data.name());
        Ok((list, all))
    }

    pub fn grid<'g>(&'g self, data: &'g Source<'g>) -> Grid<'g> {
        Grid {
            data,
            cell_weights: self.cells.as_ref(),
            is_mask: self.is_mask,
            axis_weights: &self.axes,
            skip: self.skip,
            weight_exponent: 0,
        }
    }

    /// The listed cells of positive weight, and their weights.
    pub fn of_list(&self, cx: &Context, list: &List) -> Result<(List, Vec<f64>)> {
        let given = self.cells.as_ref().map(|source| vector(cx, source)).transpose()?;
        let (order, mut weights) = (list.shape.len(), memory::buffer(&[list.values.len()])?);
        let mut kept = List {
            shape: list.shape.clone(),
            indices: memory::buffer(&[list.indices.len()])?,
            values: memory::buffer(&[weights.len()])?,
        };
        let mut count = 0;
        for (cell, index) in list.indices.chunks_exact(order).enumerate() {
            let own = given.as_ref().map_or(1.0, |given| {
                if self.is_mask { f64::from(given[cell] > 0.0) } else { given[cell] }
            });
            weights[count] = self.axes.iter().zip(index).fold(own, |weight, (axis, &at)| {
                axis.as_ref().map_or(weight, |axis| weight * axis[at])
            });
            kept.values[count] = list.values[cell];
            kept.indices[count * order..][..order].copy_from_slice(index);
            count += usize::from(weights[count] > 0.0);
        }
        weights.truncate(count);
        kept.values.truncate(count);
        kept.indices.truncate(count * order);
        Ok((kept, weights))
    }
}
