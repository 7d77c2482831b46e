//! Compression: a Tucker model, quantized and entropy-coded. `docs/krz.md` specifies the bytes.
//!
//! With orthonormal factors, an error in the core is the same error in the tensor. So the whole core is quantized
//! with one step, and a column of a factor with a step in inverse proportion to the norm of its slice of the core.

mod bits;
mod compress;
mod container;
mod context;
mod decoder;
mod elements;
mod encoder;
mod factor;
mod gaps;
mod original;
mod plan;
mod quantized;
mod quantizer;

pub use compress::{Compressed, compress};
pub(crate) use container::Header;
pub use decoder::{Decoder, Decompressed, decompress};
