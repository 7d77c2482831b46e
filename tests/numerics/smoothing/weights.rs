//! Weights and missing cells, against dense weighted least squares.

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::ndarray::{Axis, array, s};
use kronreg::{Method, Missing, Options, Problem, Tensor, Tune, predict_points, ridge_path, solve};

use crate::support::*;

/// A way of giving weighted data to the library.
type Way<'a> = (&'a str, Tensor<'a>, Options<'a>);

/// Each way gives the dense answer, with and without a ridge and penalties.
fn check_ways(factors: &[Matrix], b: &Grid, weights: &Grid, ways: &[Way<'_>]) {
    let mut rough = roughness(factors, 2, 0.7);
    if let Some(second) = rough.get_mut(1) {
        *second = no_rows(second.ncols());
    }
    for (ridge, penalties) in [(0.0, &[][..]), (0.3, &[]), (0.0, &rough), (0.3, &rough)] {
        let known = Explicit::new(factors, b, weights).ridge(ridge).penalties(penalties).solve();
        let cells = weights.iter().filter(|&&weight| weight > 0.0).count() as f64;
        let residuals = times(&reshaped(&known.x, &columns_of(factors)), factors) - b;
        let gcv =
            cells * (&residuals * &residuals * weights).sum() / (cells - known.freedom).powi(2);
        for (way, response, options) in ways {
            println!("{:?}, {way}, ridge {ridge}, {} penalties", b.shape(), penalties.len());
            let options = options.clone().penalties(penalties);
            let fit = solve(factors, response, &options.clone().ridge(ridge)).unwrap();
            assert!(fit.report.converged);
            assert_eq!(fit.x.shape(), columns_of(factors));
            assert_agree(&fit.x, &known.x, 1e-8 * largest(&known.x));
            assert_near(fit.report.loss, known.loss, 1e-9);
            let path = ridge_path(factors, response, &[1.0, ridge], &options).unwrap();
            assert_agree(&slice_at(&path.x, 0, 1), &known.x, 1e-8 * largest(&known.x));
            assert_near(path.degrees_of_freedom[1], known.freedom, 1e-7);
            assert_near(path.gcv[1], gcv, 1e-7);
        }
    }
}

#[test]
fn every_way_of_weighing_gives_the_dense_answer() {
    let mut random = Random::new(0);
    for factors in [
        [(13, 6, 3), (17, 7, 1), (8, 4, 2)].map(|(n, d, p)| splines_of_degree(n, d, p)).to_vec(),
        random.factors(&[(13, 4), (11, 5)]),
        [(30, 6), (25, 5)].map(|(n, d)| powers(&linspace(0.0, 1.0, n), d)).to_vec(),
        splines(&[(60, 9)]),
    ] {
        let shape = rows_of(&factors);
        let b = random.grid(&shape);
        let spoilt = |weights: &Grid| holed(&b, &weights.mapv(|weight| weight > 0.0));
        let check = |weights: &Grid, ways: &[Way<'_>]| check_ways(&factors, &b, weights, ways);
        check(&Grid::ones(b.shape()), &[("none", (&b).into(), Options::new())]);

        let cells = random.weights(&shape, 0.85);
        let response = column_major(&spoilt(&cells));
        check(&cells, &[("cells", (&response).into(), Options::new().weights([&cells]))]);

        let mut axes: Vec<Vector> = shape.iter().map(|&length| random.uniform(length)).collect();
        axes.iter_mut().for_each(|weights| weights[4] = 0.0);
        let product = outer(&axes, |a, b| a * b);
        check(&product, &[("axes", (&spoilt(&product)).into(), Options::new().weights(&axes))]);

        let seen = random.mask(&shape, 0.85);
        let (gaps, large, threes) =
            (holed(&b, &seen), hidden(&b, &seen, 1e9), indicator(&seen) * 3.0);
        let ways = [
            ("skip", (&gaps).into(), skipping()),
            ("mask", (&large).into(), Options::new().mask(&threes)),
            ("list", listed(&b, &seen), Options::new()),
            ("callback", callback(&gaps), skipping()),
        ];
        check(&indicator(&seen), &ways);
    }
}

#[test]
fn flat_responses_have_their_own_gaps_at_any_scale() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(9, 3), (8, 2)]);
    let b = holed(&random.grid(&[72, 2]), &random.mask(&[72, 2], 0.8));
    let weights = random.uniform(vec![72]);
    for scale in [1.0, 1e200, 1e-200] {
        let x = solve(&factors, &(&b * scale), &skipping().weights([&weights])).unwrap().x / scale;
        assert_eq!(x.shape(), [6, 2]);
        for side in 0..2 {
            let b = slice_at(&b, 1, side);
            let expected = weighted_solution(&factors, &b, &hidden(&weights, &not_nan(&b), 0.0));
            assert_agree(&slice_at(&x, 1, side), &expected, 0.0);
        }
    }
}

#[test]
fn a_list_may_repeat_a_cell() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(9, 3), (8, 2)]);
    let (at, values, weights) =
        (random.cells(200, &[8, 8]), random.grid(&[200]), random.uniform(vec![200]));
    let numbers: Vec<usize> = at.outer_iter().map(|cell| 8 * cell[0] + cell[1]).collect();
    let expected =
        weighted_solution(&[kron(&factors).select(Axis(0), &numbers)], &values, &weights);
    let list = Tensor::from_observed(&[9, 8], &as_u64(&at), &values).unwrap();
    assert_agree(
        &solve(&factors, list, &Options::new().weights([&weights])).unwrap().x,
        &expected,
        0.0,
    );
}

#[test]
fn a_list_costs_nothing_for_the_grid() {
    let mut random = Random::new(0);
    let factors = splines(&[(50_000, 8), (49_000, 8), (48_000, 8)]);
    let (at, x) = (random.cells(20_000, &rows_of(&factors)), random.grid(&[8, 8, 8]));
    let rows = [0, 1, 2].map(|axis| factors[axis].select(Axis(0), &at.column(axis).to_vec()));
    let values = predict_points(&rows, &x, &Options::new()).unwrap();
    let slices = rows[0].dot(&unfold(&x, 0));
    let at_point =
        |k| (0..64).map(|n| slices[[k, n]] * rows[1][[k, n / 8]] * rows[2][[k, n % 8]]).sum();
    assert_agree(&values, &Vector::from_shape_fn(20_000, at_point), 1e-13);

    let list = Tensor::from_observed(&rows_of(&factors), &as_u64(&at), &values).unwrap();
    let mixed = [sparse(&factors[0]), (&factors[1]).into(), (&factors[2]).into()];
    assert_agree(&solve(mixed, list, &Options::new()).unwrap().x, &x, 1e-6);
}

fn small_problem(random: &mut Random) -> (Vec<Matrix>, Grid, Mask) {
    let b = random.uniform(vec![9, 8, 7]).mapv(|u| (100.0 * u).floor() - 50.0);
    (random.factors(&[(9, 2), (8, 2), (7, 2)]), b, random.mask(&[9, 8, 7], 0.8))
}

#[test]
fn masks_and_weights_broadcast() {
    let mut random = Random::new(0);
    let (factors, b, _) = small_problem(&mut random);
    for shape in [&[8, 7][..], &[7], &[9, 1, 1], &[1, 8, 7], &[9, 1, 7]] {
        println!("{shape:?}");
        let weights = random.weights(shape, 0.8);
        let fit = solve(&factors, &b, &Options::new().weights([&weights])).unwrap();
        assert_agree(&fit.x, &weighted_solution(&factors, &b, &weights), 0.0);
        let fit = solve(&factors, &b, &Options::new().mask(&weights)).unwrap();
        assert_agree(&fit.x, &weighted_solution(&factors, &b, &weights.mapv(f64::ceil)), 0.0);
        let whole = reshaped(&weights.broadcast(b.shape()).unwrap(), b.shape());
        let [short, long] = [&weights, &whole]
            .map(|mask| kronreg::tucker(&b, &[2], &Options::new().mask(mask)).unwrap());
        assert_agree(short.model.core(), long.model.core(), 0.0);
    }
}

#[test]
fn each_right_hand_side_may_have_its_own_mask() {
    let (factors, b, seen) = small_problem(&mut Random::new(0));
    let fit = solve(&factors[..2], &b, &Options::new().mask(&seen)).unwrap();
    for side in 0..7 {
        let [b, weights, x] = [&b, &indicator(&seen), &fit.x].map(|all| slice_at(all, 2, side));
        assert_agree(&x, &weighted_solution(&factors[..2], &b, &weights), 0.0);
    }
}

#[test]
fn the_weight_of_a_cell_that_does_not_count_may_be_anything() {
    let (factors, b, mut seen) = small_problem(&mut Random::new(0));
    seen[[4, 0, 0]] = false;
    let gaps = holed(&b, &seen);
    let weights = gaps.mapv(|b| 1.0 / (1.0 + b * b));
    let expected = weighted_solution(&factors, &b, &nan_as_zero(&weights));
    let (list, of_list) = (listed(&gaps, &not_nan(&b)), flat(&weights));
    for (data, options) in [
        (Tensor::from(&gaps), skipping().weights([&weights])),
        ((&b).into(), Options::new().mask(&seen).weights([&weights])),
        (list.clone(), skipping().weights([&of_list])),
    ] {
        assert_agree(&solve(&factors, data, &options).unwrap().x, &expected, 0.0);
    }
    let [line, weights] = [&gaps, &weights].map(|all| slice_at(&slice_at(all, 2, 0), 1, 0));
    let fit = solve(&factors[..1], &line, &skipping().weights([&weights])).unwrap();
    assert_agree(&fit.x, &weighted_solution(&factors[..1], &line, &nan_as_zero(&weights)), 0.0);
    for words in ["holds NaN", "`missing`"] {
        assert_refused(solve(&factors, &list, &Options::new()), NotFinite, words);
    }
}

#[test]
fn an_undetermined_region_gets_the_least_norm_or_a_refusal() {
    let mut random = Random::new(0);
    let mut b = random.grid(&[120, 110]);
    b.slice_mut(s![30..90, ..]).fill(f64::NAN);
    let seen = indicator(&not_nan(&b));
    let factors = [splines_of_degree(120, 12, 1), powers(&linspace(0.0, 1.0, 110), 5)];
    let fit = solve(&factors, &b, &skipping()).unwrap();
    assert_agree(&fit.x, &Explicit::new(&factors, &b, &seen).least_norm(1e-12).x, 1e-8);
    assert_warns(&fit.report, "60 of the 120 slices along the 1st axis");
    assert!(fit.report.warnings[1].contains("least norm"));

    let (many, rows) = (splines(&[(120, 55), (110, 55)]), slice_at(&seen, 1, 0));
    let by_axis = solve(&many, &b, &Options::new().weights([Some(&rows), None])).unwrap();
    assert_near(solve(&many, &b, &skipping()).unwrap().report.loss, by_axis.report.loss, 1e-9);
    let (too_many, few) = (splines(&[(120, 100), (110, 100)]), random.mask(b.shape(), 0.2));
    assert_refused(solve(&too_many, &b, &skipping().mask(&few)), InvalidArgument, "undetermined");
}

#[test]
fn a_prepared_problem_takes_weights_and_penalties() {
    let mut random = Random::new(0);
    let factors = [splines_of_degree(19, 7, 3), random.normal((11, 4))];
    let (problem, b) = (Problem::new(&factors, &Options::new()).unwrap(), random.grid(&[19, 11]));
    let (weights, rows) = (random.uniform(vec![19, 11]), random.uniform(19));
    let (seen, penalties) = (weights.mapv(|w| w > 0.3), [differences(7, 2), no_rows(4)]);
    let penalized = Options::new().mask(&seen).penalties(&penalties);
    for (options, cells, penalties) in [
        (Options::new().weights([&weights]), &weights, &[][..]),
        (Options::new().weights([Some(&rows), None]), &reshaped(&rows, &[19, 1]), &[]),
        (penalized.clone(), &indicator(&seen), &penalties),
        (Options::new(), &Grid::ones(b.shape()), &[]),
    ] {
        let known = Explicit::new(&factors, &b, cells).ridge(0.2).penalties(penalties).solve();
        let fit = problem.solve(&b, &options.ridge(0.2)).unwrap();
        assert_agree(&fit.x, &known.x, 1e-10);
        assert_near(fit.report.loss, known.loss, 1e-10);
    }
    let fit = problem.solve(&b, &penalized.tune(Tune::Penalties)).unwrap();
    let chosen = [&penalties[0] * fit.report.tuned.unwrap().strengths[0].sqrt(), no_rows(4)];
    let known = Explicit::new(&factors, &b, &indicator(&seen)).penalties(&chosen).solve();
    assert_agree(&fit.x, &known.x, 1e-7);
}

#[test]
fn heavy_weights_pin_their_cells_or_get_a_warning() {
    let bases = splines(&[(16, 11); 3]);
    let plane = tabulate(&[16; 3], &|at| 5.0 + at.iter().sum::<f64>() / 15.0);
    let heavy = [[0, 4, 13], [1, 9, 0]];
    let weights = |weight: f64| {
        let mut weights = Grid::ones(plane.shape());
        heavy.iter().for_each(|&cell| weights[cell] = weight);
        weights
    };
    let fit =
        |weight| solve(&bases, &plane, &Options::new().weights([&weights(weight)]).ridge(1e-3));
    for weight in [1e16, 1e24] {
        assert!(!fit(weight).unwrap().report.warnings.is_empty(), "{weight:e}");
    }

    let mut matrix = kron(&bases.iter().map(gram).collect::<Vec<_>>()) + Matrix::eye(1331) * 1e-3;
    for cell in heavy {
        let row = kron(&[0, 1, 2].map(|axis| bases[axis].select(Axis(0), &[cell[axis]])));
        matrix.scaled_add(1e8 - 1.0, &gram(&row));
    }
    // The normal equations lose ten digits, which refinement on the true residuals wins back.
    let (normal, mut x) = (Cholesky::new(&matrix), Grid::zeros(vec![11; 3]));
    for _ in 0..4 {
        let pull = times_transposed(&((&plane - &times(&x, &bases)) * weights(1e8)), &bases);
        x += &reshaped(&normal.solve(&flat(&(pull - &x * 1e-3))), &[11; 3]);
    }
    let fit = fit(1e8).unwrap();
    assert!(fit.report.warnings.is_empty());
    assert_entries(&fit.x, &x, 1e-8, 0.0);
}

#[test]
fn bad_weights_and_penalties_are_named() {
    let (b, eye, signs) = (Matrix::ones((3, 2)), Matrix::eye(3), array![1.0, -1.0]);
    let (negative, unknown) = (&b * &signs, &b * f64::NAN);
    let infinite = &b * &array![f64::NAN, f64::INFINITY];
    let new = || Options::new();
    for (response, options, kind, words) in [
        (&b, new().weights([&negative]), InvalidArgument, "weight at (0, 1) is -1"),
        (&b, new().weights([&unknown]), NotFinite, "weight at (0, 0) is NaN"),
        (
            &b,
            new().weights([None, Some(&signs)]),
            InvalidArgument,
            "entry 1 of the weights of axis 1 is -1",
        ),
        (&b, new().weights([b.t()]), InvalidArgument, "has shape (2, 3), but the grid"),
        (&unknown, new().missing(Missing::Skip), InvalidArgument, "no cell is observed"),
        (&infinite, new().missing(Missing::Skip), NotFinite, "holds inf at"),
        (&b, new().penalties([None, Some(&eye)]), InvalidArgument, "penalty 1 has 3 columns"),
        (&b, new().mask(&b).method(Method::Sampled), InvalidArgument, "only `method` `exact`"),
        (&b, new().tune(Tune::Penalties), InvalidArgument, "there are none"),
    ] {
        assert_refused(solve(&identities(&[3, 2]), response, &options), kind, words);
    }
    let outside = Tensor::from_observed(&[3, 2], &array![[0, 2]], &array![1.0]);
    assert_refused(outside, InvalidArgument, "index 2 for axis 1");
}
