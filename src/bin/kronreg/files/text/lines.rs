//! From the bytes of a text table to its lines of cells.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::files::Parsed;

/// One line of a table: its number in the file, from 1, and its trimmed cells.
pub struct Line {
    pub number: u64,
    pub cells: csv::StringRecord,
}

/// The text, with plain line ends.
pub fn decode(bytes: &[u8]) -> Parsed<String> {
    let zeros = |offset| {
        4 * bytes.iter().skip(offset).step_by(2).take(100).filter(|&&byte| byte == 0).count()
            > bytes.len().min(200)
    };
    let (encoding, start) =
        Encoding::for_bom(bytes).unwrap_or_else(|| match (zeros(0), zeros(1)) {
            (false, true) => (UTF_16LE, 0),
            (true, false) => (UTF_16BE, 0),
            // Digits are the same in every code page.
            _ if std::str::from_utf8(&bytes[..bytes.len().min(1 << 26)]).is_ok() => (UTF_8, 0),
            _ => (WINDOWS_1252, 0),
        });
    let binary = |text: &str| text.chars().any(|c| c < ' ' && !c.is_whitespace() && c != '\x1a');
    if binary(&encoding.decode_without_bom_handling(&bytes[start..bytes.len().min(4096)]).0) {
        return Err("neither text nor a known format; for raw binary data, give --shape, --dtype and --order".into());
    } else if bytes.len() > 1 << 30 {
        return Err("a text file may have at most 1 GiB; save the array as .npy".into());
    }
    let text = encoding.decode_without_bom_handling(&bytes[start..]).0;
    let text = text.trim_end_matches('\x1a').replace("\r\r\n", "\n").replace("\r\n", "\n");
    Ok(text.replace('\r', "\n").replace('\u{feff}', ""))
}

/// The separator that the last line of numbers has outside quotes, or else a space.
pub fn separator(text: &str) -> u8 {
    let is_comment = |line: &str| {
        let first_cell = line.split(['\t', ';', '|', ',', ' ']).next().unwrap_or("");
        line.starts_with('#') && !super::cell::is_missing(first_cell)
    };
    let numeric = |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !is_comment(line);
    let last = text.lines().rev().find(numeric).unwrap_or("");
    let bare: String = last.split('"').step_by(2).collect();
    b"\t;|,".iter().copied().find(|&mark| bare.as_bytes().contains(&mark)).unwrap_or(b' ')
}

/// Every line that has any characters. Between spaces there are no empty cells.
pub fn lines(text: &str, separator: u8) -> Parsed<Vec<Line>> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes());
    let mut lines = Vec::new();
    let mut counted = (0, 1);
    for record in reader.records() {
        let mut cells = record.map_err(|cause| cause.to_string())?;
        // The reader's position is before any blank lines that it passed over.
        let start = cells.position().map_or(0, |position| position.byte() as usize);
        let start = text.len() - text[start..].trim_start_matches('\n').len();
        counted = (start, counted.1 + text[counted.0..start].matches('\n').count() as u64);
        if separator == b' ' {
            cells = cells.iter().filter(|cell| !cell.is_empty()).collect();
        }
        lines.push(Line { number: counted.1, cells });
    }
    Ok(lines)
}
