//! Products with factors that are too wide for the kernels of tall ones, and products into the caller's array.

use kronreg::ErrorKind::{InvalidArgument, NotFinite, Numerical};
use kronreg::ndarray::{Axis, Slice};
use kronreg::{
    Options, Tensor, Tucker, kron_mul, kron_mul_into, kron_mul_transpose, kron_mul_transpose_into,
    mode_product, mode_product_into,
};

use crate::support::*;

#[test]
fn a_product_with_square_factors_names_a_nan() {
    let mut random = Random::new(0);
    let mut x = random.grid(&[130, 120]);
    x[[7, 9]] = f64::NAN;
    let product = kron_mul(&random.factors(&[(130, 130), (120, 120)]), &x, &Options::new());
    assert_refused(product, NotFinite, "NaN at (7, 9)");
}

#[test]
fn nearly_square_factors_multiply_either_way() {
    let options = Options::new();
    for shapes in
        [&[(130, 110), (90, 120)][..], &[(3, 4), (4, 3), (2, 2), (5, 4), (30, 20), (21, 23)]]
    {
        println!("{shapes:?}");
        let mut random = Random::new(0);
        let factors = random.factors(shapes);
        let mut x = column_major(&random.grid(&columns_of(&factors)));
        let expected = times(&x, &factors);
        assert_agree(&kron_mul(&factors, &x, &options).unwrap(), &expected, 1e-10);
        let product = kron_mul_transpose(factors.iter().map(|a| a.t()), &x, &options);
        assert_agree(&product.unwrap(), &expected, 1e-10);
        *x.iter_mut().nth(5).unwrap() = f64::NAN;
        assert_refused(kron_mul(&factors, &x, &options), NotFinite, "x holds NaN");
    }
}

#[test]
fn a_mode_product_may_have_many_rows() {
    let mut random = Random::new(0);
    let floats = random.grid(&[70, 33, 131]) * 9.0;
    let integers = floats.mapv(|x| x as i16);
    let widened = integers.mapv(f64::from);
    for (stored, x) in [(Tensor::from(&floats), &floats), ((&integers).into(), &widened)] {
        for rows in [21, 41, 100, 129, 257] {
            for (mode, &length) in x.shape().iter().enumerate() {
                println!("{rows} rows, mode {mode}");
                let matrix = random.normal((rows, length));
                let product = mode_product(&stored, &matrix, mode, &Options::new()).unwrap();
                assert_agree(&product, &along(x, &matrix, mode), 1e-11);
            }
        }
    }
}

/// Gives `write` an array full of NaN in C order, in Fortran order, and with gaps.
fn assert_written(
    expected: &Grid,
    write: &dyn Fn(&mut kronreg::ndarray::ArrayRef<f64, kronreg::ndarray::IxDyn>),
) {
    let blank = expected * f64::NAN;
    let mut spaced = kronreg::ndarray::concatenate(Axis(0), &[blank.view(), blank.view()]).unwrap();
    let (mut rows, mut columns) = (blank.as_standard_layout().into_owned(), column_major(&blank));
    for mut out in [
        rows.view_mut(),
        columns.view_mut(),
        spaced.slice_axis_mut(Axis(0), Slice::new(0, None, 2)),
    ] {
        write(&mut out);
        assert_close(&out, expected, 1e-13);
    }
}

/// The shapes are tiny, square, growing with a long last axis, shrinking, and mixed.
#[test]
fn a_product_fills_the_callers_array_in_any_layout() {
    let options = Options::new();
    for shapes in [
        &[(3, 2), (2, 4)][..],
        &[(30, 9), (1700, 8)],
        &[(100, 100), (90, 90)],
        &[(20, 20), (3, 3), (50, 50), (4, 4)],
        &[(70, 19), (601, 18)],
        &[(40, 130), (50, 110)],
        &[(45, 45), (40, 90), (9, 3)],
    ] {
        println!("{shapes:?}");
        let mut random = Random::new(0);
        let factors = random.factors(shapes);
        let x = random.grid(&columns_of(&factors));
        let expected = times(&x, &factors);
        assert_close(&kron_mul(&factors, &x, &options).unwrap(), &expected, 1e-13);
        assert_written(&expected, &|out| kron_mul_into(&factors, &x, out, &options).unwrap());
        let transposes = || factors.iter().map(|a| a.t());
        assert_written(&expected, &|out| {
            kron_mul_transpose_into(transposes(), &column_major(&x), out, &options).unwrap()
        });
        assert_written(&flat(&expected).into_dyn(), &|out| {
            kron_mul_into(&factors, &flat(&x), out, &options).unwrap()
        });
        assert_written(&along(&x, &factors[1], 1), &|out| {
            mode_product_into(&x, &factors[1], 1, out, &options).unwrap()
        });
        let model = Tucker::new(&x, &factors, None).unwrap();
        assert_written(&expected, &|out| model.reconstruct_into(out, &options).unwrap());
    }
}

#[test]
fn bad_input_leaves_the_callers_array_as_it_was() {
    let options = Options::new();
    let mut random = Random::new(0);
    let factors = random.factors(&[(100, 100), (90, 90)]);
    let mut x = random.grid(&[100, 90]);
    let mut out = Matrix::ones((100, 90));
    assert_refused(
        kron_mul_into(&factors, &x, &mut out.view_mut().reversed_axes(), &options),
        InvalidArgument,
        "`out` has shape (90, 100)",
    );
    x[[7, 9]] = f64::NAN;
    assert_refused(kron_mul_into(&factors, &x, &mut out, &options), NotFinite, "NaN at (7, 9)");
    assert_eq!(out, Matrix::ones((100, 90)));
    x[[7, 9]] = 1e308;
    assert_refused(kron_mul_into(&factors, &x, &mut out, &options), Numerical, "overflows");
}
