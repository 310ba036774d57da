//! The one error, and warnings.

use std::fmt::Arguments;
use std::io::Write;

/// A setting that the agent cannot work with. Once it is built, an agent never fails.
#[derive(Debug, thiserror::Error)]
#[error("{setting}: {problem}")]
pub struct Error {
    setting: &'static str,
    problem: String,
}

impl Error {
    pub(crate) fn new(setting: &'static str, problem: impl ToString) -> Self {
        Self { setting, problem: problem.to_string() }
    }

    pub(crate) fn setting(&self) -> &'static str {
        self.setting
    }
}

/// Tells the operator, through the host's subscriber if that takes our warnings.
pub(crate) fn warn(message: Arguments<'_>) {
    if tracing::enabled!(target: "fieldscope_agent", tracing::Level::WARN) {
        tracing::warn!(target: "fieldscope_agent", "{message}");
    } else {
        print(message);
    }
}

/// Tells the operator of a mistake that is reported once. It goes to standard error too, since
/// nothing shows whether a layer that takes an event is the one that prints the log.
pub(crate) fn warn_of_set_up(message: Arguments<'_>) {
    print(message);
    tracing::warn!(target: "fieldscope_agent", "{message}");
}

/// Unlike `eprintln!`, this does not panic when standard error is closed.
fn print(message: Arguments<'_>) {
    let _ = writeln!(std::io::stderr(), "fieldscope: {message}");
}
