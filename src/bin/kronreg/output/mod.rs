//! What the command prints: reports as text or JSON, and a progress bar.

pub(crate) mod progress;
pub(crate) mod readable;
pub(crate) mod report;
