//! The response of a regression with its weights, validated, in the form that its solver reads.

use std::sync::Arc;

use crate::error::{Result, ensure};
use crate::kron::Form;
use crate::options::Options;
use crate::runtime::{Context, memory, volume};
use crate::source::{AxisScales, List, Source, Tensor};
use crate::weights::{Cells, Weights};

/// Bytes of bookkeeping for each right-hand side that is solved on its own. It is checked in advance,
/// since a broadcast array can claim billions of them.
const BYTES_PER_RIGHT_HAND_SIDE: f64 = 4096.0;

pub(crate) struct Response<'a> {
    /// How the caller shaped it.
    pub form: Form,
    pub(super) cells: ResponseCells<'a>,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(super) enum ResponseCells<'a> {
    /// Each weight is a product of one for each axis, and the SVD can do all that is asked. The source is
    /// multiplied by `root_weights` as it is read, and the rows of the factors must be too.
    Separable {
        source: Source<'a>,
        root_weights: AxisScales,
        observed: f64,
    },
    /// A grid for each right-hand side, since each may have its own gaps. `whole` holds them all.
    Grids {
        whole: Source<'a>,
        parts: Vec<(Source<'a>, Weights<'a>)>,
    },
    Listed(Arc<List>, Weights<'a>),
}

impl<'a> Response<'a> {
    /// `rows` are those of the factors.
    pub fn new(
        cx: &Context,
        rows: &[usize],
        response: Tensor<'a>,
        options: &Options<'a>,
    ) -> Result<Self> {
        if let Some(list) = response.list() {
            list.check_grid(rows)?;
            let cells =
                Cells { grid: rows, right_hand_sides: None, listed: Some(list.values.len()) };
            let weights = Weights::new(cx, options, cells)?;
            return Ok(Self {
                form: Form::with_right_hand_sides(1),
                cells: ResponseCells::Listed(list, weights),
            });
        }
        let (source, form) = Form::of(Source::data(response, "the response")?, rows, "rows")?;
        memory::check_allocatable(size_of::<f64>() as f64 * form.count() as f64)?;
        let cells = Cells { grid: rows, right_hand_sides: form.right_hand_sides, listed: None };
        let weights = Weights::new(cx, options, cells)?;
        let is_separable = !weights.has_cell_weights()
            && !options.needs_normal_equations()
            && !weights.skips_any(cx, &source)?;
        let cells = match is_separable {
            true => ResponseCells::separable(source, rows, weights.axes)?,
            false => ResponseCells::grids(source, form, weights)?,
        };
        Ok(Self { form, cells })
    }

    /// The source, if the SVD of the factors solves this problem.
    pub fn separable_source(&self) -> Option<&Source<'a>> {
        match &self.cells {
            ResponseCells::Separable { source, .. } => Some(source),
            _ => None,
        }
    }

    pub fn entries_read(&self) -> u64 {
        match &self.cells {
            ResponseCells::Separable { source, .. } => source.entries_read(),
            ResponseCells::Grids { whole, parts } => {
                whole.entries_read()
                    + parts.iter().map(|(part, _)| part.entries_read()).sum::<u64>()
            }
            ResponseCells::Listed(list, _) => list.values.len() as u64,
        }
    }
}

impl<'a> ResponseCells<'a> {
    fn separable(mut source: Source<'a>, rows: &[usize], mut weights: AxisScales) -> Result<Self> {
        let mut observed = volume(rows);
        for weights in weights.iter_mut().flatten() {
            let positive = weights.iter().filter(|&&weight| weight > 0.0).count();
            observed = observed / weights.len() as f64 * positive as f64;
            weights.iter_mut().for_each(|weight| *weight = weight.sqrt());
        }
        ensure!(observed > 0.0, "no cell is observed");
        source.weigh(weights.clone());
        Ok(Self::Separable { source, root_weights: weights, observed })
    }

    fn grids(whole: Source<'a>, form: Form, weights: Weights<'a>) -> Result<Self> {
        let Some(count) = form.right_hand_sides else {
            return Ok(Self::Grids { parts: vec![(whole.unread_copy(), weights)], whole });
        };
        memory::check_allocatable(BYTES_PER_RIGHT_HAND_SIDE * count as f64)?;
        let parts = (0..count).map(|side| (whole.last_at(side), weights.of_side(side))).collect();
        Ok(Self::Grids { whole, parts })
    }
}
