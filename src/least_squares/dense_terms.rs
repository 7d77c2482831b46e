//! The door for the dense terms of a regression: a block, constraints and a subspace.

use ndarray::Array2;

use crate::error::{Name, Result, ensure, tuple};
use crate::options::Options;
use crate::runtime::memory::{self, volume};
use crate::runtime::threads::Context;
use crate::source::OptionArray;

/// Finite matrices that fit the flat `x`. Those that are absent have no rows.
pub(crate) struct DenseTerms {
    pub block: Array2<f64>,
    /// One line for each row of the block, and one column for each right-hand side.
    pub target: Array2<f64>,
    pub constraints: Array2<f64>,
    pub subspace: Option<Array2<f64>>,
}

/// The value of an option as a matrix. A vector is one column.
fn matrix(
    cx: &Context,
    option: &[OptionArray<'_>],
    name: &'static str,
) -> Result<Option<Array2<f64>>> {
    let Some(mut source) =
        option.first().map(|held| held.source(Name::Plain(name))).transpose()?.flatten()
    else {
        return Ok(None);
    };
    if let [length] = *source.shape() {
        source = source.unflatten(&[length, 1])?;
    }
    source.to_matrix(cx).map(Some)
}

impl DenseTerms {
    pub fn given(options: &Options) -> bool {
        [&options.block, &options.block_response, &options.constraints, &options.subspace]
            .iter()
            .any(|option| !option.is_empty())
    }

    pub fn new(
        cx: &Context,
        options: &Options,
        columns: &[usize],
        right_hand_sides: usize,
    ) -> Result<Self> {
        let unknowns = volume(columns);
        let rows_on_x = |option, name| {
            let mut rows =
                matrix(cx, option, name)?.unwrap_or_else(|| Array2::zeros((0, unknowns as usize)));
            if rows.dim() == (unknowns as usize, 1) && unknowns > 1.0 {
                rows = rows.reversed_axes();
            }
            ensure!(
                rows.ncols() as f64 == unknowns,
                "{name} has {} columns, but x has {unknowns} entries",
                rows.ncols()
            );
            Ok(rows)
        };
        let block = rows_on_x(&options.block, "`block`")?;
        let constraints = rows_on_x(&options.constraints, "`constraints`")?;
        let target = matrix(cx, &options.block_response, "`block_response`")?
            .map_or_else(|| memory::zeros((block.nrows(), right_hand_sides)), Ok)?;
        ensure!(
            target.dim() == (block.nrows(), right_hand_sides),
            "`block_response` has shape {}, but `block` has {} rows and there are {right_hand_sides} right-hand sides",
            tuple(target.shape()),
            block.nrows()
        );
        let subspace = matrix(cx, &options.subspace, "`subspace`")?;
        if let Some(basis) = &subspace {
            ensure!(
                basis.nrows() as f64 == unknowns,
                "`subspace` has {} rows, but x has {unknowns} entries",
                basis.nrows()
            );
            ensure!(constraints.is_empty(), "give `subspace` or `constraints`, not both");
        }
        Ok(Self { block, target, constraints, subspace })
    }
}
