//! CSV and TSV matrices. What is passed over gets a note, and what could be read two ways an error.

use std::path::{Path, PathBuf};

use kronreg::Layout;

use super::array::Input;
use super::text::{self, Line};

/// Where a table has labels that may look like numbers.
#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Labels {
    /// Lines and a first column of words are labels; where it is unclear, stop
    #[default]
    Auto,
    /// The first line and column that have numbers are data
    None,
    /// The first line that has numbers is a header
    Row,
    /// The first column holds labels
    Column,
    /// Both
    Both,
}

/// The labels of one file, or of all that have no rule of their own.
#[derive(Clone)]
pub struct LabelRule(Option<PathBuf>, Labels);

impl std::str::FromStr for LabelRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (file, word) = text.rsplit_once('=').map_or((None, text), |(a, b)| (Some(a), b));
        let file =
            file.map(|file| std::fs::canonicalize(file).map_err(|why| format!("{file}: {why}")));
        let labels = clap::ValueEnum::from_str(word, false);
        Ok(Self(
            file.transpose()?,
            labels.map_err(|_| "it must be auto, none, row, column or both")?,
        ))
    }
}

impl LabelRule {
    pub fn for_file(rules: &[Self], path: &Path) -> Labels {
        let of = |file| rules.iter().rfind(|rule| rule.0 == file).map(|rule| rule.1);
        of(path.canonicalize().ok()).or(of(None)).unwrap_or_default()
    }
}

const MISSING: [&str; 8] = ["", "NA", "N/A", "#N/A", "NaN", "null", "None", "<NA>"];

fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// A number with either decimal mark, or NaN for a missing one.
fn number(cell: &str) -> Option<f64> {
    let cell = cell.trim_matches('"');
    let respelled =
        || cell.replace('−', "-").replacen(',', ".", 1).replacen(['D', 'd'], "e", 1).parse().ok();
    if is_missing(cell) { Some(f64::NAN) } else { cell.parse().ok().or_else(respelled) }
}

/// Whether a cell is a word, and not a number that is spelled in a way we do not know.
fn is_word(cell: &str) -> bool {
    number(cell).is_none() && cell.contains(char::is_alphabetic)
}

pub fn read(bytes: &[u8], labels: Labels, notes: &mut Vec<String>) -> Result<Input, String> {
    let text = text::decode(bytes)?;
    let separator = text::separator(&text);
    let mut lines = text::lines(&text, separator)?;
    let blanks = lines.len();
    lines.retain(|line| line.cells.iter().any(|cell| !cell.is_empty()));
    let (first, last) =
        (lines.first().map_or(0, |line| line.number), lines.last().map_or(0, |line| line.number));
    let width = lines.last().map_or(0, |line| line.cells.len());
    if lines.len() < blanks || (width == 1 && last - first >= lines.len() as u64) {
        notes.push(
            "lines with only empty cells were skipped; write NA for a missing cell there".into(),
        );
    }

    // A title or a header has words, and no numbers but in a line of another length.
    let is_heading = |line: &&Line| {
        let numbers =
            line.cells.iter().filter(|cell| !is_missing(cell) && number(cell).is_some()).count();
        let (comment, blank_but_label) = (
            line.cells[0].starts_with('#') && !is_missing(&line.cells[0]),
            line.cells.iter().skip(1).any(|cell| !cell.is_empty())
                && line.cells.iter().skip(1).all(is_missing),
        );
        comment
            || (line.cells.iter().any(is_word)
                && !blank_but_label
                && (numbers == 0 || (line.cells.len() != width && separator == b' ')))
    };
    let words = lines.iter().take_while(is_heading).count();
    let headings = words + usize::from(matches!(labels, Labels::Row | Labels::Both));
    let Some(rows @ [top, ..]) = lines.get(headings..) else {
        return Err("it has no lines of numbers".into());
    };
    notes.extend(
        lines[..headings].iter().map(|line| format!("line {} was taken as a heading", line.number)),
    );
    if let Some(line) = rows.iter().find(|line| line.cells.len() != top.cells.len()) {
        return Err(format!(
            "line {} has {} cells, but line {} has {}",
            line.number,
            line.cells.len(),
            top.number,
            top.cells.len()
        ));
    }

    let mut end = top.cells.len();
    let cornered =
        words > 0 && lines[words - 1].cells.len() == end && lines[words - 1].cells[0].is_empty();
    let start = usize::from(match labels {
        Labels::Auto => end > 1 && (cornered || rows.iter().all(|line| is_word(&line.cells[0]))),
        chosen => matches!(chosen, Labels::Column | Labels::Both),
    });
    notes.extend((start > 0).then(|| "the first column was taken as labels".into()));
    while end > start && rows.iter().all(|line| line.cells[end - 1].is_empty()) {
        notes.push(format!("column {end} is empty, and was left out"));
        end -= 1;
    }
    let headed = words > 0
        && lines[words - 1].cells.iter().take(end).filter(|cell| !cell.is_empty()).count() == end;
    if labels == Labels::Auto && start == 0 && !headed {
        check_first_line(rows, end)?;
    }
    let cells = || {
        rows.iter().flat_map(|line| {
            line.cells.iter().take(end).skip(start).map(|cell| (line.number, cell))
        })
    };
    check_marks(cells, separator)?;
    let parse = |(line, cell): (u64, &str)| {
        number(cell).ok_or_else(|| {
            format!(
                "line {line} has `{}`, which is not a plain number; for labels, see --labels",
                cell.chars().take(40).collect::<String>().escape_debug()
            )
        })
    };
    Input::numbers(
        cells().map(parse).collect::<Result<_, _>>()?,
        vec![rows.len(), end - start],
        Layout::RowMajor,
    )
}

/// Headers of numbers: an empty corner above a column of labels, or what pandas writes by default.
fn check_first_line(rows: &[Line], end: usize) -> Result<(), String> {
    let (top, whole) =
        (&rows[0], |line: &Line| line.cells.iter().all(|cell| cell.parse::<i64>().is_ok()));
    let counts =
        top.cells.iter().take(end).enumerate().all(|(column, cell)| cell == column.to_string());
    let corner = top.cells[0].is_empty() && rows[1..].iter().all(|line| !line.cells[0].is_empty());
    if end > 1 && rows.len() > 1 && (corner || (counts && !rows.iter().all(whole))) {
        return Err(format!(
            "line {} may be a header or data; say which with --labels (row, both or none)",
            top.number
        ));
    }
    Ok(())
}

/// Refuses decimal marks that are mixed, or that could all be separators of thousands.
fn check_marks<'a, I: Iterator<Item = (u64, &'a str)>>(
    cells: impl Fn() -> I,
    separator: u8,
) -> Result<(), String> {
    let with = |mark: char| cells().filter(move |cell| cell.1.contains(mark));
    if let (Some(point), Some(comma)) = (with('.').next(), with(',').next()) {
        return Err(format!(
            "line {} has `{}` and line {} has `{}`; use one decimal mark, and none for thousands",
            point.0, point.1, comma.0, comma.1
        ));
    }
    let mark = if separator == b';' { '.' } else { ',' };
    let groups = |(whole, rest): (&str, &str)| {
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
    };
    match with(mark).next() {
        Some((line, cell))
            if with(mark).all(|cell| {
                cell.1.trim_start_matches('-').split_once(mark).is_some_and(groups)
            }) =>
        {
            Err(format!(
                "line {line} has `{cell}`, whose mark may be for decimals or for thousands; save it without the latter"
            ))
        }
        _ => Ok(()),
    }
}
