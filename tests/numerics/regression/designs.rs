//! The designs that people write, with masks, weights and penalties, against dense least squares.

use std::f64::consts::PI;

use kronreg::{Fit, Options, Tensor, bspline_basis, ridge_path, solve};

use crate::support::*;

const DESIGNS: [&str; 6] =
    ["dummies", "raw polynomial", "timestamps", "units", "uneven splines", "even splines"];

fn design(name: &str, random: &mut Random, n: usize) -> Matrix {
    let mut points = random.uniform(n).to_vec();
    points.sort_by(f64::total_cmp);
    let mut points = Vector::from(points);
    match name {
        // An intercept, three dummies that sum to it, the year and its square.
        "dummies" => {
            let groups = random.permutation(n);
            Matrix::from_shape_fn((n, 6), |(i, j)| match j {
                0 => 1.0,
                1..=3 => f64::from(groups[i] % 3 == j - 1),
                _ => (1950.0 + i as f64).powi(j as i32 - 3),
            })
        }
        "raw polynomial" => powers(&(points * 100.0), 5),
        "timestamps" => {
            Matrix::from_shape_fn((n, 2), |(i, j)| [1.0, 1.7e9 + 86_400.0 * points[i]][j])
        }
        "units" => random.normal((n, 4)) * Vector::from(vec![1e-5, 1.0, 1e5, 1e2]),
        // Some of the splines meet no point, and others a single one.
        "uneven splines" => {
            points *= 0.25;
            (points[n - 2], points[n - 1]) = (0.9, 1.0);
            bspline_basis(&points, 11, 3, None).unwrap()
        }
        _ => splines_of_degree(n, 8, 3),
    }
}

fn pairs_of_designs() -> impl Iterator<Item = (Random, &'static str, &'static str)> {
    (0..36).map(|case| (Random::new(case as u64), DESIGNS[case / 6], DESIGNS[case % 6]))
}

/// The loss `‖A x − b‖²` in 30 digits, as the columns of A and then b.
#[derive(Clone)]
struct WideProblem(Vec<Vec<Wide>>);

impl WideProblem {
    fn new(factors: &[Matrix; 2], b: &Grid, weights: &Grid) -> Self {
        let roots: Vec<_> = weights.iter().map(|w| Wide::new(w.sqrt())).collect();
        let mut columns: Vec<Vec<Wide>> = Vec::new();
        for p in factors[0].columns() {
            for q in factors[1].columns() {
                let products = p.iter().flat_map(|&p| q.iter().map(move |&q| (p, q)));
                columns.push(products.map(|(p, q)| Wide::new(p) * Wide::new(q)).collect());
            }
        }
        columns.push(b.iter().copied().map(Wide::new).collect());
        for column in &mut columns {
            column.iter_mut().zip(&roots).for_each(|(entry, &root)| *entry = *entry * root);
        }
        Self(columns)
    }

    /// Adds `‖block x‖²`.
    fn block(mut self, block: &Matrix) -> Self {
        for (j, column) in self.0.iter_mut().enumerate() {
            column
                .extend((0..block.nrows()).map(|i| Wide::new(*block.get((i, j)).unwrap_or(&0.0))));
        }
        self
    }

    fn loss(&self, x: &Grid) -> f64 {
        let mut residual = self.0[x.len()].clone();
        for (column, &x) in self.0.iter().zip(x) {
            subtract(&mut residual, Wide::new(x), column);
        }
        Wide::dot(&residual, &residual).rounded()
    }

    /// The same loss in few rows, by Gram-Schmidt with pivoting, and its least value. What is left of
    /// a column counts as zero once it is below `cutoff` times the column's length.
    fn reduced(mut self, cutoff: f64) -> (Self, f64) {
        let square = |column: &[Wide]| column.iter().map(|x| x.rounded().powi(2)).sum::<f64>();
        let last = self.0.len() - 1;
        let sizes: Vec<f64> = self.0.iter().map(|column| square(column)).collect();
        let mut open: Vec<usize> = (0..last).filter(|&j| sizes[j] > 0.0).collect();
        let mut reduced = vec![Vec::new(); last + 1];
        loop {
            let fractions = open.iter().map(|&j| (square(&self.0[j]) / sizes[j], j));
            let best = fractions.max_by(|a, b| a.0.total_cmp(&b.0));
            let Some((_, pivot)) = best.filter(|best| best.0.sqrt() > cutoff) else { break };
            let scale = Wide::dot(&self.0[pivot], &self.0[pivot]).inverse_root();
            let unit: Vec<Wide> = self.0[pivot].iter().map(|&x| x * scale).collect();
            for (j, column) in self.0.iter_mut().enumerate() {
                let mut part = Wide::default();
                if j == last || open.contains(&j) {
                    part = Wide::dot(column, &unit);
                    subtract(column, part, &unit);
                }
                reduced[j].push(part);
            }
            open.retain(|&j| j != pivot);
        }
        let least = square(&self.0[last]);
        reduced[..last].iter_mut().for_each(|column| column.push(Wide::default()));
        reduced[last].push(Wide::new(least.sqrt()));
        (Self(reduced), least)
    }
}

fn subtract(from: &mut [Wide], multiple: Wide, of: &[Wide]) {
    from.iter_mut().zip(of).for_each(|(from, &of)| *from = *from - multiple * of);
}

#[track_caller]
fn assert_least(fit: Fit, problem: WideProblem) {
    let loss = problem.loss(&fit.x);
    assert!(fit.report.converged, "{:?}", fit.report);
    assert_near(loss, problem.reduced(1e-14).1, 1e-6);
    assert_near(fit.report.loss, loss, 1e-6);
}

#[test]
fn every_pair_of_designs_reaches_the_least_loss() {
    for (mut random, first, second) in pairs_of_designs() {
        let factors = [design(first, &mut random, 27), design(second, &mut random, 22)];
        let b = random.noisy(tabulate(&[27, 22], &|at| (at[0] / 8.0 + at[1] / 9.0).sin()), 0.1);
        let seen = random.mask(b.shape(), 0.9);
        let uneven =
            random.uniform(b.shape()).mapv(|u| 10f64.powf(4.0 * u - 2.0)) * indicator(&seen);
        let (counts, rough) = (columns_of(&factors), roughness(&factors, 1, 1.0));
        let only_second = [no_rows(counts[0]), rough[1].clone()];
        let ridge = Matrix::eye(counts[0] * counts[1]) * 1e-3f64.sqrt();
        let blocks = [0, 1].map(|axis| on_axis(&counts, axis, &rough[axis]));
        for (way, weights, options) in [
            ("all cells", &Grid::ones(b.shape()), Options::new()),
            ("a mask", &indicator(&seen), Options::new().mask(&seen)),
            ("weights", &uneven, Options::new().weights([&uneven])),
        ] {
            println!("{first} by {second}, with {way}");
            let data = WideProblem::new(&factors, &b, weights).reduced(1e-25).0;
            let fit = |options: Options<'_>| solve(&factors, &b, &options).unwrap();
            assert_least(fit(options.clone()), data.clone());
            assert_least(fit(options.clone().ridge(1e-3)), data.clone().block(&ridge));
            assert_least(
                fit(options.clone().penalties(&only_second)),
                data.clone().block(&blocks[1]),
            );
            assert_least(fit(options.penalties(&rough)), data.block(&blocks[0]).block(&blocks[1]));
        }
    }
}

#[test]
fn unit_weights_give_the_unweighted_answer() {
    for (mut random, first, second) in pairs_of_designs() {
        println!("{first} by {second}");
        let factors = [design(first, &mut random, 40), design(second, &mut random, 33)];
        let (b, ones) = (random.grid(&[40, 33]), Matrix::ones((40, 33)));
        let plain = solve(&factors, &b, &Options::new()).unwrap();
        let weighted = solve(&factors, &b, &Options::new().weights([&ones])).unwrap();
        assert_entries(&weighted.x, &plain.x, 0.0, 1e-7 * largest(&plain.x));
        assert_near(weighted.report.loss, plain.report.loss, 1e-9);
        assert_eq!(weighted.report.warnings.is_empty(), plain.report.warnings.is_empty());
    }
}

/// There are too many unknowns for a pseudo-inverse, and a third of the splines meet no point.
#[test]
fn many_splines_on_uneven_points_take_a_mask() {
    let mut random = Random::new(0);
    let points: Vec<f64> =
        linspace(0.0, 0.3, 3000).into_iter().chain(linspace(0.7, 1.0, 3000)).collect();
    let factors = [bspline_basis(&points, 60, 3, None).unwrap(), splines_of_degree(200, 50, 3)];
    let (b, seen) = (random.grid(&[6000, 200]), random.mask(&[6000, 200], 0.9));
    for first in [Tensor::from(&factors[0]), sparse(&factors[0])] {
        let fit = solve([first, (&factors[1]).into()], &b, &Options::new().mask(&seen)).unwrap();
        let residuals = hidden(&(&b - &times(&fit.x, &factors)), &seen, 0.0);
        assert!(fit.report.converged);
        assert_warns(&fit.report, "least norm");
        assert_near(fit.report.loss, squares(&residuals), 1e-9);
        assert_at_most(largest(&times_transposed(&residuals, &factors)), 1e-7);
    }
}

#[test]
fn scales_may_multiply_out_of_range() {
    let mut random = Random::new(0);
    let (factors, b) = (random.factors(&[(3, 2); 6]), random.grid(&[3; 6]));
    let seen = random.mask(b.shape(), 0.9);
    for (scale, weight, ridge) in [
        (1e-29, 1.0, 0.0),
        (1e40, 1.0, 0.0),
        (1e-40, 1e-200, 0.0),
        (1.0, 1e200, 1e200),
        (1e-20, 1.0, 1e-240),
    ] {
        println!("factors times {scale:e}, weight {weight:e}, ridge {ridge:e}");
        let plain = Options::new().mask(&seen).ridge(f64::from(ridge > 0.0));
        let expected = solve(&factors, &b, &plain).unwrap();
        let scaled: Vec<Matrix> = factors.iter().map(|a| a * scale).collect();
        let weights = indicator(&seen) * weight;
        let fit = solve(&scaled, &b, &Options::new().weights([&weights]).ridge(ridge)).unwrap();
        assert_entries(&(fit.x * f64::powi(scale, 6)), &expected.x, 1e-9, 0.0);
        assert_near(fit.report.loss / weight, expected.report.loss, 1e-12);
    }
}

#[test]
fn a_ridge_may_dwarf_the_factors() {
    let mut random = Random::new(0);
    let factors = [(9, 2), (8, 3)].map(|shape| random.normal(shape) * 1e-100);
    let b = random.grid(&[9, 8]);
    let seen = b.mapv(|b| b < 1.0);
    let fit = solve(&factors, &b, &Options::new().mask(&seen).ridge(2.0)).unwrap();
    let observed = hidden(&b, &seen, 0.0);
    assert_entries(&fit.x, &(times_transposed(&observed, &factors) / 2.0), 1e-12, 0.0);
    assert_near(fit.report.loss, squares(&observed), 1e-6);
}

/// The first grid is solved directly, and the second by iteration.
#[test]
fn a_mean_that_the_penalties_ignore_leaves_the_loss_alone() {
    for shapes in [&[(40, 10), (40, 11)][..], &[(40, 19), (40, 20), (40, 21)]] {
        let bases = splines(shapes);
        let z = tabulate(&rows_of(&bases), &|at| (at.iter().sum::<f64>() / 13.0).sin());
        let (penalties, seen) = (roughness(&bases, 2, 30.0), Random::new(0).mask(z.shape(), 0.9));
        let options = Options::new().penalties(&penalties).mask(&seen);
        let loss = solve(&bases, &z, &options).unwrap().report.loss;
        for mean in [1e4, 1e6, 1e8] {
            println!("{shapes:?}, mean {mean:e}");
            let raised = &z + mean;
            assert_near(solve(&bases, &raised, &options).unwrap().report.loss, loss, 1e-7);
            if shapes.len() == 2 {
                assert_near(
                    ridge_path(&bases, &raised, &[0.0], &options).unwrap().loss[0],
                    loss,
                    1e-7,
                );
            }
        }
    }
}

#[test]
fn a_column_of_rounding_error_is_still_left_out() {
    let design = Matrix::from_shape_fn((50, 3), |(k, j)| {
        [1.0, (PI * k as f64).cos(), (PI * k as f64).sin() / 100.0][j]
    });
    let fit = solve([&design], &Random::new(0).normal(50), &Options::new()).unwrap();
    assert_at_most(largest(&fit.x), 1.0);
    assert_warns(&fit.report, "least norm");
}
