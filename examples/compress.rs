//! Compresses a smooth field, and fits polynomials to the same data.

use kronreg::Options;
use kronreg::ndarray::{Array2, Array3};

fn main() -> kronreg::Result<()> {
    let field = Array3::from_shape_fn((60, 50, 40), |(i, j, k)| 1.0 / (30 + i + j + k) as f32);

    let found = kronreg::tucker(&field, &[4, 4, 4], &Options::new())?;
    println!(
        "Tucker: loss {:.1e}, {:.0} times smaller",
        found.report.loss,
        found.model.compression_ratio()
    );

    let cubics =
        [60, 50, 40].map(|n| Array2::from_shape_fn((n, 4), |(i, p)| (i as f64).powi(p as i32)));
    let fit = kronreg::solve(&cubics, &field, &Options::new())?;
    println!("cubics: loss {:.1e}", fit.report.loss);
    assert!(found.report.loss < fit.report.loss, "free factors fit better than given ones");
    Ok(())
}
