//! Seeded data, plain linear algebra that shares nothing with the library, and assertions.

mod algebra;
mod assertions;
mod explicit;
mod grids;
mod inputs;
mod random;
mod structured;
mod wide;

pub use algebra::*;
pub use assertions::*;
pub use explicit::*;
pub use grids::*;
pub use inputs::*;
pub use random::*;
pub use structured::*;
pub use wide::*;

pub type Vector = kronreg::ndarray::Array1<f64>;
pub type Matrix = kronreg::ndarray::Array2<f64>;
pub type Grid = kronreg::ndarray::ArrayD<f64>;
/// True at the cells that were observed.
pub type Mask = kronreg::ndarray::ArrayD<bool>;
