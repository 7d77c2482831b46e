//! The bound on the error or the size, and what comes back exactly.

use half::f16;
use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::ndarray::{Array1, Array2, arr0, array, s};
use kronreg::{Decoder, ElementType, Options, Tensor, compress, decompress};

use crate::support::*;

const SHAPE: [usize; 3] = [30, 26, 11];

/// Two waves under a little noise.
fn field(shape: &[usize]) -> Grid {
    let axes: Vec<Vector> = shape.iter().map(|&n| linspace(0.0, (1 + n % 3) as f64, n)).collect();
    let waves = tabulate(shape, &|at| {
        let place = |axis: usize| axes[axis][at[axis] as usize];
        let sum: f64 = (0..at.len()).map(place).sum();
        (3.0 * sum).sin() + (2.0 * place(0) * place(at.len() - 1)).cos()
    });
    Random::new(1).noisy(waves, 0.01)
}

fn within(bound: f64) -> Options<'static> {
    Options::new().max_error(bound)
}

fn restored(bytes: &[u8]) -> Grid {
    decompress(bytes, &Options::new()).unwrap().tensor().to_array().unwrap()
}

/// The number of compressed bytes and the relative error. The type, the shape and the gaps are kept.
fn round_trip(x: &Tensor<'_>, element: ElementType, options: &Options<'_>) -> (usize, f64) {
    let bytes = compress(x, options).unwrap().bytes;
    assert_eq!(Decoder::new(&bytes, &Options::new()).unwrap().element(), element);
    let (given, found) = (x.to_array().unwrap(), restored(&bytes));
    assert!(not_nan(&found) == not_nan(&given));
    (bytes.len(), distance(&nan_as_zero(&found), &nan_as_zero(&given)))
}

fn in_each_float(x: &Grid, check: &dyn Fn(Tensor<'_>, ElementType)) {
    check(x.into(), ElementType::F64);
    check((&x.mapv(|x| x as f32)).into(), ElementType::F32);
    check((&x.mapv(f16::from_f64)).into(), ElementType::F16);
}

#[test]
fn the_bound_holds_in_every_type() {
    let x = column_major(&((field(&SHAPE) + 2.1) * 25.0));
    let check = |stored: Tensor<'_>, element: ElementType| {
        for bound in [0.3, 0.02, 0.003, 1e-4] {
            println!("{element:?}, bound {bound}");
            let (size, error) = round_trip(&stored, element, &within(bound));
            assert_at_most(error, bound);
            let shrinkage = if bound > 0.01 { 10 } else { 1 };
            assert!(size < x.len() * element.size() / shrinkage + 20, "{size} bytes");
        }
    };
    in_each_float(&x, &check);
    check((&x.mapv(|x| x as i8)).into(), ElementType::I8);
    check((&x.mapv(|x| x as u8)).into(), ElementType::U8);
    check((&x.mapv(|x| x as i16)).into(), ElementType::I16);
    check((&x.mapv(|x| x as u16)).into(), ElementType::U16);
    check((&x.mapv(|x| x as i32)).into(), ElementType::I32);
    check((&x.mapv(|x| x as u32)).into(), ElementType::U32);
    check((&x.mapv(|x| x as i64)).into(), ElementType::I64);
    check((&x.mapv(|x| x as u64)).into(), ElementType::U64);
    let swapped = x.mapv(|x| f32::from_bits((x as f32).to_bits().swap_bytes()));
    check(Tensor::from(&swapped).byte_swapped(), ElementType::F32);
}

#[test]
fn the_bound_is_well_used_in_any_shape() {
    for shape in [&[5000][..], &[300, 200], &[1, 90, 1], &[3, 2000], &[9, 8, 7, 6], &[4; 6]] {
        let x = field(shape);
        for bound in [0.05, 1e-3, 1e-7, 1e-12] {
            println!("{shape:?}, bound {bound:e}");
            let (size, error) = round_trip(&(&x).into(), ElementType::F64, &within(bound));
            assert_at_most(error, bound);
            if bound < 0.01 && x.len() > 1000 {
                assert_at_most(0.8 * bound, error);
            }
            assert!(size < 8 * x.len() || x.len() < 100, "{size} bytes");
        }
    }
}

#[test]
fn the_peak_ratio_is_met_at_odd_scales() {
    for (scale, offset) in [(1e-300, 0.0), (1e300, 0.0), (1.0, 1e6), (1e-310, 0.0)] {
        let x = field(&SHAPE) * scale + offset;
        let bytes = compress(&x, &Options::new().psnr(45.0)).unwrap().bytes;
        let error = norm(&((restored(&bytes) - &x) / scale)) / (x.len() as f64).sqrt();
        let decibels = 20.0 * ((highest(&x) - lowest(&x)) / scale / error).log10();
        assert!((45.0..45.5).contains(&decibels), "{decibels} dB at scale {scale:e}");
        assert!(bytes.len() < 8 * x.len() / 20, "{} bytes at scale {scale:e}", bytes.len());
    }
}

#[test]
fn gaps_come_back_exactly() {
    let coast = field(&SHAPE[1..]);
    for (gaps, seen, most_bytes) in [
        ("one", mask_where(&SHAPE, &|at| at != [2, 18, 7]), 1000),
        ("scattered", Random::new(0).mask(&SHAPE, 0.7), 2000),
        ("land", mask_where(&SHAPE, &|at| coast[&at[1..]] > 0.0), 1000),
        ("all but one", mask_where(&SHAPE, &|at| at == [2, 18, 7]), 1000),
        ("all", mask_where(&SHAPE, &|_| false), 1000),
    ] {
        in_each_float(&holed(&field(&SHAPE), &seen), &|stored, element| {
            println!("{gaps}, {element:?}");
            let (size, error) = round_trip(&stored, element, &within(0.02));
            assert!(size < most_bytes, "{size} bytes");
            assert_at_most(error, 0.02);
        });
    }
}

#[test]
fn a_budget_is_kept_and_well_spent() {
    let x = in_single(&field(&SHAPE)).0;
    let trip = |options| round_trip(&(&x).into(), ElementType::F32, &options);
    for budget in [150, 1000, 10_000] {
        let (size, error) = trip(Options::new().max_bytes(budget));
        assert!(85 * budget <= 100 * size && size <= budget, "{size} of {budget} bytes");
        assert_at_most(0.8 * budget as f64, trip(within(error)).0 as f64);
    }
}

#[test]
fn what_is_constant_or_cannot_shrink_comes_back_exactly() {
    let check = |x: Tensor<'_>, element: ElementType, entries: Vec<u8>| {
        println!("{element:?}, {:?}", x.shape());
        let bytes = compress(&x, &within(1e-20)).unwrap().bytes;
        let found = decompress(&bytes, &Options::new()).unwrap();
        assert_eq!((&found.shape[..], found.element), (x.shape(), element));
        assert!(found.bytes == entries);
        let is_large = entries.len() > 1000 * element.size();
        assert!(
            bytes.len() <= if is_large { 30 } else { entries.len() + 20 },
            "{} bytes",
            bytes.len()
        );
    };
    let noise = Random::new(0).uniform(vec![20, 19]).reversed_axes();
    for x in [Grid::zeros(vec![50, 60]), arr0(2.5).into_dyn(), noise] {
        check((&x).into(), ElementType::F64, x.iter().flat_map(|x| x.to_ne_bytes()).collect());
    }
    let tenths = Array2::from_elem((50, 60), 0.1f32);
    check((&tenths).into(), ElementType::F32, 0.1f32.to_ne_bytes().repeat(3000));
    // These differ, although their floats do not.
    let long: Array1<i64> = (0..9).map(|i| (1 << 62) + i).collect();
    check((&long).into(), ElementType::I64, long.iter().flat_map(|x| x.to_ne_bytes()).collect());
    let flags = array![[true, false, true], [false, true, false]];
    check((&flags).into(), ElementType::U8, vec![1, 0, 1, 0, 1, 0]);
    check((&Array2::<i16>::zeros((3, 0))).into(), ElementType::I16, Vec::new());
}

#[test]
fn a_block_is_that_part_of_the_whole() {
    let mut x = field(&SHAPE);
    x.slice_mut(s![4..9, 3, ..]).fill(f64::NAN);
    for bound in [0.0, 0.01] {
        let bytes = compress(&x, &within(bound)).unwrap().bytes;
        let (whole, decoder) = (restored(&bytes), Decoder::new(&bytes, &Options::new()).unwrap());
        for ranges in
            [[3..9, 0..26, 5..6], [29..30, 0..26, 0..11], [1..2, 2..3, 3..4], [2..17, 3..4, 0..11]]
        {
            println!("bound {bound}, {ranges:?}");
            let block =
                decoder.block(&ranges, &Options::new()).unwrap().tensor().to_array().unwrap();
            let part =
                whole.slice_each_axis(|axis| ranges[axis.axis.index()].clone().into()).to_owned();
            assert!(not_nan(&block) == not_nan(&part));
            assert_agree(&nan_as_zero(&block), &nan_as_zero(&part), 1e-13);
        }
    }
}

#[test]
fn the_bytes_do_not_depend_on_the_threads() {
    let x = field(&[150, 120, 40]);
    let bytes = |threads| compress(&x, &within(0.005).threads(threads)).unwrap().bytes;
    assert!(bytes(1) == bytes(3));
}

#[test]
fn the_bound_holds_on_degenerate_arrays() {
    for seed in 0..240 {
        println!("seed {seed}");
        let mut random = Random::new(seed);
        let shape = random.shape(&[1, 1, 2, 3, 7, 30]);
        let (x, scale) = (random.degenerate(&shape), random.pick(&[1.0, 1.0, 1e-200, 1e200]));
        let bound = random.pick(&[0.9, 0.1, 1e-6]);
        let bytes = compress(&(&x * scale), &within(bound)).unwrap().bytes;
        assert_close(&(restored(&bytes) / scale), &x, bound);
    }
}

#[test]
fn bad_requests_are_refused() {
    for (options, words) in [
        (Options::new(), "give one of"),
        (within(0.1).psnr(40.0), "give one of"),
        (Options::new().max_bytes(9), "takes at least"),
        (Options::new().psnr(40.0).ridge(1.0), "does not apply"),
    ] {
        assert_refused(compress(&field(&SHAPE), &options), InvalidArgument, words);
    }
    let infinite = compress(&array![1.0, f64::INFINITY], &Options::new().psnr(40.0));
    assert_refused(infinite, NotFinite, "inf at (1)");
}
