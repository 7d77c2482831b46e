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
    /// The same cells, where only bounds keep them from being separable.
    pub(super) apart_from_bounds: Option<Separable<'a>>,
}

#[expect(clippy::large_enum_variant, reason = "there is one for each call")]
pub(super) enum ResponseCells<'a> {
    Separable(Separable<'a>),
    /// A grid for each right-hand side, since each may have its own gaps. `whole` holds them all.
    Grids {
        whole: Source<'a>,
        parts: Vec<(Source<'a>, Weights<'a>)>,
        /// The weights of `whole`, where it has several right-hand sides, and they all have the same.
        common: Option<Weights<'a>>,
    },
    Listed(Arc<List>, Weights<'a>),
}

/// Each weight is a product of one for each axis, and the SVD can do all that is asked. The source is
/// multiplied by `root_weights` as it is read, and the rows of the factors must be too.
pub(super) struct Separable<'a> {
    pub source: Source<'a>,
    pub root_weights: AxisScales,
    pub observed: f64,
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
                apart_from_bounds: None,
            });
        }
        let (source, form) = Form::of(Source::data(response, "the response")?, rows, "rows")?;
        memory::check_allocatable(size_of::<f64>() as f64 * form.count() as f64)?;
        let cells = Cells { grid: rows, right_hand_sides: form.right_hand_sides, listed: None };
        let weights = Weights::new(cx, options, cells)?;
        let may_be_separable = !weights.has_cell_weights() && !options.needs_normal_equations();
        if may_be_separable && !weights.skips_any(cx, &source)? {
            if !options.has_bounds() {
                let cells = ResponseCells::Separable(Separable::new(source, rows, weights.axes)?);
                return Ok(Self { form, cells, apart_from_bounds: None });
            }
            let separable = Separable::new(source.unread_copy(), rows, weights.axes.clone())?;
            let cells = ResponseCells::grids(cx, source, form, weights, options)?;
            return Ok(Self { form, cells, apart_from_bounds: Some(separable) });
        }
        Ok(Self {
            form,
            cells: ResponseCells::grids(cx, source, form, weights, options)?,
            apart_from_bounds: None,
        })
    }

    /// The source, if the SVD of the factors solves this problem.
    pub fn separable_source(&self) -> Option<&Source<'a>> {
        match &self.cells {
            ResponseCells::Separable(separable) => Some(&separable.source),
            _ => None,
        }
    }

    pub fn entries_read(&self) -> u64 {
        let apart_from_bounds =
            self.apart_from_bounds.as_ref().map_or(0, |own| own.source.entries_read());
        match &self.cells {
            ResponseCells::Separable(separable) => separable.source.entries_read(),
            ResponseCells::Grids { whole, parts, .. } => {
                apart_from_bounds
                    + whole.entries_read()
                    + parts.iter().map(|(part, _)| part.entries_read()).sum::<u64>()
            }
            ResponseCells::Listed(list, _) => list.values.len() as u64,
        }
    }
}

impl<'a> Separable<'a> {
    fn new(mut source: Source<'a>, rows: &[usize], mut weights: AxisScales) -> Result<Self> {
        let mut observed = volume(rows);
        for weights in weights.iter_mut().flatten() {
            let positive = weights.iter().filter(|&&weight| weight > 0.0).count();
            observed = observed / weights.len() as f64 * positive as f64;
            weights.iter_mut().for_each(|weight| *weight = weight.sqrt());
        }
        ensure!(observed > 0.0, "no cell is observed");
        source.weigh(weights.clone());
        Ok(Self { source, root_weights: weights, observed })
    }
}

impl<'a> ResponseCells<'a> {
    fn grids(
        cx: &Context,
        whole: Source<'a>,
        form: Form,
        weights: Weights<'a>,
        options: &Options,
    ) -> Result<Self> {
        let Some(count) = form.right_hand_sides else {
            return Ok(Self::Grids {
                parts: vec![(whole.unread_copy(), weights)],
                whole,
                common: None,
            });
        };
        memory::check_allocatable(BYTES_PER_RIGHT_HAND_SIDE * count as f64)?;
        let parts = (0..count).map(|side| (whole.last_at(side), weights.of_side(side))).collect();
        // Under bounds each has a matrix of its own anyway, and with dense terms a target of its own.
        let may_share = count > 1 && !options.has_bounds() && !options.has_dense_terms();
        let common = (may_share && weights.grid(&whole).has_common_weights(cx)?).then_some(weights);
        Ok(Self::Grids { whole, parts, common })
    }
}
