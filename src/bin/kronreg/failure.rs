//! Why the command stops, and with which exit status.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use kronreg::ErrorKind;

pub struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    pub fn bad_input(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 2 }
    }

    pub fn bad_file(path: &Path, cause: impl Display) -> Self {
        Self::bad_input(format_args!("{}: {cause}", path.display()))
    }

    pub fn other(message: impl Display) -> Self {
        Self { message: message.to_string(), status: 1 }
    }

    /// What was passed over in reading the inputs may be the cause.
    pub fn with_notes(mut self, notes: &[String]) -> Self {
        self.message.extend(notes.iter().map(|note| format!("\n  note: {note}")));
        self
    }

    pub fn announce(self) -> ExitCode {
        // With standard error closed, the status is all that can be said.
        let _ = writeln!(std::io::stderr(), "kronreg: {}", self.message);
        self.status.into()
    }
}

impl From<kronreg::Error> for Failure {
    fn from(error: kronreg::Error) -> Self {
        match error.kind() {
            ErrorKind::InvalidArgument | ErrorKind::NotFinite => Self::bad_input(error),
            _ => Self::other(error),
        }
    }
}
