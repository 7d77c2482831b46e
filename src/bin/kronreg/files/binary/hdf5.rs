//! HDF5 files, as h5py reads them.

use std::collections::HashSet;
use std::ops::Range;

use hdf5_reader::group::Group;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{
    ByteOrder, Dataset, Datatype, H5Type, Hdf5File, OpenOptions, SliceInfo, SliceInfoElem,
};
use kronreg::{ElementType, Layout};

use crate::files::Parsed;
use crate::files::array::{Bytes, Input, element_type};
use crate::files::lazy::{Lazy, MAX_CHUNK, deliver};
use crate::files::names::choose;

const SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// A box is made of whole chunks, so the crate need keep none. This holds a few for the boxes of a gather.
pub const CHUNK_CACHE_BYTES: usize = 1 << 22;
/// The most groups that are searched for arrays to list.
const MOST_GROUPS: usize = 1000;
/// The filters that are common, but that the crate lacks, by their registered numbers.
const OTHER_FILTERS: [(u16, &str); 8] = [
    (4, "SZIP"),
    (307, "bzip2"),
    (32000, "LZF"),
    (32001, "Blosc"),
    (32008, "Bitshuffle"),
    (32013, "ZFP"),
    (32015, "Zstandard"),
    (32026, "Blosc2"),
];

/// The signature follows any block of the user's own, whose size is a power of two from 512 on.
pub fn claims(bytes: &[u8]) -> bool {
    let starts = [0].into_iter().chain((9..30).map(|power| 1 << power));
    starts.map_while(|start| bytes.get(start..)).any(|rest| rest.starts_with(SIGNATURE))
}

pub fn describe(error: impl ToString) -> String {
    let text = error.to_string();
    let numbers =
        || text.split(|c: char| !c.is_ascii_digit()).filter_map(|word| word.parse::<u16>().ok());
    let filter = OTHER_FILTERS.iter().find(|(number, _)| numbers().next_back() == Some(*number));
    match filter.filter(|_| text.contains("unsupported filter")) {
        Some((_, name)) => format!("{text}, which is {name}; write the file with gzip"),
        None if text.contains("layout class 3") => {
            "it is a virtual dataset, which cannot be read".into()
        }
        None => text,
    }
}

pub fn open(bytes: &Bytes) -> Parsed<Hdf5File> {
    let options = OpenOptions::default()
        .with_chunk_cache_bytes(CHUNK_CACHE_BYTES)
        .with_max_chunk_bytes(MAX_CHUNK);
    Hdf5File::from_owner(bytes.clone(), options).map_err(describe)
}

pub fn is_netcdf(file: &Hdf5File) -> bool {
    file.root_group().is_ok_and(|root| root.attribute("_NCProperties").is_ok())
}

pub fn chunk_of(dataset: &Dataset) -> Vec<usize> {
    let lengths = dataset.chunks().into_iter().flatten().take(dataset.ndim());
    lengths.map(|length| length as usize).collect()
}

pub fn read(file: &Hdf5File, name: Option<&str>, file_bytes: usize) -> Parsed<Input> {
    let named = name.and_then(|name| file.dataset(name).ok());
    let dataset = match named {
        Some(dataset) => dataset,
        None => {
            let names = dataset_paths(file.root_group().map_err(describe)?)?;
            let path = name.map(|name| format!("/{}", name.trim_start_matches('/')));
            file.dataset(&names[choose(&names, path.as_deref())?]).map_err(describe)?
        }
    };
    check_layout(file, &dataset)?;
    Input::lazy(lazy(dataset)?, file_bytes)
}

/// `hdf5-reader` 0.12 numbers the chunks in an index of fixed size by the array's shape, where HDF5 numbers them
/// by its largest shape. If those differ, it would take some chunks as unwritten.
fn check_layout(file: &Hdf5File, dataset: &Dataset) -> Parsed<()> {
    let header = file.get_or_parse_header(dataset.address()).map_err(describe)?;
    let has_fixed_index = |message: &HdfMessage| match message {
        HdfMessage::DataLayout(message) => matches!(
            message.layout,
            DataLayout::Chunked {
                chunk_indexing: Some(ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit),
                ..
            }
        ),
        _ => false,
    };
    let chunk = chunk_of(dataset);
    let counts = |shape: &[u64]| -> Vec<u64> {
        let axes = shape.iter().zip(&chunk).skip(1);
        axes.map(|(length, &chunk)| length.div_ceil(chunk.max(1) as u64)).collect()
    };
    match dataset.max_dims() {
        Some(largest)
            if counts(largest) != counts(dataset.shape())
                && header.messages.iter().any(has_fixed_index) =>
        {
            Err(format!(
                "it may grow to shape {largest:?}, and such an index of chunks cannot be read; write it without `maxshape`"
            ))
        }
        _ => Ok(()),
    }
}

/// Links may lead in a circle, so each group is entered once.
fn dataset_paths(root: Group) -> Parsed<Vec<String>> {
    let mut paths = Vec::new();
    let mut entered = HashSet::new();
    let mut pending = vec![(String::new(), root)];
    while let Some((path, group)) = pending.pop().filter(|_| entered.len() < MOST_GROUPS) {
        if entered.insert(group.address()) {
            let (groups, datasets) = group.members().map_err(describe)?;
            paths.extend(datasets.iter().map(|dataset| format!("{path}/{}", dataset.name())));
            pending.extend(
                groups.into_iter().map(|group| (format!("{path}/{}", group.name()), group)),
            );
        }
    }
    paths.sort();
    Ok(paths)
}

pub fn lazy(dataset: Dataset) -> Parsed<Lazy> {
    let element = element_of(dataset.dtype())?;
    let read_entries = match element.size() {
        1 => read_entries::<1>,
        2 => read_entries::<2>,
        4 => read_entries::<4>,
        _ => read_entries::<8>,
    };
    Ok(Lazy {
        shape: dataset.shape().iter().map(|&length| length as usize).collect(),
        chunk: chunk_of(&dataset),
        element,
        layout: Layout::RowMajor,
        read: Box::new(move |ranges, bytes| read_entries(&dataset, ranges, bytes)),
    })
}

fn element_of(datatype: &Datatype) -> Parsed<ElementType> {
    let refuse = |what: &str| {
        format!("its entries are {what}, and only real numbers of up to 64 bits can be read")
    };
    let sized = |is_float, is_signed, size: u8| {
        element_type(is_float, is_signed, size.into())
            .ok_or_else(|| refuse(&format!("{size} bytes long")))
    };
    match datatype {
        Datatype::FixedPoint { size, signed, .. } => sized(false, *signed, *size),
        Datatype::FloatingPoint { size, .. } => sized(true, true, *size),
        // h5py's booleans.
        Datatype::Enum { base, .. } => element_of(base),
        Datatype::Compound { .. } => Err(refuse("complex numbers or other records")),
        Datatype::String { .. } | Datatype::VarLen { .. } => Err(refuse("strings or lists")),
        Datatype::Reference { .. } => Err(refuse("references")),
        _ => Err(refuse("arrays or opaque bytes")),
    }
}

fn read_entries<const N: usize>(
    dataset: &Dataset,
    ranges: &[Range<usize>],
    bytes: &mut [u8],
) -> Parsed<()> {
    let select = |range: &Range<usize>| SliceInfoElem::Slice {
        start: range.start as u64,
        end: range.end as u64,
        step: 1,
    };
    let entries = match ranges {
        [] => dataset.read_array::<Entry<N>>(),
        _ => dataset.read_slice(&SliceInfo { selections: ranges.iter().map(select).collect() }),
    };
    let entries = entries.map_err(describe)?;
    let entries = entries.as_slice().ok_or("the crate gave the entries out of order")?;
    deliver(bytemuck::cast_slice(entries), bytes)
}

/// The bytes of one entry, in the machine's order. The crate's own types leave out half precision and booleans.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(transparent)]
struct Entry<const N: usize>([u8; N]);

impl<const N: usize> H5Type for Entry<N> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: N as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], datatype: &Datatype) -> hdf5_reader::error::Result<Self> {
        let cut_off = || hdf5_reader::error::Error::InvalidData("an entry is cut off".into());
        let mut entry: [u8; N] = *bytes.first_chunk().ok_or_else(cut_off)?;
        if !Self::native_copy_compatible(datatype) {
            entry.reverse();
        }
        Ok(Self(entry))
    }

    fn element_size(_: &Datatype) -> usize {
        N
    }

    fn decode_vec(
        raw: &[u8],
        datatype: &Datatype,
        count: usize,
    ) -> Option<hdf5_reader::error::Result<Vec<Self>>> {
        let bytes =
            raw.get(..count.checked_mul(N)?).filter(|_| Self::native_copy_compatible(datatype))?;
        Some(Ok(bytemuck::cast_slice(bytes).to_vec()))
    }

    fn native_copy_compatible(datatype: &Datatype) -> bool {
        match datatype {
            Datatype::Enum { base, .. } => Self::native_copy_compatible(base),
            Datatype::FixedPoint { byte_order, .. }
            | Datatype::FloatingPoint { byte_order, .. } => {
                (*byte_order == ByteOrder::BigEndian) == cfg!(target_endian = "big")
            }
            _ => false,
        }
    }
}
