//! Each factor's own route against the SVD's, and factors that are large, long or repeated.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use kronreg::ndarray::{Axis, s};
use kronreg::{ErrorKind, Fit, Options, Problem, Tensor, solve};

use crate::routes::tuned;
use crate::support::*;

fn by_svd_alone() -> Options<'static> {
    tuned(|tuning| {
        tuning.factors.most_work_for_svd_alone = f64::INFINITY;
        tuning.factors.least_columns_for_eigen = usize::MAX;
    })
}

fn by_own_routes() -> Options<'static> {
    tuned(|tuning| {
        tuning.factors.least_columns_for_eigen = 2;
        tuning.factors.dense_columns_per_nonzero = 2;
        tuning.complete.least_columns_for_grams = 2;
        tuning.complete.refinement_cost = 0.0;
    })
}

/// Makes a factor whose condition number is about the given one.
type Kind = fn(&mut Random, f64) -> Matrix;

/// Two neighbouring columns are made nearly equal, which keeps the nonzeros near the diagonal.
fn nearly_dependent(mut a: Matrix, condition: f64) -> Matrix {
    if condition > 1.0 {
        let mixed = &a.column(10) + &(&a.column(11) / condition);
        a.column_mut(11).assign(&mixed);
    }
    a
}

const KINDS: [(&str, Kind); 9] = [
    ("square", |random, condition| random.conditioned(24, 24, condition)),
    ("definite", |random, condition| random.symmetric(&logspace(0.0, -condition.log10(), 24))),
    ("triangular", |random, condition| qr(&random.conditioned(24, 24, condition)).1),
    ("diagonal", |_, condition| Matrix::from_diag(&logspace(0.0, -condition.log10(), 24))),
    ("banded", |random, condition| nearly_dependent(random.banded(24, 1, 1), condition)),
    ("tall", |random, condition| random.conditioned(40, 24, condition)),
    ("wide", |random, condition| random.conditioned(24, 40, condition)),
    ("local", |random, condition| nearly_dependent(random.local(60, 24, 3), condition)),
    ("flat", |random, condition| nearly_dependent(random.orthonormal(30, 24), condition)),
];

/// Each answer may be off by the perturbation bound of least squares, so the two differ by a multiple of it at most.
/// It is that of the problem whose columns are not scaled.
fn assert_as_accurate(own: &Fit, svd: &Fit, scales: &Vector, a: &Matrix, ridge: f64) {
    assert_eq!(own.report.warnings, svd.report.warnings, "{}", own.report.route);
    let sigma = crate::support::svd(a).values;
    let kept = sigma.iter().filter(|&&value| value > 1e-14 * highest(&sigma));
    let least = kept.fold(f64::MAX, |least, &value| least.min(value)).hypot(ridge.sqrt());
    let condition = highest(&sigma) / least;
    let [own_x, svd_x] = [own, svd].map(|fit| &fit.x * &column(scales));
    let bound = condition * (norm(&svd_x) + svd.report.loss.sqrt() / least);
    assert_at_most(norm(&(own_x - svd_x)), 300.0 * f64::EPSILON * bound);
}

#[test]
fn every_route_is_as_accurate_as_the_svd_and_judges_rank_alike() {
    let mut random = Random::new(0);
    for (name, kind) in KINDS {
        for digits in [0, 1, 2, 3, 5, 7, 9, 11, 13, 16, 18] {
            let a = kind(&mut random, 10f64.powi(digits));
            let other = random.conditioned(15, 9, 3.0);
            let fitted = times(&random.grid(&[a.ncols(), 9]), &[a.clone(), other.clone()]);
            // A wide factor's least-norm answer depends on the scales of its columns.
            let may_scale = digits <= 7 && a.nrows() >= a.ncols();
            for (noise, decades, ridge) in [
                (0.0, 0.0, 0.0),
                (1e3, 0.0, 0.0),
                (1.0, 6.0, 0.0),
                (1.0, 0.0, 1e-3),
                (1e3, 0.0, 1e-9),
            ] {
                println!(
                    "{name}, condition 1e{digits}, noise {noise}, scales over {decades} decades, ridge {ridge}"
                );
                let scales = (random.uniform(a.ncols()) * f64::from(may_scale) * decades)
                    .mapv(|power| 10f64.powf(power));
                let factors = [&a * &scales, other.clone()];
                let b = random.noisy(fitted.clone(), noise);
                let [own, svd] = [by_own_routes(), by_svd_alone()]
                    .map(|options| solve(&factors, &b, &options.ridge(ridge)).unwrap());
                assert_as_accurate(&own, &svd, &scales, &a, ridge);
                assert_at_most(
                    (own.report.loss - svd.report.loss).abs(),
                    1e-14 * 10f64.powi(digits.max(2)) * squares(&b),
                );
            }
        }
    }
}

#[test]
fn extreme_scales_change_only_the_exponent() {
    let mut random = Random::new(0);
    for (name, kind) in KINDS {
        let factors = [kind(&mut random, 50.0), random.conditioned(15, 9, 3.0)];
        let b = random.grid(&rows_of(&factors));
        let x = solve(&factors, &b, &by_svd_alone()).unwrap().x;
        for (first, second, of_b) in
            [(1e200, 1e-180, 1.0), (1e150, 1e140, 1e290), (1e-100, 1e-170, 1e-280)]
        {
            println!("{name}, {first:e}, {second:e}, {of_b:e}");
            let fit =
                solve(&[&factors[0] * first, &factors[1] * second], &(&b * of_b), &by_own_routes())
                    .unwrap();
            assert_close(&(fit.x * (first / of_b * second)), &x, 1e-12);
        }
    }
}

#[test]
fn weights_on_axes_and_callbacks_take_the_same_routes() {
    let mut random = Random::new(0);
    let factors = [random.conditioned(14, 14, 10.0), random.conditioned(16, 9, 3.0)];
    let b = random.grid(&[14, 16]);
    let weights = [random.uniform(14) + 0.5, random.uniform(16) + 0.5];
    let expected = weighted_solution(&factors, &b, &outer(&weights, |a, b| a * b));
    for response in [Tensor::from(&b), callback(&b), sparse(&b)] {
        let fit = solve(&factors, response, &Options::new().weights(&weights)).unwrap();
        assert_close(&fit.x, &expected, 1e-12);
        assert!(fit.report.route.starts_with("factors: LU, Cholesky"), "{}", fit.report.route);
    }
}

/// The tridiagonal matrix with these three entries in each row.
fn tridiagonal(size: usize, entries: [f64; 3]) -> Tensor<'static> {
    let cells: Vec<[usize; 2]> = (0..size)
        .flat_map(|i| (i.saturating_sub(1)..size.min(i + 2)).map(move |j| [i, j]))
        .collect();
    let values: Vec<f64> = cells.iter().map(|&[i, j]| entries[1 + j - i]).collect();
    Tensor::from_coordinates(&[size, size], &as_u64(&cells.into()), &values).unwrap()
}

/// Dense, this factor would take 80 GB.
#[test]
fn a_long_banded_factor_is_never_made_dense() {
    let size = 100_000;
    let mut random = Random::new(0);
    let small = random.conditioned(4, 3, 5.0);
    let factors = || [tridiagonal(size, [1.0, 4.0, 2.0]), Tensor::from(&small)];
    let b = random.grid(&[size, 4]);
    let problem = Problem::new(factors(), &Options::new()).unwrap();
    for ridge in [0.0, 0.3] {
        let options = Options::new().ridge(ridge);
        let x = solve(factors(), &b, &options).unwrap().x;
        let residual = &b - &kronreg::kron_mul(factors(), &x, &Options::new()).unwrap();
        let gradient = kronreg::kron_mul_transpose(factors(), &residual, &Options::new()).unwrap();
        assert_entries(&gradient, &(&x * ridge), 0.0, 1e-12);
        assert_close(&problem.solve(&b, &options).unwrap().x, &x, 1e-14);
    }
}

#[test]
fn a_long_factor_that_is_doubtful_warns_and_one_that_is_singular_is_refused() {
    let size = 100_000;
    let b = Random::new(0).normal(size);
    let fit = solve([tridiagonal(size, [-1.0, 2.0, -1.0])], &b, &Options::new()).unwrap();
    assert_warns(&fit.report, "too large for the SVD");
    // Its size is odd and its diagonal zero.
    let singular = || [tridiagonal(size - 1, [1.0, 0.0, 1.0])];
    let b = b.slice(s![1..]);
    assert_refused(
        solve(singular(), b, &Options::new()),
        ErrorKind::InvalidArgument,
        "add a `ridge`",
    );
    let problem = Problem::new(singular(), &Options::new()).unwrap();
    assert!(problem.solve(b, &Options::new().ridge(0.1)).unwrap().report.warnings.is_empty());
}

#[test]
fn a_prepared_problem_makes_its_svds_when_they_are_needed() {
    let mut random = Random::new(0);
    let mut deficient = random.normal((30, 12));
    deficient.column_mut(0).fill(0.0);
    let repeated = random.conditioned(14, 14, 30.0);
    let factors = [repeated.clone(), deficient, repeated];
    let b = random.grid(&[14, 30, 14]);
    let problem = Problem::new(&factors, &Options::new()).unwrap();
    let tune = Options::new().tune(kronreg::Tune::Ridge);
    for (options, route) in [
        (Options::new(), "LU, SVD, LU"),
        (Options::new().ridge(0.1), "SVD, SVD, SVD"),
        (tune, "SVD, SVD, SVD"),
        (Options::new(), "LU, SVD, LU"),
    ] {
        let fit = problem.solve(&b, &options).unwrap();
        assert_close(&fit.x, &solve(&factors, &b, &options).unwrap().x, 1e-12);
        assert!(fit.report.route.contains(route), "{}", fit.report.route);
    }
}

/// Each is large enough for several panels, tasks and levels of divide and conquer.
fn large_cases(random: &mut Random) -> Vec<(Matrix, f64)> {
    let square = random.normal((300, 300));
    let symmetric = &square + &transposed(&square);
    let decaying = random.normal((330, 300)) * logspace(0.0, -6.0, 300);
    let definite = &symmetric + &(Matrix::eye(300) * 60.0);
    vec![
        (square.clone(), 0.0),
        (definite, 0.0),
        (random.normal((420, 400)), 0.0),
        (square, 1e-3),
        (symmetric, 1e-3),
        (decaying, 1e-3),
    ]
}

fn in_steps() -> Options<'static> {
    tuned(|tuning| tuning.factors.least_size_in_steps = 100)
}

#[test]
fn large_factorizations_are_stationary_and_do_not_depend_on_the_threads() {
    let mut random = Random::new(0);
    for (a, ridge) in large_cases(&mut random) {
        let factors = [a, random.conditioned(40, 35, 3.0)];
        let b = random.grid(&rows_of(&factors));
        let [one, three] = [1, 3]
            .map(|threads| solve(&factors, &b, &in_steps().ridge(ridge).threads(threads)).unwrap());
        println!("{}", one.report.route);
        assert_eq!(one.x, three.x);
        let gradient =
            times_transposed(&(&b - &times(&one.x, &factors)), &factors) - &one.x * ridge;
        assert_at_most(norm(&gradient), 1e-14 * squares(&factors[0]) * norm(&one.x));
    }
}

/// The listener is asked at most every 50 ms, so the factors are too large to be done by then.
#[test]
fn a_factorization_hears_a_cancellation() {
    let mut random = Random::new(0);
    let large = random.normal((2000, 2000));
    let other = large.select(Axis(0), &random.permutation(2000));
    for factors in [vec![&large], vec![&large, &other]] {
        let calls = Arc::new(AtomicUsize::new(0));
        let counted = calls.clone();
        let options = Options::new().threads(2).progress(move |_| {
            counted.fetch_add(1, Ordering::Relaxed);
            ControlFlow::Break(())
        });
        assert_refused(
            kronreg::leverage_scores(factors, &options),
            ErrorKind::Cancelled,
            "cancelled",
        );
        assert_eq!(calls.load(Ordering::Relaxed), 1);
    }
}

#[test]
fn each_right_hand_side_keeps_its_own_scale() {
    let mut random = Random::new(0);
    let factors = [random.conditioned(40, 20, 2.0), random.conditioned(30, 12, 2.0)];
    let b = random.grid(&[40, 30]);
    let zero = Vector::zeros(1);
    let routes = [
        ("a solve with each factor", by_own_routes()),
        ("a solve with the Gram matrices", by_own_routes().ridge(1.0)),
        ("ADMM", Options::new().lower(&zero)),
    ];
    for (route, options) in routes {
        let alone = solve(&factors, &b, &options).unwrap().x;
        for scales in [[1e200, 1e-200], [1.0, 1e-170]] {
            let sides = b.clone().insert_axis(Axis(2)) * Vector::from_iter(scales);
            let fit = solve(&factors, &sides, &options).unwrap();
            assert!(fit.report.route.contains(route), "{}", fit.report.route);
            assert!(fit.report.loss > 0.0);
            for (x, scale) in fit.x.axis_iter(Axis(2)).zip(scales) {
                assert_close(&(&x / scale), &alone, 1e-8);
            }
        }
    }
}

#[test]
fn a_small_ill_conditioned_factor_does_not_make_a_long_one_singular() {
    let size = 20_000;
    let line = Matrix::from_shape_fn((30, 2), |(day, power)| {
        (1.7e9 + 86_400.0 * day as f64).powi(power as i32)
    });
    let b = Random::new(0).grid(&[size, 30]);
    let options = Options::new().ridge(1.0);
    let fit = solve([tridiagonal(size, [0.0, 1.0, 0.0]), Tensor::from(&line)], &b, &options);
    let rows = solve([&line], b.t(), &options).unwrap().x;
    let scale = Vector::from_iter([1.0, 1.7e9]);
    assert_close(&(fit.unwrap().x * &scale), &(&rows.t() * &scale), 1e-9);
}

#[test]
fn a_short_wide_factor_takes_its_small_svd() {
    let mut random = Random::new(0);
    let wide = |random: &mut Random| {
        let mut rows = Matrix::zeros((10, 700));
        (0..10).for_each(|row| {
            rows.slice_mut(s![row, 70 * row..70 * row + 2]).assign(&random.normal(2))
        });
        rows
    };
    let factors = [wide(&mut random), wide(&mut random)];
    let b = random.grid(&[10, 10]);
    let fit = solve(&factors, &b, &Options::new().ridge(0.1)).unwrap();
    assert!(!fit.report.route.contains("eigen"), "{}", fit.report.route);
    assert_close(&fit.x, &solve(&factors, &b, &by_svd_alone().ridge(0.1)).unwrap().x, 1e-12);
}

#[test]
fn a_sparse_response_is_not_read_densely_for_the_sake_of_banded_factors() {
    let mut random = Random::new(0);
    let factors = [(); 3].map(|()| random.local(4000, 64, 2));
    let indices = kronreg::ndarray::array![[5u64, 70, 3999], [2000, 1, 17]];
    let values = vec![2.0, -1.0];
    let b = Tensor::from_coordinates(&[4000; 3], &indices, &values).unwrap();
    let x = solve(&factors, b, &Options::new()).unwrap().x;
    let gram = factors.each_ref().map(|a| a.t().dot(a));
    let rows = [0, 1, 2].map(|axis| {
        let cells = indices.column(axis).mapv(|index| index as usize).to_vec();
        factors[axis].select(Axis(0), &cells)
    });
    let mut diagonal = Grid::zeros(vec![2; 3]);
    (0..2).for_each(|cell| diagonal[[cell; 3]] = values[cell]);
    assert_close(&times(&x, &gram), &times_transposed(&diagonal, &rows), 1e-10);
}
