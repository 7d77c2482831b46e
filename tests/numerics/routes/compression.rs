//! The routes of compression.

use kronreg::{Options, compress, decompress};

use crate::support::*;

forced! {
    error_bound: "quantized to the error bound";
    byte_budget: "quantized to the byte budget";
    constant: "one value for all entries";
    lossless: "entries stored as they are";
    noise: "fallback: no model within the bound was smaller than the array";
}

fn low_rank(random: &mut Random) -> Grid {
    let order = random.between(2, 3);
    let (shape, ranks) = (random.lengths(order, 12, 18), random.lengths(order, 1, 3));
    random.low_rank(&shape, &ranks) * random.scale()
}

fn check(x: &Grid, options: Options, most_error: f64, most_bytes: usize) -> String {
    let compressed = compress(x, &options).unwrap();
    let bytes = decompress(&compressed.bytes, &Options::new()).unwrap().bytes;
    let restored: Vector = bytes.as_chunks().0.iter().map(|&x| f64::from_ne_bytes(x)).collect();
    assert_close(&restored, x, most_error);
    assert!(compressed.bytes.len() <= most_bytes, "{} bytes", compressed.bytes.len());
    compressed.route
}

/// More than any header takes.
const HEADER: usize = 100;

fn error_bound(random: &mut Random) -> String {
    let (x, bound) = (low_rank(random), random.pick(&[1e-1, 1e-2, 1e-4]));
    check(&x, Options::new().max_error(bound), bound, 4 * x.len())
}

fn byte_budget(random: &mut Random) -> String {
    check(&low_rank(random), Options::new().max_bytes(500), 0.01, 500)
}

fn constant(random: &mut Random) -> String {
    let x = Grid::from_elem(random.lengths(2, 12, 18), random.scale());
    check(&x, Options::new().max_error(0.1), 1e-15, HEADER)
}

fn lossless(random: &mut Random) -> String {
    let x = low_rank(random);
    check(&x, Options::new().max_error(1e-15), 0.0, 8 * x.len() + HEADER)
}

fn noise(random: &mut Random) -> String {
    let shape = random.lengths(2, 5, 6);
    let x = random.grid(&shape);
    check(&x, Options::new().max_error(1e-12), 1e-12, 8 * x.len() + HEADER)
}
