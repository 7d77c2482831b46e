//! Choosing the strengths by restricted maximum likelihood.
//!
//! The likelihood's slope in the logarithm of strength j is half of `dⱼ − xᵀSⱼx / φ`, where `dⱼ` are the
//! term's degrees of freedom and φ is the dispersion. Multiplying the strength by `φ dⱼ / xᵀSⱼx` climbs
//! towards the maximum (Wood and Fasiolo, 2017, after Fellner and Schall). Broyden's method speeds that up.

use ndarray::{Array1, Array2, Axis};

use super::choice::{Choice, STOPPED_AT_SINGULAR};
use crate::error::Result;
use crate::least_squares::{Estimator, Query, Scoring, Solution, TermScore};
use crate::options::{Family, Options};
use crate::runtime::Flat;
use crate::scale;

/// A strength stays within these multiples of the one that weighs as much as the data. Beyond them, rounding
/// would decide the traces.
const WEAKEST: f64 = 1e-9;
const STRONGEST: f64 = 1e9;
/// The longest step in the logarithm of a strength.
const LONGEST_STEP: f64 = 3.0;
/// The search ends once no step would change a strength by more than this share.
const SHORTEST_STEP: f64 = 5e-3;
/// Fewer degrees of freedom than this make no difference to a fit.
const NEGLIGIBLE: f64 = 5e-3;
/// A stronger penalty changes a fit noticeably only while the data has this many degrees of freedom in its term.
const NOTICEABLE: f64 = 0.5;
/// The logarithm of a second start, at which the penalty hardly damps the most rapid signal that a basis can follow.
const WEAK: f64 = -7.0;
/// It is tried if it lowers the cross-validation score to this share. Noise alone does not do that.
const CLEARLY_BETTER: f64 = 0.8;
/// It takes five to ten steps as a rule.
const MOST_STEPS: usize = 60;

/// Starts where each term weighs as much as the data.
pub(super) fn search(problem: &mut dyn Estimator, options: &Options) -> Result<Choice> {
    let mut search = Search {
        tuned: problem.tuned_terms(options)?,
        balanced: problem.balanced_strengths(),
        given: problem.given_strengths(options.ridge),
        problem,
        family: options.family,
    };
    let first = search.climb(0.0)?;
    let is_weak = |&term: &usize| first.choice.strengths[term] < search.balanced[term] * WEAK.exp();
    if search.tuned.iter().all(is_weak) {
        return Ok(first.choice);
    }

    // That start smooths a rapid signal away, and the likelihood then has a local maximum that takes it for noise.
    let weak = search.strengths_at(&Array1::from_elem(search.tuned.len(), WEAK));
    let clearly_better = CLEARLY_BETTER * first.gcv;
    match search.problem.solve(Query { scoring: Scoring::ForSearch, ..Query::at(&weak) }) {
        Ok(solution) if gcv(&solution) < clearly_better => {
            let second = search.climb(WEAK)?;
            let met_singular = first.choice.met_singular || second.choice.met_singular;
            let better = if second.gcv < clearly_better { second } else { first };
            Ok(Choice { met_singular, ..better.choice })
        }
        Err(error) if error.is_singular() => Ok(Choice { met_singular: true, ..first.choice }),
        other => other.map(|_| first.choice),
    }
}

fn gcv(solution: &Solution) -> f64 {
    solution.score.as_ref().expect("the query was scored").scaled_gcv()
}

fn degrees_of_freedom(solution: &Solution, term: usize) -> f64 {
    solution.score.as_ref().expect("the query was scored").terms[term].degrees_of_freedom
}

/// It works in the logarithms of the `tuned` strengths over their `balanced` ones.
struct Search<'s> {
    problem: &'s mut dyn Estimator,
    family: Family,
    tuned: Vec<usize>,
    balanced: Vec<f64>,
    given: Vec<f64>,
}

/// A local maximum, with its cross-validation score.
struct Maximum {
    choice: Choice,
    gcv: f64,
}

impl Search<'_> {
    fn strengths_at(&self, logarithms: &Array1<f64>) -> Vec<f64> {
        let mut strengths = self.given.clone();
        for (&term, logarithm) in self.tuned.iter().zip(logarithms) {
            strengths[term] = (self.balanced[term] * logarithm.exp()).min(scale::HUGE);
        }
        strengths
    }

    fn climb(&mut self, first_logarithm: f64) -> Result<Maximum> {
        let mut logarithms = Array1::from_elem(self.tuned.len(), first_logarithm);
        let choice = Choice::new(self.strengths_at(&logarithms), None);
        let mut last = Maximum { choice, gcv: f64::INFINITY };
        let mut could_change_fit = false;
        let mut broyden = Broyden::new(self.tuned.len());
        for _ in 0..MOST_STEPS {
            let strengths = self.strengths_at(&logarithms);
            let start = last.choice.x.as_ref().map(|x| x.view());
            let query = Query { start, scoring: Scoring::ForReml, ..Query::at(&strengths) };
            let solution = match self.problem.solve(query) {
                // Only the strengths have changed since the last solve, so they have gone as far as rounding allows.
                Err(error) if error.is_singular() && start.is_some() => {
                    last.choice.met_singular = true;
                    last.choice.warning = could_change_fit.then_some(STOPPED_AT_SINGULAR);
                    return Ok(last);
                }
                other => other?,
            };
            let update =
                |(&term, &logarithm)| fellner_schall(&solution, term, logarithm, self.family);
            let updates: Array1<f64> = self.tuned.iter().zip(&logarithms).map(update).collect();
            could_change_fit = self.tuned.iter().zip(&updates).any(|(&term, &update)| {
                update < 0.0 || (update > 0.0 && degrees_of_freedom(&solution, term) > NOTICEABLE)
            });
            last =
                Maximum { gcv: gcv(&solution), choice: Choice::new(strengths, Some(solution.x)) };

            let step = broyden.step(&logarithms, updates);
            logarithms = (logarithms + &step)
                .mapv(|logarithm| logarithm.clamp(WEAKEST.ln(), STRONGEST.ln()));
            if step.iter().all(|step| step.abs() <= SHORTEST_STEP) {
                last.choice.strengths = self.strengths_at(&logarithms);
                return Ok(last);
            }
        }
        let warning =
            "the search for the strengths stopped before it converged; try another `criterion`";
        last.choice.warning = Some(warning);
        Ok(last)
    }
}

/// The logarithm of the factor for one strength, which is at `logarithm` now. It is 0 where going on in that
/// direction would change nothing, or is not allowed.
fn fellner_schall(solution: &Solution, term: usize, logarithm: f64, family: Family) -> f64 {
    let score = solution.score.as_ref().expect("the query was scored");
    let Some(&TermScore { rank, degrees_of_freedom, scaled_penalty }) = score.terms.get(term)
    else {
        return 0.0;
    };
    // Like the penalty, it is summed over the right-hand sides.
    let dispersion = match family {
        Family::Gaussian => score.scaled_dispersion(),
        _ => solution.x.ncols() as f64,
    };
    let update = (dispersion * degrees_of_freedom / scaled_penalty).ln();
    // A term that holds some direction, and leaves the data no say in it, gains nothing from more strength. One that
    // the other terms outweigh in every direction loses nothing with less.
    let is_strong_enough =
        (degrees_of_freedom < NEGLIGIBLE && rank > 0.5) || logarithm >= STRONGEST.ln();
    let is_weak_enough = rank < NEGLIGIBLE || logarithm <= WEAKEST.ln();
    let is_over = if update > 0.0 { is_strong_enough } else { is_weak_enough };
    match update.is_finite() {
        true if is_over => 0.0,
        true => update,
        // No penalty is paid at all.
        false if update > 0.0 && !is_over => LONGEST_STEP,
        false => 0.0,
    }
}

/// Broyden's method for a zero of the updates, which starts out as taking each update as it is.
struct Broyden {
    /// From updates to the step that would cancel them.
    inverse: Array2<f64>,
    /// The last place, and its updates.
    last: Option<(Array1<f64>, Array1<f64>)>,
    /// It is halved whenever a step has overshot and made matters worse.
    longest: f64,
}

impl Broyden {
    fn new(count: usize) -> Self {
        Self { inverse: Array2::eye(count), last: None, longest: LONGEST_STEP }
    }

    fn step(&mut self, place: &Array1<f64>, updates: Array1<f64>) -> Array1<f64> {
        let mut moved = Array1::zeros(place.len());
        if let Some((last_place, last_updates)) =
            self.last.replace((place.clone(), updates.clone()))
        {
            moved = place - last_place;
            // Along the last step, the updates have turned round and kept over half their size.
            if updates.dot(&moved) < -last_updates.dot(&moved).abs() / 2.0 {
                self.longest /= 2.0;
            }
            // The rank-one change that makes the matrix explain the last step.
            let predicted = self.inverse.dot(&(last_updates - &updates));
            let row = moved.dot(&self.inverse) / moved.dot(&predicted);
            self.inverse += &((&moved - predicted).insert_axis(Axis(1)) * row);
        }
        let mut step = self.inverse.dot(&updates);
        // An update has the sign of the likelihood's slope. A step against a large one is not to be trusted.
        let largest = scale::largest(updates.flat());
        let is_downhill =
            |(step, update): (&f64, &f64)| step * update < 0.0 && update.abs() > largest / 4.0;
        if step.iter().any(|step| !step.is_finite()) || step.iter().zip(&updates).any(is_downhill) {
            self.inverse = Array2::eye(place.len());
            // Where the updates keep their direction without shrinking, the maximum is far away.
            step = &updates
                + &ndarray::Zip::from(&moved).and(&updates).map_collect(|moved, update| {
                    if moved * update > 0.0 { 2.0 * moved } else { 0.0 }
                });
        }
        ndarray::Zip::from(&step).and(&updates).map_collect(|step, &update| {
            if update == 0.0 { 0.0 } else { step.clamp(-self.longest, self.longest) }
        })
    }
}
