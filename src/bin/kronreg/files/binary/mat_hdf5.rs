//! MATLAB's files of version 7.3, which are HDF5 with the axes reversed.

use std::ops::Range;

use hdf5_reader::group::Group;
use kronreg::Layout;

use super::hdf5::{self, describe, lazy};
use crate::files::Parsed;
use crate::files::array::{Bytes, Input};
use crate::files::lazy::Lazy;
use crate::files::names::choose;

pub fn read(bytes: &Bytes, name: Option<&str>) -> Parsed<Input> {
    let file = hdf5::open(&with_old_layouts_renumbered(bytes)?)?;
    let file_bytes = bytes.len();
    let (groups, datasets) =
        file.root_group().and_then(|root| root.member_names()).map_err(describe)?;
    let names: Vec<String> =
        datasets.into_iter().chain(groups).filter(|name| !name.starts_with('#')).collect();
    // A field of a struct is named as in MATLAB.
    let path = match name.filter(|name| name.contains(['.', '/'])) {
        Some(field) => field.replace('.', "/"),
        None => names[choose(&names, name)?].clone(),
    };
    let Ok(dataset) = file.dataset(&path) else {
        return sparse(&file.group(&path).map_err(describe)?, file_bytes);
    };
    let class =
        dataset.attribute("MATLAB_class").and_then(|class| class.read_string()).unwrap_or_default();
    if !(class.contains("int") || ["double", "single", "logical", ""].contains(&class.as_str())) {
        return Err(format!("`{path}` is of class {class}, and not numeric"));
    } else if dataset.attribute("MATLAB_empty").is_ok() {
        return Err(format!("`{path}` is empty"));
    }
    let Lazy { mut shape, mut chunk, element, read, .. } = lazy(dataset)?;
    shape.reverse();
    chunk.reverse();
    let read = Box::new(move |ranges: &[Range<usize>], bytes: &mut [u8]| {
        read(&ranges.iter().rev().cloned().collect::<Vec<_>>(), bytes)
    });
    Input::lazy(Lazy { shape, chunk, element, layout: Layout::ColumnMajor, read }, file_bytes)
}

/// Compressed columns. A matrix of zeros has no rows or values.
fn sparse(group: &Group, file_bytes: usize) -> Parsed<Input> {
    let rows = group.attribute("MATLAB_sparse").and_then(|rows| rows.read_as_f64());
    let rows = rows.map_err(|_| {
        format!("`{0}` is not an array; name a field, as in {0}.field", group.name())
    })?;
    let part = |name: &str| match group.dataset(name) {
        Ok(dataset) => Input::lazy(lazy(dataset)?, file_bytes)?.loaded(),
        Err(_) => Input::integers(&[], vec![0]),
    };
    let starts = part("jc")?;
    let columns = starts.tensor().shape().iter().product::<usize>().saturating_sub(1);
    let shape = [rows as usize, columns];
    let parts = [starts, part("ir")?, part("data")?];
    Input::compressed(shape, Layout::ColumnMajor, parts.each_ref().map(Input::tensor))
}

/// Early releases of MATLAB wrote version 2 of HDF5's layout message, which `hdf5-reader` 0.12 misreads. It has
/// the fields of version 1, which the crate reads well, so a copy of such a file gets that number.
fn with_old_layouts_renumbered(bytes: &Bytes) -> Parsed<Bytes> {
    let file = hdf5::open(bytes)?;
    let (_, datasets) = file.root_group().and_then(|root| root.members()).unwrap_or_default();
    let base = file.superblock().base_address;
    let headers = datasets.iter().map(|dataset| base.saturating_add(dataset.address()) as usize);
    let versions = headers.filter_map(|header| layout_version_at(bytes, header));
    let old: Vec<usize> = versions.filter(|&at| bytes[at] == 2).collect();
    if old.is_empty() {
        return Ok(bytes.clone());
    }
    let mut copy = Vec::new();
    copy.try_reserve_exact(bytes.len()).map_err(describe)?;
    copy.extend_from_slice(bytes);
    old.into_iter().for_each(|at| copy[at] = 1);
    Ok(Bytes::owned(copy))
}

/// An object header of version 1 has 16 bytes, and then messages. Each has 8 bytes for its type and size, and then its version.
fn layout_version_at(bytes: &[u8], header: usize) -> Option<usize> {
    const LAYOUT: usize = 8;
    let number =
        |at: usize| Some(usize::from(u16::from_le_bytes(*bytes.get(at..)?.first_chunk()?)));
    if number(header)? != 1 {
        return None;
    }
    let first = header + 16;
    let end = bytes.len().min(first + number(header + 8)?);
    let messages = std::iter::successors(Some(first), |&at| Some(at + 8 + number(at + 2)?));
    messages.take_while(|at| at + 8 < end).find(|&at| number(at) == Some(LAYOUT)).map(|at| at + 8)
}
