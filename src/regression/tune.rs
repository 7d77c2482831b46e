//! Choosing the ridge and the penalties' strengths by generalized cross-validation.

use crate::error::{Error, ErrorKind, Result, ensure};
use crate::least_squares::{Family, Point};
use crate::options::{Options, Tune};
use crate::report::Tuned;

/// The strengths that the options give.
pub(super) fn given(family: &dyn Family, ridge: f64) -> Vec<f64> {
    [ridge]
        .into_iter()
        .chain(family.units()[1..].iter().map(|&unit| f64::from(unit > 0.0)))
        .collect()
}

/// The search covers these powers of ten of each unit, and ends at this step.
const POWERS: (f64, f64) = (-16.0, 8.0);
const FINEST: f64 = 0.03;

/// Solves at the given strengths, or at the best ones if the options ask for that.
pub(super) fn solve_tuned(family: &dyn Family, options: &Options) -> Result<Point> {
    let given = given(family, options.ridge);
    let units = family.units();
    let tuned = |term: &usize| match options.tune {
        Tune::None => false,
        Tune::Ridge => *term == 0,
        Tune::Penalties => *term > 0 && given[*term] > 0.0,
        Tune::All => *term == 0 || given[*term] > 0.0,
    };
    let tuned: Vec<usize> = (0..units.len()).filter(tuned).collect();
    if tuned.is_empty() {
        ensure!(options.tune == Tune::None, "`tune` is `penalties`, but there are none");
        return family.at(&given, false);
    }
    let strengths = |powers: &[f64]| {
        let mut strengths = given.clone();
        tuned.iter().zip(powers).for_each(|(&term, power)| {
            strengths[term] = (units[term] * 10f64.powf(*power)).min(1e300)
        });
        strengths
    };
    // A strength too weak to determine x is merely a bad one.
    let score = |powers: &[f64]| match family.at(&strengths(powers), true) {
        Ok(point) => Ok(if point.report.converged { point.score() } else { f64::INFINITY }),
        Err(error) if error.kind() == ErrorKind::InvalidArgument => Ok(f64::INFINITY),
        Err(error) => Err(error),
    };

    let mut best = (f64::INFINITY, vec![0.0; tuned.len()]);
    let attempt = |best: &mut (f64, Vec<f64>), powers: Vec<f64>| {
        let score = if powers.iter().all(|power| (POWERS.0..=POWERS.1).contains(power)) {
            score(&powers)?
        } else {
            f64::INFINITY
        };
        let better = score < best.0 * (1.0 - 1e-9);
        if better {
            *best = (score, powers);
        }
        Ok::<_, Error>(better)
    };
    // Penalties that are very weak make the solve slow, so the scan leaves them to the search.
    let lowest = if options.tune == Tune::Ridge { POWERS.0 } else { -6.0 };
    for power in (lowest as i32..=4).rev().step_by(2) {
        attempt(&mut best, vec![power.into(); tuned.len()])?;
    }
    let mut step = 1.0;
    while step > FINEST {
        for (term, mut change) in (0..tuned.len()).flat_map(|term| [(term, step), (term, -step)]) {
            while change != 0.0 {
                let mut powers = best.1.clone();
                powers[term] += change;
                change *= f64::from(attempt(&mut best, powers)?);
            }
        }
        step /= 2.0;
    }

    let strengths = strengths(&best.1);
    let mut point = family.at(&strengths, true)?;
    point.report.tuned = Some(Tuned {
        ridge: strengths[0],
        strengths: strengths[1..].into(),
        degrees_of_freedom: point.degrees_of_freedom,
        gcv: point.gcv(),
    });
    Ok(point)
}
