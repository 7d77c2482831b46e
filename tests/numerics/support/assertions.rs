//! Comparisons that say by how much they fail. NaN fails each of them.

use kronreg::ndarray::{ArrayRef, Dimension};
use kronreg::{ErrorKind, Report};

use super::{Vector, distance, flat};

/// In the Frobenius norm, relative to that of `b`.
#[track_caller]
pub fn assert_close<D: Dimension, E: Dimension>(
    a: &ArrayRef<f64, D>,
    b: &ArrayRef<f64, E>,
    tolerance: f64,
) {
    let distance = distance(a, b);
    assert!(distance <= tolerance, "the relative distance is {distance:e}");
}

/// Each entry is within `relative |expected| + absolute`. One of the arrays may be flat.
#[track_caller]
pub fn assert_entries<D: Dimension, E: Dimension>(
    found: &ArrayRef<f64, D>,
    expected: &ArrayRef<f64, E>,
    relative: f64,
    absolute: f64,
) {
    #[track_caller]
    fn compare(found: Vector, expected: Vector, relative: f64, absolute: f64) {
        assert_eq!(found.len(), expected.len());
        for (place, (a, b)) in found.iter().zip(&expected).enumerate() {
            let is_close = (a - b).abs() <= relative * b.abs() + absolute;
            assert!(is_close, "entry {place} is {a:e}, not {b:e}");
        }
    }
    if found.ndim() > 1 && expected.ndim() > 1 {
        assert_eq!(found.shape(), expected.shape());
    }
    compare(flat(found), flat(expected), relative, absolute);
}

/// Each entry is right to seven digits, give or take `absolute`.
#[track_caller]
pub fn assert_agree<D: Dimension, E: Dimension>(
    found: &ArrayRef<f64, D>,
    expected: &ArrayRef<f64, E>,
    absolute: f64,
) {
    assert_entries(found, expected, 1e-7, absolute);
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, relative: f64) {
    let is_near = (found - expected).abs() <= relative * expected.abs();
    assert!(is_near, "{found:e} is not within a relative {relative:e} of {expected:e}");
}

#[track_caller]
pub fn assert_at_most(found: f64, bound: f64) {
    assert!(found <= bound, "{found:e} is above {bound:e}");
}

/// No step of a history rises by more than `slack`.
#[track_caller]
pub fn assert_falls(history: &[f64], slack: f64) {
    assert!(history.windows(2).all(|step| step[1] - step[0] <= slack), "{history:?}");
}

#[track_caller]
pub fn assert_refused<T: std::fmt::Debug>(
    result: kronreg::Result<T>,
    kind: ErrorKind,
    words: &str,
) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

/// The first warning has these words.
#[track_caller]
pub fn assert_warns(report: &Report, words: &str) {
    let warnings = &report.warnings;
    assert!(warnings.first().is_some_and(|text| text.contains(words)), "{warnings:?}");
}

/// Whether any warning has these words.
pub fn mentions(warnings: &[String], words: &str) -> bool {
    warnings.iter().any(|text| text.contains(words))
}
