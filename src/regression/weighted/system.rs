//! Choosing the preconditioner, solving, and checking that the solution is the only one.

use std::cell::OnceCell;

use ndarray::{Array1, Array2, aview1};

use super::axis::Axis;
use super::direct::{Cholesky, Ordering, Pseudoinverse};
use super::observations::Observations;
use super::separable::{Diagonalized, Term, add_terms, times};
use crate::error::{Error, ErrorKind, Result, ensure};
use crate::kron::Factors;
use crate::memory::{self, volume};
use crate::options::{Method, Options};
use crate::parallel::Context;
use crate::random::{self, Use};
use crate::regression::iterate::{Outcome, Plan, Quadratic, minimize};
use crate::regression::tune::{Family, Point};
use crate::report::Report;
use crate::tensor::{Census, Dims, Grid, List, Matrix, kernel::dot};
use crate::{blas, scale};

/// The most coefficients for which a singular problem gets its solution of least norm.
const PSEUDOINVERSE_LIMIT: f64 = 2500.0;
/// A gain below this share of the first is rounding.
const ROUNDING: f64 = 1e-24;
/// The random vectors that estimate the degrees of freedom, where all unit vectors are too many.
const PROBES: usize = 16;

pub(in crate::regression) struct System<'a> {
    cx: &'a Context,
    options: &'a Options<'a>,
    observations: Observations<'a>,
    census: Census,
    /// The power of two that was taken out of the values.
    exponent: i32,
    axes: Vec<Axis>,
    shape: Dims,
    /// Their Kronecker product is `KᵀWK` for the separable weights with the same marginals.
    grams: Vec<Array2<f64>>,
    ordering: Ordering,
    /// The distinct entries of `KᵀWK`, once a direct solve has needed them.
    table: OnceCell<Vec<f64>>,
}

enum Inverse {
    Diagonalized(Diagonalized),
    Cholesky(Cholesky),
    Pseudo(Pseudoinverse),
}

impl<'a> System<'a> {
    pub fn of_grid(
        cx: &'a Context,
        factors: Factors,
        grid: Grid<'a>,
        options: &'a Options<'a>,
    ) -> Result<Self> {
        Self::new(cx, factors, options, |_| Observations::of_grid(cx, grid))
    }

    pub fn of_list(
        cx: &'a Context,
        factors: Factors,
        (list, weights): (List, Vec<f64>),
        options: &'a Options<'a>,
    ) -> Result<Self> {
        Self::new(cx, factors, options, |columns| Observations::of_list(list, weights, columns))
    }

    fn new(
        cx: &'a Context,
        factors: Factors,
        options: &'a Options<'a>,
        observe: impl FnOnce(&[usize]) -> Result<(Observations<'a>, Census, i32)>,
    ) -> Result<Self> {
        let (shape, penalties) = (factors.columns(), options.penalties.len());
        ensure!(
            [0, shape.len()].contains(&penalties),
            "`penalties` has {penalties} matrices, but there are {} factors",
            shape.len()
        );
        memory::admit(80.0 * volume(&shape))?;
        let axis = |(mode, factor)| Axis::new(cx, mode, factor, options.penalties.get(mode));
        let axes = factors.0.into_iter().enumerate().map(axis).collect::<Result<Vec<_>>>()?;
        let (observations, census, exponent) = observe(&shape)?;
        census.warnings()?;
        let total: f64 = census.marginals[0].iter().sum();
        ensure!(
            (1e-100..1e100).contains(&total),
            "the weights add up to {total:.0e}; scale them nearer to 1"
        );
        let mut grams = axes
            .iter()
            .zip(&census.marginals)
            .map(|(axis, marginal)| axis.gram(marginal))
            .collect::<Result<Vec<_>>>()?;
        grams[1..].iter_mut().for_each(|gram| *gram /= total);
        Ok(Self {
            cx,
            options,
            observations,
            census,
            exponent,
            ordering: Ordering::new(&axes),
            axes,
            shape,
            grams,
            table: OnceCell::new(),
        })
    }

    fn factors(&self) -> Dims<Matrix<'_>> {
        self.axes.iter().map(|axis| axis.factor.matrix()).collect()
    }

    fn is_separable(&self) -> bool {
        self.observations.is_separable(&self.census)
    }

    /// The separable likeness of `KᵀWK`, followed by the ridge and each penalty that has strength.
    fn terms(&self, strengths: &[f64]) -> Vec<Term<'_>> {
        let term = |(number, &strength): (usize, &f64)| {
            let matrices =
                self.axes.iter().enumerate().map(|(mode, axis)| {
                    if mode + 1 == number { &axis.penalty } else { &axis.metric }
                });
            let present =
                strength > 0.0 && (number == 0 || self.axes[number - 1].penalty.is_some());
            present.then(|| Term {
                strength,
                matrices: matrices
                    .map(|matrix| matrix.as_ref().map(|matrix| matrix.view()))
                    .collect(),
            })
        };
        let data = Term {
            strength: 1.0,
            matrices: self.grams.iter().map(|gram| Some(gram.view())).collect(),
        };
        [data].into_iter().chain(strengths.iter().enumerate().filter_map(term)).collect()
    }

    /// `H x`.
    fn apply(&self, terms: &[Term<'_>], x: &[f64]) -> Result<Vec<f64>> {
        let (mut image, terms) = match self.is_separable() {
            true => (memory::buffer(&[x.len()])?, terms),
            false => (self.observations.pull(self.cx, &self.factors(), x, false)?.0, &terms[1..]),
        };
        image.iter_mut().for_each(|entry| *entry = -*entry);
        add_terms(self.cx, &self.shape, terms, x, &mut image).map(|()| image)
    }

    fn band(&self, terms: &[Term<'_>]) -> Result<blas::Band> {
        if self.is_separable() {
            return self.ordering.assemble(&self.axes, terms, None);
        }
        if self.table.get().is_none() {
            let squares = Factors(self.axes.iter().map(Axis::squares).collect::<Result<_>>()?);
            let _ = self.table.set(self.observations.contract_weights(self.cx, &squares.views())?);
        }
        self.ordering.assemble(&self.axes, &terms[1..], self.table.get().map(Vec::as_slice))
    }

    /// The time of a direct solve in iterations, and the numbers in its band.
    fn direct_price(&self) -> (f64, f64) {
        let (size, width) = (self.ordering.size(), self.ordering.width as f64);
        let small = size * (100.0 + 8.0 * self.shape.iter().sum::<usize>() as f64);
        let (iteration, table) = match self.is_separable() {
            true => (small, 0.0),
            false => (
                small + 2.0 * self.observations.cost(&self.shape),
                self.observations.cost(&self.axes.iter().map(Axis::pair_count).collect::<Dims>()),
            ),
        };
        (
            (2.0 * size * width * (width + 40.0)
                + if self.table.get().is_some() { 0.0 } else { table })
                / iteration,
            size * (width + 1.0),
        )
    }

    /// Minimizes `xᵀHx − 2 xᵀ descent`, from zero. A direct inverse needs one step.
    fn iterate(
        &self,
        terms: &[Term<'_>],
        inverse: &Inverse,
        descent: Vec<f64>,
        limit: usize,
        loss: Option<f64>,
    ) -> Result<(Vec<f64>, Outcome)> {
        if !matches!(inverse, Inverse::Diagonalized(_)) {
            let x = inverse.solve(self.cx, &descent)?;
            let gain = dot(&x, &descent);
            return Ok((x, Outcome { iterations: 1, converged: true, gain }));
        }
        let mut state = State {
            system: self,
            terms,
            inverse,
            x: memory::buffer(&[descent.len()])?,
            curvature: 0.0,
            loss: loss.unwrap_or(0.0),
        };
        let noise = ROUNDING * dot(&descent, &state.precondition(&descent)?);
        let plan = Plan {
            step: None,
            max_iterations: limit,
            tolerance: self.options.tolerance.unwrap_or(0.0),
        };
        let quiet = self.cx.quiet();
        let outcome = minimize(
            if loss.is_some() { self.cx } else { &quiet },
            &mut state,
            descent,
            noise,
            plan,
        )?;
        Ok((state.x, outcome))
    }

    /// Whether a random vector comes back from its own image, as it does only if `H` is regular.
    fn recovers(&self, terms: &[Term<'_>], inverse: &Inverse, limit: usize) -> Result<bool> {
        let probe = random::matrix(
            &mut random::stream(self.options.seed, Use::Probes, 0),
            1,
            self.ordering.size() as usize,
        )?
        .into_raw_vec_and_offset()
        .0;
        let (found, _) = self.iterate(terms, inverse, self.apply(terms, &probe)?, limit, None)?;
        let error = Array1::from(found) - aview1(&probe);
        Ok(error.dot(&error) <= 1e-8 * dot(&probe, &probe))
    }

    /// Solves by the cheapest preconditioner that converges to a unique solution.
    fn solve(&self, terms: &[Term<'_>], ridged: bool) -> Result<(Inverse, Vec<f64>, Outcome)> {
        let (pull, size) = self.observations.pull(
            self.cx,
            &self.factors(),
            &memory::buffer(&self.shape)?,
            true,
        )?;
        let run = |inverse: Inverse, limit| {
            let (x, outcome) = self.iterate(
                terms,
                &inverse,
                memory::collect(pull.iter().copied())?,
                limit,
                Some(size),
            )?;
            Ok::<_, Error>((inverse, x, outcome))
        };
        let ((iterations, numbers), most) =
            (self.direct_price(), self.options.max_iterations.unwrap_or(5000));
        let possible = numbers < i32::MAX.into() && memory::admit(24.0 * numbers).is_ok();
        let mut spent = 0;
        if !(possible && iterations < 150.0 && numbers <= self.observations.stored().max(1e7)) {
            let limit = if possible { most.min(iterations as usize + 150) } else { most };
            let found = run(Inverse::Diagonalized(Diagonalized::new(&self.shape, terms)?), limit)?;
            let capped = !found.2.converged && limit == most;
            if capped
                || (found.2.converged && (ridged || self.recovers(terms, &found.0, 2 * limit)?))
            {
                return Ok(found);
            }
            spent = found.2.iterations;
        }
        let factor = if possible {
            Cholesky::new(self.band(terms)?, &self.ordering)?.map(Inverse::Cholesky)
        } else {
            None
        };
        let inverse = match factor {
            Some(factor) if self.recovers(terms, &factor, 1)? => factor,
            _ if self.ordering.size() <= PSEUDOINVERSE_LIMIT => {
                Inverse::Pseudo(Pseudoinverse::new(self.band(terms)?, &self.ordering)?)
            }
            _ => {
                return Err(Error::new(
                    ErrorKind::InvalidArgument,
                    "the observed cells leave part of x undetermined; add `penalties` or a larger `ridge`, or use fewer columns",
                ));
            }
        };
        let mut found = run(inverse, 1)?;
        found.2.iterations += spent;
        Ok(found)
    }

    /// `tr(H⁺ KᵀWK)`, as the rank less `tr(H⁺ S)`, and whether that is exact.
    fn freedom(&self, terms: &[Term<'_>], inverse: &Inverse) -> Result<(f64, bool)> {
        let size = self.ordering.size() as usize;
        let (rank, exact) = match inverse {
            Inverse::Pseudo(pseudo) => (pseudo.rank(), true),
            Inverse::Cholesky(_) => {
                (size, (size as f64).powi(2) * (self.ordering.width + 50) as f64 <= 1e9)
            }
            Inverse::Diagonalized(_) => (size, size <= 200),
        };
        let mut trace = 0.0;
        for number in 0..if terms.len() == 1 {
            0
        } else if exact {
            size
        } else {
            PROBES
        } {
            let mut probe = memory::buffer(&[size])?;
            if exact {
                probe[number] = 1.0;
            } else {
                let signs = random::matrix(
                    &mut random::stream(self.options.seed, Use::Probes, 1 + number as u64),
                    1,
                    size,
                )?;
                probe
                    .iter_mut()
                    .zip(signs)
                    .for_each(|(to, sign)| *to = sign.signum() / (PROBES as f64).sqrt());
            }
            let mut image = memory::buffer(&[size])?;
            add_terms(self.cx, &self.shape, &terms[1..], &probe, &mut image)?;
            trace += dot(&probe, &self.iterate(terms, inverse, image, 5000, None)?.0);
            self.cx.poll(0.0)?;
        }
        Ok(((rank as f64 - trace).max(0.0), exact || terms.len() == 1))
    }

    /// The caller's coefficients, with no part in the null space.
    fn restore(&self, x: &[f64], inverse: &Inverse) -> Result<Array1<f64>> {
        let transforms: Dims<_> =
            self.axes.iter().map(|axis| axis.transform.as_ref().map(|t| t.view())).collect();
        let mut x = Array1::from(times(self.cx, &self.shape, &transforms, x)?);
        if let Inverse::Pseudo(pseudo) = inverse
            && pseudo.rank() < x.len()
            && transforms.iter().any(Option::is_some)
        {
            let mut null = memory::copy(pseudo.vectors.slice(ndarray::s![.., pseudo.rank()..]))?;
            for mut column in null.columns_mut() {
                let restored = times(self.cx, &self.shape, &transforms, &column.to_vec())?;
                column.assign(&aview1(&restored));
            }
            let null = blas::span(self.cx, null)?;
            x -= &null.dot(&null.t().dot(&x));
        }
        scale::shift_all(&mut x, self.exponent);
        scale::ensure_in_range(&x, "the solution").map(|()| x)
    }
}

impl Inverse {
    fn solve(&self, cx: &Context, x: &[f64]) -> Result<Vec<f64>> {
        match self {
            Self::Diagonalized(inverse) => inverse.solve(cx, x),
            Self::Cholesky(inverse) => inverse.solve(x),
            Self::Pseudo(inverse) => Ok(inverse.solve(x)),
        }
    }
}

impl Family for System<'_> {
    fn at(&self, strengths: &[f64], with_freedom: bool) -> Result<Point> {
        let terms = self.terms(strengths);
        let (inverse, mut x, mut outcome) = self.solve(&terms, strengths[0] > 0.0)?;
        let measure = |x: &[f64]| {
            let (mut pull, residual) = self.observations.pull(self.cx, &self.factors(), x, true)?;
            let mut image = memory::buffer(&[x.len()])?;
            add_terms(self.cx, &self.shape, &terms[1..], x, &mut image)?;
            pull.iter_mut().zip(&image).for_each(|(pull, image)| *pull -= image);
            Ok::<_, Error>((pull, residual, dot(x, &image).max(0.0)))
        };
        let (mut descent, mut residual, mut penalty) = measure(&x)?;
        // Steps from the residuals themselves win back what squaring has lost.
        let (whole, mut before) = (outcome.gain, f64::INFINITY);
        while let Inverse::Cholesky(_) | Inverse::Pseudo(_) = inverse {
            let step = inverse.solve(self.cx, &descent)?;
            let gain = dot(&step, &descent);
            x.iter_mut().zip(step).for_each(|(x, step)| *x += step);
            outcome.iterations += 1;
            if gain <= ROUNDING * whole || gain > before / 16.0 {
                outcome.converged = gain <= 1e-14 * (whole + residual);
                break;
            }
            ((descent, residual, penalty), before) = (measure(&x)?, gain);
        }

        let mut report =
            Report::new(Method::Exact, scale::shift(residual + penalty, 2 * self.exponent));
        (report.iterations, report.converged, report.warnings) =
            (outcome.iterations, outcome.converged, self.census.warnings()?);
        if !outcome.converged {
            report
                .warnings
                .push("the iteration stopped before it converged; raise `max_iterations`".into());
        }
        if let Inverse::Pseudo(pseudo) = &inverse
            && pseudo.rank() < x.len()
        {
            let free = x.len() - pseudo.rank();
            report.warnings.push(format!(
                "{free} directions of x are not determined, so this is the solution of least norm"
            ));
        }
        let (freedom, exact) =
            if with_freedom { self.freedom(&terms, &inverse)? } else { (f64::NAN, true) };
        if !exact {
            report
                .warnings
                .push(format!("the degrees of freedom are estimated from {PROBES} random vectors"));
        }
        let x = self.restore(&x, &inverse)?.insert_axis(ndarray::Axis(1));
        Ok(Point {
            x,
            residual,
            exponent: self.exponent,
            freedom,
            cells: self.census.cells,
            report,
        })
    }

    fn units(&self) -> Vec<f64> {
        let ones = vec![1.0; self.axes.len() + 1];
        let trace = |term: &Term<'_>| {
            term.matrices
                .iter()
                .zip(&self.shape)
                .map(|(matrix, &size)| matrix.map_or(size as f64, |matrix| matrix.diag().sum()))
                .product::<f64>()
        };
        let terms = self.terms(&ones);
        let mut units = terms[1..].iter().map(|term| trace(&terms[0]) / trace(term));
        let present = [true].into_iter().chain(self.axes.iter().map(|axis| axis.penalty.is_some()));
        present.map(|present| if present { units.next().unwrap_or(0.0) } else { 0.0 }).collect()
    }
}

struct State<'a, 's, 't> {
    system: &'a System<'s>,
    terms: &'a [Term<'t>],
    inverse: &'a Inverse,
    x: Vec<f64>,
    /// Along the latest direction.
    curvature: f64,
    loss: f64,
}

impl Quadratic for State<'_, '_, '_> {
    fn curvature(&mut self, direction: &[f64]) -> Result<Vec<f64>> {
        let image = self.system.apply(self.terms, direction)?;
        self.curvature = dot(direction, &image);
        Ok(image)
    }

    fn precondition(&self, descent: &[f64]) -> Result<Vec<f64>> {
        self.inverse.solve(self.system.cx, descent)
    }

    fn advance(&mut self, direction: &[f64], step: f64) {
        self.x.iter_mut().zip(direction).for_each(|(x, direction)| *x += step * direction);
        self.loss = (self.loss - step * step * self.curvature).max(0.0);
    }

    fn loss(&self) -> f64 {
        self.loss
    }

    fn shown_loss(&self) -> f64 {
        scale::shift(self.loss, 2 * self.system.exponent)
    }
}
