//! TIFF files, as tifffile reads them: the pages first, and then the axes of one page.

use std::io::Cursor;
use std::ops::Range;

use kronreg::ndarray::{ArrayViewD, ArrayViewMutD, Dimension, Slice};
use kronreg::{ElementType, Layout};
use tiff::decoder::{ChunkType, Decoder, Limits};
use tiff::tags::{SampleFormat, Tag};

use crate::files::Parsed;
use crate::files::array::{Bytes, Input, element_type};
use crate::files::lazy::{Lazy, MAX_CHUNK};

/// The values of the tag for photometric interpretation at which the crate changes the numbers.
const WHITE_IS_ZERO: u16 = 0;

/// The bit that marks a page as a smaller copy of another.
const OVERVIEW: u32 = 1;

type Pages = Decoder<Cursor<Bytes>>;

pub fn claims(bytes: &[u8]) -> bool {
    matches!(bytes, [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..])
}

fn describe(error: tiff::TiffError) -> String {
    error.to_string()
}

fn open(bytes: &Bytes) -> Parsed<Pages> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = MAX_CHUNK;
    limits.intermediate_buffer_size = MAX_CHUNK;
    Ok(Decoder::new(Cursor::new(bytes.clone())).map_err(describe)?.with_limits(limits))
}

#[derive(PartialEq)]
struct Page {
    shape: Vec<usize>,
    element: ElementType,
    is_inverted: bool,
}

impl Page {
    fn current(pages: &mut Pages) -> Parsed<Self> {
        let (width, height) = pages.dimensions().map_err(describe)?;
        let layout = pages.image_buffer_layout().map_err(describe)?;
        let bits = pages.colortype().map_err(describe)?.bit_depth();
        let is_float = layout.sample_format == SampleFormat::IEEEFP;
        let is_signed = layout.sample_format == SampleFormat::Int;
        let element = element_type(is_float, is_signed, usize::from(bits / 8))
            .filter(|_| layout.sample_type.is_some() && bits % 8 == 0);
        let element =
            element.ok_or(format!("its samples have {bits} bits, or are not real numbers"))?;
        let mut tag = |tag| pages.find_tag_unsigned::<u16>(tag).map_err(describe);
        let samples = usize::from(tag(Tag::SamplesPerPixel)?.unwrap_or(1));
        let is_inverted = tag(Tag::PhotometricInterpretation)? == Some(WHITE_IS_ZERO);

        let mut shape = vec![height as usize, width as usize];
        if samples > 1 {
            shape.insert(if layout.planes > 1 { 0 } else { 2 }, samples);
        }
        let bytes =
            shape.iter().map(|&length| length as f64).product::<f64>() * element.size() as f64;
        if bytes > MAX_CHUNK as f64 {
            return Err(format!("a page has shape {shape:?}, and the limit is {MAX_CHUNK} bytes"));
        } else if bytes != layout.complete_len as f64 {
            return Err("its pages have extra or subsampled channels, which cannot be read".into());
        } else if layout.planes > 1
            && pages.get_chunk_type() == ChunkType::Tile
            && !height.is_multiple_of(pages.chunk_dimensions().1)
        {
            return Err("its channels are separate planes whose tiles overhang the last row, which cannot be read".into());
        } else if is_inverted && layout.sample_format != SampleFormat::Uint {
            return Err("its samples are signed, and white is zero, which cannot be read".into());
        }
        Ok(Self { shape, element, is_inverted })
    }
}

pub fn read(bytes: &Bytes, notes: &mut Vec<String>) -> Parsed<Input> {
    let mut pages = open(bytes)?;
    let page = Page::current(&mut pages)?;
    let description = pages.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
    if let Ok(value) = pages.get_tag_ascii_string(Tag::GdalNodata)
        && !value.eq_ignore_ascii_case("nan")
    {
        notes.push(format!("its no-data value, {value}, is taken as data"));
    }
    let mut numbers = vec![0];
    let mut number = 0;
    while pages.more_images() {
        pages.next_image().map_err(describe)?;
        number += 1;
        let kind = pages.find_tag_unsigned::<u32>(Tag::NewSubfileType).map_err(describe)?;
        if kind.is_some_and(|kind| kind & OVERVIEW != 0) {
            continue;
        } else if Page::current(&mut pages)? != page {
            return Err(format!("page {} differs from the first in its shape or type", number + 1));
        }
        numbers.push(number);
    }
    let stack = stack_shape(&description, numbers.len(), &page.shape)?;
    let shape = [&stack[..], &page.shape].concat();
    let chunk = [&vec![1; stack.len()][..], &page.shape].concat();
    let element = page.element;
    let file = bytes.clone();
    let read = Box::new(move |ranges: &[Range<usize>], out: &mut [u8]| {
        read_box(&file, &stack, &numbers, &page, ranges, out)
    });
    Input::lazy(Lazy { shape, chunk, element, layout: Layout::RowMajor, read }, bytes.len())
}

/// The axes along which the pages lie, from the description that tifffile or ImageJ has written.
fn stack_shape(description: &str, count: usize, page: &[usize]) -> Parsed<Vec<usize>> {
    let json: Option<serde_json::Value> = serde_json::from_str(description).ok();
    let shaped =
        json.and_then(|json| serde_json::from_value::<Vec<usize>>(json.get("shape")?.clone()).ok());
    let of_imagej = |key: &str| {
        description.lines().find_map(|line| line.strip_prefix(key)?.parse::<usize>().ok())
    };
    let volume = |shape: &[usize]| shape.iter().map(|&length| length as f64).product::<f64>();
    let samples = if page.len() > 2 { page[0].min(page[2]) } else { 1 };
    if of_imagej("images=").is_some_and(|images| images > count * samples)
        || shaped.as_ref().is_some_and(|shape| volume(shape) > count as f64 * volume(page))
    {
        return Err(format!(
            "it describes more images than its {count} pages hold. A stack without a page for each \
             image, which ImageJ writes above 4 GB, cannot be read"
        ));
    }
    let lengths = ["frames=", "slices=", "channels="].into_iter().filter_map(of_imagej);
    let hyperstack = lengths.filter(|&length| length > 1);
    let described = shaped
        .and_then(|shape| Some(shape.strip_suffix(page)?.to_vec()))
        .unwrap_or_else(|| hyperstack.collect());
    let covers_the_pages = volume(&described) == count as f64;
    let one_axis = if count > 1 { vec![count] } else { Vec::new() };
    Ok(if covers_the_pages { described } else { one_axis })
}

fn read_box(
    file: &Bytes,
    stack: &[usize],
    page_numbers: &[usize],
    page: &Page,
    ranges: &[Range<usize>],
    out: &mut [u8],
) -> Parsed<()> {
    let (of_stack, of_page) = ranges.split_at(stack.len());
    // The bytes of an entry are one more axis.
    let whole_shape = [&page.shape[..], &[page.element.size()]].concat();
    let part_shape: Vec<usize> =
        of_page.iter().map(Range::len).chain([page.element.size()]).collect();
    let mut whole = Vec::new();
    whole
        .try_reserve_exact(whole_shape.iter().product())
        .map_err(|_| "there is no memory for a page")?;
    whole.resize(whole_shape.iter().product(), 0);

    let mut pages = open(file)?;
    let indices = kronreg::ndarray::indices(of_stack.iter().map(Range::len).collect::<Vec<_>>());
    for (index, out) in indices.into_iter().zip(out.chunks_exact_mut(part_shape.iter().product())) {
        let places = index.slice().iter().zip(of_stack).map(|(at, range)| range.start + at);
        let place = places.zip(stack).fold(0, |place, (at, length)| place * length + at);
        pages.seek_to_image(page_numbers[place]).map_err(describe)?;
        pages.read_image_bytes(&mut whole).map_err(describe)?;
        let view = ArrayViewD::from_shape(&whole_shape[..], &whole).expect("it has that size");
        let part = view.slice_each_axis(|axis| {
            of_page.get(axis.axis.index()).map_or(Slice::from(..), |range| range.clone().into())
        });
        let mut out = ArrayViewMutD::from_shape(&part_shape[..], out).expect("it has that size");
        out.assign(&part);
        // The crate has made black zero. tifffile leaves the numbers as they are stored.
        if page.is_inverted {
            out.mapv_inplace(|byte| !byte);
        }
    }
    Ok(())
}
