//! How a command ends when it does not succeed.

use std::fmt::{self, Display};
use std::process::ExitCode;

use miette::{Diagnostic, MietteHandlerOpts, Report, ReportHandler};

use crate::output;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// The job was understood and failed: data is lost, a server is unreachable. Exit 1.
    Job(Report),
    /// The arguments or a file they name are wrong. Exit 2.
    Input(Report),
}

impl Failure {
    pub fn job(message: impl Display) -> Self {
        Self::Job(Report::msg(printable_lines(message)))
    }

    pub fn input(message: impl Display) -> Self {
        Self::Input(Report::msg(printable_lines(message)))
    }

    /// Bad input that points into a file.
    pub fn diagnostic(diagnostic: impl Diagnostic + Send + Sync + 'static) -> Self {
        Self::Input(Report::new(diagnostic))
    }

    pub fn report(self) -> ExitCode {
        let (report, code) = match self {
            Self::Job(report) => (report, 1),
            Self::Input(report) => (report, 2),
        };
        // Wrapping would break the paths and commands that messages ask people to copy.
        let handler = MietteHandlerOpts::new().wrap_lines(false).build();
        output::note(fmt::from_fn(|f| handler.debug(report.as_ref(), f)));
        ExitCode::from(code)
    }
}

fn printable_lines(message: impl Display) -> String {
    let lines: Vec<String> = message.to_string().lines().map(output::printable).collect();
    lines.join("\n")
}
