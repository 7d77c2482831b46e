//! Exact solves on deficient, ill-conditioned and symmetric factors, and in single precision.

use kronreg::ndarray::s;
use kronreg::{Options, Precision, Tensor, solve};

use crate::support::*;

#[test]
fn wide_and_deficient_factors_get_the_least_norm() {
    for shapes in [&[(4, 7), (6, 2)][..], &[(9, 5), (3, 8), (4, 4)], &[(300, 40), (5, 2)]] {
        println!("{shapes:?}");
        let mut random = Random::new(0);
        let mut factors = random.factors(shapes);
        let dependent = &factors[0].column(0) - &factors[0].column(1) * 2.0;
        factors[0].slice_mut(s![.., -1]).assign(&dependent);
        let k = kron(&factors);
        let b = random.normal(k.nrows());
        let fit = solve(&factors, &b, &Options::new()).unwrap();
        assert_agree(&fit.x, &pseudo_inverse(&k, 1e-12).dot(&b), 1e-11);
        assert_warns(&fit.report, "least norm");
    }
}

#[test]
fn a_zero_factor_gives_zero() {
    let mut random = Random::new(0);
    let b = random.grid(&[9, 7]);
    let fit = solve(&[random.normal((9, 4)), Matrix::zeros((7, 3))], &b, &Options::new()).unwrap();
    assert_eq!(largest(&fit.x), 0.0);
    assert_near(fit.report.loss, squares(&b), 1e-6);
}

/// `A₁ x A₂ᵀ`, rounded only once.
fn exact_product(factors: &[Matrix; 2], x: &Grid) -> Grid {
    let rows = |a: &Matrix| -> Vec<Vec<Wide>> {
        a.outer_iter().map(|row| row.iter().copied().map(Wide::new).collect()).collect()
    };
    let (first, second, x) = (rows(&factors[0]), rows(&factors[1]), rows(&unfold(x, 0)));
    let half: Vec<Vec<Wide>> =
        second.iter().map(|a| x.iter().map(|x| Wide::dot(x, a)).collect()).collect();
    let entries = first.iter().flat_map(|a| half.iter().map(|h| Wide::dot(a, h).rounded()));
    Grid::from_shape_vec(rows_of(factors), entries.collect()).unwrap()
}

/// The error is a random multiple of its bound, so the medians of many problems are compared.
#[test]
fn a_condition_of_1e9_loses_no_more_than_qr() {
    for (rows, is_graded) in [(12, false), (12, true), (3000, false), (3000, true)] {
        println!("{rows} rows, graded: {is_graded}");
        let mut random = Random::new(0);
        let (mut ours, mut by_qr) = (Vec::new(), Vec::new());
        for _ in 0..40 {
            let factors = [(rows, 6), (40, 5)].map(|(n, d)| {
                let (u, v) = (random.orthonormal(n, d), random.orthonormal(d, d));
                let scales = logspace(0.0, -9.0, d);
                if is_graded { u.dot(&v) * scales } else { (u * scales).dot(&v) }
            });
            // Weighted so that every direction of K shows in b, and x can be recovered.
            let x = times(&random.grid(&[rows, 40]), &factors.each_ref().map(left_inverse));
            let b = exact_product(&factors, &x);
            ours.push(distance(&solve(&factors, &b, &Options::new()).unwrap().x, &x));
            let reference = factors.iter().fold(unfold(&b, 0), |b, a| {
                let (q, r) = qr(a);
                back_substitute(&r, &q.t().dot(&b)).reversed_axes()
            });
            by_qr.push(distance(&reference, &x));
        }
        assert!(ours.iter().all(|&error| error < 1e-5), "{ours:?}");
        assert_at_most((median(ours) / median(by_qr)).log10(), 0.5);
    }
}

#[test]
fn a_symmetric_factor_may_be_indefinite_and_singular() {
    let mut random = Random::new(0);
    let (half, second) = (random.normal((300, 200)), random.normal((7, 3)));
    let signs = random.normal(200).mapv(f64::signum);
    let product = (&half * &signs).dot(&half.t());
    let b = random.grid(&[300, 7]);
    // The pseudo-inverse of 2 H S Hᵀ, where H has independent columns and S² = I.
    let inverse = left_inverse(&half);
    let inverse = (transposed(&inverse) * signs).dot(&inverse) / 2.0;
    let expected = times(&b, &[inverse, left_inverse(&second)]);
    let fit = solve(&[&product + &transposed(&product), second], &b, &Options::new()).unwrap();
    assert_agree(&fit.x, &expected, 1e-12);
}

#[test]
fn kernel_regression_on_two_large_symmetric_factors_is_stationary() {
    let mut random = Random::new(0);
    let kernels = [701, 530].map(|n| {
        let mut t = random.uniform(n).to_vec();
        t.sort_by(f64::total_cmp);
        Matrix::from_shape_fn((n, n), |(i, j)| (-50.0 * (t[i] - t[j]).powi(2)).exp())
    });
    let b = random.grid(&[701, 530]);
    let x = solve(&kernels, &b, &Options::new().ridge(0.1)).unwrap().x;
    assert_agree(&times(&(b - times(&x, &kernels)), &kernels), &(x * 0.1), 1e-7);
}

#[test]
fn the_rounding_of_single_precision_does_not_grow_with_the_length() {
    let mut random = Random::new(0);
    let factors = [random.uniform((400_000, 3)), random.uniform((17, 2))];
    let inverses = factors.each_ref().map(left_inverse);
    let (floats, values) = in_single(&(random.uniform(vec![400_000, 17]) * 200.0));
    let bytes = floats.mapv(|x| x as u8);
    for (stored, b) in [(Tensor::from(&floats), values), ((&bytes).into(), bytes.mapv(f64::from))] {
        let x = times(&b, &inverses);
        let loss = misfit(&times(&x, &factors), &b);
        let single = Options::new().precision(Precision::Single);
        let fit = solve(&factors, &stored, &single).unwrap();
        assert_entries(&fit.x, &x, 1e-5, 0.0);
        assert_at_most((fit.report.loss - loss).abs(), fit.report.loss_uncertainty);
        assert_at_most(fit.report.loss_uncertainty, 1e-4 * loss);
        let report = solve(&factors, &stored, &single.exact_loss(true)).unwrap().report;
        assert_near(report.loss, loss, 1e-10);
        assert_eq!(report.loss_uncertainty, 0.0);
    }
}

#[test]
fn a_loss_too_small_for_single_precision_is_marked() {
    let mut random = Random::new(0);
    let factors = [random.uniform((900, 3)), random.uniform((700, 2))];
    let (single, b) = in_single(&times(&random.uniform(vec![3, 2]), &factors));
    let fit = solve(&factors, &single, &Options::new().precision(Precision::Single)).unwrap();
    let loss = misfit(&times(&fit.x, &factors), &b);
    assert!(!fit.report.loss_is_exact);
    assert_at_most((fit.report.loss - loss).abs(), fit.report.loss_uncertainty);
}
