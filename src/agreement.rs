//! What processes that share a tensor must have in common, and the check that they do.
//!
//! Each process repeats all the small work, and takes each decision for itself. Their sums mean something only if
//! that work has the same bits on all of them: a singular vector whose sign differs would spoil the result.

use std::fmt::Debug;

use crate::blas;
use crate::error::{Name, Result};
use crate::options::Options;
use crate::runtime::{Context, simd};
use crate::source::{Layout, OptionArray, Slab, Source, Tensor, Tiling, axis_order};

/// The entries that are read at a time.
const BLOCK: usize = 1 << 20;
/// A broadcast array can claim any size. No array that is copied has more blocks than this.
const MOST_BLOCKS: usize = 1 << 12;

#[derive(Default)]
pub(crate) struct Checksum(crc32fast::Hasher);

impl Checksum {
    pub fn of(value: impl Debug) -> Self {
        Self::default().and(value)
    }

    /// Adds a value whose debugging text is complete.
    pub fn and(mut self, value: impl Debug) -> Self {
        self.0.update(format!("{value:?}").as_bytes());
        self
    }

    pub fn and_tensors(self, tensors: &[Tensor<'_>]) -> Self {
        tensors.iter().fold(self, |sum, tensor| {
            let source = Source::new(tensor.clone(), Name::Plain("an argument"));
            sum.and_source(source.ok(), MOST_BLOCKS)
        })
    }

    /// An argument that cannot be read adds nothing. The call itself will say what is wrong with it.
    fn and_source(mut self, source: Option<Source<'_>>, most_blocks: usize) -> Self {
        let Some(source) = source else { return self.and("none") };
        let shape = source.shape();
        if let Some(sparse) = source.sparse() {
            for (indices, values) in (0..shape[0]).map(|first| sparse.slice(first)) {
                self.0.update(&indices.len().to_le_bytes());
                self.0.update(bytemuck::cast_slice(indices));
                self.0.update(bytemuck::cast_slice(values));
            }
        } else if source.cost().allows_dense_pass() {
            let order = axis_order(shape.len(), Layout::RowMajor);
            for block in Tiling::contiguous(shape, &order, BLOCK).blocks().take(most_blocks) {
                let entries =
                    source.with_block(&Context::serial(), &block, |view| view.widened(&order));
                self.0.update(bytemuck::cast_slice(&entries.unwrap_or_default()));
            }
        }
        self.and(shape)
    }

    fn and_option_array(self, array: &OptionArray<'_>, most_blocks: usize) -> Self {
        match array {
            OptionArray::Number(number) => self.and(number),
            _ => {
                self.and_source(array.source(Name::Plain("an option")).ok().flatten(), most_blocks)
            }
        }
    }
}

/// Compares everything but the data with the other processes, and notes any difference in the slab's team.
/// Returns the place in [`simd::allowed`] of the best instruction set that all of them have.
pub(crate) fn agree(slab: &mut Slab<'_>, arguments: Checksum, options: &Options) -> Result<usize> {
    slab.check_cover()?;
    slab.team.count()?;
    // Another release may send another number of checksums, so this one goes first, by itself.
    let release = Checksum::of((env!("CARGO_PKG_VERSION"), options.tuning)).0.finalize();
    if slab.team.are_equal(&[release])? != [true] {
        slab.team.disagree("the processes run different releases of kronreg".into());
        return Ok(0);
    }

    let mut terms = vec![
        (
            Checksum::of((&slab.shape, slab.axis)),
            "the shape of the tensor, or the axis along which it is cut".into(),
        ),
        (arguments, "the function that they call, or its factors, ranks or other arguments".into()),
    ];
    // The result does not depend on the number of threads.
    for (name, value) in options.texts().into_iter().filter(|(name, _)| *name != "threads") {
        terms.push((Checksum::of(value), format!("option `{name}`")));
    }
    for (name, arrays) in options.arrays() {
        // These are as large as the tensor, and each process uses only its own part, so the start is enough.
        let most_blocks = if ["weights", "mask"].contains(&name) { 1 } else { MOST_BLOCKS };
        let checksum = arrays
            .iter()
            .fold(Checksum::default(), |sum, array| sum.and_option_array(array, most_blocks));
        terms.push((checksum, format!("option `{name}`")));
    }
    terms.push((
        Checksum::of((blas::configuration(), blas::kernel_name())),
        "their OpenBLAS, or the kernel that it has chosen; use one build, and set OPENBLAS_CORETYPE to the oldest of the processors, such as Haswell".into(),
    ));
    let (checksums, subjects): (Vec<u32>, Vec<String>) =
        terms.into_iter().map(|(checksum, subject)| (checksum.0.finalize(), subject)).unzip();
    let are_equal = slab.team.are_equal(&checksums)?;

    let is_allowed = |name: &str| simd::allowed().iter().any(|level| level.0 == name);
    let levels_agree = slab.team.are_equal(&simd::NAMES.map(|name| is_allowed(name).into()))?;
    let is_common = |name: &str| {
        simd::NAMES.iter().zip(&levels_agree).any(|(own, agree)| *own == name && *agree)
    };

    if let Some(first) = are_equal.iter().position(|is_equal| !is_equal) {
        slab.team.disagree(format!("the processes differ in {}", subjects[first]));
    }
    Ok(simd::allowed().iter().position(|level| is_common(level.0)).unwrap_or(0))
}
