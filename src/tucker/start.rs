//! The bases from which the sweeps start.

use ndarray::ArrayD;

use super::bases::{Bases, Basis};
use super::hosvd::{self, Truncation};
use super::products::contract;
use super::ranks::sketch::{self, Compression};
use super::request::{Mode, Request};
use super::subspace::sampled::RangeFinder;
use super::sweep::CANCELLED;
use super::updates::schedule::Schedule;
use crate::blas;
use crate::error::Result;
use crate::kron::{Factors, Spectrum};
use crate::options::{Init, Method, Options};
use crate::pass::kernel::squared_norm;
use crate::pass::{Reduced, SINGLE_FLOOR};
use crate::runtime::memory::{self, volume};
use crate::runtime::random::{self, Use};
use crate::runtime::threads::Context;
use crate::source::{Dims, Source};

/// The share of a mode's fibres that is sampled for its first basis, at almost no cost beside a pass.
const SAMPLED_SHARE: f64 = 1.0 / 256.0;
/// In a sparse tensor of more cells than this, sampled fibres are nearly all zero, and the Gram
/// matrices are slow to form. It starts from random bases.
const LARGE_SPARSE: f64 = 1e7;

/// Bases, and the data seen through them.
pub(super) struct Start<'a> {
    pub bases: Bases,
    /// `‖X‖²`.
    pub squares: f64,
    /// `X` projected on every basis.
    pub projected: ArrayD<f64>,
    /// What the schedule's first pass leaves, if that has been made already.
    pub first_pass: Option<Reduced<'a>>,
    /// The squared distance of `X` from the span of the bases, if that has been computed from residuals.
    pub measured_error: Option<f64>,
}

impl<'a> Start<'a> {
    pub fn of(bases: Bases, squares: f64, projected: ArrayD<f64>) -> Self {
        Self { bases, squares, projected, first_pass: None, measured_error: None }
    }

    /// Projects `X` on given bases, in one pass.
    pub fn on_bases(cx: &Context, x: &Source<'_>, bases: Bases) -> Result<Self> {
        let (projected, squares) = x.contract_in_range(cx, &bases.matrices(|_| true))?;
        Ok(Self::of(bases, squares, projected))
    }

    pub fn new(cx: &Context, x: &Source<'a>, request: &Request, options: &Options) -> Result<Self> {
        let schedule = Schedule::new(x, request);
        let wants_hosvd = request.method == Method::Hosvd || options.init == Init::Hosvd;
        if !wants_hosvd
            && !schedule.free().is_empty()
            && let Some(start) = Self::from_sampled_fibres(
                cx,
                x,
                request,
                options,
                &schedule.peek().contracted_modes,
            )?
        {
            return Ok(start);
        }
        x.set_rounded(false);
        Self::from_hosvd(cx, x, request, options)
    }

    fn from_hosvd(
        cx: &Context,
        x: &Source<'a>,
        request: &Request,
        options: &Options,
    ) -> Result<Self> {
        let mut bases = given_bases(cx, x, request, options)?;
        let lacking = lacking_modes(x, request, &bases);
        let mut projected = None;
        let mut squares = None;
        if lacking.is_empty() || bases.0.iter().any(Option::is_some) {
            (projected, squares) =
                Some(x.contract_in_range(cx, &bases.matrices(|_| true))?).unzip();
        }
        for axis in lacking {
            let so_far = projected.as_ref().map(|array| Source::of(array.view()));
            let truncation = Truncation::new(
                cx,
                so_far.as_ref().unwrap_or(x),
                request.mode(axis),
                squares,
                options,
            )?;
            drop(so_far);
            bases.0[axis] = Some(truncation.basis);
            projected = Some(truncation.projected);
            squares = Some(truncation.squares);
        }
        let (projected, squares) = projected.zip(squares).expect("the data has been read");
        Ok(Self::of(bases, squares, projected))
    }

    /// The modes that the first pass contracts get their bases from sampled fibres of the data, and the
    /// others from what that pass leaves. `None` where a sample saves nothing, or has misled.
    fn from_sampled_fibres(
        cx: &Context,
        x: &Source<'a>,
        request: &Request,
        options: &Options,
        contracted_modes: &[usize],
    ) -> Result<Option<Self>> {
        let mut bases = given_bases(cx, x, request, options)?;
        let rank = |axis: usize| request.mode(axis).rank();
        let find_range = |x: &Source<'_>, axis| {
            RangeFinder::quick(cx, x, axis, rank(axis), SAMPLED_SHARE, options.seed)
        };
        let lacking = lacking_modes(x, request, &bases);
        let (sampled, others): (Dims, Dims) =
            lacking.iter().copied().partition(|axis| contracted_modes.contains(axis));
        if contracted_modes.is_empty()
            || !sampled.iter().all(|&axis| RangeFinder::sampling_pays(x.shape(), axis, rank(axis)))
        {
            return Ok(None);
        }

        let ranges = sampled.iter().map(|&axis| find_range(x, axis)).collect::<Result<Vec<_>>>()?;
        let mut matrices = bases.matrices(|axis| contracted_modes.contains(&axis)).to_vec();
        sampled
            .iter()
            .zip(&ranges)
            .for_each(|(&axis, range)| matrices[axis] = Some(range.basis.view()));
        // Where another pass must follow, this one only steers HOOI. But rounding would hide a faint part of
        // the data that the sample has missed.
        let allows_single = x.allows_single();
        let only_steers =
            request.method == Method::Hooi && options.epsilon == 0.0 && Compression::pays(x);
        let has_large_error = ranges.iter().any(|range| range.missed_share > SINGLE_FLOOR);
        x.allow_single((allows_single || only_steers) && has_large_error);
        let (first_pass, squares) = x.reduce_in_range(cx, &matrices)?;
        x.allow_single(allows_single);
        let mut predicted_error: f64 = ranges.iter().map(|range| range.predicted_error(x)).sum();
        sampled.iter().zip(ranges).for_each(|(&axis, range)| bases.0[axis] = Some(range.basis));

        let small = first_pass.source();
        let find_basis = |x: &Source<'_>, axis| {
            let range = find_range(x, axis)?;
            predicted_error += range.predicted_error(x);
            Ok(Some(range.basis))
        };
        let on_others = hosvd::sequentially(cx, &small, &others, &mut bases, find_basis)?;
        let remaining =
            bases.matrices(|axis| !contracted_modes.contains(&axis) && !others.contains(&axis));
        let projected = match &on_others {
            Some(on_others) => contract(cx, on_others, &remaining)?,
            None => small.contract(cx, &remaining)?,
        };
        drop((small, remaining));

        // What the caller's own factors miss says nothing about the sample.
        let all_sampled = lacking.len() == bases.0.iter().flatten().count();
        let error = squares - squared_norm(&projected);
        let has_misled = all_sampled && sketch::has_misled(x, error, predicted_error, squares);
        let first_pass = Some(first_pass);
        Ok((!has_misled).then(|| Self { first_pass, ..Self::of(bases, squares, projected) }))
    }

    /// Whether it comes from 32-bit passes that may not go on: they only steered, or the error is too small.
    pub fn needs_double(&self, x: &Source<'_>) -> bool {
        let has_digits = self.squares - squared_norm(&self.projected) > SINGLE_FLOOR * self.squares;
        x.was_rounded() && !(x.allows_single() && has_digits)
    }

    /// The squared distance of `X` from the span of the bases. It takes a pass only if Pythagoras'
    /// difference has cancelled.
    pub fn squared_error(&self, cx: &Context, x: &Source<'_>) -> Result<f64> {
        let difference = self.squares - squared_norm(&self.projected);
        if let Some(error) = self.measured_error {
            Ok(error)
        } else if self.squares == 0.0 || self.bases.0.iter().all(Option::is_none) {
            Ok(0.0)
        } else if difference > CANCELLED * self.squares || !x.cost().allows_dense_pass() {
            Ok(difference.max(0.0))
        } else {
            x.squared_distance(cx, self.projected.view(), &self.bases.matrices(|_| true))
        }
    }
}

/// The start of a method that makes no pass: the given bases, and the others from `find`. Each is in C
/// order, with no spare columns.
pub(super) fn first_bases(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    options: &Options,
    mut find: impl FnMut(&Mode) -> Result<Basis>,
) -> Result<Bases> {
    let mut bases = given_bases(cx, x, request, options)?;
    for mode in request.modes.iter().filter(|mode| mode.needs_basis(x.shape())) {
        let basis = bases.0[mode.axis].take().map_or_else(|| find(mode), Ok)?;
        bases.0[mode.axis] = Some(memory::copy(basis.view())?.into());
    }
    Ok(bases)
}

/// The modes that need a basis and have none, in the order of least work.
fn lacking_modes(x: &Source<'_>, request: &Request, bases: &Bases) -> Dims {
    let lacks = |mode: &&Mode| mode.needs_basis(x.shape()) && bases.0[mode.axis].is_none();
    hosvd::order(x, &request.modes.iter().filter(lacks).collect::<Vec<_>>())
}

/// The bases that need no look at the data: those of the option `start`, and random ones.
fn given_bases(
    cx: &Context,
    x: &Source<'_>,
    request: &Request,
    options: &Options,
) -> Result<Bases> {
    let is_large_and_sparse = x.cost().skips_zeros() && volume(x.shape()) > LARGE_SPARSE;
    let is_random =
        options.init == Init::Random || (options.init == Init::Auto && is_large_and_sparse);
    let mut bases = Bases::none(x.shape().len());
    for mode in &request.modes {
        let axis = mode.axis;
        let is_iterated = request.method != Method::Hosvd && mode.needs_basis(x.shape());
        let vectors = match &mode.start {
            Some(factor) if mode.fixed => {
                memory::copy(Spectrum::new(cx, Factors::new(cx, [factor])?)?.bases()[0])?
            }
            Some(factor) if is_iterated => blas::span(cx, memory::copy(factor.view())?)?,
            None if is_iterated && is_random => {
                let mut random = random::stream(options.seed, Use::Start, axis as u64);
                blas::span(cx, random::matrix(&mut random, x.shape()[axis], mode.rank())?)?
            }
            _ => continue,
        };
        bases.0[axis] = Some(vectors.into());
    }
    Ok(bases)
}
