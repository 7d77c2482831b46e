//! A report for a person: rounded numbers with their units, and only the lines that apply.

use kronreg::Value;

/// Enough for two losses to be compared. `--json` has every digit.
const DIGITS: usize = 6;
/// For ratios, errors and times.
const ROUGH_DIGITS: usize = 3;
/// A smaller share would be mostly zeros as a percentage.
const LEAST_PERCENTAGE: f64 = 1e-4;

pub fn lines(fields: &[(&str, Value)]) -> Vec<String> {
    let mut lines = Vec::new();
    for (name, value) in fields {
        let note = if is_estimate(name, fields) { " (estimated)" } else { "" };
        let label = label(name);
        lines.extend(texts(name, value).iter().map(|text| format!("{label:<20}{text}{note}")));
    }
    // Warnings come last, where they are seen.
    lines.sort_by_key(|line| line.starts_with("warning"));
    lines
}

fn is_estimate(name: &str, fields: &[(&str, Value)]) -> bool {
    let flag = match name {
        "loss" | "relative_error" => "loss_is_exact",
        "degrees_of_freedom" => "statistics_are_exact",
        _ => return false,
    };
    fields.iter().any(|(name, value)| *name == flag && matches!(value, Value::Flag(false)))
}

fn label(name: &str) -> String {
    match name {
        "relative_error" => "error".into(),
        "compression_ratio" => "ratio".into(),
        "seconds" => "time".into(),
        "warnings" => "warning".into(),
        _ => name.replace('_', " "),
    }
}

/// One text for each line that the field takes.
fn texts(name: &str, value: &Value) -> Vec<String> {
    let text = match (name, value) {
        (_, Value::Texts(texts)) => return texts.clone(),
        _ if !applies(name, value) => return Vec::new(),
        ("relative_error" | "estimated_excess", Value::Number(share)) => percentage(*share),
        ("compression_ratio", Value::Number(ratio)) if *ratio >= 100.0 => format!("{ratio:.0}×"),
        ("compression_ratio", Value::Number(ratio)) => {
            format!("{}×", rounded(*ratio, ROUGH_DIGITS))
        }
        ("seconds", Value::Number(seconds)) => format!("{} s", rounded(*seconds, ROUGH_DIGITS)),
        ("psnr", Value::Number(decibels)) => format!("{decibels:.1} dB"),
        ("size", Value::Count(bytes)) => format!("{} bytes", grouped(*bytes)),
        (_, Value::Number(number)) => rounded(*number, DIGITS),
        (_, Value::Count(count)) => grouped(*count),
        (_, Value::Flag(flag)) => if *flag { "yes" } else { "no" }.into(),
        (_, Value::Text(text)) => text.clone(),
        (_, Value::Numbers(numbers)) => joined(numbers, ", ", |number| rounded(*number, DIGITS)),
        ("shape" | "ranks" | "splines", Value::Counts(counts)) => {
            joined(counts, " × ", u64::to_string)
        }
        (_, Value::Counts(counts)) => joined(counts, ", ", u64::to_string),
        _ => return Vec::new(),
    };
    vec![text]
}

fn applies(name: &str, value: &Value) -> bool {
    match (name, value) {
        // The flags become notes on other lines, and the histories are too long for one.
        ("loss_is_exact" | "statistics_are_exact" | "history" | "loss_history", _) => false,
        ("converged", Value::Flag(converged)) => !converged,
        ("samples" | "iterations", Value::Count(count)) => *count > 0,
        ("loss_uncertainty" | "estimated_excess" | "ridge", Value::Number(number)) => *number > 0.0,
        ("psnr" | "gcv", Value::Number(number)) => number.is_finite(),
        (_, Value::Numbers(numbers)) => !numbers.is_empty(),
        (_, Value::Counts(counts)) => !counts.is_empty(),
        _ => true,
    }
}

fn joined<T>(items: &[T], separator: &str, text: impl Fn(&T) -> String) -> String {
    items.iter().map(text).collect::<Vec<_>>().join(separator)
}

fn percentage(share: f64) -> String {
    if share > 0.0 && share < LEAST_PERCENTAGE {
        rounded(share, ROUGH_DIGITS)
    } else {
        format!("{}%", rounded(100.0 * share, ROUGH_DIGITS))
    }
}

/// With so many significant digits, less any zeros at the end, and with an exponent only if it is very large or small.
fn rounded(number: f64, digits: usize) -> String {
    let nearest: f64 = format!("{number:.*e}", digits - 1).parse().unwrap_or(number);
    if nearest == 0.0 || (1e-4..1e6).contains(&nearest.abs()) {
        format!("{nearest}")
    } else {
        format!("{nearest:e}")
    }
}

/// With commas between the thousands.
fn grouped(count: u64) -> String {
    match count / 1000 {
        0 => count.to_string(),
        thousands => format!("{},{:03}", grouped(thousands), count % 1000),
    }
}
