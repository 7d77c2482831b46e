//! What the statistics need of `H⁻¹`: its traces with the regularizers, and the covariance of x.
//!
//! They are exact where `H` has been factorized or diagonalized. After an iteration they are estimated from
//! random vectors.

use std::cell::Cell;

use super::prior::Prior;
use crate::blas::{self, Band};
use crate::error::Result;
use crate::kron::Pairs;
use crate::least_squares::covariance::{Covariance, CovarianceAxis, DRAWS, Storage};
use crate::least_squares::iteration::Operator;
use crate::least_squares::solution::{Query, Scoring, TermScore};
use crate::least_squares::weighted::inverse::{Diagonalized, Factorization, Inverse, Iterate};
use crate::least_squares::weighted::plan::factor_work_for_exact_statistics;
use crate::least_squares::weighted::system::{NormalEquations, Term, transposed_times};
use crate::pass::{add_multiple, dot};
use crate::report::Report;
use crate::route::StatisticsRoute;
use crate::runtime::{Use, memory, random, volume};
use crate::source::Dims;

/// The random vectors that estimate a trace.
const PROBES: usize = 16;
/// A search takes only as many as have this many entries in all, since the estimate's relative error
/// falls with their length as it does with their number.
const SEARCH_PROBE_ENTRIES: usize = 32_000;
/// A solve for a random vector stops at this share of its first decrement, far below the estimate's noise.
const PROBE_REDUCTION: f64 = 1e-9;

pub(crate) struct Posterior<'p, 'e> {
    inverse: &'p Inverse<'e>,
    entries: Entries<'p>,
    /// False once a solve for a random vector has stopped at its limit.
    converged: Cell<bool>,
    seed: u64,
}

/// What is known of `H⁻¹`.
enum Entries<'p> {
    /// Those within the band of `H`.
    Selected(Band),
    Diagonalized(&'p Diagonalized),
    /// None, so traces are estimated from this many vectors.
    Probed(usize),
}

impl<'p, 'e> Posterior<'p, 'e> {
    pub fn new(inverse: &'p Inverse<'e>, query: Query<'_>, seed: u64) -> Result<Self> {
        let scoring = query.scoring;
        let NormalEquations { cx, ordering, .. } = inverse.hessian.equations;
        // The selected inverse would treble the time of a search's solve.
        let is_too_slow = scoring == Scoring::ForSearch
            && ordering.work() > factor_work_for_exact_statistics(query, &cx.tuning.weighted);
        let entries = match &inverse.factorization {
            Factorization::Cholesky(factor) if !is_too_slow => {
                Entries::Selected(factor.selected_inverse(cx)?)
            }
            Factorization::Pseudo(_) => Entries::Selected(selected_by_solves(inverse)?),
            Factorization::Diagonalized(exact) if exact.is_exact => Entries::Diagonalized(exact),
            _ if scoring == Scoring::Full => Entries::Probed(PROBES),
            _ => {
                let size = inverse.hessian.equations.size();
                Entries::Probed(SEARCH_PROBE_ENTRIES.div_ceil(size).min(PROBES))
            }
        };
        Ok(Self { inverse, entries, converged: Cell::new(true), seed })
    }

    pub fn is_exact(&self) -> bool {
        !matches!(self.entries, Entries::Probed(_))
    }

    /// Adds the route to the report, and what the caller should know of any estimates.
    pub fn describe(&self, has_covariance: bool, report: &mut Report) {
        report.took(match self.entries {
            Entries::Selected(_) => StatisticsRoute::SelectedInverse,
            Entries::Diagonalized(_) => StatisticsRoute::Diagonalized,
            Entries::Probed(_) => StatisticsRoute::Probes,
        });
        let Entries::Probed(probes) = self.entries else { return };
        let mut warning =
            format!("the degrees of freedom are estimated from {probes} random vectors");
        if has_covariance {
            let accuracy = 100.0 / (2.0 * DRAWS as f64).sqrt();
            warning += &format!(", and each standard error from {DRAWS}, to about {accuracy:.0}%");
        }
        report.warn(warning);
        if !self.converged.get() {
            report.converged = false;
            report.warn("the solves for those random vectors stopped before they converged, so the degrees of freedom and any standard errors are wrong; raise `max_iterations`");
        }
    }

    /// `H⁻¹` times a random vector.
    fn solve(&self, right_side: &[f64]) -> Result<Vec<f64>> {
        let inverse = self.inverse;
        inverse.hessian.equations.cx.poll(0.0)?;
        let Iterate { x, convergence } = inverse.solve(
            right_side,
            None,
            PROBE_REDUCTION,
            inverse.hessian.limits.max_iterations,
        )?;
        self.converged.set(self.converged.get() && convergence.converged);
        Ok(x)
    }

    /// `tr(H⁺ KᵀWK)`, as the rank less `tr(H⁺ S)`.
    pub fn degrees_of_freedom(&mut self) -> Result<f64> {
        let trace = self.trace_with(self.inverse.hessian.regularizers(), None)?;
        Ok((self.inverse.rank() as f64 - trace).max(0.0))
    }

    /// The degrees of freedom, and what REML needs of each regularizer, but for its value at the solution.
    pub fn term_scores(&mut self) -> Result<(f64, Vec<TermScore>)> {
        let hessian = &self.inverse.hessian;
        let NormalEquations { axes, prior, .. } = hessian.equations;
        let prior = prior.get_or_try_init(|| Prior::new(axes))?;
        let terms = hessian.regularizers();
        let mut degrees_of_freedom = self.inverse.rank() as f64;
        let mut scores = vec![TermScore::default(); axes.len() + 1];
        for (term, prior_trace) in terms.iter().zip(prior.traces(terms)?) {
            let trace = self.trace_with(std::slice::from_ref(term), Some(prior))?;

            degrees_of_freedom -= trace;
            scores[term.number()] = TermScore {
                rank: prior_trace,
                degrees_of_freedom: prior_trace - trace,
                scaled_penalty: 0.0,
            };
        }
        Ok((degrees_of_freedom.max(0.0), scores))
    }

    /// The trace of `H⁺` times a sum of terms.
    fn trace_with(&mut self, terms: &[Term<'_>], prior: Option<&Prior>) -> Result<f64> {
        let NormalEquations { cx, shape, ordering, .. } = self.inverse.hessian.equations;
        let mut trace = 0.0;
        match &mut self.entries {
            _ if terms.is_empty() => {}
            Entries::Diagonalized(exact) => trace = exact.trace_with(terms)?,
            Entries::Selected(selected) => {
                for term in terms {
                    ordering.visit_term(term, |i, j, value| {
                        trace += triangles(i, j) * value * *selected.at(i, j);
                    });
                }
            }
            // Hutchinson's estimator. With signs in the prior's eigenvectors it is exact for `tr(S⁺ Sⱼ)`, so
            // REML's difference of the two traces has little noise.
            &mut Entries::Probed(probes) => {
                for number in 0..probes {
                    let mut random = random::stream(self.seed, Use::Probes, 1 + number as u64);
                    let mut probe = memory::buffer(shape)?;
                    probe.fill_with(|| random::sign(&mut random));
                    if let Some(prior) = prior {
                        probe = prior.combine(cx, &probe)?;
                    }
                    let mut image = memory::buffer(shape)?;
                    for term in terms {
                        term.add_product(cx, shape, &probe, &mut image)?;
                    }
                    trace += dot(&probe, &self.solve(&image)?) / probes as f64;
                }
            }
        }
        Ok(trace)
    }

    /// `H⁻¹` in the caller's units.
    pub fn covariance(&mut self) -> Result<Covariance> {
        let hessian = &self.inverse.hessian;
        let equations = hessian.equations;
        let mut axes = Vec::new();
        for axis in &equations.axes {
            let rotation = axis.rotation.as_ref().map(|v| memory::copy(v.view())).transpose()?;
            axes.push(CovarianceAxis { rotation, pairs: axis.pairs() });
        }
        let (storage, entries) = match &mut self.entries {
            Entries::Selected(selected) => {
                let counts: Dims = axes.iter().map(|axis| axis.pairs.count()).collect();
                let mut table = memory::buffer::<f64>(&counts)?;
                equations.ordering.visit_table(&equations.axes, |i, j, place| {
                    table[place] += triangles(i, j) * *selected.at(i, j);
                });
                (Storage::Band, table)
            }
            Entries::Diagonalized(exact) => {
                for (axis, basis) in axes.iter_mut().zip(&exact.bases) {
                    axis.pairs = Pairs { band: 0, ..axis.pairs };
                    let Some(basis) = basis else { continue };
                    axis.rotation = Some(match &axis.rotation {
                        Some(rotation) => blas::product(rotation.view(), basis.view())?,
                        None => memory::copy(basis.view())?,
                    });
                }
                (Storage::Diagonal, memory::collect(exact.inverse.iter().copied())?)
            }
            Entries::Probed(_) => (Storage::Draws, self.draws()?),
        };
        // The power of two is kept as one of four, so an odd one leaves a half.
        let squared_exponent = equations.observations.weight_exponent + hessian.weakened_by;
        Ok(Covariance {
            axes,
            storage,
            entries,
            multiple: if squared_exponent % 2 == 0 { 1.0 } else { 0.5 },
            exponent: -squared_exponent.div_euclid(2) - equations.factor_exponent(),
        })
    }

    /// Vectors of covariance `H⁻¹`, one after another. Each is `H⁻¹` times one of covariance `H`.
    fn draws(&self) -> Result<Vec<f64>> {
        let hessian = &self.inverse.hessian;
        let NormalEquations { cx, shape, data_term, .. } = hessian.equations;
        let size = hessian.equations.size();
        memory::check_available(2.0 * 8.0 * volume(&[DRAWS, size]))?;
        let mut draws = memory::with_capacity(DRAWS * size)?;
        for draw in 0..DRAWS as u64 {
            let seed = random::derived_seed(self.seed, Use::Posterior, draw);
            let mut noise = data_term.noise(seed)?;
            let mut random = random::stream(seed, Use::Posterior, 0);
            for term in hessian.regularizers() {
                let roots = hessian.roots(term);
                let rows: Dims =
                    (0..shape.len()).map(|n| roots[n].map_or(shape[n], |p| p.nrows())).collect();
                let mut signs = memory::buffer(&rows)?;
                signs.fill_with(|| random::sign(&mut random));
                let of_term = transposed_times(cx, shape, &roots, &signs)?;
                add_multiple(&mut noise, term.strength.sqrt(), &of_term);
            }
            draws.extend(self.solve(&noise)?);
        }
        Ok(draws)
    }
}

/// The number of a symmetric matrix's entries that this one of its lower triangle stands for.
fn triangles(i: usize, j: usize) -> f64 {
    if i == j { 1.0 } else { 2.0 }
}

/// The band of the inverse, a column at a time. Outside the range of a singular `H` the solves are not
/// symmetric, so the two triangles are averaged.
fn selected_by_solves(inverse: &Inverse<'_>) -> Result<Band> {
    let ordering = &inverse.hessian.equations.ordering;
    let places = ordering.places()?;
    let mut selected = Band::zeros(places.len(), ordering.width)?;
    for (number, &j) in places.iter().enumerate() {
        let mut unit = memory::buffer(&[places.len()])?;
        unit[number] = 1.0;
        inverse.hessian.equations.cx.poll(0.0)?;
        for (entry, &i) in inverse.precondition(&unit)?.into_iter().zip(&places) {
            if i.abs_diff(j) <= ordering.width {
                *selected.at(i.max(j), i.min(j)) += entry / triangles(i, j);
            }
        }
    }
    Ok(selected)
}
