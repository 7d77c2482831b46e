//! Smoothing in one call, against the regression that it stands for and against planted surfaces.

use std::f64::consts::PI;

use kronreg::Criterion::{Aic, Bic, Gcv, Reml};
use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::Family::{Gaussian, Poisson};
use kronreg::ndarray::{Array2, Axis, s};
use kronreg::{Options, Tune, smooth, solve};

use crate::support::*;

/// Coordinates with these numbers of points.
pub fn axes(rows: usize, columns: usize) -> [Vector; 2] {
    [linspace(0.0, 3.0, rows), linspace(0.0, 2.0, columns)]
}

pub fn truth(s: f64, t: f64) -> f64 {
    (2.0 * s).sin() * (2.0 * t).cos() + s
}

/// The truth on 40 × 30 points, with noise and a hole.
pub fn observations() -> Grid {
    let mut z = Random::new(0).noisy(outer(&axes(40, 30), truth), 0.1);
    z.slice_mut(s![10..15, 8..14]).fill(f64::NAN);
    z
}

/// The coordinates of each cell of a grid.
fn points(axes: &[Vector; 2]) -> [Vector; 2] {
    [flat(&outer(axes, |s, _| s)), flat(&outer(axes, |_, t| t))]
}

#[test]
fn a_plane_is_continued_across_a_hole() {
    let plane = Matrix::from_shape_fn((30, 25), |(i, j)| 2.0 + i as f64 - 0.5 * j as f64);
    let mut holed = plane.clone();
    holed.slice_mut(s![8..20, 5..15]).fill(f64::NAN);
    let fit = smooth(&holed, &Options::new()).unwrap();
    assert!(fit.values.iter().zip(&plane).all(|(found, truth)| (found - truth).abs() < 1e-6));
}

#[test]
fn a_poisson_fit_keeps_the_total() {
    let counts = Array2::from_shape_fn((20, 15), |(i, j)| (3 + i + (i * j) % 7) as u16);
    let fit = smooth(&counts, &Options::new().family(Poisson)).unwrap();
    assert!((fit.means.unwrap().sum() / f64::from(counts.sum()) - 1.0).abs() < 1e-6);
}

#[test]
fn it_is_the_regression_on_its_splines() {
    let (z, axes) = (observations(), axes(40, 30));
    let smoothed = smooth(&z, &Options::new().coordinates(&axes).splines(&[12, 9])).unwrap();
    let bases = splines(&[(40, 12), (30, 9)]);
    let penalties = roughness(&bases, 2, 1.0);
    let options = skipping().penalties(&penalties).tune(Tune::Penalties).criterion(Reml);
    let fit = solve(&bases, &z, &options.standard_errors(true)).unwrap();
    assert_agree(&smoothed.values, &times(&fit.x, &bases), 1e-9);
    assert_entries(&smoothed.standard_errors, &fit.standard_errors.unwrap(), 1e-8, 0.0);
    let given =
        Options::new().splines(&[12, 9]).strengths(&smoothed.report.tuned.unwrap().strengths);
    assert_agree(&smooth(&z, &given).unwrap().values, &smoothed.values, 1e-9);
}

#[test]
fn the_bands_cover_200_surfaces() {
    for family in [Gaussian, Poisson] {
        let (mut random, mut covered) = (Random::new(0), 0.0);
        for _ in 0..200 {
            let p = random.uniform(3) * 2.0 + 1.0;
            let surface = tabulate(&[20, 15], &|at| {
                (p[0] * at[0] * 6.0 / 39.0 + p[2]).sin() * (p[1] * at[1] * 4.0 / 29.0).cos()
            });
            let options = Options::new().splines(&[10, 8]).family(family);
            let (z, options) = match family {
                Poisson => {
                    let counts = random.counts(&surface.mapv(|link| 9.0 * link.exp()));
                    (counts, with_number(options, "exposure", 9.0))
                }
                _ => (random.noisy(surface.clone(), 0.3), options),
            };
            let fit = smooth(&holed(&z, &random.mask(z.shape(), 0.9)), &options).unwrap();
            let scores = (fit.values - surface) / fit.standard_errors;
            covered += indicator(&scores.mapv(|score| score.abs() < 1.96)).mean().unwrap() / 200.0;
        }
        assert!((0.92..=0.98).contains(&covered), "{family}: {covered}");
    }
}

#[test]
fn the_order_and_the_units_of_coordinates_do_not_matter() {
    let (z, [s, t]) = (observations(), axes(40, 30));
    let (uneven, order) = (s.mapv(|s| s.powf(1.5)), Random::new(1).permutation(40));
    let options = Options::new().coordinates([&uneven, &t]);
    let fit = smooth(&z, &options).unwrap();
    let backwards: Vec<usize> = (0..30).rev().collect();
    let shuffled = |z: &Grid| z.select(Axis(0), &order).select(Axis(1), &backwards);
    let axes = [uneven.select(Axis(0), &order) * 1e9, t.select(Axis(0), &backwards)];
    let other = smooth(&shuffled(&z), &Options::new().coordinates(&axes)).unwrap();
    assert_agree(&other.values, &shuffled(&fit.values), 1e-7);
    let tiny = smooth(&(z * 1e-200), &options).unwrap();
    assert_entries(&tiny.standard_errors, &(fit.standard_errors * 1e-200), 1e-6, 0.0);
}

#[test]
fn scattered_points_and_a_list_of_cells_agree_with_the_grid() {
    let (z, axes) = (observations().mapv(|z| z.exp().round()), axes(40, 30));
    let (weights, seen, points) = (Random::new(1).uniform(z.shape()), not_nan(&z), points(&axes));
    for family in [Gaussian, Poisson] {
        println!("{family}");
        let options = || Options::new().splines(&[9, 8]).family(family);
        let grid = smooth(&z, &options().coordinates(&axes).weights([&weights])).unwrap();
        let (of_points, of_list) = (flat(&weights), picked(&weights, &seen));
        let scattered =
            smooth(&flat(&z), &options().coordinates(&points).weights([&of_points])).unwrap();
        assert!(scattered.report.warnings.is_empty());
        assert_agree(&scattered.values, &grid.values, 1e-6);
        assert_agree(&scattered.standard_errors, &grid.standard_errors, 1e-6);
        let list =
            smooth(listed(&z, &seen), &options().coordinates(&axes).weights([&of_list])).unwrap();
        assert_agree(&list.standard_errors, &grid.standard_errors, 1e-6);
    }
}

#[test]
fn many_scattered_points_agree_with_the_grid() {
    let axes = axes(110, 100);
    let z = Random::new(0).noisy(outer(&axes, truth), 0.1);
    let options = Options::new().splines(&[34, 30]).strengths(&[1.0]);
    let grid = smooth(&z, &options.clone().coordinates(&axes)).unwrap();
    let scattered = smooth(&flat(&z), &options.coordinates(&points(&axes))).unwrap();
    assert_agree(&scattered.values, &grid.values, 1e-10);
    assert_agree(&scattered.standard_errors, &grid.standard_errors, 1e-10);
}

#[test]
fn planes_of_any_shape_are_kept() {
    for shape in [&[1][..], &[2], &[3], &[5, 1], &[1, 5], &[2, 2], &[4, 3, 2], &[50], &[9, 8, 7]] {
        for slope in [0.0, 2.0] {
            println!("{shape:?}, slope {slope}");
            let z = tabulate(shape, &|at| slope * (1.0 + at.iter().sum::<f64>()));
            let fit = smooth(&z, &Options::new()).unwrap();
            assert!(fit.report.converged && !mentions(&fit.report.warnings, "search"));
            assert_agree(&fit.values, &z, 1e-9);
        }
    }
}

#[test]
fn noise_is_flattened_and_detail_is_reported() {
    let mut random = Random::new(0);
    let report = smooth(&random.grid(&[60, 50]), &Options::new()).unwrap().report;
    assert_at_most(report.statistics.unwrap().degrees_of_freedom, 8.0);
    let mut rough = random.normal(5000);
    for _ in 0..2 {
        (1..rough.len()).for_each(|i| rough[i] += rough[i - 1]);
    }
    assert_warns(
        &smooth(&rough, &Options::new().splines(&[20])).unwrap().report,
        "raise `splines`",
    );
}

#[test]
fn a_rapid_signal_is_not_taken_for_noise() {
    let signal = tabulate(&[240], &|at| (at[0] * PI / 3.0).sin() + at[0] / 100.0);
    let fit = smooth(&Random::new(0).noisy(signal.clone(), 0.1), &Options::new()).unwrap();
    assert_at_most(spread(&(fit.values - signal)), 0.12);
}

#[test]
fn what_the_bands_do_not_allow_for_is_reported() {
    let (mut random, x) = (Random::new(0), logspace(-3.0, 3.0, 200));
    let chirp = random.noisy(x.mapv(|x| x.ln().sin()).into_dyn(), 0.05);
    assert_warns(&smooth(&chirp, &Options::new().coordinates([&x])).unwrap().report, "correlated");
    let rates = random.draw(vec![300], rand_distr::Gamma::new(10.0, 100.0).unwrap());
    let fit = smooth(&random.counts(&rates), &Options::new().family(Poisson)).unwrap();
    assert_warns(&fit.report, "dispersion");
}

/// A constant is not penalized, so the residuals sum to 0, and the mean fits no better.
#[test]
fn degenerate_data_is_fitted_as_well_as_by_its_mean() {
    let mut answers = 0;
    for seed in 0..160 {
        println!("seed {seed}");
        let mut random = Random::new(seed);
        let shape = random.shape(&[1, 2, 3, 4, 9]);
        let (z, scale) = (random.degenerate(&shape), random.pick(&[1.0, 1.0, 1e-200, 1e200]));
        let fraction = random.pick(&[1.0, 1.0, 0.7]);
        let seen = random.mask(&shape, fraction);
        // AIC and BIC may interpolate, which is slow on many cells with gaps.
        let is_slow = fraction < 1.0 && z.len() > 500;
        let criterion = random.pick(if is_slow { &[Reml, Gcv] } else { &[Reml, Gcv, Aic, Bic] });
        let options = Options::new().criterion(criterion);
        let known = picked(&z, &seen);
        match smooth(&holed(&(&z * scale), &seen), &options) {
            Ok(fit) => {
                let residuals = &known - &picked(&(fit.values / scale), &seen);
                assert_at_most(residuals.sum().abs(), 1e-6 * norm(&z));
                let centred = &known - known.mean().unwrap();
                assert_at_most(norm(&residuals), norm(&centred) + 1e-6 * norm(&z));
                answers += 1;
            }
            refusal => {
                assert!(known.len() < z.len());
                let words = if known.is_empty() { "no cell" } else { "determine" };
                assert_refused(refusal, InvalidArgument, words);
            }
        }
    }
    assert!(answers > 100, "{answers}");
}

#[test]
fn bad_input_is_named() {
    let (z, [s, t]) = (observations(), axes(40, 30));
    let (unknown, one_column) = (&s * f64::NAN, mask_where(&[30], &|at| at[0] == 4));
    let new = || Options::new();
    assert_refused(smooth(&(&z * f64::NAN), &new()), InvalidArgument, "no cell is observed");
    assert_refused(smooth(&z, &new().coordinates([&unknown, &t])), NotFinite, "NaN");
    for (options, words) in [
        (new().coordinates([&s, &s]), "axis 1 has 40 entries, but the axis has 30"),
        (new().mask(&one_column), "lie on a line"),
        (new().coordinates([&s]), "for 1 axes"),
        (new().splines(&[5, 5, 5]), "3 entries"),
        (new().periodic(&[true]).monotone(&[1]), "periodic"),
        (new().ridge(1.0), "does not apply"),
    ] {
        assert_refused(smooth(&z, &options), InvalidArgument, words);
    }
}

#[test]
fn another_warning_does_not_hide_that_of_correlated_residuals() {
    let detail =
        |at: &[f64]| (at[0] / 3.0).sin() + 5.0 * (at[0] / 20.0).sin() * (at[1] / 4.0).cos();
    let z = Random::new(0).noisy(tabulate(&[200, 30], &detail), 0.01);
    let warnings = smooth(&z, &Options::new().splines(&[9, 6])).unwrap().report.warnings;
    assert!(
        mentions(&warnings, "finer detail") && mentions(&warnings, "correlated"),
        "{warnings:?}"
    );
}
