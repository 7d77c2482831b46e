//! [`compress`]: validate the input, run the planned route, and write the report.

use super::container::{Header, Kind, finish};
use super::encoder::{Candidate, Encoder};
use super::original::Original;
use super::plan::{Goal, plan};
use crate::call::Call;
use crate::error::{Result, ensure, invalid};
use crate::options::{Options, Task};
use crate::report::Value;
use crate::route::{self, CompressionRoute, Fallback};
use crate::source::{ElementType, MAX_ORDER, Source, Tensor};

/// The result of [`compress`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Compressed {
    /// The contents of a `.krz` file.
    pub bytes: Vec<u8>,
    /// ‖X − X̂‖ / ‖X‖ over the cells that are not NaN, for the X̂ that decompression gives.
    pub relative_error: f64,
    /// Its peak signal-to-noise ratio in decibels, where the peak is the range of X.
    pub psnr: f64,
    /// The bytes of X in its own type, over these.
    pub compression_ratio: f64,
    /// Those of the model. Empty where the entries are stored as they are, or are all equal.
    pub ranks: Vec<usize>,
    /// The algorithms that ran, as in [`Report::route`](crate::Report::route).
    pub route: String,
    /// The wall-clock time of the call.
    pub seconds: f64,
}

impl Compressed {
    /// Every field but the bytes, of which it gives the number as `size`.
    pub fn fields(&self) -> Vec<(&'static str, Value)> {
        vec![
            ("route", Value::Text(self.route.clone())),
            ("size", Value::Count(self.bytes.len() as u64)),
            ("compression_ratio", Value::Number(self.compression_ratio)),
            ("relative_error", Value::Number(self.relative_error)),
            ("psnr", Value::Number(self.psnr)),
            ("ranks", Value::Counts(self.ranks.iter().map(|&rank| rank as u64).collect())),
            ("seconds", Value::Number(self.seconds)),
        ]
    }
}

/// Compresses an array to the option `max_error`, `psnr` or `max_bytes`.
///
/// The bound is checked on the entries that [`decompress`](crate::decompress) will return. The shape, the element
/// type and the places of NaN come back exactly.
///
/// ```
/// use kronreg::{Options, ndarray::Array3};
/// let x = Array3::from_shape_fn((40, 30, 20), |(i, j, k)| 1.0 / (1 + i + j + k) as f32);
/// let compressed = kronreg::compress(&x, &Options::new().max_error(1e-3))?;
/// assert!(compressed.compression_ratio > 100.0);
/// let restored = kronreg::decompress(&compressed.bytes, &Options::new())?;
/// assert!((restored.tensor().to_array()?[[1, 2, 3]] - 1.0 / 7.0).abs() < 1e-3);
/// # Ok::<(), kronreg::Error>(())
/// ```
pub fn compress<'a>(x: impl Into<Tensor<'a>>, options: &Options) -> Result<Compressed> {
    let tensor = x.into();
    let call = Call::begin(options, Task::Compression)?;
    let asked = [options.max_error.is_some(), options.psnr.is_some(), options.max_bytes.is_some()];
    ensure!(
        asked.into_iter().filter(|&is_set| is_set).count() == 1,
        "give one of `max_error`, `psnr` and `max_bytes`"
    );
    let budget = options.max_bytes.unwrap_or(usize::MAX);
    let shape = tensor.shape();
    if shape.is_empty() || (shape.contains(&0) && shape.len() <= MAX_ORDER) {
        let bytes = without_source(&tensor, options.boolean)?;
        check_budget(&bytes, budget)?;
        let seconds = call.seconds();
        return Ok(Compressed {
            bytes,
            relative_error: 0.0,
            psnr: f64::INFINITY,
            compression_ratio: 0.0,
            ranks: Vec::new(),
            route: CompressionRoute::Stored.to_string(),
            seconds,
        });
    }

    let original =
        Original::new(&call, Source::data(tensor.clone(), "the array")?, options.boolean)?;
    let stored_size =
        finish(original.header.begin(0)?).len() as f64 + original.header.array_bytes();
    let summary = original.summary;
    let goal = match (options.max_error, options.psnr) {
        (Some(bound), _) => Goal::Error(bound),
        (_, Some(psnr)) => Goal::Error(
            original.range() * (summary.cells / summary.squares).sqrt() * 10f64.powf(-psnr / 20.0),
        ),
        _ => Goal::Bytes(budget),
    };
    let planned = plan(&original, goal, stored_size);
    let mut encoder = Encoder {
        call: &call,
        tensor: &tensor,
        original: &original,
        options,
        route: String::new(),
    };
    let coded = match (planned, goal) {
        (CompressionRoute::Stored, _) => None,
        (CompressionRoute::Constant, _) => Some(Candidate::exact(encoder.constant()?)),
        (_, Goal::Error(bound)) => encoder.within_error(bound)?,
        (_, Goal::Bytes(budget)) => Some(encoder.within_bytes(budget)?),
    };
    let mut route = encoder.route;
    route::add_step(&mut route, planned);
    let Candidate { bytes, error, ranks } = match coded {
        Some(coded) if (coded.bytes.len() as f64) < stored_size => coded,
        _ => {
            if planned != CompressionRoute::Stored {
                route::add_step(&mut route, Fallback::ModelTooLarge);
                route::add_step(&mut route, CompressionRoute::Stored);
            }
            Candidate::exact(original.stored(&call)?)
        }
    };
    check_budget(&bytes, budget)?;

    Ok(Compressed {
        relative_error: if error > 0.0 { (error / summary.squares).sqrt() } else { 0.0 },
        psnr: if error > 0.0 {
            10.0 * (original.range().powi(2) * summary.cells / error).log10()
        } else {
            f64::INFINITY
        },
        compression_ratio: original.header.array_bytes() / bytes.len() as f64,
        bytes,
        ranks,
        route,
        seconds: call.seconds(),
    })
}

fn check_budget(bytes: &[u8], budget: usize) -> Result<()> {
    ensure!(
        bytes.len() <= budget,
        "`max_bytes` is {budget}, but this array takes at least {}",
        bytes.len()
    );
    Ok(())
}

/// The file of an array that has no axes or no entries.
fn without_source(tensor: &Tensor<'_>, is_boolean: bool) -> Result<Vec<u8>> {
    let view = tensor.view().ok_or_else(|| invalid!("the tensor is empty"))?;
    let is_boolean = is_boolean && view.element() == ElementType::U8;
    let header = Header {
        shape: view.shape().into(),
        element: view.element(),
        is_boolean,
        kind: Kind::Stored,
        has_gaps: false,
    };
    let mut bytes = header.begin(size_of::<f64>())?;
    if !view.shape().contains(&0) {
        view.append_little_endian(&mut bytes);
    }
    Ok(finish(bytes))
}
