//! The exact solution where only some axes have factors, as Tucker's core and factors need it.

use ndarray::{ArrayD, IxDyn};

use crate::error::Result;
use crate::kron::{Form, Spectrum};
use crate::parallel::Context;
use crate::scale;
use crate::tensor::{Dims, Source, standard};

/// The `x` that minimizes `‖x ×ₘ Aₘ … − data‖² + ridge ‖x‖²`, with one factor for each of `modes`.
/// The other axes hold right-hand sides. It is in whatever layout is quickest.
pub(crate) fn solve_along(
    cx: &Context,
    spectrum: &Spectrum,
    modes: &[usize],
    data: &Source<'_>,
    ridge: f64,
) -> Result<ArrayD<f64>> {
    let order = data.shape().len();
    let mut bases = Dims::from_elem(None, order);
    modes.iter().zip(spectrum.bases()).for_each(|(&mode, basis)| bases[mode] = Some(basis));
    let (projection, _) = data.contract_and_measure(cx, &bases)?;
    scale::ensure_in_range(&projection, "the data")?;

    let others: Dims = (0..order).filter(|axis| !modes.contains(axis)).collect();
    let (axes, lengths) =
        ([modes, &others].concat(), others.iter().map(|&axis| data.shape()[axis]));
    let sides = lengths.clone().product();
    let flat: Dims = spectrum.ranks().into_iter().chain([sides]).collect();
    let z = standard(projection.permuted_axes(&axes[..]))?.into_shape_with_order(&flat[..]);
    let (mut z, shrinkage) = (z.expect("the size is unchanged"), spectrum.shrinkage(ridge)?);
    shrinkage.multiply(&mut z, |direction| direction.fit);
    let x = spectrum.solution(cx, &shrinkage, z, Form::with_sides(sides))?;

    let shape: Dims = spectrum.columns().into_iter().chain(lengths).collect();
    let mut places = IxDyn::zeros(order);
    axes.iter().enumerate().for_each(|(place, &axis)| places[axis] = place);
    Ok(x.into_shape_with_order(&shape[..]).expect("the size is unchanged").permuted_axes(places))
}
