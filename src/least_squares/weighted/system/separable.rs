//! Sums of Kronecker products.

use crate::error::Result;
use crate::kron::{Factor, into_matrix};
use crate::pass::{Operands, add_multiple, expand};
use crate::runtime::{Context, into_vec, memory, viewed};
use crate::source::Dims;

/// A multiple of a Kronecker product of symmetric matrices, in which `None` is the identity.
#[derive(Clone)]
pub(crate) struct Term<'a> {
    pub strength: f64,
    pub matrices: Dims<Option<&'a Factor>>,
}

impl Term<'_> {
    /// For a regularizer: 0 for the ridge, and n + 1 for the penalty of axis n.
    pub fn number(&self) -> usize {
        self.matrices.iter().position(Option::is_some).map_or(0, |axis| axis + 1)
    }

    pub fn trace(&self, shape: &[usize]) -> f64 {
        let trace = |(matrix, &size): (&Option<&Factor>, &usize)| {
            matrix.map_or(size as f64, |matrix| matrix.diagonal().sum())
        };
        self.strength * self.matrices.iter().zip(shape).map(trace).product::<f64>()
    }

    /// Adds the term times the flat `x` to `out`.
    pub fn add_product(
        &self,
        cx: &Context,
        shape: &[usize],
        x: &[f64],
        out: &mut [f64],
    ) -> Result<()> {
        let matrices: Dims<_> = self.matrices.iter().map(|a| a.map(Factor::matrix)).collect();
        add_multiple(out, self.strength, &kron_times(cx, shape, &matrices, x)?);
        Ok(())
    }
}

/// The Kronecker product times a flat `x` of this shape. `None` is the identity.
pub(crate) fn kron_times(
    cx: &Context,
    shape: &[usize],
    matrices: &Operands<'_>,
    x: &[f64],
) -> Result<Vec<f64>> {
    let x = viewed(shape, x);
    Ok(into_vec(into_matrix(expand(cx, x, matrices)?, 1)?))
}

/// The diagonal of a sum of terms, given the diagonal that stands for each matrix on each axis.
pub(crate) fn diagonal_of_sum(
    shape: &[usize],
    terms: &[Term<'_>],
    diagonal_of: impl Fn(usize, &Factor) -> Result<Vec<f64>>,
) -> Result<Vec<f64>> {
    let mut sum = memory::buffer::<f64>(shape)?;
    for term in terms {
        let mut entries = vec![term.strength];
        for (axis, &size) in shape.iter().enumerate() {
            let own = term.matrices[axis].map(|matrix| diagonal_of(axis, matrix)).transpose()?;
            let mut longer = memory::buffer(&[entries.len(), size])?;
            for (line, &entry) in longer.chunks_exact_mut(size).zip(&entries) {
                match &own {
                    Some(own) => add_multiple(line, entry, own),
                    None => line.fill(entry),
                }
            }
            entries = longer;
        }
        add_multiple(&mut sum, 1.0, &entries);
    }
    Ok(sum)
}
