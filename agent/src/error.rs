//! The one error, and warnings.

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
}

/// Tells the operator, through the host's subscriber if it has one.
pub(crate) fn warn(message: std::fmt::Arguments<'_>) {
    use std::io::Write;
    if tracing::enabled!(target: "fieldscope_agent", tracing::Level::WARN) {
        tracing::warn!(target: "fieldscope_agent", "{message}");
    } else if tracing::level_filters::LevelFilter::current()
        == tracing::level_filters::LevelFilter::OFF
    {
        let _ = writeln!(std::io::stderr(), "fieldscope: {message}");
    }
}
