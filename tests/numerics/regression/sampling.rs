//! `epsilon` and `delta` on hard data. The guarantee benchmark has more cases and seeds.

use std::collections::HashSet;

use kronreg::ErrorKind::InvalidArgument;
use kronreg::Method::{Exact, Sampled, SketchDirect};
use kronreg::ndarray::{Array2, Axis, s};
use kronreg::{Fit, Options, Problem, ask, solve, tell};
use rand_distr::{Cauchy, Pareto, StudentT};

use crate::support::*;

const SHAPE: [usize; 2] = [600, 600];

fn bases() -> Vec<Matrix> {
    splines(&SHAPE.map(|points| (points, 8)))
}

/// A square of ones, which a sample can miss, under noise.
fn patch(first: usize, width: usize, noise: f64) -> Grid {
    let mut b = Grid::zeros(&SHAPE[..]);
    b.slice_mut(s![first..first + width, first..first + width]).fill(1.0);
    Random::new(0).noisy(b, noise)
}

/// The function that gives a solution's true excess.
fn excess_on(b: &Grid) -> impl Fn(&Fit) -> f64 + use<> {
    let bases = bases();
    let best = times(b, &bases.iter().map(left_inverse).collect::<Vec<_>>());
    let least = misfit(&times(&best, &bases), b);
    let triangles: Vec<_> = bases.iter().map(|a| qr(a).1).collect();
    move |fit| squares(&times(&(&fit.x - &best), &triangles)) / least
}

#[test]
fn a_patch_is_not_missed() {
    let problem = Problem::new(&bases(), &Options::new()).unwrap();
    for (first, width, noise) in [(0, 8, 0.0), (0, 5, 0.002), (310, 40, 0.02)] {
        let b = patch(first, width, noise);
        let excess = excess_on(&b);
        for seed in 0..150 {
            println!("width {width}, seed {seed}");
            let fit = problem.solve(&b, &by(Sampled).delta(0.001).seed(seed)).unwrap();
            assert_eq!(fit.report.method, Sampled);
            assert_at_most(excess(&fit), 0.1);
        }
    }
}

#[test]
fn benign_data_takes_few_rows() {
    let mut random = Random::new(0);
    let b = random.grid(&SHAPE);
    for factors in [bases(), random.factors(&SHAPE.map(|rows| (rows, 8)))] {
        let problem = Problem::new(&factors, &Options::new()).unwrap();
        for delta in [0.1, 0.01, 0.001] {
            for seed in 0..40 {
                println!("delta {delta}, seed {seed}");
                let fit = problem.solve(&b, &by(Sampled).delta(delta).seed(seed)).unwrap();
                assert_at_most(fit.report.samples as f64, 4.5 * 64.0 / 0.1);
            }
        }
    }
}

#[test]
fn tell_warns_wherever_it_may_miss() {
    let (bases, b, benign) = (bases(), patch(0, 8, 0.002), Random::new(0).grid(&SHAPE));
    let excess = excess_on(&b);
    for samples in [None, Some(500), Some(40_000)] {
        let told = |b: &Grid, seed| {
            println!("{samples:?} samples, seed {seed}");
            let mut options = Options::new().epsilon(0.1).seed(seed);
            if let Some(samples) = samples {
                options = options.samples(samples);
            }
            let rows = ask(&bases, &options).unwrap();
            tell(&bases, rows.view(), &entries_at(b, &rows), &options).unwrap()
        };
        for seed in 0..20 {
            let fit = told(&b, seed);
            assert_eq!(fit.report.warnings.is_empty(), samples == Some(40_000));
            if samples == Some(40_000) {
                assert_at_most(excess(&fit), 0.1);
            }
        }
        assert_eq!(told(&benign, 0).report.warnings.is_empty(), samples != Some(500));
    }
}

#[test]
fn ask_and_tell_give_the_sampled_solve() {
    let mut random = Random::new(0);
    let (factors, b) = (random.factors(&[(300, 3), (200, 3)]), random.grid(&[300, 200, 2]));
    let options = || Options::new().samples(400).seed(3);
    let rows = ask(&factors, &options()).unwrap();
    let rows = rows.select(Axis(0), &random.permutation(rows.nrows()));
    let values =
        Matrix::from_shape_fn((rows.nrows(), 2), |(n, side)| b[[rows[[n, 0]], rows[[n, 1]], side]]);
    let fit = tell(&factors, rows.view(), &values, &options()).unwrap();
    assert_agree(&fit.x, &solve(&factors, &b, &options()).unwrap().x, 0.0);

    let set =
        |rows: &Array2<usize>| -> HashSet<_> { rows.outer_iter().map(|r| r.to_vec()).collect() };
    let (few, more) = (set(&rows), set(&ask(&factors, &options().samples(20_000)).unwrap()));
    assert!(few.is_subset(&more) && few.len() < more.len());
    let other_seed = tell(&factors, rows.view(), &values, &options().seed(4));
    assert_refused(other_seed, InvalidArgument, "no value for row");
}

/// Or, if that would lose too much or no sample pays, they are decomposed in full after all.
#[test]
fn tall_factors_are_sampled_through_their_gram_matrices() {
    for digits in [0.0, 4.0, 8.0] {
        println!("condition 1e{digits}");
        let mut random = Random::new(0);
        let graded = random.normal((4100, 32)) * logspace(0.0, digits, 32);
        let factors = [graded.dot(&random.orthonormal(32, 32)), random.normal((90, 2))];
        let b = random.grid(&[4100, 90]);
        let by_svds =
            crate::routes::tuned(|tuning| tuning.factors.most_work_for_svd_alone = f64::INFINITY);
        let exact = solve(&factors, &b, &by_svds).unwrap();
        let fit = solve(&factors, &b, &by(Sampled)).unwrap();
        let ratio = misfit(&times(&fit.x, &factors), &b) / exact.report.loss;
        assert!(fit.report.method == Sampled && 1.0 < ratio && ratio < 1.1, "{ratio}");
        assert_eq!(solve(&factors, &b, &Options::new().epsilon(1e-6)).unwrap().x, exact.x);
    }
}

#[test]
fn a_tall_dense_factor_is_sketched_only_for_a_sample() {
    let mut random = Random::new(0);
    let sizes = random.draw((60_000, 1), Pareto::new(1.0, 2.0).unwrap()) - 1.0;
    let a = random.normal((60_000, 100)) * sizes * logspace(0.0, -6.0, 100);
    let b = random.normal(60_000);
    let (x, least) = least_squares(&a, &b, 0.0);
    let fit = solve([&a], &b, &by(Sampled)).unwrap();
    assert_eq!(fit.report.method, Sampled);
    assert_at_most(misfit(&a.dot(&flat(&fit.x)), &b), 1.1 * least);
    let fit = solve([&a], &b, &Options::new().epsilon(1e-4)).unwrap();
    assert_eq!(fit.report.method, Exact);
    assert_entries(&fit.x, &x, 1e-8, 0.0);
}

#[test]
fn a_ridge_shrinks_the_sample_only_where_no_row_needs_it() {
    for has_heavy_tails in [false, true] {
        let mut random = Random::new(0);
        let scales: Vector = (0..20).map(|j| if j == 0 { 1.0 } else { 1e-3 }).collect();
        let factors = [1500, 1400].map(|rows| {
            let entries = match has_heavy_tails {
                true => random.draw((rows, 20), Cauchy::new(0.0, 1.0).unwrap()),
                false => random.normal((rows, 20)),
            };
            qr(&entries).0 * &scales
        });
        let signal = outer(&factors.each_ref().map(|a| a.column(0).to_owned()), |a, b| 1e3 * a * b);
        let b = random.noisy(signal, 1e-3);
        let least = solve(&factors, &b, &Options::new().ridge(1e-2)).unwrap().report.loss;
        let problem = Problem::new(&factors, &Options::new()).unwrap();
        for seed in 0..10 {
            println!("heavy tails: {has_heavy_tails}, seed {seed}");
            let options = by(Sampled).ridge(1e-2).exact_loss(true).seed(seed);
            let report = problem.solve(&b, &options).unwrap().report;
            assert_at_most(report.loss, 1.1 * least);
            if !has_heavy_tails {
                // Half of the 2 R ln(R / delta) rows that R = 400 unknowns take without a ridge.
                assert_at_most(report.samples as f64, 400.0 * f64::ln(400.0 / 0.01));
            }
        }
    }
}

#[test]
fn one_factor_is_sketch_and_solve_ridge_regression() {
    let mut random = Random::new(0);
    let (a, b) = (random.draw((50_000, 12), StudentT::new(3.0).unwrap()), random.normal(50_000));
    let fit = solve([&a], &b, &by(Sampled).ridge(3.0)).unwrap();
    let loss = misfit(&a.dot(&flat(&fit.x)), &b) + 3.0 * squares(&fit.x);
    assert!(fit.report.entries_read < 2000, "{:?}", fit.report);
    assert_at_most(loss, 1.1 * least_squares(&a, &b, 3.0).1);
}

#[test]
fn sketch_direct_solves_the_same_sample() {
    let factors = [300, 290].map(|rows| powers(&linspace(0.0, 1.0, rows), 7));
    let b = Random::new(0).grid(&[300, 290]);
    let direct = solve(&factors, &b, &by(SketchDirect).samples(3000)).unwrap();
    let iterated = solve(&factors, &b, &Options::new().samples(3000).tolerance(1e-24)).unwrap();
    assert!(direct.report.iterations <= 2);
    assert_agree(&direct.x, &iterated.x, 1e-8 * largest(&iterated.x));
}
