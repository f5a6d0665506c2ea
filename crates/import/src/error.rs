//! Why a file was refused.

use hiercode_topology::label_for;

const MAX_QUOTED_CHARS: usize = 60;

pub(crate) type Result<T> = std::result::Result<T, Fault>;

/// A line of the file, counted from 1, where the parser tells it.
pub(crate) type Line = Option<usize>;

#[derive(Debug)]
pub(crate) struct Fault {
    message: String,
    line: Line,
}

/// Why a file was refused: its name, the line where that is known, and the cause.
///
/// It holds no control characters from the file.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ImportError(String);

impl Fault {
    pub fn new(message: impl Into<String>) -> Self {
        Self::at(None, message)
    }

    pub fn at(line: impl Into<Line>, message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            line: line.into(),
        }
    }

    pub fn too_deep(line: usize) -> Self {
        Self::at(
            line,
            format!("it is nested more than {} deep", crate::MAX_DEPTH),
        )
    }

    pub fn second_graph(line: usize) -> Self {
        Self::at(
            line,
            "a second graph begins here; give each network a file of its own",
        )
    }

    pub fn in_file(self, name: &str) -> ImportError {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let name = label_for(name).unwrap_or_default();
        ImportError(format!("{name}{line}: {}", self.message))
    }
}

/// A piece of the file, shortened and made safe for a message.
pub(crate) fn quoted(text: &str) -> String {
    let text = label_for(text).unwrap_or_default();
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}
