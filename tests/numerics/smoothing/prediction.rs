//! A smooth function away from the cells that it was fitted to.

use std::f64::consts::PI;

use kronreg::ErrorKind::{InvalidArgument, NotFinite, Numerical, OutOfMemory};
use kronreg::ndarray::{array, s};
use kronreg::{
    Options, bspline_basis_with, periodic_difference_matrix, predict_smooth, prediction_errors,
    smooth, solve,
};

use super::smooth::{axes, observations, truth};
use crate::support::*;

#[test]
fn it_predicts_differentiates_and_extrapolates() {
    let ([s, t], plain) = (axes(40, 30), Options::new());
    let fit = smooth(&observations(), &Options::new().coordinates([&s, &t])).unwrap();
    assert!(fit.report.warnings.is_empty());
    assert_entries(&fit.values, &outer(&axes(40, 30), truth), 0.0, 0.2);
    let along_s = |s: &Vector| fit.predict([s, &t], &plain).unwrap();
    assert_agree(&along_s(&s).values, &fit.values, 1e-12);
    assert_agree(&along_s(&s).standard_errors, &fit.standard_errors, 1e-12);

    let (at, step) = (array![-0.5, 0.3, 1.7, 3.05], 1e-6);
    let slope = (along_s(&(&at + step)).values - along_s(&(&at - step)).values) / (2.0 * step);
    let derivative = fit.predict([&at, &t], &Options::new().derivative(&[1, 0])).unwrap();
    assert_agree(&derivative.values, &slope, 1e-7);

    let beyond = along_s(&array![4.0, 5.0, 6.0]);
    assert_at_most(largest(&along(&beyond.values, &differences(3, 2), 0)), 1e-10);
    assert!(lowest(&along(&beyond.standard_errors, &differences(3, 1), 0)) > 0.0);

    let diagonal = fit.predict([s.slice(s![..30]), t.view()], &Options::new().scattered(true));
    assert_agree(&diagonal.unwrap().values, &fit.values.diag(), 0.0);
    let point = fit.predict([&array![1.0]; 2], &plain).unwrap();
    assert_entries(&point.values, &array![truth(1.0, 1.0)], 0.0, 0.1);
}

#[test]
fn a_periodic_axis_is_the_regression_on_periodic_splines() {
    let hours = steps(24);
    let day =
        outer(&[linspace(0.0, 3.0, 40), hours.clone()], |s, hour| s * s + (hour * PI / 12.0).sin());
    let mut z = Random::new(0).noisy(day, 0.2);
    z.slice_mut(s![.., ..3]).fill(f64::NAN);
    let options = Options::new().splines(&[8, 17]).strengths(&[1.0]);
    let smoothed = smooth(&z, &options.clone().periodic(&[false, true])).unwrap();

    let periodic = bspline_basis_with(&hours, 17, 3, Some([0.0, 24.0]), true, 0).unwrap();
    let bases = [splines_of_degree(40, 8, 3), periodic];
    let penalties = [differences(8, 2), periodic_difference_matrix(17, 2).unwrap()];
    let fit = solve(&bases, &z, &skipping().penalties(&penalties).standard_errors(true)).unwrap();
    let earlier = smoothed.predict(&[steps(40), hours - 48.0], &Options::new()).unwrap();
    assert_agree(&earlier.values, &times(&fit.x, &bases), 1e-10);
    assert_agree(&earlier.standard_errors, &fit.standard_errors.unwrap(), 1e-10);
    assert_eq!(smooth(&z, &options.period(&[0.0, 24.0])).unwrap().values, smoothed.values);
}

#[test]
fn monotony_and_bounds_hold_between_the_cells() {
    let [s, t] = axes(40, 30);
    let options = Options::new().coordinates([&s, &t]).monotone(&[1, 0]).splines(&[12]);
    let fit = smooth(&observations(), &with_number(options, "upper", 2.5)).unwrap();
    let fine = fit.predict(&axes(500, 30), &Options::new()).unwrap().values;
    assert_at_most(-lowest(&along(&fine, &differences(500, 1), 0)), 1e-14);
    assert_at_most(highest(&fine), 2.5 + 1e-14);
    assert!(fit.report.converged);
    assert_warns(&fit.report, "without bounds");
}

#[test]
fn predictions_that_do_not_fit_the_model_are_refused() {
    let fit = smooth(&observations(), &Options::new()).unwrap();
    let predict = |options| fit.predict(&axes(40, 30), &options);
    assert_refused(predict(Options::new().derivative(&[1])), InvalidArgument, "one entry");
    let scattered = predict(Options::new().scattered(true));
    assert_refused(scattered, InvalidArgument, "one entry for each point");
    let errors = prediction_errors(&identities(&[3]), &fit.model, &Options::new());
    assert_refused(errors, InvalidArgument, "not the `posterior`");
}

#[test]
fn a_changed_model_is_refused_or_harmless() {
    let options = Options::new().periodic(&[true, false]);
    let model = smooth(observations().slice(s![..5, ..3]), &options).unwrap().model;
    let mut refusals = 0;
    for place in 0..model.len() {
        for number in [0.0, -1.0, 3.0, 1e9, 1e300, f64::NAN] {
            println!("{number:e} at {place}");
            let mut changed = model.clone();
            changed[place] = number;
            match predict_smooth(&changed, &axes(40, 30), &Options::new()) {
                Ok(prediction) => assert_eq!(prediction.values.shape(), [40, 30]),
                Err(error) => {
                    assert!(
                        [InvalidArgument, NotFinite, Numerical, OutOfMemory]
                            .contains(&error.kind())
                    );
                    refusals += 1;
                }
            }
        }
    }
    assert!(refusals > model.len());
}
