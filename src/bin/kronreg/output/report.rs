//! Reports on standard output, as lines or as JSON.

use std::io::{ErrorKind, Write};

use kronreg::Value;
use serde_json::json;

use super::readable;
use crate::failure::Failure;

pub type Fields = Vec<(&'static str, Value)>;

pub fn print(fields: Fields, json: bool) -> Result<(), Failure> {
    say(&if json { to_json(fields).to_string() } else { readable::lines(&fields).join("\n") })
}

/// The report of a command that only writes an array.
pub fn shape_field(shape: &[usize]) -> Fields {
    vec![("shape", Value::Counts(shape.iter().map(|&length| length as u64).collect()))]
}

pub fn to_json(fields: Fields) -> serde_json::Value {
    fields.into_iter().map(|(name, value)| (name, json_value(value))).collect()
}

/// A number that is not finite becomes `null`.
fn json_value(value: Value) -> serde_json::Value {
    match value {
        Value::Number(number) => json!(number),
        Value::Count(count) => json!(count),
        Value::Flag(flag) => json!(flag),
        Value::Text(text) => json!(text),
        Value::Texts(texts) => json!(texts),
        Value::Numbers(numbers) => json!(numbers),
        Value::Counts(counts) => json!(counts),
        _ => serde_json::Value::Null,
    }
}

/// Prints a line. A reader that has left, such as `head`, is no failure.
pub fn say(line: &str) -> Result<(), Failure> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::other(format_args!("cannot print the report: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Puts more warnings before the report's own.
pub fn with_warnings(mut fields: Fields, mut warnings: Vec<String>) -> Fields {
    match fields.iter_mut().find(|field| field.0 == "warnings") {
        Some((_, Value::Texts(own))) => *own = warnings.drain(..).chain(own.drain(..)).collect(),
        _ if warnings.is_empty() => {}
        _ => fields.push(("warnings", Value::Texts(warnings))),
    }
    fields
}
