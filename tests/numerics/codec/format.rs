//! Compression and the source of blocks. These also run on other systems, where the stored sample must decode alike.

use std::ops::Range;

use kronreg::ndarray::{Array3, ArrayD, s};
use kronreg::{BlockFormat, Decoder, ElementType, ErrorKind, Layout, Options, Tensor};

use crate::support::assert_refused;

const SAMPLE: &[u8] = include_bytes!("../../released/sample-version-1.krz");

/// The array of which the sample was made, at a `max_error` of 0.001.
fn waves() -> Array3<f32> {
    Array3::from_shape_fn((30, 20, 12), |(i, j, k)| match j < 3 && k < 4 {
        true => f32::NAN,
        false => ((i * j) as f32 / 60.0 + k as f32 / 5.0).sin(),
    })
}

fn restored(bytes: &[u8]) -> ArrayD<f64> {
    kronreg::decompress(bytes, &Options::new()).unwrap().tensor().to_array().unwrap()
}

fn relative_error(found: &ArrayD<f64>, x: &Array3<f32>) -> f64 {
    assert_eq!(found.shape(), x.shape());
    let (mut error, mut squares) = (0.0, 0.0);
    for (found, &given) in found.iter().zip(x) {
        assert_eq!(found.is_nan(), given.is_nan());
        if !given.is_nan() {
            error += (found - f64::from(given)).powi(2);
            squares += f64::from(given).powi(2);
        }
    }
    f64::sqrt(error / squares)
}

#[test]
fn the_sample_of_format_version_1_decodes() {
    let decoder = Decoder::new(SAMPLE, &Options::new()).unwrap();
    assert_eq!(decoder.element(), ElementType::F32);
    assert!(decoder.model().unwrap().is_some());
    assert!(relative_error(&restored(SAMPLE), &waves()) <= 1e-3);
}

#[test]
fn the_bound_holds_and_is_reported() {
    for bound in [0.1, 1e-3, 1e-5] {
        let compressed = kronreg::compress(&waves(), &Options::new().max_error(bound)).unwrap();
        let error = relative_error(&restored(&compressed.bytes), &waves());
        assert!(error <= bound && (error - compressed.relative_error).abs() < 1e-3 * bound);
    }
}

#[test]
fn any_changed_byte_is_an_error() {
    for at in 0..SAMPLE.len() {
        let mut bytes = SAMPLE.to_vec();
        bytes[at] ^= 0x10;
        let error = kronreg::decompress(&bytes, &Options::new()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidArgument);
    }
}

#[test]
fn every_cut_every_changed_bit_and_a_later_version_are_refused() {
    let bytes = kronreg::compress(&waves(), &Options::new().max_error(0.05)).unwrap().bytes;
    let mut damaged = vec![[&bytes[..], &[0]].concat()];
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 1 << (at % 8);
        damaged.extend([changed, bytes[..at].to_vec()]);
    }
    for bytes in damaged {
        let text = kronreg::decompress(&bytes, &Options::new()).unwrap_err().to_string();
        assert!(text.contains("damaged") || text.contains("does not start"), "{text}");
    }

    // The version follows the four bytes of the signature, and the checksum is the last four.
    let mut later = bytes[..bytes.len() - 4].to_vec();
    later[4] = 2;
    later.extend(crc32fast::hash(&later).to_le_bytes());
    for words in ["version 2", "upgrade"] {
        let refusal = kronreg::decompress(&later, &Options::new());
        assert_refused(refusal, ErrorKind::InvalidArgument, words);
    }
}

#[test]
fn blocks_are_decomposed_as_the_array_is() {
    let x = waves().mapv(|entry| if entry.is_nan() { 0.0 } else { entry });
    let format = BlockFormat {
        shape: x.shape(),
        preferred: &[7, 20, 5],
        element: ElementType::F32,
        layout: Layout::RowMajor,
    };
    let read = |ranges: &[Range<usize>], bytes: &mut [u8]| {
        let part = x.slice(s![ranges[0].clone(), ranges[1].clone(), ranges[2].clone()]);
        bytes.copy_from_slice(
            &part.iter().flat_map(|entry| entry.to_ne_bytes()).collect::<Vec<_>>(),
        );
        Ok(())
    };
    let options = Options::new().tolerance(1e-12);
    let blocks = Tensor::from_concurrent_blocks(format, read).unwrap();
    let loss = kronreg::tucker(blocks, &[3], &options).unwrap().report.loss;
    assert!((loss / kronreg::tucker(&x, &[3], &options).unwrap().report.loss - 1.0).abs() < 1e-8);
}
