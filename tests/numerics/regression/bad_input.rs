use kronreg::ErrorKind::{Callback, InvalidArgument, NotFinite, Numerical, OutOfMemory};
use kronreg::ndarray::{Array2, array};
use kronreg::{Method, Options, Tensor, kron_mul, kron_mul_rows, solve};

use crate::support::*;

fn problem() -> (Vec<Array2<f64>>, Array2<f64>) {
    let mut random = Random::new(0);
    (random.factors(&[(6, 2), (5, 3)]), random.normal((6, 5)))
}

#[test]
fn shapes_that_do_not_fit() {
    let (factors, b) = problem();
    let options = Options::new();
    let refused =
        |b: Tensor<'_>, words| assert_refused(solve(&factors, b, &options), InvalidArgument, words);
    refused(b.t().into(), "factor 0 has 6 rows, but axis 0 of the response has 5 entries");
    refused((&vec![0.0; 31]).into(), "flat with 30 entries");
    refused((&Array2::<f64>::zeros((6, 0))).into(), "the response is empty");
    assert_refused(solve(&factors[..0], &b, &options), InvalidArgument, "0 factors");
    assert_refused(
        solve([&array![1.0]], &b, &options),
        InvalidArgument,
        "factor 0 must be a matrix",
    );
    let outside = kron_mul_rows(&factors, &vec![0.0; 6], array![[0, 5]].view(), &options);
    assert_refused(outside, InvalidArgument, "has 5 for axis 1");
}

#[test]
fn entries_that_are_not_finite() {
    let (mut factors, mut b) = problem();
    let options = Options::new();
    b[[4, 2]] = f64::NAN;
    assert_refused(solve(&factors, &b, &options), NotFinite, "NaN at (4, 2)");
    assert_refused(solve(&factors, &b, &options), NotFinite, "`missing`");
    assert_refused(solve(&factors, &b, &Options::new().samples(1000)), NotFinite, "NaN at (4, 2)");
    factors[1][[3, 0]] = f64::INFINITY;
    assert_refused(solve(&factors, &b, &options), NotFinite, "factor 1 holds inf at (3, 0)");
}

#[test]
fn options_out_of_range_or_out_of_place() {
    let (factors, b) = problem();
    for (options, words) in [
        (Options::new().ridge(-1.0), "`ridge` must be a finite number, 0 or more, but is `-1`"),
        (Options::new().epsilon(f64::NAN), "`epsilon`"),
        (Options::new().delta(1.0), "`delta`"),
        (Options::new().threads(0), "`threads`"),
        (Options::new().samples(3), "3 samples cannot determine 6 unknowns"),
        (Options::new().samples(30).method(Method::Exact), "`method` is `exact`"),
    ] {
        assert_refused(solve(&factors, &b, &options), InvalidArgument, words);
    }
    assert_refused(Options::new().set("epsilom", "1"), InvalidArgument, "did you mean `epsilon`?");
    let product = kron_mul(&factors, &vec![0.0; 6], &Options::new().ridge(1.0));
    assert_refused(product, InvalidArgument, "`ridge` does not apply");
}

#[test]
fn callbacks_that_fail_or_leave_entries_unset() {
    let (factors, _) = problem();
    let options = Options::new();
    let failing = Tensor::from_fn(&[6, 5], |_, _| Err("no signal".into()));
    assert_refused(solve(&factors, failing, &options), Callback, "no signal");
    assert_refused(
        solve(&factors, Tensor::from_fn(&[6, 5], |_, _| Ok(())), &options),
        NotFinite,
        "NaN",
    );
}

#[test]
fn results_beyond_memory_or_beyond_floats() {
    let options = Options::new();
    let tall = vec![Array2::<f64>::ones((100_000, 1)); 4];
    assert_refused(kron_mul(&tall, &vec![1.0], &options), OutOfMemory, "8.0e20 bytes");
    let tiny = [array![[1e-200]], array![[1e-200]]];
    assert_refused(solve(&tiny, &vec![1.0], &options), Numerical, "the solution overflows");
}

#[test]
fn more_right_hand_sides_than_can_be_counted() {
    let subspace = array![[1.0, 2.0]];
    for options in [Options::new().subspace(&subspace), Options::new().epsilon(0.1)] {
        let b = Tensor::from_fn(&[1, 1 << 63], |_, _| Ok(()));
        assert_refused(solve([&array![[1.0]]], b, &options), OutOfMemory, "not enough memory");
    }
}
