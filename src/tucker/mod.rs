//! Tucker decomposition: `X ≈ G ×₁ A₁ … ×ₙ Aₙ`, with a small core `G`.
//!
//! With a ridge λ the loss is `‖X − X̂‖² + λ (‖G‖² + Σ ‖Aₙ‖²)`. The exact methods all keep an
//! orthonormal basis `Uₙ` of each factor, and see the data only through its projections on those.
//!
//! `decompose` chooses among `exact`, `sampled` and `gaps`. All of them iterate in `sweep`.

mod bases;
mod canonical;
mod completion;
mod decompose;
mod exact;
mod hosvd;
mod model;
mod products;
mod ranks;
mod request;
mod sampled;
mod start;
mod subspace;
mod sweep;
mod unfolded;
mod updates;

pub use decompose::{Decomposition, tucker};
pub use model::Tucker;
