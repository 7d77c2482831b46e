//! The rows of a Kronecker product at which a fit is evaluated.

use ndarray::{Array1, Axis};

use super::factors::Factors;
use super::sampled_rows::SampledRows;
use crate::error::{Result, ensure, tuple};
use crate::pass::expand;
use crate::runtime::{Context, into_vec, memory, viewed};
use crate::source::{Dims, List, standard};

#[derive(Clone, Copy)]
pub(crate) enum Places<'a> {
    /// Every row, in C order.
    Grid,
    /// Those of the list, in its order.
    Listed(&'a List),
    /// Row i of every factor belongs to point i.
    Points,
}

impl Places<'_> {
    /// The shape of the values, for factors with these numbers of rows.
    pub fn shape(self, rows: &[usize]) -> Result<Dims> {
        Ok(match self {
            Self::Grid => rows.into(),
            Self::Listed(list) => Dims::from_elem(list.values.len(), 1),
            Self::Points => {
                ensure!(
                    rows.iter().all(|&count| count == rows[0]),
                    "every axis must have one entry for each point, but they have {}",
                    tuple(rows)
                );
                Dims::from_elem(rows[0], 1)
            }
        })
    }

    /// `K x` at these places, for a flat `x`.
    pub fn values(self, cx: &Context, factors: &Factors, x: &[f64]) -> Result<Vec<f64>> {
        let matrices = factors.views();
        let order = matrices.len();
        let count = self.shape(&factors.rows())?[0];
        match self {
            Self::Grid => {
                let x = viewed(&factors.columns()[..], x);
                let matrices: Dims<_> = matrices.into_iter().map(Some).collect();
                Ok(into_vec(standard(expand(cx, x, &matrices)?)?))
            }
            Self::Listed(list) => {
                let rows = viewed((count, order), &list.indices);
                SampledRows::entries(cx, &matrices, x, rows)
            }
            Self::Points => {
                let points = Array1::from(memory::collect(0..count)?).insert_axis(Axis(1));
                let rows = points.broadcast((count, order)).expect("one column");
                SampledRows::entries(cx, &matrices, x, rows)
            }
        }
    }
}
