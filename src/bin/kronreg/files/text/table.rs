//! CSV and TSV matrices. What is passed over gets a note, and what could be read two ways an error.

use std::path::{Path, PathBuf};

use kronreg::Layout;

use super::cell::{
    check_marks, is_formula_error, is_missing, is_number, is_total, is_word, number,
};
use super::lines::{self, Line};
use crate::files::array::Input;

use crate::files::Parsed;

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

    fn from_str(text: &str) -> Parsed<Self> {
        let (file, word) = text.rsplit_once('=').map_or((None, text), |(a, b)| (Some(a), b));
        let file =
            file.map(|file| std::fs::canonicalize(file).map_err(|why| format!("{file}: {why}")));
        let labels = clap::ValueEnum::from_str(word, false);
        let file = file.transpose()?;
        Ok(Self(file, labels.map_err(|_| "it must be auto, none, row, column or both")?))
    }
}

impl LabelRule {
    pub fn for_file(rules: &[Self], path: &Path) -> Labels {
        let of = |file| rules.iter().rfind(|rule| rule.0 == file).map(|rule| rule.1);
        of(path.canonicalize().ok()).or(of(None)).unwrap_or_default()
    }
}

/// Printed numbers are rounded, so a total may differ from their sum by this share of their magnitudes.
const TOTAL_ROUNDING: f64 = 0.01;

pub fn read(bytes: &[u8], labels: Labels, notes: &mut Vec<String>) -> Parsed<Input> {
    let text = lines::decode(bytes)?;
    let separator = lines::separator(&text);
    let lines = without_empty_lines(lines::lines(&text, separator)?, notes);
    let word_headings = count_word_headings(&lines, separator);
    let mut headings = word_headings + usize::from(matches!(labels, Labels::Row | Labels::Both));
    if headings >= lines.len() {
        return Err("it has no lines of numbers".into());
    }
    headings += usize::from(headings > 0 && starts_with_units(&lines[headings..]));
    notes.extend(
        lines[..headings].iter().map(|line| format!("line {} was taken as a heading", line.number)),
    );
    let header = word_headings.checked_sub(1).map(|last| &lines[last]);

    let mut rows = &lines[headings..];
    let total = total_line(rows, notes);
    rows = &rows[..rows.len() - usize::from(total.is_some())];
    let width = rows[0].cells.len();
    if let Some(line) = rows.iter().find(|line| line.cells.len() != width) {
        return Err(format!(
            "line {} has {} cells, but line {} has {width}",
            line.number,
            line.cells.len(),
            rows[0].number
        ));
    }

    // An empty corner of the header, or the word `Total` below it, shows a first column to be labels.
    let starts =
        |line: &Line, test: fn(&str) -> bool| line.cells.len() == width && test(&line.cells[0]);
    let marked = header.is_some_and(|line| starts(line, str::is_empty))
        || total.is_some_and(|line| starts(line, is_total));
    let labelled = match labels {
        Labels::Auto => width > 1 && (marked || rows.iter().all(|line| is_word(&line.cells[0]))),
        chosen => matches!(chosen, Labels::Column | Labels::Both),
    };
    notes.extend(labelled.then(|| "the first column was taken as labels".into()));
    let columns = data_columns(rows, labelled, &lines[..headings], notes);
    let end = columns.last().map_or(0, |last| last + 1);
    let headed = header.is_some_and(|line| {
        line.cells.iter().take(end).filter(|cell| !cell.is_empty()).count() == end
    });
    if labels == Labels::Auto && !labelled && !headed {
        check_first_line(rows, end)?;
    }
    parse(rows, &columns, separator, notes)
}

fn without_empty_lines(mut lines: Vec<Line>, notes: &mut Vec<String>) -> Vec<Line> {
    let count = lines.len();
    lines.retain(|line| line.cells.iter().any(|cell| !cell.is_empty()));
    // In a single column, a blank line is an empty cell.
    let blank_cell = lines.first().zip(lines.last()).is_some_and(|(first, last)| {
        last.cells.len() == 1 && last.number - first.number >= lines.len() as u64
    });
    if lines.len() < count || blank_cell {
        notes.push(
            "lines with only empty cells were skipped; write NA for a missing cell there".into(),
        );
    }
    lines
}

/// The leading comments, titles and headers. They have words, and no numbers but in a line of
/// another length than the data's.
fn count_word_headings(lines: &[Line], separator: u8) -> usize {
    let is_data = |line: &&Line| !line.cells.iter().any(is_total);
    let Some(last) = lines.iter().rev().take(2).find(is_data).or(lines.last()) else { return 0 };
    let holds_words = |column: usize| {
        column == 0
            || (last.cells.iter().any(is_number) && last.cells.get(column).is_some_and(is_word))
    };
    let is_heading = |line: &&Line| {
        let is_comment = line.cells[0].starts_with('#') && !is_missing(&line.cells[0]);
        let values = || line.cells.iter().enumerate().filter(|cell| !holds_words(cell.0));
        let only_missing_values =
            values().any(|cell| !cell.1.is_empty()) && values().all(|cell| is_missing(cell.1));
        let is_title = separator == b' ' && line.cells.len() != last.cells.len();
        is_comment
            || (line.cells.iter().any(is_word)
                && !only_missing_values
                && (is_title || !line.cells.iter().any(is_number)))
    };
    lines.iter().take_while(is_heading).count()
}

/// Whether the first line gives units, such as `%`, `-` or `m`, above columns of numbers. The only
/// number that such a line may hold is the 1 of a quantity without a unit.
fn starts_with_units(rows: &[Line]) -> bool {
    let [first, rest @ ..] = rows else { return false };
    let is_unit = |(column, cell): (usize, &str)| {
        let above_numbers = rest.iter().any(|line| line.cells.get(column).is_some_and(is_number));
        let could_be_data =
            cell.starts_with(|c: char| c.is_ascii_digit()) && !cell.starts_with("1/");
        above_numbers && number(cell).is_none() && !could_be_data
    };
    first.cells.iter().enumerate().any(is_unit)
        && first.cells.iter().all(|cell| cell == "1" || !is_number(cell))
}

fn is_sum<'a>(total: &str, cells: impl Iterator<Item = &'a str>) -> bool {
    let numbers: Vec<f64> = cells.filter_map(number).filter(|number| !number.is_nan()).collect();
    let slack = TOTAL_ROUNDING * numbers.iter().map(|number| number.abs()).sum::<f64>();
    number(total).is_some_and(|total| (total - numbers.iter().sum::<f64>()).abs() < slack)
}

/// The last line, if it is labelled as a total and holds the sum of some column.
fn total_line<'a>(rows: &'a [Line], notes: &mut Vec<String>) -> Option<&'a Line> {
    let (last, above) = rows.split_last().filter(|(_, above)| !above.is_empty())?;
    let label = last.cells.iter().find(|cell| is_total(cell))?;
    // The label may be a cell that the other lines lack, so columns are counted from the end.
    let sums_column = |(from_end, total): (usize, &str)| {
        is_sum(total, above.iter().filter_map(|line| line.cells.iter().rev().nth(from_end)))
    };
    let holds_sums = last.cells.iter().rev().enumerate().any(sums_column);
    notes.push(match holds_sums {
        true => format!(
            "line {}, `{label}`, holds the sums of the columns, and was left out",
            last.number
        ),
        false => format!(
            "line {} is labelled `{label}`, but holds no sums, and was taken as data",
            last.number
        ),
    });
    holds_sums.then_some(last)
}

/// The columns without labels, words, empty last ones, and a last one of the lines' totals.
fn data_columns(
    rows: &[Line],
    labelled: bool,
    headings: &[Line],
    notes: &mut Vec<String>,
) -> Vec<usize> {
    let cells = |column: usize| rows.iter().map(move |line| &line.cells[column]);
    let mut columns: Vec<usize> = (usize::from(labelled)..rows[0].cells.len()).collect();
    while let Some(column) = columns.pop_if(|&mut column| cells(column).all(str::is_empty)) {
        notes.push(format!("column {} is empty, and was left out", column + 1));
    }
    // A cell such as `1.5 kg` is a number that cannot be read, and not a word to pass over.
    let is_plain_word = |cell: &str| is_word(cell) && cell.starts_with(char::is_alphabetic);
    let has_numbers = columns.iter().any(|&column| cells(column).any(is_number));
    columns.retain(|&column| {
        let of_words = has_numbers
            && cells(column).any(is_plain_word)
            && cells(column).all(|cell| is_plain_word(cell) || is_missing(cell));
        notes.extend(
            of_words.then(|| format!("column {} holds words, and was left out", column + 1)),
        );
        !of_words
    });
    if let [others @ .., last] = &columns[..]
        && others.len() > 1
        && headings.iter().any(|line| line.cells.get(*last).is_some_and(is_total))
        && rows.iter().all(|line| {
            let parts = || others.iter().map(|&column| &line.cells[column]);
            is_sum(&line.cells[*last], parts()) || parts().all(|cell| number(cell) == Some(0.0))
        })
    {
        notes.push(format!("column {} holds the sums of the lines, and was left out", last + 1));
        columns.pop();
    }
    columns
}

fn parse(
    rows: &[Line],
    columns: &[usize],
    separator: u8,
    notes: &mut Vec<String>,
) -> Parsed<Input> {
    let cells = || {
        rows.iter()
            .flat_map(|line| columns.iter().map(|&column| (line.number, &line.cells[column])))
    };
    check_marks(cells, separator)?;
    if let Some((line, cell)) = cells().find(|cell| is_formula_error(cell.1)) {
        notes.push(format!("line {line} has `{cell}`; such cells were taken as missing"));
    }
    let shape = vec![rows.len(), columns.len()];
    // Whole numbers that a float would round, such as nanosecond timestamps, stay whole.
    if let Ok(integers) = cells().map(|cell| cell.1.parse()).collect::<Result<Vec<i64>, _>>()
        && integers.iter().any(|integer| integer.unsigned_abs() > 1 << f64::MANTISSA_DIGITS)
    {
        return Input::integers(&integers, shape);
    }
    let parse = |(line, cell): (u64, &str)| {
        number(cell).ok_or_else(|| {
            format!(
                "line {line} has `{}`, which is not a plain number; for labels, see --labels",
                cell.chars().take(40).collect::<String>().escape_debug()
            )
        })
    };
    Input::numbers(cells().map(parse).collect::<Result<_, _>>()?, shape, Layout::RowMajor)
}

/// Headers of numbers: an empty corner above a column of labels, or what pandas writes by default.
fn check_first_line(rows: &[Line], end: usize) -> Parsed<()> {
    let top = &rows[0];
    let whole = |line: &Line| line.cells.iter().all(|cell| cell.parse::<i64>().is_ok());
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
