//! The first bases.

use ndarray::ArrayD;

use super::bases::Bases;
use super::hosvd;
use super::products::contract;
use super::range_finder::RangeFinder;
use super::request::{Mode, Request};
use super::schedule::Schedule;
use super::singular_vectors::IterationLimits;
use crate::blas;
use crate::error::Result;
use crate::kron::{Factors, Spectrum};
use crate::options::{Init, Method, Options};
use crate::pass::Reduced;
use crate::pass::kernel::squared_norm;
use crate::runtime::memory;
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

pub(super) struct Start<'a> {
    pub bases: Bases,
    /// The data's sum of squares.
    pub total: f64,
    /// The data on every basis.
    pub core: ArrayD<f64>,
    /// The data on the pivots of the schedule's first pass, if that has been made.
    pub first_pass: Option<Reduced<'a>>,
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

impl<'a> Start<'a> {
    pub fn new(cx: &Context, x: &Source<'a>, request: &Request, options: &Options) -> Result<Self> {
        let schedule = request.schedule(x);
        if request.method != Method::Hosvd
            && options.init != Init::Hosvd
            && !schedule.free().is_empty()
        {
            let contracted_modes = schedule.peek().contracted_modes;
            if let Some(start) = Self::from_first_pass(cx, x, request, options, &contracted_modes)?
            {
                return Ok(start);
            }
        }
        let mut bases = given(cx, x, request, options)?;
        let axes = request.lacking(x, &bases);
        let mut shrunk = match axes.is_empty() || bases.0.iter().any(Option::is_some) {
            true => Some(x.contract_in_range(cx, &bases.matrices(|_| true))?),
            false => None,
        };
        for axis in axes {
            let (held, total) =
                shrunk.as_ref().map(|(array, total)| (Source::of(array.view()), *total)).unzip();
            let mode = (axis, request.rank_of(axis));
            let cut = hosvd::Truncation::new(cx, held.as_ref().unwrap_or(x), mode, total, options)?;
            drop(held);
            bases.0[axis] = Some(cut.basis);
            shrunk = Some((cut.shrunk, cut.total));
        }
        let (core, total) = shrunk.expect("the data has been read");
        Ok(Self { bases, total, core, first_pass: None })
    }

    /// The bases from sampled fibres: of the data for the pivots, and then of what the pass leaves.
    /// `None` where a sample saves nothing, or has missed much of the data.
    fn from_first_pass(
        cx: &Context,
        x: &Source<'a>,
        request: &Request,
        options: &Options,
        contracted_modes: &[usize],
    ) -> Result<Option<Self>> {
        let mut bases = given(cx, x, request, options)?;
        let range = |x: &Source<'_>, axis| {
            RangeFinder::new(
                cx,
                x,
                axis,
                request.rank_of(axis),
                1.0 / 256.0,
                IterationLimits { seed: options.seed, max_steps: 3, negligible: 0.0 },
            )
        };
        let lacking = request.lacking(x, &bases);
        let sampled_axes: Dims =
            lacking.iter().copied().filter(|axis| contracted_modes.contains(axis)).collect();
        if contracted_modes.is_empty()
            || !sampled_axes
                .iter()
                .all(|&axis| RangeFinder::samples(x.shape(), axis, request.rank_of(axis)))
        {
            return Ok(None);
        }
        let ranges = sampled_axes.iter().map(|&axis| range(x, axis)).collect::<Result<Vec<_>>>()?;
        let mut matrices = bases.matrices(|axis| contracted_modes.contains(&axis)).to_vec();
        sampled_axes
            .iter()
            .zip(&ranges)
            .for_each(|(&axis, range)| matrices[axis] = Some(range.basis.view()));
        let (first, total) = x.reduce_in_range(cx, &matrices)?;
        let mut expected: f64 = ranges.iter().map(|range| range.missed(x)).sum();
        sampled_axes
            .iter()
            .zip(ranges)
            .for_each(|(&axis, range)| bases.0[axis] = Some(range.basis));

        let small = first.source();
        let others = request.lacking(x, &bases);
        let known = |axis| !contracted_modes.contains(&axis) && !others.contains(&axis);
        let find = |x: &Source<'_>, axis| {
            let range = range(x, axis)?;
            expected += range.missed(x);
            Ok(Some(range.basis))
        };
        let shrunk = hosvd::sequentially(cx, &small, &others, &mut bases, find)?;
        let core = match &shrunk {
            Some(shrunk) => contract(cx, shrunk, &bases.matrices(known))?,
            None => small.contract(cx, &bases.matrices(known))?,
        };
        drop(small);
        // What the caller's own factors miss says nothing about the sample.
        let all_sampled = lacking.len() == bases.0.iter().flatten().count();
        let misled = all_sampled && total - squared_norm(&core) > 2.0 * expected + 1e-12 * total;
        Ok((!misled).then_some(Self { bases, total, core, first_pass: Some(first) }))
    }
}

/// The bases that need no look at the data.
pub(super) fn given(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    options: &Options,
) -> Result<Bases> {
    let mut bases = Bases::none(x.shape().len());
    let iterative = request.method != Method::Hosvd;
    for mode in &request.modes {
        let axis = mode.axis;
        let free = iterative && mode.is_free(x.shape());
        let vectors = match &mode.start {
            Some(factor) if mode.fixed => {
                memory::copy(Spectrum::new(cx, Factors::new(cx, [factor])?)?.bases()[0])?
            }
            Some(factor) if free => blas::span(cx, memory::copy(factor.view())?)?,
            None if free && starts_at_random(x, options) => {
                let mut random = random::stream(options.seed, Use::Start, axis as u64);
                blas::span(cx, random::matrix(&mut random, x.shape()[axis], mode.rank())?)?
            }
            _ => continue,
        };
        bases.0[axis] = Some(vectors.into());
    }
    Ok(bases)
}

/// The fibres of a large sparse tensor are nearly all zero, and its Gram matrices are out of reach.
fn starts_at_random(x: &Source<'_>, options: &Options) -> bool {
    options.init == Init::Random
        || (options.init == Init::Auto && x.sparse().is_some() && memory::volume(x.shape()) > 1e7)
}
