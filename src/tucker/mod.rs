//! Tucker decomposition: `X ≈ G ×₁ A₁ … ×ₙ Aₙ`, with a small core `G`.
//!
//! With a ridge λ the loss is `‖X − X̂‖² + λ (‖G‖² + Σ ‖Aₙ‖²)`. The exact methods all keep an
//! orthonormal basis `Uₙ` of each factor, and see the data only through its projections on those.
//!
//! `decompose` chooses among `exact`, `sampled` and `gaps`. All of them iterate in `sweep`.

mod als;
mod bases;
mod block_updates;
mod canonical;
mod completion;
mod compression;
mod decompose;
mod error_bound;
mod exact;
mod excess;
mod factor_update;
mod filled;
mod filled_updates;
mod gaps;
mod growing_range;
mod hooi;
mod hosvd;
mod model;
mod momentum;
mod nonnegative;
mod nonnegative_start;
mod pass_updates;
mod products;
mod range_finder;
mod ranks;
mod request;
mod row_regressions;
mod row_update;
mod sampled;
mod schedule;
mod singular_vectors;
mod start;
mod sweep;
mod unfolded;

pub use decompose::{Decomposition, tucker};
pub use model::Tucker;
