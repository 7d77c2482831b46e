//! [`compress`]: decompose, quantize, check the error, and write the bytes.

use super::bits::BitWriter;
use super::container::{Header, Kind, finish, put_count};
use super::elements::{Rounding, to_native_order};
use super::original::Original;
use super::quantized::QuantizedModel;
use super::quantizer::Quantizer;
use crate::call::Call;
use crate::error::{Result, ensure, invalid};
use crate::options::{Method, Missing, Options, Task};
use crate::report::Value;
use crate::runtime::memory::volume;
use crate::source::{ElementType, MAX_ORDER, Source, Tensor};
use crate::tucker::tucker;

/// Truncation may make this share of the error's norm, and so a quarter of its square. Quantization spends the error
/// better, but truncating less leaves a larger core, which takes longer.
const TRUNCATED_SHARE: f64 = 0.5;
/// Under a budget, the model has up to this many numbers for each byte. Most of them become zeros.
const NUMBERS_PER_BYTE: usize = 24;
/// The sweeps that fill in gaps. They only make the array cheaper to code.
const FILLING_SWEEPS: usize = 2;
/// Below this relative error, the model's rounding errors would decide, and nothing could be saved.
const LEAST_ERROR: f64 = 1e-13;
/// The squared error stays this far within the bound, since another machine rounds the model's sums differently.
const MARGIN: f64 = 1e-5;
/// A result is taken if it uses this share of the squared error or of the bytes. Otherwise there are a few more attempts.
const WELL_USED: f64 = 0.97;
const MOST_ATTEMPTS: usize = 12;
/// Once attempts have checked this many cells in all, `USED_ENOUGH` takes the place of `WELL_USED`. The
/// difference is worth a few percent of the bytes.
const COSTLY_CELLS: f64 = 4e6;
const USED_ENOUGH: f64 = 0.8;
/// After this many attempts, any result within the bound is taken.
const ATTEMPTS_TO_IMPROVE: usize = 8;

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
    /// The wall-clock time of the call.
    pub seconds: f64,
}

impl Compressed {
    /// Every field but the bytes, of which it gives the number as `size`.
    pub fn fields(&self) -> Vec<(&'static str, Value)> {
        vec![
            ("size", Value::Count(self.bytes.len() as u64)),
            ("compression_ratio", Value::Number(self.compression_ratio)),
            ("relative_error", Value::Number(self.relative_error)),
            ("psnr", Value::Number(self.psnr)),
            ("ranks", Value::Counts(self.ranks.iter().map(|&rank| rank as u64).collect())),
            ("seconds", Value::Number(self.seconds)),
        ]
    }
}

/// A file, and its squared error in the units of the [`Original`].
struct Candidate {
    bytes: Vec<u8>,
    error: f64,
    ranks: Vec<usize>,
}

impl Candidate {
    fn exact(bytes: Vec<u8>) -> Self {
        Self { bytes, error: 0.0, ranks: Vec::new() }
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
            seconds,
        });
    }

    let original =
        Original::new(&call, Source::data(tensor.clone(), "the array")?, options.boolean)?;
    let stored_size =
        finish(original.header.begin(0)?).len() as f64 + original.header.array_bytes();
    let compression = Compression { call: &call, tensor: &tensor, original: &original, options };
    let coded = match options.max_bytes {
        _ if original.is_constant() => Some(Candidate::exact(compression.constant()?)),
        Some(budget) if stored_size <= budget as f64 => None,
        Some(budget) => Some(compression.within_bytes(budget)?),
        None => compression.within_error()?,
    };
    let Candidate { bytes, error, ranks } =
        match coded.filter(|coded| (coded.bytes.len() as f64) < stored_size) {
            Some(coded) => coded,
            None => Candidate::exact(original.stored(&call)?),
        };
    check_budget(&bytes, budget)?;

    let summary = original.summary;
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

struct Compression<'c> {
    call: &'c Call,
    tensor: &'c Tensor<'c>,
    original: &'c Original<'c>,
    options: &'c Options<'c>,
}

impl Compression<'_> {
    /// A file of this kind: the header, these fields, and the decisions for any gaps and any model.
    fn write(
        &self,
        kind: Kind,
        fields: &[u8],
        model: Option<&mut QuantizedModel>,
    ) -> Result<Vec<u8>> {
        let Original { header, gaps, .. } = self.original;
        let mut writer = BitWriter::default();
        gaps.iter().for_each(|gaps| gaps.write(&header.shape, &mut writer));
        model.map(|model| model.code(self.call, &mut writer)).transpose()?;
        let words = writer.finish();
        let header = Header { kind, has_gaps: gaps.is_some(), ..header.clone() };
        let mut bytes = header.begin(fields.len() + size_of_val(&words[..]))?;
        bytes.extend(fields);
        bytes.extend(words.into_iter().flat_map(u32::to_le_bytes));
        Ok(finish(bytes))
    }

    fn constant(&self) -> Result<Vec<u8>> {
        let Original { rounding, summary, .. } = self.original;
        let value = if summary.cells > 0.0 { summary.lowest } else { 0.0 };
        let mut entry = vec![0; rounding.element.size()];
        Rounding { exponent: 0, lowest: value, highest: value, ..*rounding }
            .write(&mut [value], &mut entry);
        to_native_order(&mut entry, rounding.element);
        self.write(Kind::Constant, &entry, None)
    }

    fn write_model(&self, model: &mut QuantizedModel) -> Result<Vec<u8>> {
        let rounding = self.original.rounding;
        let mut fields =
            [model.step, rounding.lowest, rounding.highest].map(f64::to_le_bytes).concat();
        fields.extend((rounding.exponent as i16).to_le_bytes());
        model.ranks().into_iter().for_each(|rank| put_count(&mut fields, rank));
        self.write(Kind::Model, &fields, Some(model))
    }

    /// The quantizer of a truncated model, and the squared error of the truncation.
    fn decompose(&self, size: Options<'_>) -> Result<(Quantizer, f64)> {
        let mut options = size.seed(self.options.seed);
        options.threads = self.options.threads;
        options.progress = self.options.progress.clone();
        options = match self.original.gaps {
            Some(_) => options.missing(Missing::Skip).max_iterations(FILLING_SWEEPS),
            None => options.method(Method::Hosvd),
        };
        let found = tucker(self.tensor, &[], &options)?;
        let error =
            found.report.relative_error.unwrap_or(0.0).powi(2) * self.original.summary.squares;
        Ok((Quantizer::new(found.model, self.original.rounding.exponent)?, error))
    }

    /// `None` where no model can be shown to meet the bound.
    fn within_error(&self) -> Result<Option<Candidate>> {
        let Self { call, original, options, .. } = *self;
        let summary = original.summary;
        let bound = (1.0 - MARGIN)
            * match options.psnr {
                Some(psnr) => summary.cells * original.range().powi(2) * 10f64.powf(-psnr / 10.0),
                None => options.max_error.unwrap_or(0.0).powi(2) * summary.squares,
            };
        let relative = (bound / summary.squares).sqrt().min(1.0);
        if relative < LEAST_ERROR {
            return Ok(None);
        }
        let (quantizer, truncated) =
            self.decompose(Options::new().max_error(TRUNCATED_SHARE * relative))?;

        // Quantization errs in the gaps too, and rounding to the type changes the error. The measured one says by how much.
        let mut search = Bracket::new(
            (bound - truncated).max(0.0) * volume(&original.header.shape) / summary.cells,
        );
        let mut best = None;
        for attempt in 1..=MOST_ATTEMPTS {
            let (model, predicted) = quantizer.quantize(call, search.guess)?;
            let error = original.squared_error(call, &model.decode(call)?)?;
            let is_within = error <= bound;
            if is_within && best.as_ref().is_none_or(|(_, other)| error > *other) {
                best = Some((model, error));
            }
            let is_costly = attempt as f64 * summary.cells >= COSTLY_CELLS;
            let enough = if is_costly { USED_ENOUGH } else { WELL_USED };
            let cannot_grow = is_within && predicted < search.guess / 2.0;
            if best.is_some()
                && (attempt >= ATTEMPTS_TO_IMPROVE
                    || cannot_grow
                    || (enough * bound..=bound).contains(&error))
            {
                break;
            }
            let wanted = (1.0 + WELL_USED) / 2.0 * bound;
            search.update(!is_within, (wanted - truncated).max(0.0) / (error - truncated).max(0.0));
        }
        let candidate = |(mut model, error): (QuantizedModel, f64)| {
            Ok(Candidate {
                bytes: self.write_model(&mut model)?,
                error,
                ranks: model.ranks().into_vec(),
            })
        };
        best.map(candidate).transpose()
    }

    /// A file that nearly fills the budget. If none is within it, the smallest that was found.
    fn within_bytes(&self, budget: usize) -> Result<Candidate> {
        let Self { call, original, .. } = *self;
        let least_size = 1 + original.header.shape.iter().sum::<usize>();
        let size = budget.saturating_mul(NUMBERS_PER_BYTE).max(least_size);
        let (quantizer, truncated) = self.decompose(Options::new().max_size(size))?;
        let squares = original.summary.squares;
        let mut search = Bracket::new(truncated.max(LEAST_ERROR * squares));
        let mut best: Option<(QuantizedModel, Vec<u8>)> = None;
        for _ in 0..2 * MOST_ATTEMPTS {
            let (mut model, _) = quantizer.quantize(call, search.guess)?;
            let bytes = self.write_model(&mut model)?;
            let share = bytes.len() as f64 / budget as f64;
            if share <= 1.0
                || best.as_ref().is_none_or(|(_, other)| other.len() > budget.max(bytes.len()))
            {
                best = Some((model, bytes));
            }
            let is_at_an_end =
                search.guess > 4.0 * squares || search.guess < LEAST_ERROR.powi(2) * squares;
            if (WELL_USED..=1.0).contains(&share) || is_at_an_end || search.is_narrow() {
                break;
            }
            // The size changes slowly with the error, the more so the smaller that is.
            let power = 1.0 + (squares / search.guess).log10().max(0.0);
            search.update(share <= 1.0, (share / ((1.0 + WELL_USED) / 2.0)).powf(power));
        }
        let (model, bytes) = best.expect("there has been an attempt");
        let error = original.squared_error(call, &model.decode(call)?)?;
        Ok(Candidate { bytes, error, ranks: model.ranks().into_vec() })
    }
}

/// The search for the squared error that quantization may make.
struct Bracket {
    guess: f64,
    /// It is known to lie between these.
    low: f64,
    high: f64,
}

impl Bracket {
    /// The most by which one guess differs from the last.
    const LARGEST_MULTIPLE: f64 = 1e3;

    fn new(guess: f64) -> Self {
        Self { guess, low: 0.0, high: f64::INFINITY }
    }

    /// Takes the guess times `multiple`, or the middle of the bracket if that would leave it.
    fn update(&mut self, was_too_high: bool, multiple: f64) {
        *if was_too_high { &mut self.high } else { &mut self.low } = self.guess;
        let multiple = if multiple.is_nan() {
            1.0
        } else {
            multiple.clamp(Self::LARGEST_MULTIPLE.recip(), Self::LARGEST_MULTIPLE)
        };
        let next = self.guess * multiple;
        self.guess = match (self.low > 0.0, self.high.is_finite()) {
            _ if self.low < next && next < self.high => next,
            (true, true) => self.low.sqrt() * self.high.sqrt(),
            (true, false) => 2.0 * self.low,
            _ => self.high / 2.0,
        };
    }

    fn is_narrow(&self) -> bool {
        self.low > WELL_USED.sqrt() * self.high
    }
}
