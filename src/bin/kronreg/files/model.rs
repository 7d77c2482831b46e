//! Tucker models in `.npz` files, and within `.krz` files.

use std::path::Path;

use kronreg::ndarray::Array2;
use kronreg::{Decoder, Layout, Options, Tucker};
use zip::ZipWriter;

use super::binary::npz::Npz;
use super::output::member;
use super::{Bytes, Input, Output, Parsed, Reader};
use crate::failure::Failure;

const FORMAT_VERSION: i64 = 1;

pub fn output(path: &Path, reader: &Reader) -> Result<Output, Failure> {
    Output::among(path, &["npz"], reader)
}

pub fn write(output: Output, model: &Tucker) -> Result<(), Failure> {
    output.write(|file| {
        let mut zip = ZipWriter::new(file);
        let modes = model.modes().iter().map(|&mode| mode as i64).collect::<Vec<_>>();
        member(&mut zip, "format_version", &[], &mut |take| take(&[FORMAT_VERSION]))?;
        member(&mut zip, "modes", &[modes.len()], &mut |take| take(&modes))?;
        let names = (0..).map(|number| format!("factor_{number}"));
        let factors = names.zip(model.factors().iter().map(|factor| factor.view().into_dyn()));
        for (name, array) in [("core".into(), model.core().view())].into_iter().chain(factors) {
            member(&mut zip, &name, array.shape(), &mut |take| {
                take(array.as_slice().expect("a model is in C order"))
            })?;
        }
        Ok(zip.finish().map(drop)?)
    })
}

pub fn open(bytes: Bytes) -> Parsed<Tucker> {
    let read = |mut npz: Npz| {
        let factors = factors(&mut npz)?;
        let modes = npz
            .has("modes")
            .then(|| {
                npz.array("modes")?.whole_numbers().map_err(|cause| format!("`modes`: {cause}"))
            })
            .transpose()?;
        let core = npz.array("core")?;
        Tucker::new(core.tensor(), factors.iter().map(Input::tensor), modes.as_deref())
            .map_err(|error| error.to_string())
    };
    Npz::new(bytes).and_then(read)
}

/// Whether the file is one of `kronreg compress`.
pub fn is_compressed(bytes: &[u8]) -> bool {
    bytes.starts_with(b"\x89KRZ")
}

fn compressed_factors(bytes: &[u8]) -> Parsed<Vec<Input>> {
    let model = Decoder::new(bytes, &Options::new()).and_then(|decoder| decoder.model());
    let model = model
        .map_err(|error| error.to_string())?
        .ok_or("it holds its entries as they are, and no model")?;
    let input = |factor: Array2<f64>| {
        let shape = factor.shape().to_vec();
        Input::numbers(factor.into_raw_vec_and_offset().0, shape, Layout::RowMajor)
    };
    model.into_parts().1.into_iter().map(input).collect()
}

pub fn open_factors(path: &Path, reader: &Reader) -> Result<Vec<Input>, Failure> {
    let bytes = reader.bytes(path)?;
    let factors = match is_compressed(&bytes) {
        true => compressed_factors(&bytes),
        false => Npz::new(bytes).and_then(|mut npz| factors(&mut npz)),
    };
    factors.map_err(|cause| Failure::bad_file(path, cause))
}

fn factors(npz: &mut Npz) -> Parsed<Vec<Input>> {
    let version = npz.array("format_version").and_then(|version| version.whole_numbers());
    let version = version.map_err(|cause| format!("not a model: {cause}"))?;
    if version != [FORMAT_VERSION as usize] {
        return Err(format!(
            "its format_version is {version:?}, and this kronreg reads {FORMAT_VERSION}; upgrade kronreg"
        ));
    }
    let names: Vec<String> =
        (0..).map(|number| format!("factor_{number}")).take_while(|name| npz.has(name)).collect();
    names.iter().map(|name| npz.array(name)).collect()
}
