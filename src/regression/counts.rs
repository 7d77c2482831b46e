//! The response of a Poisson or a binomial regression, validated and copied.

use std::sync::Arc;

use super::family::Count;
use crate::error::{Index, Result, ensure, tuple};
use crate::kron::{Form, Places};
use crate::options::{Family, Feature, Missing, Options, conflicts};
use crate::runtime::{Context, memory, viewed, volume};
use crate::source::{Block, Dims, List, Source, Tensor};
use crate::weights::{Cells, Weights};

/// The vectors, each as long as the data, that a fit holds at once.
const VECTORS: f64 = 9.0;

/// The vectors have one entry for each listed cell, or for each cell of the data in C order.
pub(super) struct Counts {
    family: Family,
    pub form: Form,
    /// That of the vectors, with any trailing axis of right-hand sides.
    shape: Dims,
    list: Option<Arc<List>>,
    observed: Vec<f64>,
    sizes: Vec<f64>,
    /// 0 where the cell was not observed.
    weights: Vec<f64>,
}

impl Counts {
    /// `rows` are those of the factors.
    pub fn new(
        cx: &Context,
        rows: &[usize],
        response: Tensor<'_>,
        options: &Options,
    ) -> Result<Self> {
        let family = options.family;
        let (given, name) = match family {
            Family::Poisson => (&options.exposure, "`exposure`"),
            _ => (&options.trials, "`trials`"),
        };
        let mut counts = if let Some(list) = response.list() {
            list.check_grid(rows)?;
            let cells =
                Cells { grid: rows, right_hand_sides: None, listed: Some(list.values.len()) };
            Self {
                family,
                form: Form::with_right_hand_sides(1),
                shape: Dims::from_elem(list.values.len(), 1),
                observed: memory::collect(list.values.iter().copied())?,
                sizes: cells.values(cx, given, name, 1.0, options)?,
                weights: Weights::new(cx, options, cells)?.of_listed(cx, &list)?,
                list: Some(list),
            }
        } else {
            let (source, form) = Form::of(Source::data(response, "the response")?, rows, "rows")?;
            conflicts::check(&[
                (Feature::Counts, true),
                (Feature::Slab, source.cost().is_distributed),
            ])?;
            let shape = Dims::from(source.shape());
            memory::check_available(8.0 * VECTORS * volume(&shape))?;
            let cells = Cells { grid: rows, right_hand_sides: form.right_hand_sides, listed: None };
            let mut observed = memory::buffer(&shape)?;
            let mut weights = memory::buffer(&shape)?;
            Weights::new(cx, options, cells)?.grid(&source).cells(cx, |part| {
                for (number, index) in part.list.indices.chunks_exact(shape.len()).enumerate() {
                    let cell =
                        index.iter().zip(&shape).fold(0, |flat, (at, length)| flat * length + at);
                    observed[cell] = part.list.values[number];
                    weights[cell] = part.weights[number];
                }
            })?;
            let sizes = cells.values(cx, given, name, 1.0, options)?;
            Self { family, form, shape, list: None, observed, sizes, weights }
        };
        (0..counts.len()).try_for_each(|cell| counts.check(cell, name, options.missing))?;
        Ok(counts)
    }

    /// A cell of size 0 gets the weight 0.
    fn check(&mut self, cell: usize, size_name: &str, missing: Missing) -> Result<()> {
        let count = self.observed[cell];
        let size = self.sizes[cell];
        if self.weights[cell] == 0.0 || (size.is_nan() && missing == Missing::Skip) {
            self.weights[cell] = 0.0;
            return Ok(());
        }
        let at = || self.describe(cell);
        ensure!(count >= 0.0, "the count at {} is {count}, but must be 0 or more", at());
        ensure!(
            (0.0..=f64::MAX).contains(&size),
            "{size_name} at {} is {size}, but must be a finite number, 0 or more",
            at()
        );
        if self.family == Family::Binomial {
            ensure!(
                count <= size,
                "there are {count} successes at {}, but `trials` is {size}",
                at()
            );
        }
        ensure!(
            size > 0.0 || count == 0.0,
            "the count at {} is {count}, but `exposure` is 0 there",
            at()
        );
        if size == 0.0 {
            self.weights[cell] = 0.0;
        }
        Ok(())
    }

    fn describe(&self, cell: usize) -> String {
        let index = match &self.list {
            Some(list) => list.indices[cell * list.shape.len()..][..list.shape.len()].into(),
            None => Block::whole(&self.shape).index(&(0..self.shape.len()).collect::<Dims>(), cell),
        };
        tuple(index.into_iter().map(Index))
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn places(&self) -> Places<'_> {
        self.list.as_deref().map_or(Places::Grid, Places::Listed)
    }

    /// The number, the count and the weight of each observed cell in this range.
    pub fn each(&self, cells: std::ops::Range<usize>) -> impl Iterator<Item = (usize, Count, f64)> {
        cells.filter(|&cell| self.weights[cell] > 0.0).map(|cell| {
            let observed = self.observed[cell];
            let count = Count { family: self.family, observed, size: self.sizes[cell] };
            (cell, count, self.weights[cell])
        })
    }

    /// One number for each cell, as an array.
    pub fn array<'v>(&self, values: &'v [f64]) -> Tensor<'v> {
        viewed(&self.shape[..], values).into()
    }

    /// The same, as a response that is laid out like this one.
    pub fn response<'v>(&self, values: &'v [f64]) -> Result<Tensor<'v>> {
        let Some(list) = &self.list else { return Ok(self.array(values)) };
        Ok(Tensor::from_list(List {
            shape: list.shape.clone(),
            indices: memory::collect(list.indices.iter().copied())?,
            values: memory::collect(values.iter().copied())?,
        }))
    }
}
