//! Sparse tensors as text: FROSTT's `.tns`, and the `sptensor` of the Tensor Toolbox's `export_data`.
//!
//! Each line has the indices of one nonzero, from 1, and then its value. The Toolbox's lines come after the
//! word `sptensor`, the number of axes, the shape and the number of nonzeros.

use std::path::Path;

use flate2::read::MultiGzDecoder;
use kronreg::Tensor;
use kronreg::ndarray::ArrayView2;

use super::lines;
use crate::files::Parsed;
use crate::files::array::{Bytes, Input};

const KEYWORD: &str = "sptensor";
/// The most bytes of text.
const MAX_TEXT: u64 = 1 << 30;

pub fn claims(path: &Path, bytes: &[u8]) -> bool {
    let name = path.to_string_lossy().to_lowercase();
    let start = lines::decode(&bytes[..bytes.len().min(256)]).unwrap_or_default();
    name.ends_with(".tns") || name.ends_with(".tns.gz") || start.trim_start().starts_with(KEYWORD)
}

/// A whole number from 1 on. MATLAB may write it as a float.
fn counted(word: &str, line: usize) -> Parsed<usize> {
    let is_index = |number: &f64| number.fract() == 0.0 && (1.0..=u32::MAX.into()).contains(number);
    let number = word.parse().ok().filter(is_index);
    number
        .map(|number| number as usize)
        .ok_or(format!("line {line} has `{word}` where a whole number from 1 on belongs"))
}

pub fn read(bytes: &Bytes) -> Parsed<Input> {
    let unzipped = bytes
        .starts_with(b"\x1f\x8b")
        .then(|| Bytes::read(MultiGzDecoder::new(&bytes[..]), MAX_TEXT));
    let unzipped = unzipped.transpose().map_err(|cause| format!("it does not unpack: {cause}"))?;
    let text = lines::decode(unzipped.as_ref().unwrap_or(bytes))?;
    let lines = (1..).zip(text.lines().map(str::trim));
    let mut lines =
        lines.filter(|(_, line)| !line.is_empty() && !line.starts_with(['#', '%'])).peekable();

    let mut declared = None;
    if lines.next_if(|(_, line)| *line == KEYWORD).is_some() {
        let mut next = || lines.next().ok_or("its header is cut off");
        next()?;
        let (number, shape) = next()?;
        let lengths = shape.split_whitespace().map(|word| counted(word, number));
        let shape = lengths.collect::<Result<Vec<_>, _>>()?;
        let (number, count) = next()?;
        declared = Some((shape, if count == "0" { 0 } else { counted(count, number)? }));
    }
    let first_order = lines.peek().map_or(0, |(_, line)| line.split_whitespace().count() - 1);
    let order = declared.as_ref().map_or(first_order, |(shape, _)| shape.len());
    if order == 0 {
        return Err("it has no line of indices and a value".into());
    }

    let mut shape = vec![0; order];
    let mut indices: Vec<u32> = Vec::new();
    let mut values: Vec<f64> = Vec::new();
    for (number, line) in lines {
        let words: Vec<&str> = line.split_whitespace().collect();
        if words.len() != order + 1 {
            return Err(format!(
                "line {number} has {} numbers, but needs {order} indices and a value",
                words.len()
            ));
        } else if indices.try_reserve(order).and(values.try_reserve(1)).is_err() {
            return Err(format!("there is no memory for more than {} nonzeros", values.len()));
        }
        for (length, word) in shape.iter_mut().zip(&words) {
            let index = counted(word, number)?;
            *length = index.max(*length);
            indices.push(index as u32 - 1);
        }
        let refuse = |_| format!("line {number} has `{}` for a value", words[order]);
        values.push(words[order].parse().map_err(refuse)?);
    }
    if let Some((declared, count)) = declared {
        if count != values.len() {
            return Err(format!("it declares {count} nonzeros, but has {}", values.len()));
        }
        shape = declared;
    }
    let indices = ArrayView2::from_shape((values.len(), order), &indices)
        .expect("each value has its indices");
    Tensor::from_coordinates(&shape, indices, &values)
        .map(Input::Listed)
        .map_err(|error| error.to_string())
}
