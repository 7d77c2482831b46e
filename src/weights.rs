//! The options that say how much each cell counts (`weights`, `mask`, `missing`), validated.

use crate::error::{Index, Name, Result, ensure, invalid, tuple};
use crate::options::{Missing, Options};
use crate::pass::Grid;
use crate::runtime::{Context, memory, volume};
use crate::source::{AxisScales, Dims, List, OptionArray, Source, WeightedList};

pub(crate) struct Weights<'a> {
    /// These two have the data's shape, or one entry for each listed cell. They are checked as they
    /// are read.
    cells: Option<Source<'a>>,
    mask: Option<Source<'a>>,
    /// Finite and not negative. Empty where no axis has any.
    pub axes: AxisScales,
    skip: bool,
}

/// The cells that weights belong to.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'s> {
    pub grid: &'s [usize],
    /// The length of the data's trailing axis of right-hand sides, if it has one.
    pub right_hand_sides: Option<usize>,
    /// The number of cells, if the data is a list of them.
    pub listed: Option<usize>,
}

impl Cells<'_> {
    /// The option's number or array as one value for each cell, in C order. They are not checked.
    pub fn values(
        self,
        cx: &Context,
        given: &[OptionArray<'_>],
        name: &'static str,
        default: f64,
        options: &Options,
    ) -> Result<Vec<f64>> {
        let number = match given.first() {
            None => default,
            Some(OptionArray::Number(number)) => *number,
            Some(held) => match held.source(Name::Plain(name))? {
                None => default,
                Some(source) if volume(source.shape()) == 1.0 => source.to_vec(cx)?[0],
                Some(_) => {
                    return self.fit(held, name, options)?.expect("it is not empty").to_vec(cx);
                }
            },
        };
        let shape: Dims = match self.listed {
            Some(count) => Dims::from_elem(count, 1),
            None => self.grid.iter().copied().chain(self.right_hand_sides).collect(),
        };
        let mut values = memory::buffer(&shape)?;
        values.fill(number);
        Ok(values)
    }

    /// The option's array with the shape of the data, without a copy.
    fn fit<'a>(
        self,
        held: &OptionArray<'a>,
        name: &'static str,
        options: &Options,
    ) -> Result<Option<Source<'a>>> {
        let open = || held.source(Name::Plain(name));
        let Some(source) = open()? else { return Ok(None) };
        let found = tuple(source.shape());
        if let Some(count) = self.listed {
            ensure!(
                is_vector(&source, count),
                "{name} has shape {found}, but {count} cells are listed"
            );
            return Ok(Some(source));
        }
        // An array of the grid's own shape, or a flat one, is shared by all right-hand sides.
        let data_shape: Dims = self.grid.iter().copied().chain(self.right_hand_sides).collect();
        let from_front = options.is_one_based;
        let on_grid = |source: Source<'a>| source.broadcast(&data_shape, true);
        let fitted = source.shaped_as(self.grid).and_then(on_grid);
        let fitted =
            fitted.or(open()?.and_then(|source| source.broadcast(&data_shape, from_front)));
        let shared = open()?.and_then(|source| source.broadcast(self.grid, from_front));
        fitted.or(shared.and_then(on_grid)).map(Some).ok_or_else(|| {
            invalid!(
                "{name} has shape {found}, but the grid has shape {}; it must have that shape, or broadcast to it",
                tuple(self.grid)
            )
        })
    }
}

/// Whether the shape is that of a vector of this length, as MATLAB also writes one.
fn is_vector(source: &Source<'_>, length: usize) -> bool {
    volume(source.shape()) == length as f64 && source.shape().contains(&length)
}

fn checked(weight: f64, entry: usize, name: Name) -> Result<f64> {
    ensure!(
        (0.0..=f64::MAX).contains(&weight),
        "entry {} of {name} is {weight}, but must be a finite number, 0 or more",
        Index(entry)
    );
    Ok(weight)
}

/// One vector of weights for each axis, or none.
fn axis_weights(cx: &Context, given: &[OptionArray<'_>], shape: &[usize]) -> Result<AxisScales> {
    ensure!(
        given.len() == shape.len(),
        "`weights` has {} arrays, but there are {} axes",
        given.len(),
        shape.len()
    );
    let of_axis = |(axis, (held, &length)): (usize, (&OptionArray<'_>, &usize))| {
        let name = Name::Numbered("the weights of axis", axis);
        let Some(source) = held.source(name)? else { return Ok(None) };
        ensure!(
            is_vector(&source, length),
            "{name} have shape {}, but the axis has {length} entries",
            tuple(source.shape())
        );
        let weights = source.to_vec(cx)?;
        weights.iter().enumerate().try_for_each(|(entry, &w)| checked(w, entry, name).map(drop))?;
        Ok(Some(weights))
    };
    given.iter().zip(shape).enumerate().map(of_axis).collect()
}

impl<'a> Weights<'a> {
    pub fn new(cx: &Context, options: &Options<'a>, cells: Cells<'_>) -> Result<Self> {
        let fit = |given: &[OptionArray<'a>], name| match given.first() {
            Some(held) => cells.fit(held, name, options),
            None => Ok(None),
        };
        let mask = fit(&options.mask, "`mask`")?;
        let skip = options.missing == Missing::Skip;
        let mut weights = Self { cells: None, mask, axes: Vec::new(), skip };
        if options.weights.len() > 1 {
            weights.axes = axis_weights(cx, &options.weights, cells.grid)?;
        } else if cells.listed.is_none()
            && options.weights.len() == cells.grid.len()
            && let Ok(axes) = axis_weights(cx, &options.weights, cells.grid)
        {
            // On a grid of one axis, a valid vector serves the quicker solver for weights on axes.
            weights.axes = axes;
        } else {
            weights.cells = fit(&options.weights, "`weights`")?;
        }
        Ok(weights)
    }

    /// Whether there is a mask, or a weight for each cell.
    pub fn has_cell_weights(&self) -> bool {
        self.cells.is_some() || self.mask.is_some()
    }

    /// The weights of one right-hand side.
    pub fn of_side(&self, side: usize) -> Self {
        Self {
            cells: self.cells.as_ref().map(|source| source.last_at(side)),
            mask: self.mask.as_ref().map(|source| source.last_at(side)),
            axes: self.axes.clone(),
            skip: self.skip,
        }
    }

    /// Whether `missing` is `skip`, and some entry is NaN.
    pub fn skips_any(&self, cx: &Context, data: &Source<'_>) -> Result<bool> {
        Ok(self.skip && data.holds_nan(cx)?)
    }

    /// Whether every weight is 0 or 1, since it comes from `mask` or `missing`.
    pub fn are_only_gaps(&self) -> bool {
        self.cells.is_none() && self.axes.is_empty()
    }

    /// Whether the cells may count unequally.
    pub fn matter(&self, cx: &Context, data: &Source<'_>) -> Result<bool> {
        Ok(self.has_cell_weights() || !self.axes.is_empty() || self.skips_any(cx, data)?)
    }

    /// The cells of positive weight, and their weights.
    pub fn of_grid(&self, cx: &Context, data: &Source<'_>) -> Result<WeightedList> {
        let grid = self.grid(data);
        let mut count = 0;
        grid.cells(cx, |part| count += part.weights.len())?;

        let mut all = WeightedList::with_capacity(data.shape(), count)?;
        grid.cells(cx, |WeightedList { list, weights }| {
            all.list.indices.extend(list.indices);
            all.list.values.extend(list.values);
            all.weights.extend(weights);
        })?;
        ensure!(all.weights.len() == count, "{} changed between two passes", data.name());
        Ok(all)
    }

    pub fn grid<'g>(&'g self, data: &'g Source<'g>) -> Grid<'g> {
        Grid {
            data,
            cell_weights: self.cells.as_ref(),
            mask: self.mask.as_ref(),
            axis_weights: &self.axes,
            skip: self.skip,
            weight_exponent: 0,
        }
    }

    /// The weight of each listed cell, which is 0 where it is skipped or masked.
    pub fn of_listed(&self, cx: &Context, list: &List) -> Result<Vec<f64>> {
        let read = |source: &Option<Source<'_>>| source.as_ref().map(|s| s.to_vec(cx)).transpose();
        let given = read(&self.cells)?;
        let mask = read(&self.mask)?;
        let mut weights = memory::buffer(&[list.values.len()])?;
        for (cell, index) in list.indices.chunks_exact(list.shape.len()).enumerate() {
            let value = list.values[cell];
            let entry = |numbers: &Option<Vec<f64>>, name| match numbers {
                Some(numbers) => checked(numbers[cell], cell, Name::Plain(name)),
                None => Ok(1.0),
            };
            if (self.skip && value.is_nan()) || entry(&mask, "`mask`")? == 0.0 {
                continue;
            }
            let of_axes =
                self.axes.iter().zip(index).filter_map(|(axis, &at)| Some(axis.as_ref()?[at]));
            weights[cell] = of_axes.fold(entry(&given, "`weights`")?, |product, own| product * own);
            if weights[cell] > 0.0 {
                List::check_value(value, cell)?;
            }
        }
        Ok(weights)
    }

    /// The listed cells of positive weight, and their weights.
    pub fn of_list(&self, cx: &Context, list: &List) -> Result<WeightedList> {
        let mut kept = WeightedList::with_capacity(&list.shape, list.values.len())?;
        let cells = list.indices.chunks_exact(list.shape.len()).zip(&list.values);
        for ((index, &value), weight) in cells.zip(self.of_listed(cx, list)?) {
            kept.push(index, value, weight);
        }
        Ok(kept)
    }
}
