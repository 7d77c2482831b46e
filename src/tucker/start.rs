//! The first bases.

use ndarray::{Array2, ArrayD};
use rand::RngExt;

use super::bases::{Bases, Basis};
use super::leading::{self, Effort};
use super::request::{Mode, Request};
use super::schedule::Schedule;
use super::{hosvd, only, squares, with_contracted};
use crate::error::Result;
use crate::kron::{Factors, Spectrum};
use crate::memory::{self, volume};
use crate::options::{Init, Method, Options};
use crate::parallel::Context;
use crate::tensor::{Dims, Source};
use crate::{random, scale};

pub(super) struct Start {
    pub bases: Bases,
    /// The data's sum of squares.
    pub total: f64,
    /// The data on every basis.
    pub core: ArrayD<f64>,
    /// The data on the pivots of the schedule's first pass, if that has been made.
    pub first_pass: Option<ArrayD<f64>>,
}

impl Mode {
    /// Whether its basis is still to be found. A factor of full rank needs none.
    pub fn is_free(&self, shape: &[usize]) -> bool {
        !self.fixed && self.rank() < shape[self.axis]
    }
}

impl Request {
    /// ALS also updates the factors of full rank, since the ridge has a say in them.
    pub fn schedule(&self, x: &Source<'_>) -> Schedule {
        let updated =
            |mode: &&Mode| mode.is_free(x.shape()) || (!mode.fixed && self.method == Method::Als);
        let with_basis = self.modes.iter().filter(|mode| mode.fixed || updated(mode));
        let ranks: Vec<_> = with_basis.map(|mode| (mode.axis, mode.rank())).collect();
        Schedule::new(
            x,
            &ranks,
            &self.modes.iter().filter(updated).map(|mode| mode.axis).collect::<Dims>(),
        )
    }

    fn lacking(&self, x: &Source<'_>, bases: &Bases) -> Dims {
        let lacks = |mode: &&Mode| mode.is_free(x.shape()) && bases.0[mode.axis].is_none();
        hosvd::order(x.shape(), &self.modes.iter().filter(lacks).collect::<Vec<_>>())
    }

    fn rank_of(&self, axis: usize) -> usize {
        self.modes.iter().find(|mode| mode.axis == axis).expect("the axis is a mode").rank()
    }
}

impl Start {
    pub fn new(cx: &Context, x: &Source<'_>, request: &Request, options: &Options) -> Result<Self> {
        let schedule = request.schedule(x);
        if request.method != Method::Hosvd
            && options.init != Init::Hosvd
            && !schedule.free().is_empty()
        {
            let pivots = schedule.peek().pivots;
            if let Some(start) = Self::from_first_pass(cx, x, request, options, &pivots)? {
                return Ok(start);
            }
        }
        let (mut bases, total) = (given(cx, x, request, options)?, x.squares_in_range(cx)?);
        let (axes, mut found) = (request.lacking(x, &bases), Bases::none(x.shape().len()));
        let core = with_contracted(cx, x, &bases.matrices(|_| true), |x| {
            let find = |x: &Source<'_>, axis| {
                hosvd::of_rank(cx, x, axis, request.rank_of(axis), total, options.seed).map(Some)
            };
            let core = hosvd::sequentially(cx, x, &axes, &mut found, find)?;
            core.map_or_else(|| x.copy(cx), Ok)
        })?;
        axes.iter().for_each(|&axis| bases.0[axis] = found.0[axis].take());
        Ok(Self { bases, total, core, first_pass: None })
    }

    /// The bases from sampled fibres: of the data for the pivots, and then of what the pass leaves.
    /// `None` where a sample saves nothing, or has missed much of the data.
    fn from_first_pass(
        cx: &Context,
        x: &Source<'_>,
        request: &Request,
        options: &Options,
        pivots: &[usize],
    ) -> Result<Option<Self>> {
        if pivots.is_empty() {
            return Ok(None);
        }
        let (mut bases, effort) = (
            given(cx, x, request, options)?,
            Effort { seed: options.seed, max_steps: 3, negligible: 0.0 },
        );
        let (lacking, mut guesses) = (request.lacking(x, &bases), Vec::new());
        for &axis in lacking.iter().filter(|axis| pivots.contains(axis)) {
            let Some((basis, missed)) = from_fibres(cx, x, axis, request.rank_of(axis), effort)?
            else {
                return Ok(None);
            };
            bases.0[axis] = Some(basis);
            guesses.push(missed);
        }
        let (first, total) =
            x.contract_in_range(cx, &bases.matrices(|axis| pivots.contains(&axis)))?;
        let mut expected: f64 =
            guesses.iter().map(|&(missed, e)| scale::shift(missed, 2 * (e - x.exponent()))).sum();

        let (small, others) = (Source::of(first.view()), request.lacking(x, &bases));
        let known = |axis| !pivots.contains(&axis) && !others.contains(&axis);
        let find = |x: &Source<'_>, axis| {
            let rank = request.rank_of(axis);
            let (basis, (missed, exponent)) = match from_fibres(cx, x, axis, rank, effort)? {
                Some(guess) => guess,
                None => {
                    with_missed(cx, x, axis, leading::iterate(cx, x, axis, rank, None, effort)?)?
                }
            };
            expected += scale::shift(missed, 2 * exponent);
            Ok(Some(basis))
        };
        let shrunk = hosvd::sequentially(cx, &small, &others, &mut bases, find)?;
        let core = super::contract(cx, shrunk.as_ref().unwrap_or(&first), &bases.matrices(known))?;
        drop(small);
        // What the caller's own factors miss says nothing about the sample.
        let all_guessed = lacking.len() == bases.0.iter().flatten().count();
        let misled = all_guessed && total - squares(&core) > 2.0 * expected + 1e-12 * total;
        Ok((!misled).then_some(Self { bases, total, core, first_pass: Some(first) }))
    }
}

/// The bases that need no look at the data.
fn given(cx: &Context, x: &Source<'_>, request: &Request, options: &Options) -> Result<Bases> {
    let (mut bases, iterative) = (Bases::none(x.shape().len()), request.method != Method::Hosvd);
    for mode in &request.modes {
        let (axis, free) = (mode.axis, iterative && mode.is_free(x.shape()));
        let vectors = match &mode.start {
            Some(factor) if mode.fixed => {
                memory::copy(Spectrum::new(cx, Factors::new(cx, [factor])?)?.bases()[0])?
            }
            Some(factor) if free => leading::span(cx, memory::copy(factor.view())?)?,
            None if free && options.init == Init::Random => {
                let mut random = random::stream(options.seed, RANDOM_START + axis as u64);
                leading::span(cx, random::matrix(&mut random, x.shape()[axis], mode.rank())?)?
            }
            _ => continue,
        };
        bases.0[axis] = Some(vectors.into());
    }
    Ok(bases)
}

/// The numbers of random streams, each followed by one for every axis.
const RANDOM_START: u64 = 100;
const FIBRES: u64 = 200;

/// A basis, and the energy of the whole data that it is expected to miss, times `4⁻ᵉ`, with `e`.
type Guess = (Basis, (f64, i32));

fn from_fibres(
    cx: &Context,
    x: &Source<'_>,
    axis: usize,
    rank: usize,
    effort: Effort,
) -> Result<Option<Guess>> {
    let shape = x.shape();
    let fibres = volume(shape) / shape[axis] as f64;
    let count = ((fibres / 256.0) as usize).min(400_000 / shape[axis]).max(64 + 12 * rank);
    if fibres < 4.0 * count as f64 {
        return Ok(None);
    }
    let mut random = random::stream(effort.seed, FIBRES + axis as u64);
    let through: Vec<usize> = shape
        .iter()
        .cycle()
        .take(count * shape.len())
        .map(|&length| random.random_range(0..length))
        .collect();
    let mut sample: Array2<f64> = x.fibres(cx, axis, &through)?;
    let exponent = x.exponent() + scale::normalize(&mut sample);
    let sample = Source::of(sample.view());
    let (basis, (missed, _)) =
        with_missed(cx, &sample, 1, leading::iterate(cx, &sample, 1, rank, None, effort)?)?;
    Ok(Some((basis, (missed * fibres / count as f64, exponent))))
}

fn with_missed(cx: &Context, x: &Source<'_>, axis: usize, basis: Basis) -> Result<Guess> {
    let (kept, total) = x.contract_and_measure(cx, &only(x.shape().len(), axis, basis.view()))?;
    Ok((basis, (total - squares(&kept), 0)))
}
