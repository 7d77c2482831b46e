//! A tensor inside one call: checked, named for messages, and counting what is read.

use std::cell::Cell;
use std::sync::Arc;

use ndarray::{ArrayView, ArrayViewD, Dimension};

use super::Dims;
use super::adjustments::{AxisScales, Filling};
use super::store::Store;
use super::stores::{
    ElementType, Layout, NAN_ADVICE, Slab, Sparse, Strided, axis_order, cut_within_a_slice,
};
use super::tensor::Tensor;
use crate::error::{Error, ErrorKind, Index, Name, Result, ensure, tuple};
use crate::runtime::memory;
use crate::scale;

/// Has from 1 to [`MAX_ORDER`] axes, none of them empty.
pub(crate) struct Source<'a> {
    pub(super) store: Store<'a>,
    name: Name,
    /// Added to the message about a NaN.
    nan_advice: &'static str,
    entries_read: Cell<u64>,
    /// Passes and gathers see the entries divided by this power of two.
    exponent: Cell<i32>,
    /// And multiplied by these, unless there are none.
    pub(super) scales: AxisScales,
    pub(super) filling: Option<&'a dyn Filling>,
}

impl<'a> Source<'a> {
    pub fn new(tensor: Tensor<'a>, name: Name) -> Result<Self> {
        tensor.check_shape(name)?;
        ensure!(tensor.list().is_none(), "{name} cannot be a list of observed cells here");
        if let Store::Slab(slab) = &tensor.0
            && !slab.team.is_counted()
        {
            slab.check_cover()?;
        }
        Ok(Self::trusted(tensor.0, name))
    }

    fn trusted(store: Store<'a>, name: Name) -> Self {
        Self {
            store,
            name,
            nan_advice: "",
            entries_read: Cell::new(0),
            exponent: Cell::new(0),
            scales: Vec::new(),
            filling: None,
        }
    }

    /// The data of a fit, where NaN may stand for a missing cell.
    pub fn data(tensor: Tensor<'a>, name: &'static str) -> Result<Self> {
        Ok(Self { nan_advice: NAN_ADVICE, ..Self::new(tensor, Name::Plain(name))? })
    }

    /// An intermediate result.
    pub fn of<D: Dimension>(view: ArrayView<'a, f64, D>) -> Self {
        Self::trusted(Store::Array(view.into()), Name::Plain("an intermediate result"))
    }

    /// This process's share of an intermediate result that is cut as `slab` is.
    pub fn of_share<D: Dimension>(
        view: ArrayView<'a, f64, D>,
        slab: &Slab<'a>,
        order: &[usize],
    ) -> Self {
        let store = Store::Slab(slab.like(view.into(), order));
        Self::trusted(store, Name::Plain("an intermediate result"))
    }

    pub fn slab(&self) -> Option<&Slab<'a>> {
        if let Store::Slab(slab) = &self.store { Some(slab) } else { None }
    }

    /// Whether passes see the stored entries, but for the power of two.
    pub fn is_as_stored(&self) -> bool {
        self.scales.is_empty() && self.filling.is_none()
    }

    /// Whether a pass works on copies of its blocks, to fill their gaps.
    pub fn is_mostly_copied(&self) -> bool {
        self.filling.is_some()
    }

    /// The type of the entries of an array, if passes read them as they are stored.
    pub fn element(&self) -> Option<ElementType> {
        let stored = match &self.store {
            Store::Blocks(blocks) => Some(blocks.grid.element),
            _ => self.array().map(Strided::element),
        };
        stored.filter(|_| self.exponent() == 0 && self.is_as_stored())
    }

    pub fn name(&self) -> Name {
        self.name
    }

    pub fn shape(&self) -> &[usize] {
        self.store.shape()
    }

    pub fn entries_read(&self) -> u64 {
        self.entries_read.get()
    }

    pub fn exponent(&self) -> i32 {
        self.exponent.get()
    }

    /// From now on, entries of this magnitude are seen as near 1.
    pub fn rescale(&self, magnitude: f64) {
        self.exponent.set(self.exponent() + scale::exponent(magnitude));
    }

    /// Rescales if `largest`, the largest entry as it is seen now, is of an extreme scale.
    pub fn rescale_if_extreme(&self, largest: f64) {
        if scale::extreme_exponent(&[largest]) != 0 {
            self.rescale(largest);
        }
    }

    /// The same entries, with a count and a scale of their own.
    pub fn unread_copy(&self) -> Self {
        Self { nan_advice: self.nan_advice, ..Self::trusted(self.store.clone(), self.name) }
    }

    /// The same entries in the same scale, with the gaps filled, and a count of its own.
    pub fn filled(&self, filling: &'a dyn Filling) -> Self {
        Self { filling: Some(filling), exponent: self.exponent.clone(), ..self.unread_copy() }
    }

    /// From now on, passes and gathers see the entries multiplied by a factor for each axis.
    pub fn weigh(&mut self, scales: AxisScales) {
        self.scales = scales;
    }

    /// The source with this shape, if it has it but for trailing 1s, or is flat.
    pub fn shaped_as(self, shape: &[usize]) -> Option<Self> {
        let trimmed = |shape: &[usize]| {
            Dims::from(
                &shape[..shape.iter().rposition(|&length| length > 1).map_or(0, |axis| axis + 1)],
            )
        };
        let own = trimmed(self.shape());
        let mut source = self;
        if own != trimmed(shape) && !(own.len() == 1 && Some(own[0]) == memory::exact_volume(shape))
        {
            return None;
        }
        while source.shape().len() > own.len().max(1) {
            source = source.last_at(0);
        }
        Some(match (source.shape().len(), &source.store) {
            (1, _) => source.unflatten(shape).ok()?,
            (_, Store::Array(view)) => {
                Self { store: Store::Array(view.padded(shape.len())), ..source }
            }
            _ => source,
        })
    }

    /// The source repeated to this shape, along axes that it lacks or has once. Its axes are matched
    /// with the last ones of `shape`, as in NumPy, or `from_front` with the first, as in MATLAB.
    pub fn broadcast(self, shape: &[usize], from_front: bool) -> Option<Self> {
        match &self.store {
            _ if self.shape() == shape => Some(self),
            Store::Array(view) => {
                Some(Self { store: Store::Array(view.broadcast(shape, from_front)?), ..self })
            }
            _ => None,
        }
    }

    /// The entries of an array of 64-bit integers in C order, which `f64` might round.
    pub fn wide_integers(&self) -> Result<Option<Vec<i128>>> {
        self.array().map_or(Ok(None), Strided::wide_integers)
    }

    /// The entries whose last index is `last`, without that axis.
    pub fn last_at(&self, last: usize) -> Self {
        let store = match &self.store {
            Store::Array(view) => Store::Array(view.last_at(last)),
            Store::Blocks(blocks) => Store::Blocks(blocks.last_at(last)),
            Store::Slab(slab) => Store::Slab(slab.last_at(last)),
            other => Store::Callback(other.callback().last_at(last)),
        };
        Self { nan_advice: self.nan_advice, ..Self::trusted(store, self.name) }
    }

    pub fn array(&self) -> Option<&Strided<'a>> {
        if let Store::Array(view) = &self.store { Some(view) } else { None }
    }

    /// The entries where they lie, if they are `f64` without a gap, and passes see them as they are.
    pub fn in_place(&self) -> Option<ArrayViewD<'a, f64>> {
        self.array().filter(|_| self.exponent() == 0 && self.is_as_stored())?.as_contiguous()
    }

    /// The sparse tensor itself, unless the source is weighed or filled.
    pub fn sparse(&self) -> Option<&Arc<Sparse>> {
        if let Store::Sparse(sparse) = &self.store
            && self.is_as_stored()
        {
            Some(sparse)
        } else {
            None
        }
    }

    /// The axes from the slowest to the fastest.
    pub fn memory_order(&self) -> Dims {
        match &self.store {
            Store::Array(view) => view.memory_order(),
            Store::Blocks(blocks) => axis_order(self.shape().len(), blocks.grid.layout),
            Store::Slab(slab) => slab.order.clone(),
            other => axis_order(other.shape().len(), Layout::RowMajor),
        }
    }

    /// Splits axis 0 into axes of these lengths, the last of which runs fastest.
    pub fn unflatten(self, lengths: &[usize]) -> Result<Self> {
        let store = match &self.store {
            Store::Array(view) => Store::Array(view.unflatten(lengths)),
            Store::Slab(slab) => {
                Store::Slab(slab.unflatten(lengths).ok_or_else(|| cut_within_a_slice(self.name))?)
            }
            other => Store::Callback(other.callback().unflatten(lengths)),
        };
        Ok(Self { store, ..self })
    }

    /// A function that fails on the first value that is not finite, naming its index.
    #[allow(clippy::type_complexity)]
    pub fn checker(&self) -> impl Fn(&[f64], &dyn Fn(usize) -> Dims) -> Result<()> + Sync {
        let name = self.name;
        let nan_advice = self.nan_advice;
        move |values, index| {
            if scale::largest(values).is_finite() {
                return Ok(());
            }
            let Some(position) = values.iter().position(|x| !x.is_finite()) else { return Ok(()) };
            let value = values[position];
            let index = tuple(index(position).into_iter().map(Index));
            let advice = if value.is_nan() { nan_advice } else { "" };
            let text = format!("{name} holds {value} at {index}{advice}");
            Err(Error::new(ErrorKind::NotFinite, text))
        }
    }

    pub fn count(&self, entries: f64) {
        self.entries_read.set(self.entries_read.get().saturating_add(entries as u64));
    }
}
