//! Choosing among the named arrays of a file.

use super::Parsed;

/// Chooses one of a file's arrays: the named one, or the only one.
pub fn choose(names: &[String], name: Option<&str>) -> Parsed<usize> {
    let quoted = names.iter().take(50).map(|name| format!("`{}`", name.escape_debug()));
    let listed = Vec::from_iter(quoted).join(", ");
    match (name, names.len()) {
        (_, 0) => Err("it holds no arrays".into()),
        (Some(name), _) => names
            .iter()
            .position(|known| known == name)
            .ok_or(format!("it has no array `{name}`, only {listed}")),
        (None, 1) => Ok(0),
        (None, _) => Err(format!("it holds {listed}; choose one as FILE:NAME")),
    }
}
