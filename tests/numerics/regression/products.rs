//! Products with factors that are too wide for the kernels of tall ones.

use kronreg::ErrorKind::NotFinite;
use kronreg::{Options, Tensor, kron_mul, kron_mul_transpose, mode_product};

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
