//! Regression on degenerate shapes, values and scales: a right answer, or a named error.

use kronreg::ErrorKind::{InvalidArgument, NotFinite, OutOfMemory};
use kronreg::Family::{Binomial, Gaussian, Poisson};
use kronreg::ndarray::arr0;
use kronreg::{Method, Options, solve};

use crate::support::*;

const LENGTHS: [usize; 5] = [1, 1, 2, 3, 5];

fn degenerate_matrix(random: &mut Random, rows: usize, columns: usize) -> Matrix {
    unfold(&random.degenerate(&[rows, columns]), 0)
}

fn small_problem(random: &mut Random) -> (Vec<Matrix>, Grid) {
    let shape = random.shape(&LENGTHS);
    let factors = shape.iter().map(|&rows| {
        let columns = random.pick(&LENGTHS);
        degenerate_matrix(random, rows, columns)
    });
    (factors.collect(), random.degenerate(&shape))
}

#[test]
fn every_route_gives_the_least_norm_or_names_the_fault() {
    let mut answers = 0;
    for seed in 0..1200 {
        let mut random = Random::new(seed);
        let (factors, b) = small_problem(&mut random);
        let (ridge, scale) =
            (random.pick(&[0.0, 0.0, 0.5]), random.pick(&[1.0, 1.0, 1e-200, 1e200]));
        let unknowns = columns_of(&factors).iter().product();
        let mask = indicator(&random.mask(b.shape(), 0.7));
        let (block, eye) = (degenerate_matrix(&mut random, 2, unknowns), Matrix::eye(unknowns));
        let zeros: Vec<_> = factors.iter().map(|a| Matrix::zeros((1, a.ncols()))).collect();
        let (route, options) = random.pick(&[
            ("plain", Options::new()),
            ("sample", Options::new().samples(20_000).tolerance(1e-12)),
            ("sample", by(Method::SketchDirect).samples(20_000)),
            ("mask", Options::new().mask(&mask)),
            ("block", Options::new().block(&block)),
            ("subspace", Options::new().subspace(&eye)),
            ("penalties", Options::new().penalties(&zeros)),
        ]);
        println!("seed {seed}: {route}");
        let mut given = &b * scale;
        let is_spoilt = random.spoil(&mut given);
        let fit = match solve(&factors, &given, &options.ridge(ridge)) {
            Ok(fit) => fit,
            Err(error) if is_spoilt && error.kind() == NotFinite => continue,
            refusal => {
                assert_refused(refusal, InvalidArgument, "no cell");
                continue;
            }
        };
        assert!(!is_spoilt || route == "mask" || route == "sample");
        let weights = if route == "mask" { mask.clone() } else { Grid::ones(b.shape()) };
        let mut explicit = Explicit::new(&factors, &b, &weights).ridge(ridge);
        if route == "block" {
            explicit = explicit.block(&block);
        }
        let best = explicit.least_norm(1e-11).x;
        let error = flat(&fit.x) / scale - &best;
        let slack = if route == "sample" { 0.05 } else { 1e-9 };
        assert_at_most(squares(&explicit.rows.dot(&error)), slack * squares(&explicit.right));
        if route != "sample" {
            assert_at_most(norm(&error), 1e-6 * (norm(&best) + norm(&explicit.right)));
        }
        assert!(!fit.report.loss.is_nan() && !fit.report.estimated_excess.is_nan());
        answers += 1;
    }
    assert!(answers > 800, "{answers}");
}

#[test]
fn counts_are_stationary_and_have_their_standard_errors() {
    for seed in 0..240 {
        let mut random = Random::new(seed);
        let (factors, b) = small_problem(&mut random);
        let y = b.mapv(|b| (3.0 * b).abs().round().min(4.0));
        let family = random.pick(&[Gaussian, Poisson, Binomial]);
        println!("seed {seed}: {family}");
        let mut options = Options::new().ridge(0.5).family(family).standard_errors(true);
        if family == Binomial {
            options = with_number(options, "trials", 4.0);
        }
        let fit = solve(&factors, &y, &options).unwrap();
        let (k, x) = (kron(&factors), flat(&fit.x));
        let size = if family == Binomial { 4.0 } else { 1.0 };
        let moments = k.dot(&x).mapv(|link| moments(family, link, size));
        let gradient = k.t().dot(&(flat(&y) - moments.mapv(|m| m.0))) - x * 0.5;
        assert_at_most(norm(&gradient), 1e-5 * (1.0 + norm(&k) * (1.0 + norm(&y))));

        let information = k.t().dot(&(&k * &column(&moments.mapv(|m| m.1))));
        let inverse = Cholesky::new(&(information + Matrix::eye(k.ncols()) * 0.5)).inverse();
        let dispersion = fit.report.statistics.unwrap().dispersion;
        let scale = if family == Gaussian { dispersion } else { 1.0 };
        let variances = fit.standard_errors.unwrap().mapv(|error| error * error);
        assert_entries(&variances, &(quadratic_forms(&k, &inverse) * scale), 1e-3, 1e-12);
    }
}

#[test]
fn more_responses_than_memory_holds_are_refused_under_a_penalty() {
    let (factor, penalty, one) = (Random::new(0).normal((2, 3)), Matrix::eye(3), arr0(1.0));
    let b = one.broadcast((2, 1 << 32)).unwrap();
    assert_refused(
        solve([&factor], b, &Options::new().penalties([&penalty])),
        OutOfMemory,
        "memory",
    );
}

#[test]
fn factors_too_large_for_memory_are_refused_before_any_read() {
    let one = arr0(1.0);
    let factor = one.broadcast((1_000_000_000_000, 10)).unwrap();
    let unread = function(&[factor.nrows(); 2], |_| panic!("an entry was read"));
    let fit = solve([factor; 2], unread, &Options::new().epsilon(0.1));
    assert_refused(fit, OutOfMemory, "needs 320000.0 GB");
}
