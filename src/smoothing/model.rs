//! A smooth function as one vector of numbers, and its values at any coordinates.

use ndarray::ArrayD;

use super::axes::{SplineAxis, coordinates_name, read_coordinates};
use crate::call::Call;
use crate::error::{Name, Result, ensure};
use crate::kron::{Factors, Places};
use crate::options::{Family, Options, Task};
use crate::regression::Posterior;
use crate::runtime::packed::{Packer, Unpacker};
use crate::runtime::{Context, memory, shaped};
use crate::scale;
use crate::source::{Dims, MAX_ORDER, Source, Tensor};

/// The first number of a packed [`Model`].
const TAG: usize = 7201;
const FAMILIES: [Family; 3] = [Family::Gaussian, Family::Poisson, Family::Binomial];

/// A smooth function at some coordinates.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// Its values, or a derivative. With a `family` they are on the scale of the link: log rates, or logits.
    pub values: ArrayD<f64>,
    /// Those of `values`.
    pub standard_errors: ArrayD<f64>,
    /// With a `family`, and no derivative: the rates or the probabilities.
    pub means: Option<ArrayD<f64>>,
}

pub(super) struct Model<'a> {
    pub family: Family,
    pub axes: Vec<SplineAxis>,
    pub coefficients: &'a [f64],
    /// Packed.
    pub posterior: &'a [f64],
}

impl<'a> Model<'a> {
    pub fn pack(&self) -> Result<Vec<f64>> {
        let mut packer = Packer::new(TAG);
        packer.count(
            FAMILIES.iter().position(|&family| family == self.family).expect("all are listed"),
        )?;
        packer.count(self.axes.len())?;
        self.axes.iter().try_for_each(|axis| axis.pack(&mut packer))?;
        packer.numbers(self.coefficients)?;
        packer.count(self.posterior.len())?;
        packer.numbers(self.posterior)?;
        Ok(packer.finish())
    }

    fn unpack(packed: &'a [f64]) -> Result<Self> {
        let mut unpacker = Unpacker::new(packed, TAG, "the `model` that `smooth` gave")?;
        let family = FAMILIES[unpacker.count(0..=FAMILIES.len() - 1)?];
        let order = unpacker.count(1..=MAX_ORDER)?;
        let axes =
            (0..order).map(|_| SplineAxis::unpack(&mut unpacker)).collect::<Result<Vec<_>>>()?;
        let coefficients =
            unpacker.numbers(&axes.iter().map(SplineAxis::count).collect::<Dims>())?;
        let length = unpacker.count(0..=packed.len())?;
        let model = Self { family, axes, coefficients, posterior: unpacker.numbers(&[length])? };
        unpacker.is_finished().then_some(model).ok_or_else(|| unpacker.damaged())
    }

    /// `factors` hold the splines, or if `is_derivative` some derivative of them.
    pub fn evaluate(
        &self,
        cx: &Context,
        factors: &Factors,
        places: Places<'_>,
        known_errors: Option<ArrayD<f64>>,
        is_derivative: bool,
    ) -> Result<Prediction> {
        let shape = places.shape(&factors.rows())?;
        let values = shaped(&shape[..], places.values(cx, factors, self.coefficients)?);
        scale::ensure_in_range(&values, "the prediction")?;
        let standard_errors = match known_errors {
            Some(errors) => errors,
            None => {
                let posterior = Posterior::unpack(self.posterior)?;
                shaped(&shape[..], posterior.covariances[0].standard_errors(cx, factors, places)?)
            }
        };
        let means = (self.family != Family::Gaussian && !is_derivative)
            .then(|| memory::copy(values.view()));
        let means = means.transpose()?.map(|links| links.mapv_into(|link| self.family.mean(link)));
        Ok(Prediction { values, standard_errors, means })
    }
}

/// [`Smooth::predict`](crate::Smooth::predict), from a [`Smooth::model`](crate::Smooth::model) that was kept.
pub fn predict_smooth<'a, 'b>(
    model: impl Into<Tensor<'a>>,
    coordinates: impl IntoIterator<Item: Into<Tensor<'b>>>,
    options: &Options,
) -> Result<Prediction> {
    let call = Call::begin(options, Task::Prediction)?;
    let packed = Source::new(model.into(), Name::Plain("the model"))?.to_vec(&call)?;
    let model = Model::unpack(&packed)?;
    let order = model.axes.len();
    let coordinates: Vec<Tensor<'_>> = coordinates.into_iter().map(Into::into).collect();
    ensure!(
        coordinates.len() == order,
        "there are coordinates for {} axes, but the model has {order}",
        coordinates.len()
    );
    let derivatives = options.derivative.of_axes("derivative", order)?;
    ensure!(
        order == 1 || options.derivative.0.len() != 1 || options.derivative.0[0] == 0,
        "option `derivative` has one entry, but there are {order} axes"
    );
    let mut factors = Vec::new();
    for (axis, coordinates) in coordinates.into_iter().enumerate() {
        let coordinates =
            read_coordinates(&call, &Source::new(coordinates, coordinates_name(axis))?)?;
        factors.push(model.axes[axis].factor(&coordinates, derivatives[axis].unwrap_or(0))?);
    }
    let places = if options.scattered { Places::Points } else { Places::Grid };
    let is_derivative = options.derivative.0.iter().any(|&order| order > 0);
    model.evaluate(&call, &Factors(factors), places, None, is_derivative)
}
