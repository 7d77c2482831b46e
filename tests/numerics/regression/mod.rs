//! Kronecker regression.

mod accuracy;
mod bad_input;
mod bounds;
mod degenerate;
mod designs;
mod factor_routes;
mod products;
mod sampling;
mod solve;
mod sparse_factors;
mod terms;
