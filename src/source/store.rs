//! The kinds of place where a tensor's entries may be.

use std::borrow::Cow;
use std::sync::Arc;

use super::stores::{Blocks, Callback, List, Slab, Sparse, Strided};

#[derive(Clone)]
pub(super) enum Store<'a> {
    Array(Strided<'a>),
    Callback(Callback<'a>),
    Blocks(Blocks<'a>),
    Sparse(Arc<Sparse>),
    Slab(Slab<'a>),
    /// Never in a [`Source`].
    Observed(Arc<List>),
}

impl<'a> Store<'a> {
    /// Any store but an array gives single entries as a callback does.
    pub fn callback(&self) -> Cow<'_, Callback<'a>> {
        match self {
            Store::Array(_) | Store::Observed(_) => unreachable!("neither is read by a callback"),
            Store::Callback(callback) => Cow::Borrowed(callback),
            Store::Blocks(blocks) => Cow::Owned(blocks.callback()),
            Store::Slab(slab) => Cow::Owned(slab.callback()),
            Store::Sparse(sparse) => Cow::Owned(sparse.callback()),
        }
    }

    pub fn shape(&self) -> &[usize] {
        match self {
            Store::Array(view) => view.shape(),
            Store::Callback(callback) => &callback.shape,
            Store::Blocks(blocks) => &blocks.grid.shape,
            Store::Sparse(sparse) => &sparse.shape,
            Store::Slab(slab) => &slab.shape,
            Store::Observed(list) => &list.shape,
        }
    }
}
