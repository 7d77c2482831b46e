//! Problems so large that they take multigrid, by their optimality conditions. The Python tests
//! compare them with a sparse direct solver.

use kronreg::ErrorKind::InvalidArgument;
use kronreg::ndarray::s;
use kronreg::{Fit, Options, Tune, solve};

use crate::support::*;

/// One coefficient for each cell, under second differences.
fn fill_in(b: &Grid) -> kronreg::Result<Fit> {
    let factors = identities(b.shape());
    solve(&factors, b, &skipping().penalties(&roughness(&factors, 2, 1.0)))
}

#[test]
fn an_image_takes_weights_a_ridge_and_a_constraint() {
    let (mut random, shape) = (Random::new(0), [201, 230]);
    let image =
        random.noisy(tabulate(&shape, &|at| (at[0] / 20.0).sin() * (at[1] / 15.0).cos()), 0.1);
    let mut image = holed(&image, &random.mask(&shape, 0.7));
    image.slice_mut(s![40..90, 100..160]).fill(f64::NAN);
    let weights = random.uniform(&shape[..]).mapv(|u| 10f64.powf(4.0 * u - 2.0));
    let (penalties, ones) =
        ([differences(201, 2) * 3.0, differences(230, 2)], Vector::ones(image.len()));
    let options =
        skipping().weights([&weights]).penalties(&penalties).ridge(1e-3).constraints(&ones);
    let x = solve(&identities(&shape), &image, &options).unwrap().x;
    // At the constrained minimum, the gradient is a multiple of the constraint's row.
    let gradient =
        nan_as_zero(&(&x - &image)) * &weights + penalty_gradient(&x, &penalties) + &x * 1e-3;
    assert_at_most(highest(&gradient) - lowest(&gradient), 1e-7);
    assert_at_most(x.sum().abs(), 1e-8);
}

#[test]
fn splines_on_a_cylinder_are_stationary_after_few_passes() {
    for shapes in [[(110, 21), (100, 20), (105, 23)], [(150, 70), (140, 75), (3, 3)]] {
        println!("{shapes:?}");
        let (factors, penalties): (Vec<_>, Vec<_>) = (shapes.iter())
            .map(|&(points, count)| match count {
                3 => (Matrix::eye(3), no_rows(3)),
                _ => (splines_of_degree(points, count, 3), differences(count, 2)),
            })
            .unzip();
        let axes = shapes.map(|(points, _)| linspace(-1.0, 1.0, points));
        let b = Random::new(0).noisy(outer(&axes, |a, b| a + b).mapv(f64::sin), 0.1);
        let inside =
            mask_where(b.shape(), &|at| axes[0][at[0]].powi(2) + axes[1][at[1]].powi(2) <= 0.8);
        let b = holed(&b, &inside);
        let fit = solve(&factors, &b, &skipping().penalties(&penalties)).unwrap();
        let residuals = nan_as_zero(&(&b - &times(&fit.x, &factors)));
        assert_agree(
            &times_transposed(&residuals, &factors),
            &penalty_gradient(&fit.x, &penalties),
            1e-8,
        );
        assert!(fit.report.converged && fit.report.entries_read <= 5 * b.len() as u64);
    }
}

#[test]
fn cells_on_one_line_leave_a_plane_undetermined() {
    let diagonal = tabulate(&[201, 230], &|at| if at[0] == at[1] { 1.0 } else { f64::NAN });
    assert_refused(fill_in(&diagonal), InvalidArgument, "undetermined");
}

/// A bilinear surface, and the same with nothing but its corners.
fn corners(rows: usize, columns: usize) -> (Grid, Grid) {
    let bilinear =
        tabulate(&[rows, columns], &|at| 1.0 + at[0] - 2.0 * at[1] + at[0] * at[1] / 50.0);
    let seen = mask_where(&[rows, columns], &|at| at[0] % (rows - 1) + at[1] % (columns - 1) == 0);
    let corners = holed(&bilinear, &seen);
    (bilinear, corners)
}

#[test]
fn four_corners_determine_a_surface() {
    let (bilinear, b) = corners(120, 130);
    assert_agree(&fill_in(&b).unwrap().x, &bilinear, 1e-5);
}

/// The refusal takes time cubic in the cells, so this grid is about the smallest that is iterated on.
#[test]
fn three_corners_do_not_determine_a_surface() {
    let (_, mut b) = corners(75, 80);
    b[[0, 0]] = f64::NAN;
    assert_refused(fill_in(&b), InvalidArgument, "undetermined");
}

#[test]
fn the_degrees_of_freedom_of_a_complete_image_are_exact() {
    let wave = tabulate(&[90, 101], &|at| (at[0] / 9.0).sin() * (at[1] / 7.0).cos());
    let (b, factors) = (Random::new(0).noisy(wave, 0.3), identities(&[90, 101]));
    let penalties = roughness(&factors, 2, 1.0);
    let options = Options::new().penalties(&penalties).tune(Tune::Penalties);
    let report = solve(&factors, &b, &options).unwrap().report;
    let strengths = report.tuned.unwrap().strengths;
    let spectra = [0, 1].map(|axis| gram_eigenvalues(&penalties[axis]) * strengths[axis]);
    let expected = outer(&spectra, |s, t| 1.0 / (1.0 + s + t)).sum();
    assert_near(report.statistics.unwrap().degrees_of_freedom, expected, 1e-8);
    assert!(report.warnings.is_empty());
}
