//! What one cell of a text table holds: a number, a missing value, or a word.

const MISSING: [&str; 9] = ["", "NA", "N/A", "#N/A", "#NV", "NaN", "null", "None", "<NA>"];
/// The labels of a line or a column of sums, as spreadsheets and pandas write them.
const TOTALS: [&str; 12] = [
    "total",
    "totals",
    "grand total",
    "sum",
    "sums",
    "all",
    "summe",
    "gesamt",
    "insgesamt",
    "totale",
    "totaal",
    "somme",
];

/// What a spreadsheet shows for a formula that failed, in any language: `#DIV/0!`, `#VALUE!`, `#NAME?`.
pub fn is_formula_error(cell: &str) -> bool {
    let name = cell.strip_prefix('#').and_then(|rest| rest.strip_suffix(['!', '?']));
    let fits = |letter: char| letter.is_uppercase() || "/0¡¿".contains(letter);
    name.is_some_and(|name| !name.is_empty() && name.chars().all(fits))
}

pub fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) || is_formula_error(cell)
}

pub fn is_number(cell: &str) -> bool {
    !is_missing(cell) && number(cell).is_some()
}

pub fn is_total(cell: &str) -> bool {
    TOTALS.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}

/// A number with either decimal mark, or NaN for a missing one.
pub fn number(cell: &str) -> Option<f64> {
    let cell = cell.trim_matches('"');
    let respelled =
        || cell.replace('−', "-").replacen(',', ".", 1).replacen(['D', 'd'], "e", 1).parse().ok();
    if is_missing(cell) { Some(f64::NAN) } else { cell.parse().ok().or_else(respelled) }
}

/// Whether a cell is a word, and not a number that is spelled in a way we do not know.
pub fn is_word(cell: &str) -> bool {
    number(cell).is_none() && cell.contains(char::is_alphabetic)
}

/// Refuses decimal marks that are mixed, or that could all be separators of thousands.
pub fn check_marks<'a, I: Iterator<Item = (u64, &'a str)>>(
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
