//! Arrays as the values of options.

use std::fmt;
use std::sync::Arc;

use super::checked::Source;
use super::store::Store;
use super::stores::{Sparse, Strided};
use super::tensor::Tensor;
use crate::error::{Name, Result, invalid};

/// A tensor as the value of an option. Options are shared between threads, and a callback cannot
/// be, so only the fact that it was one is kept.
#[derive(Clone)]
pub(crate) enum OptionArray<'a> {
    Array(Strided<'a>),
    Sparse(Arc<Sparse>),
    /// One number for every entry, given as text.
    Number(f64),
    Other,
}

impl<'a> OptionArray<'a> {
    pub fn new(tensor: impl Into<Tensor<'a>>) -> Self {
        match tensor.into().0 {
            Store::Array(view) => Self::Array(view),
            Store::Sparse(sparse) => Self::Sparse(sparse),
            _ => Self::Other,
        }
    }

    /// `None` for an empty tensor.
    pub fn source(&self, name: Name) -> Result<Option<Source<'a>>> {
        let tensor = Tensor(match self.clone() {
            Self::Array(view) => Store::Array(view),
            Self::Sparse(sparse) => Store::Sparse(sparse),
            Self::Number(number) => {
                return Err(invalid!("{name} must be an array, but is the number {number}"));
            }
            Self::Other => return Err(invalid!("{name} must be an array or a sparse tensor")),
        });
        (!tensor.shape().contains(&0)).then(|| Source::new(tensor, name)).transpose()
    }
}

impl fmt::Debug for OptionArray<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tensor")
    }
}
