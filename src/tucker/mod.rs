//! Tucker decomposition: `X ≈ G ×₁ A₁ … ×ₙ Aₙ`, with a small core `G`.
//!
//! With a ridge λ the loss is `‖X − X̂‖² + λ (‖G‖² + Σ ‖Aₙ‖²)`. The exact methods all keep an
//! orthonormal basis `Uₙ` of each factor, and see the data only through its projections on those.
//!
//! `decompose` runs the route that `plan` gives: on a `complete` tensor, from `sampled` entries, or by `completion`.
//! Each makes a `start`, iterates in `sweep`, and puts the model in its `canonical` form.

mod canonical;
mod complete;
mod completion;
mod decompose;

mod hosvd;
mod model;
mod plan;
mod products;
mod ranks;
mod request;
mod sampled;
mod start;
mod state;
mod subspace;
mod sweep;
mod updates;

pub use decompose::{Decomposition, tucker};
pub use model::Tucker;
