//! Difference penalties, from weak to overwhelming.

use kronreg::ErrorKind::InvalidArgument;
use kronreg::{Options, difference_matrix, periodic_difference_matrix, solve};

use crate::support::*;

#[test]
fn the_difference_matrices_take_differences() {
    for order in [0, 1, 3, 5] {
        assert_eq!(difference_matrix(9, order).unwrap(), differences(9, order));
    }
    let x = Random::new(0).normal(7);
    let wrapped: Vector = (0..9).map(|i| x[i % 7]).collect();
    let found = periodic_difference_matrix(7, 2).unwrap().dot(&x);
    assert_agree(&found, &differences(9, 2).dot(&wrapped), 0.0);
}

#[test]
fn conjugate_gradients_take_over_where_the_band_is_large() {
    let shape = [30, 31, 32];
    let factors = shape.map(|points| splines_of_degree(points, 21, 1));
    let penalties = roughness(&factors, 3, 0.3);
    for hole in [0..0, 8..20] {
        println!("a hole at {hole:?}");
        let mut random = Random::new(0);
        let b = random.grid(&shape);
        let seen = random.mask(&shape, 0.7)
            & mask_where(&shape, &|at| !at.iter().all(|i| hole.contains(i)));
        let options = Options::new().mask(&seen).penalties(&penalties);
        let fit = solve(&factors, &b, &options).unwrap();
        assert!(fit.report.converged && fit.report.iterations > 10, "{:?}", fit.report);
        let residuals = hidden(&(&b - &times(&fit.x, &factors)), &seen, 0.0);
        assert_agree(
            &times_transposed(&residuals, &factors),
            &penalty_gradient(&fit.x, &penalties),
            1e-9,
        );
        let stopped = solve(&factors, &b, &options.max_iterations(3)).unwrap().report;
        assert!(!stopped.converged);
        assert_warns(&stopped, "max_iterations");
    }
}

#[test]
fn a_strong_penalty_gives_a_plane_or_says_why_not() {
    for shapes in [&[(30, 14); 2][..], &[(30, 12); 3]] {
        let bases = splines(shapes);
        let plane = tabulate(&rows_of(&bases), &|at| 5.0 + at.iter().sum::<f64>() / 29.0);
        for (exponent, ridge) in (2..=12).flat_map(|exponent| [(exponent, 0.0), (exponent, 1e-6)]) {
            println!("{shapes:?}, penalties times 1e{exponent}, ridge {ridge}");
            let penalties = roughness(&bases, 2, 10f64.powi(exponent));
            match solve(&bases, &plane, &Options::new().penalties(&penalties).ridge(ridge)) {
                Ok(fit) => {
                    assert!(exponent < 12);
                    assert_eq!(fit.report.converged, fit.report.warnings.is_empty());
                    let accuracy = if fit.report.converged { 1e-5 } else { 1e-3 };
                    assert_entries(&times(&fit.x, &bases), &plane, accuracy, 0.0);
                }
                refusal => {
                    assert!(exponent > 4);
                    assert_refused(refusal, InvalidArgument, "strong `penalties`");
                }
            }
        }
    }
}
