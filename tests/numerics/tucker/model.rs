//! A model as a thing to read from and to project on.

use kronreg::ndarray::array;
use kronreg::{ErrorKind, Method, Options, Tucker, tucker};
use rand::RngExt;

use super::measures::*;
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

#[test]
fn blocks_entries_and_projections_are_those_of_the_whole() {
    let (x, options, mut random) = (example(), Options::new(), Random::new(1));
    for modes in [&[0, 1, 2][..], &[2, 0]] {
        println!("modes {modes:?}");
        let t = decompose(&x, &[4], &Options::new().modes(modes).ridge(0.1));
        let (whole, model) = (whole(&t), t.model);
        for ranges in [[3..4, 0..50, 0..40], [5..9, 49..50, 0..40], [0..60, 10..38, 7..40]] {
            let part = whole.slice_each_axis(|axis| ranges[axis.axis.index()].clone().into());
            assert_agree(&model.block(&ranges, &options).unwrap(), &part, 1e-10);
        }
        let at = random.cells(200, x.shape());
        assert_agree(&model.entries(at.view(), &options).unwrap(), &entries_at(&whole, &at), 1e-10);
        let new = random.grid(x.shape());
        let factors = model.factors().iter().zip(modes);
        let core = factors.fold(new.clone(), |x, (a, &mode)| along(&x, &left_inverse(a), mode));
        assert_agree(&model.project(&new, &options).unwrap(), &core, 1e-12);
        let outside = model.entries(array![[60, 0, 0]].view(), &options);
        assert_refused(outside, ErrorKind::InvalidArgument, "has 60 for axis 0");
    }
}

#[test]
fn a_projection_on_some_modes_fits_each_frame_to_its_own_cells() {
    let mut random = Random::new(0);
    let (factors, x) = (random.factors(&[(8, 2), (7, 3)]), random.grid(&[9, 8, 7]));
    let seen = random.mask(x.shape(), 0.8) & mask_where(x.shape(), &|at| at[0] != 3);
    let model = Tucker::new(&Grid::ones(vec![9, 2, 3]), &factors, Some(&[1, 2])).unwrap();
    let core = model.project(&x, &Options::new().mask(&seen)).unwrap();
    for frame in 0..9 {
        let [x, weights, core] = [&x, &indicator(&seen), &core].map(|all| slice_at(all, 0, frame));
        let expected =
            if frame == 3 { Vector::zeros(6) } else { weighted_solution(&factors, &x, &weights) };
        assert_agree(&core, &expected, 0.0);
    }
}
