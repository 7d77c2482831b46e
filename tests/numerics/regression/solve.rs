use std::ops::ControlFlow;

use kronreg::ndarray::{Array2, ArrayD, Axis, array};
use kronreg::{ErrorKind, Iteration, Method, Options, Problem, Tensor, solve};

use crate::support::*;

fn noisy(random: &mut Random, shapes: &[(usize, usize)]) -> (Vec<Array2<f64>>, ArrayD<f64>) {
    let factors = random.factors(shapes);
    let (rows, columns): (Vec<_>, Vec<_>) = shapes.iter().copied().unzip();
    let b = times(&random.normal(columns), &factors) + random.normal(rows);
    (factors, b)
}

fn sampled() -> Options<'static> {
    Options::new().method(Method::Sampled)
}

#[test]
fn the_first_factor_is_the_slow_one() {
    let factors = [array![[1.0, 2.0], [3.0, 4.0]], array![[0.0, 5.0], [6.0, 7.0]]];
    // The first column of kron(A, B); that of kron(B, A) is (0, 0, 6, 18).
    let fit = solve(&factors, &array![0.0, 6.0, 0.0, 18.0], &Options::new()).unwrap();
    assert_close(&fit.x, &array![1.0, 0.0, 0.0, 0.0], 1e-14);
}

#[test]
fn a_prepared_problem_serves_several_sides_and_ridges() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(9, 4), (7, 3)]);
    let b = random.normal((9, 7, 5));
    let problem = Problem::new(&factors, &Options::new()).unwrap();
    for ridge in [0.0, 0.5, 40.0] {
        let fit = problem.solve(&b, &Options::new().ridge(ridge)).unwrap();
        assert_eq!(fit.x.shape(), [4, 3, 5]);
        let mut total = 0.0;
        for (x, b) in fit.x.axis_iter(Axis(2)).zip(b.axis_iter(Axis(2))) {
            let (expected, loss) = least_squares(&kron(&factors), &flat(&b), ridge);
            assert_close(&x, &expected, 1e-13);
            total += loss;
        }
        assert!((fit.report.loss / total - 1.0).abs() < 1e-12);
    }
}

#[test]
fn a_broadcast_view_gives_what_its_copy_gives() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(40, 3), (50, 4)]);
    let line = random.normal(50);
    let b = line.broadcast((40, 50)).unwrap();
    let (expected, _) = least_squares(&kron(&factors), &flat(&b), 0.0);
    assert_close(&solve(&factors, b, &Options::new()).unwrap().x, &expected, 1e-13);
}

#[test]
fn a_perfect_fit_reports_a_loss_at_rounding() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(300, 4), (200, 3)]);
    let b = times(&random.normal(vec![4, 3]), &factors);
    for options in [Options::new(), sampled()] {
        let report = solve(&factors, &b, &options).unwrap().report;
        assert!(report.converged && report.loss < 1e-26 * squares(&b), "{report:?}");
    }
}

#[test]
fn extreme_scales_change_nothing_but_the_scale() {
    let (factors, b) = noisy(&mut Random::new(0), &[(200, 3), (150, 2)]);
    for options in [Options::new(), sampled()] {
        let plain = solve(&factors, &b, &options).unwrap().x;
        for scale in [1e200, 1e-200] {
            assert_close(
                &(solve(&factors, &(&b * scale), &options).unwrap().x / scale),
                &plain,
                1e-9,
            );
            let scaled = [&factors[0] * scale, &factors[1] / scale];
            assert_close(&solve(&scaled, &b, &options).unwrap().x, &plain, 1e-9);
        }
        let single = b.mapv(|x| (x * 1e20) as f32);
        assert_close(&(solve(&factors, &single, &options).unwrap().x / 1e20), &plain, 1e-6);
    }
}

#[test]
fn the_bits_do_not_depend_on_the_threads() {
    let (factors, b) = noisy(&mut Random::new(0), &[(1500, 14), (1300, 11)]);
    for options in [Options::new(), sampled().epsilon(0.01)] {
        let run = |threads| solve(&factors, &b, &options.clone().threads(threads)).unwrap();
        let first = run(1);
        for fit in [2, 3, 4].map(run) {
            assert!(fit.x == first.x && fit.report.loss == first.report.loss);
        }
    }
}

#[test]
fn sampled_solves_meet_epsilon() {
    let mut random = Random::new(2);
    let mut problems = vec![
        noisy(&mut random, &[(300, 5), (250, 4)]),
        noisy(&mut random, &[(50, 3), (40, 4), (30, 2)]),
        noisy(&mut random, &[(20, 2), (18, 3), (16, 2), (14, 2)]),
    ];
    let mut heavy = problems[0].clone();
    let mut outliers = problems[0].clone();
    heavy.0.iter_mut().for_each(|factor| *factor /= &random.normal(factor.dim()));
    outliers.1.iter_mut().step_by(3761).for_each(|entry| *entry += 100.0);
    problems.extend([heavy, outliers]);
    for (factors, b) in problems {
        let (_, least) = least_squares(&kron(&factors), &flat(&b), 0.0);
        for iteration in [Iteration::Cg, Iteration::Richardson] {
            let fits = (0..100).map(|seed| {
                solve(&factors, &b, &sampled().iteration(iteration).seed(seed)).unwrap()
            });
            let fits: Vec<_> = fits.collect();
            assert!(fits.iter().filter(|fit| fit.report.method == Method::Sampled).count() >= 90);
            let misses =
                fits.iter().filter(|fit| squares(&(times(&fit.x, &factors) - &b)) > 1.1 * least);
            assert!(misses.count() <= 1);
        }
    }
}

#[test]
fn the_sample_size_can_be_fixed_or_taken_from_the_paper() {
    let (factors, b) = noisy(&mut Random::new(0), &[(300, 5), (250, 4)]);
    let report = |options: Options| solve(&factors, &b, &options).unwrap().report;
    assert_eq!(report(Options::new().samples(777)).samples, 777);
    // 1e-4 × 1680 × 20 × ln 800 × ln 100 / 0.1 = 1034.3
    assert_eq!(report(Options::new().bound_scale(1e-4)).samples, 1035);
    assert!(report(Options::new().samples(30)).warnings[0].contains("too small"));
    assert!(!report(sampled().max_iterations(1).tolerance(1e-12)).converged);
    let fit = solve(&factors, &b, &sampled().exact_loss(true)).unwrap();
    let loss = squares(&(times(&fit.x, &factors) - &b));
    assert!(fit.report.loss_is_exact && (fit.report.loss / loss - 1.0).abs() < 1e-10);
}

#[test]
fn a_callback_may_have_more_than_two_to_the_64_rows() {
    let factors = Random::new(0).factors(&[(10_000, 2); 5]);
    let b = Tensor::from_fn(&[10_000; 5], |indices, values| {
        for (index, value) in indices.outer_iter().zip(values) {
            *value = factors.iter().zip(index).map(|(a, &i)| a[[i, 0]] + 2.0 * a[[i, 1]]).product();
        }
        Ok(())
    });
    let fit = solve(&factors, &b, &Options::new().epsilon(0.1)).unwrap();
    assert_close(&fit.x, &kron(&vec![array![[1.0], [2.0]]; 5]), 1e-10);
    assert_refused(solve(&factors, &b, &Options::new()), ErrorKind::InvalidArgument, "epsilon");
}

#[test]
fn the_listener_can_cancel() {
    let (factors, b) = noisy(&mut Random::new(0), &[(300, 5), (250, 4)]);
    let options = sampled().progress(|_| ControlFlow::Break(()));
    assert_refused(solve(&factors, &b, &options), ErrorKind::Cancelled, "cancelled");
}

#[test]
fn rows_are_drawn_by_their_leverage() {
    let factors = Random::new(0).factors(&[(5, 2), (4, 3)]);
    let probabilities = qr(&kron(&factors)).0.map_axis(Axis(1), |row| row.dot(&row) / 6.0);
    let sample =
        kronreg::sample_rows(&factors, 200_000, &Options::new().uniform_share(0.0)).unwrap();
    let mut shares = Array2::zeros((5, 4));
    for (row, weight) in sample.rows.outer_iter().zip(&sample.weights) {
        shares[[row[0], row[1]]] += 1.0 / 200_000.0;
        assert!(
            (weight * weight * 200_000.0 * probabilities[4 * row[0] + row[1]] - 1.0).abs() < 1e-12
        );
    }
    assert_close(&shares, &probabilities, 0.02);
}
