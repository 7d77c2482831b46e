//! Seeded property tests against the explicit Kronecker product. `make test` runs them at each
//! SIMD level.

use kronreg::ndarray::{Array2, ArrayD, ArrayViewD, Axis, Slice};
use kronreg::{Element, Options, Tensor};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::support::*;

/// Orders 1 to 5, with at most 2000 rows and 120 columns in all.
fn shapes() -> impl Strategy<Value = Vec<(usize, usize)>> {
    (1..=5usize)
        .prop_flat_map(|order| {
            let (rows, columns) = [(300, 70), (60, 24), (16, 7), (8, 4), (6, 3)][order - 1];
            prop::collection::vec((1..=rows as usize, 1..=columns as usize), order)
        })
        .prop_filter("small enough", |shapes| {
            let size = |of: fn(&(usize, usize)) -> usize| shapes.iter().map(of).product::<usize>();
            size(|shape| shape.0) <= 2000 && size(|shape| shape.1) <= 120
        })
}

/// Runs `check` on the values in a random element type, with the axes in a random order in memory,
/// each of them contiguous, strided or reversed.
pub fn in_any_storage(random: &mut Random, values: &ArrayD<f64>, check: &dyn Fn(Tensor<'_>)) {
    fn stored<T: Element + Default>(
        random: &mut Random,
        values: ArrayViewD<'_, T>,
        check: &dyn Fn(Tensor<'_>),
    ) {
        let mut order: Vec<usize> = (0..values.ndim()).collect();
        order.shuffle(&mut random.0);
        let steps: Vec<isize> =
            order.iter().map(|_| [1, 1, 1, 2, -1][random.0.random_range(0..5)]).collect();
        let room = |&axis: &usize| values.shape()[axis] * steps[axis].unsigned_abs();
        let places: Vec<usize> =
            (0..order.len()).map(|axis| order.iter().position(|&a| a == axis).unwrap()).collect();
        let mut store =
            ArrayD::<T>::default(order.iter().map(room).collect::<Vec<_>>()).permuted_axes(places);
        store.slice_each_axis_inplace(|axis| Slice::new(0, None, steps[axis.axis.index()]));
        store.assign(&values);
        check((&store).into());
    }
    macro_rules! one_of {
        ($($type:ty),*) => {{
            let mut choice = random.0.random_range(0..16);
            $(if choice == 0 {
                return stored(random, values.mapv(|x| x as $type).view(), check);
            }
            choice -= 1;)*
            if choice > 0 {
                return stored(random, values.view(), check);
            }
        }};
    }
    one_of!(f32, i8, u8, i16, u16, i32, u32, i64, u64);
    check(Tensor::from_fn(values.shape(), |indices, out| {
        for (index, out) in indices.outer_iter().zip(out) {
            *out = values[index.as_slice().unwrap()];
        }
        Ok(())
    }));
}

/// Values that every element type holds exactly.
pub fn small_integers(random: &mut Random, shape: Vec<usize>) -> ArrayD<f64> {
    ArrayD::from_shape_simple_fn(shape, || random.0.random_range(0..100).into())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn products(shapes in shapes(), seed: u64) {
    let mut random = Random::new(seed);
    let options = Options::new();
        let factors = random.factors(&shapes);
    let k = kron(&factors);
    let (rows, columns) = shapes.into_iter().unzip();
    let x = small_integers(&mut random, columns);
    let y = small_integers(&mut random, rows);
        in_any_storage(&mut random, &x, &|stored| {
            let product = kronreg::kron_mul(&factors, stored, &options).unwrap();
            assert_eq!(product.shape(), y.shape());
            assert_close(&product, &k.dot(&flat(&x)), 1e-12);
        });
        in_any_storage(&mut random, &flat(&y).into_dyn(), &|stored| {
            let product = kronreg::kron_mul_transpose(&factors, stored, &options).unwrap();
            assert_eq!(product.shape(), [x.len()]);
            assert_close(&product, &k.t().dot(&flat(&y)), 1e-12);
        });
    }

    #[test]
    fn sampled_rows(shapes in shapes(), count in 1..700usize, seed: u64) {
    let mut random = Random::new(seed);
    let options = Options::new();
        let factors = random.factors(&shapes);
        let rows = Array2::from_shape_fn((count, shapes.len()), |(_, mode)| random.0.random_range(0..shapes[mode].0));
        let number = |row: kronreg::ndarray::ArrayView1<'_, usize>| row.iter().zip(&shapes).fold(0, |n, (i, shape)| n * shape.0 + i);
        let k = kron(&factors).select(Axis(0), &rows.outer_iter().map(number).collect::<Vec<_>>());
    let x = random.normal((k.ncols(), 2));
    let y = random.normal(count);
        assert_close(&kronreg::kron_mul_rows(&factors, &x, rows.view(), &options).unwrap(), &k.dot(&x), 1e-12);
        assert_close(&kronreg::kron_mul_transpose_rows(&factors, &y, rows.view(), &options).unwrap(), &k.t().dot(&y), 1e-12);
    }

    #[test]
    fn exact_regression(shapes in shapes(), seed: u64) {
        let mut random = Random::new(seed);
        let factors = random.factors(&shapes);
        let tall = shapes.iter().all(|shape| shape.0 > shape.1);
        let ridge = if tall && seed % 2 == 0 { 0.0 } else { 0.3 };
        let b = small_integers(&mut random, shapes.iter().map(|shape| shape.0).collect());
        let (x, loss) = least_squares(&kron(&factors), &flat(&b), ridge);
        in_any_storage(&mut random, &b, &|stored| {
            let fit = kronreg::solve(&factors, stored, &Options::new().ridge(ridge)).unwrap();
            assert_close(&fit.x, &x, 1e-10);
            assert!((fit.report.loss - loss).abs() <= 1e-12 * squares(&b));
        });
    }

    #[test]
    fn ridge_leverage_scores(shapes in shapes(), seed: u64) {
        let factors = Random::new(seed).factors(&shapes);
        let k = kron(&factors);
        let (q, _) = qr(&kronreg::ndarray::concatenate![Axis(0), k, Array2::eye(k.ncols()) * 2.0]);
        let expected = q.slice_axis(Axis(0), (..k.nrows()).into()).map_axis(Axis(1), |row| row.dot(&row));
        assert_close(&kronreg::leverage_scores(&factors, &Options::new().ridge(4.0)).unwrap(), &expected, 1e-10);
    }
}

/// Shapes that take several blocks, panels and threads.
#[test]
fn large_contractions() {
    let mut random = Random::new(1);
    for shapes in [
        &[(700, 8), (901, 5)][..],
        &[(5000, 3), (130, 21)],
        &[(90, 70), (4500, 66)],
        &[(3, 3), (200_000, 2)],
        &[(61, 9), (83, 4), (97, 17)],
        &[(30, 4), (410, 7), (17, 2), (3, 3)],
    ] {
        let factors = random.factors(shapes);
        let b = small_integers(&mut random, shapes.iter().map(|shape| shape.0).collect());
        let expected = times(&b, &factors.iter().map(|a| a.t().to_owned()).collect::<Vec<_>>());
        for _ in 0..8 {
            in_any_storage(&mut random, &b, &|stored| {
                assert_close(
                    &kronreg::kron_mul_transpose(&factors, stored, &Options::new()).unwrap(),
                    &expected,
                    1e-12,
                );
            });
        }
        assert_close(
            &kronreg::kron_mul(&factors, &expected, &Options::new()).unwrap(),
            &times(&expected, &factors),
            1e-12,
        );
    }
}
