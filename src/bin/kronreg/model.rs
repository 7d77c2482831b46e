//! Tucker models in `.npz` files. docs/command.md gives the format.

use std::io::{self, Seek, Write};
use std::path::Path;

use kronreg::Tucker;
use kronreg::ndarray::{Array1, arr0};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::failure::Failure;
use crate::input::Input;
use crate::npz::Npz;
use crate::output::write_npy;

const FORMAT_VERSION: i64 = 1;

pub fn write(file: impl Write + Seek, model: &Tucker) -> io::Result<()> {
    let mut zip = ZipWriter::new(file);
    let stored =
        SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    zip.start_file("format_version.npy", stored)?;
    write_npy(&mut zip, arr0(FORMAT_VERSION).view().into_dyn())?;
    zip.start_file("modes.npy", stored)?;
    write_npy(
        &mut zip,
        Array1::from_iter(model.modes().iter().map(|&mode| mode as i64)).view().into_dyn(),
    )?;
    zip.start_file("core.npy", stored)?;
    write_npy(&mut zip, model.core().view())?;
    for (number, factor) in model.factors().iter().enumerate() {
        zip.start_file(format!("factor_{number}.npy"), stored)?;
        write_npy(&mut zip, factor.view().into_dyn())?;
    }
    zip.finish()?;
    Ok(())
}

pub fn open(path: &Path) -> Result<Tucker, Failure> {
    let read = || {
        let mut npz = Npz::open(path)?;
        let factors = factors(&mut npz)?;
        let modes = npz.has("modes").then(|| whole_numbers(&mut npz, "modes")).transpose()?;
        let (core, factors) = (npz.array("core")?, factors.iter().map(Input::tensor));
        Tucker::new(core.tensor(), factors, modes.as_deref()).map_err(|error| error.to_string())
    };
    read().map_err(|cause: String| Failure::bad_file(path, cause))
}

pub fn open_factors(path: &Path) -> Result<Vec<Input>, Failure> {
    Npz::open(path)
        .and_then(|mut npz| factors(&mut npz))
        .map_err(|cause| Failure::bad_file(path, cause))
}

fn factors(npz: &mut Npz) -> Result<Vec<Input>, String> {
    let version =
        whole_numbers(npz, "format_version").map_err(|cause| format!("not a model: {cause}"))?;
    if version != [FORMAT_VERSION as usize] {
        return Err(format!(
            "its format_version is {version:?}, and this kronreg reads {FORMAT_VERSION}; upgrade kronreg"
        ));
    }
    let names = (0..).map(|number| format!("factor_{number}"));
    let names: Vec<String> = names.take_while(|name| npz.has(name)).collect();
    names.iter().map(|name| npz.array(name)).collect()
}

fn whole_numbers(npz: &mut Npz, name: &str) -> Result<Vec<usize>, String> {
    let numbers = npz.array(name)?.tensor().to_array().map_err(|error| error.to_string())?;
    let whole = |&number: &f64| (number >= 0.0 && number.fract() == 0.0).then_some(number as usize);
    numbers
        .iter()
        .map(whole)
        .collect::<Option<_>>()
        .ok_or_else(|| format!("`{name}` must hold whole numbers"))
}
