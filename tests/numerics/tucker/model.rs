use kronreg::ndarray::array;
use kronreg::{Method, Options, Tucker, tucker};
use rand::RngExt;

use crate::properties::{in_any_storage, small_integers};
use crate::support::*;

/// Its name puts it among the tests that run at each SIMD level.
#[test]
fn properties_of_a_decomposition() {
    let mut random = Random::new(0);
    for case in 0..150 {
        let order = 1 + case % 5;
        let longest = [200, 120, 40, 14, 8][order - 1];
        let shape: Vec<usize> = (0..order).map(|_| random.0.random_range(1..=longest)).collect();
        let ranks: Vec<usize> =
            shape.iter().map(|&length| random.0.random_range(1..=length.min(9))).collect();
        let x = small_integers(&mut random, shape) + 1.0;
        let options = [Method::Hooi, Method::Hosvd, Method::Als]
            .map(|method| Options::new().method(method).max_iterations(3));
        in_any_storage(&mut random, &x, &|stored| {
            let found = tucker(stored, &ranks, &options[case % 3]).unwrap();
            let model = &found.model;
            let error = found.report.relative_error.unwrap();
            let whole = times(model.core(), model.factors());
            assert_eq!(model.core().shape(), ranks);
            assert_close(&model.reconstruct(&Options::new()).unwrap(), &whole, 1e-12);
            assert!((distance(&whole, &x) - error).abs() < 1e-10, "case {case}");
            // The core is the best for these factors, so the residual is orthogonal to the fit.
            assert!(((&x - &whole) * &whole).sum().abs() < 1e-10 * squares(&x), "case {case}");
        });
    }
}

#[test]
fn a_model_made_by_hand() {
    let core = array![[1, 2], [3, 4]];
    let factor = array![[1, 0], [0, 1], [1, 1]];
    let options = Options::new();
    let model = Tucker::new(&core, [&factor], Some(&[1])).unwrap();
    assert_eq!((model.shape(), model.compression_ratio()), (vec![2, 3], 0.6));
    assert_eq!(model.block(&[1..2, 1..3], &options).unwrap(), array![[4.0, 7.0]].into_dyn());
    assert_eq!(model.entries(array![[1, 2], [0, 2]].view(), &options).unwrap(), array![7.0, 3.0]);
    assert_close(&model.project(&array![[5, 6, 11]], &options).unwrap(), &array![5.0, 6.0], 1e-14);
}
