//! Sparse factors, against their dense forms.

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::ndarray::{Axis, concatenate, s};
use kronreg::{
    Layout, Options, Tensor, kron_mul, kron_mul_rows, kron_mul_transpose, leverage_scores_rows,
    solve,
};

use crate::support::*;

fn compressed(a: &Matrix, layout: Layout) -> Tensor<'static> {
    let lines = if layout == Layout::RowMajor { a.view() } else { a.t() };
    let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
    for line in lines.outer_iter() {
        for (index, &value) in line.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            indices.push(index as u64);
            values.push(value);
        }
        starts.push(values.len() as u64);
    }
    Tensor::from_compressed(a.dim().into(), layout, &starts, &indices, &values).unwrap()
}

#[test]
fn exact_solves_and_products_take_every_form() {
    let options = Options::new();
    let tall = splines_of_degree(20_000, 20, 3);
    let forms = [
        compressed(&tall, Layout::RowMajor),
        compressed(&tall, Layout::ColumnMajor),
        sparse(&tall),
    ];
    for place in [0, 1] {
        let mut random = Random::new(0);
        let mut dense = vec![random.normal((7, 3))];
        dense.insert(place, tall.clone());
        let b = random.grid(&rows_of(&dense));
        let x = times(&b, &dense.iter().map(left_inverse).collect::<Vec<_>>());
        let (fitted, rows) = (times(&x, &dense), random.cells(50, b.shape()));
        for (number, form) in forms.iter().enumerate() {
            println!("form {number} as factor {place}");
            let mut factors: Vec<Tensor<'_>> = dense.iter().map(Tensor::from).collect();
            factors[place] = form.clone();
            let fit = solve(&factors, &b, &Options::new().exact_loss(true)).unwrap();
            assert_agree(&fit.x, &x, 1e-12);
            assert_near(fit.report.loss, misfit(&fitted, &b), 1e-12);
            assert_agree(&kron_mul(&factors, &x, &options).unwrap(), &fitted, 1e-13);
            let product = kron_mul_transpose(&factors, &b, &options).unwrap();
            assert_agree(&product, &times_transposed(&b, &dense), 1e-10);
            let product = kron_mul_rows(&factors, &x, rows.view(), &options).unwrap();
            assert_agree(&product, &entries_at(&fitted, &rows), 1e-13);
            for options in [Options::new(), Options::new().ridge(2.0)] {
                let scores = leverage_scores_rows(&factors, rows.view(), &options).unwrap();
                let expected = leverage_scores_rows(&dense, rows.view(), &options).unwrap();
                assert_agree(&scores, &expected, 0.0);
            }
        }
    }
}

#[test]
fn a_deficient_sparse_factor_gets_the_least_norm() {
    let a = splines_of_degree(20_000, 20, 3);
    let a = concatenate![Axis(1), a, a.slice(s![.., ..2]), Matrix::zeros((20_000, 1))];
    let b = Random::new(0).normal(20_000);
    let expected = pseudo_inverse(&a, 1e-10).dot(&b);
    for scale in [1.0, 1e200] {
        let fit = solve([sparse(&(&a * scale))], &b, &Options::new()).unwrap();
        assert_agree(&(fit.x * scale), &expected, 1e-12);
    }
}

#[test]
fn a_sampled_solve_meets_and_estimates_its_excess() {
    let dense = splines(&[(30_000, 60), (40_000, 8)]);
    let truth = Random::new(0).normal((60, 8));
    let left = dense[0].dot(&truth);
    // The wave stands for noise of variance 1, so the least loss is the number of cells.
    let b = function(&[30_000, 40_000], |at| {
        let wave = (at[0] as f64 * 12.9898 + at[1] as f64 * 78.233).sin();
        left.row(at[0]).dot(&dense[1].row(at[1])) + 2f64.sqrt() * wave
    });
    let factors = dense.iter().map(|a| compressed(a, Layout::RowMajor));
    let fit = solve(factors, b, &Options::new().epsilon(0.1)).unwrap();
    let error = fit.x - reshaped(&truth, &[60, 8]);
    let excess = (times(&error, &[gram(&dense[0]), gram(&dense[1])]) * error).sum() / 1.2e9;
    assert!(fit.report.converged);
    assert_at_most(excess, 0.1);
    assert_near(fit.report.estimated_excess, excess, 0.3);
}

#[test]
fn malformed_matrices_are_refused() {
    for (start, index, value, kind, words) in [
        (1, 9, 1.0, InvalidArgument, "index 9 for axis 1"),
        (1, -1, 1.0, InvalidArgument, "below 0"),
        (7, 1, 1.0, InvalidArgument, "must rise"),
        (1, 1, f64::NAN, NotFinite, "NaN"),
    ] {
        let (starts, indices) = (vec![0, start, 2, 3, 4], vec![0, index, 2, 3]);
        let values = vec![1.0, value, 1.0, 1.0];
        let matrix = Tensor::from_compressed([4, 5], Layout::RowMajor, &starts, &indices, &values);
        assert_refused(matrix, kind, words);
    }
}
