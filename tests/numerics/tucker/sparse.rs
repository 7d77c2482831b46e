//! Tensors that are zero but for a list of entries.

use kronreg::ndarray::Array2;
use kronreg::{Init, Method, Options, Tensor};

use super::measures::*;
use crate::support::*;

#[test]
fn a_sparse_tensor_goes_where_its_dense_form_goes() {
    for shape in [&[60, 50, 40][..], &[20, 9, 30, 8], &[300, 200]] {
        let mut random = Random::new(0);
        let (at, values) = (random.cells(1500, shape), random.normal(1500));
        let mut dense = Grid::zeros(shape);
        at.outer_iter().zip(&values).for_each(|(cell, value)| dense[&cell.to_vec()[..]] += value);
        let sparse = Tensor::from_coordinates(shape, &as_u64(&at), &values).unwrap();
        let from_noise = Options::new().init(Init::Random);
        for (name, options) in [
            ("hooi", from_noise.clone()),
            ("hosvd", by(Method::Hosvd)),
            ("als", from_noise.ridge(0.1)),
        ] {
            println!("{shape:?}, {name}");
            let t = decompose(&sparse, &[3], &options);
            assert_near(reported_error(&t), true_error(&t, &dense), 1e-10);
            // Noise has many local minima, so both forms go on from the same factors.
            let more = options.start(t.model.factors()).tolerance(1e-12).max_iterations(2000);
            let loss = decompose(&sparse, &[3], &more).report.loss;
            assert_near(loss, decompose(&dense, &[3], &more).report.loss, 1e-8);
        }
    }
}

#[test]
fn a_sparse_tensor_stays_sparse() {
    let (mut random, shape) = (Random::new(0), [100_000, 99_000, 98_000]);
    let x = random.low_rank(&[40, 35, 30], &[4, 3, 2]);
    let (places, mut at) = (shape.map(|length| random.permutation(length)), Vec::new());
    each_index(x.shape(), &mut |index| at.extend((0..3).map(|axis| places[axis][index[axis]])));
    let at = Array2::from_shape_vec((x.len(), 3), at).unwrap();
    let sparse = Tensor::from_coordinates(&shape, &as_u64(&at), &flat(&x)).unwrap();
    let t = decompose(sparse, &[4, 3, 2], &Options::new());
    assert_agree(&t.model.entries(at.view(), &Options::new()).unwrap(), &x, 1e-10);
    assert_at_most(reported_error(&t), 1e-7);
    assert!(!t.report.loss_is_exact);
}
