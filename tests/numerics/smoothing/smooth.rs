//! Answers that are known in closed form. The Python tests compare the rest with dense solvers.

use kronreg::ndarray::Array2;
use kronreg::{Family, Options};

#[test]
fn a_plane_is_continued_across_a_hole() {
    let plane = Array2::from_shape_fn((30, 25), |(i, j)| 2.0 + i as f64 - 0.5 * j as f64);
    let mut holed = plane.clone();
    holed.slice_mut(kronreg::ndarray::s![8..20, 5..15]).fill(f64::NAN);
    let fit = kronreg::smooth(&holed, &Options::new()).unwrap();
    assert!(fit.values.iter().zip(&plane).all(|(found, truth)| (found - truth).abs() < 1e-6));
}

#[test]
fn a_poisson_fit_keeps_the_total() {
    let counts = Array2::from_shape_fn((20, 15), |(i, j)| (3 + i + (i * j) % 7) as u16);
    let fit = kronreg::smooth(&counts, &Options::new().family(Family::Poisson)).unwrap();
    assert!((fit.means.unwrap().sum() / f64::from(counts.sum()) - 1.0).abs() < 1e-6);
}
