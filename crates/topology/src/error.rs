//! Errors that point into the file and say how to mend it.

use std::fmt::{self, Display};
use std::ops::Range;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

/// A range of bytes in the decoded file.
pub(crate) type Span = Range<usize>;

/// A longer line is not quoted, since it would flood the terminal.
const MAX_QUOTED_LINE_BYTES: usize = 1000;
const MAX_QUOTED_WORD_CHARS: usize = 80;

/// A fault in a file, before it is joined to the file's text.
#[derive(Debug)]
pub(crate) struct Problem {
    message: String,
    labels: Vec<(Span, String)>,
    help: Option<String>,
}

impl Problem {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            labels: Vec::new(),
            help: None,
        }
    }

    /// Adds a place. The first one is the line of the error.
    pub fn at(mut self, span: &Span, label: impl Into<String>) -> Self {
        if !span.is_empty() || span.start > 0 {
            self.labels.push((span.clone(), label.into()));
        }
        self
    }

    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    pub fn in_file(self, name: &str, text: &str) -> TopologyError {
        let name = defused(name).replace('\n', "?");
        let before = |span: &Span| &text[..text.floor_char_boundary(span.start)];
        let first = self.labels.first();
        let line = first.map(|(span, _)| before(span).matches('\n').count() + 1);
        let quotable = text.lines().all(|line| line.len() <= MAX_QUOTED_LINE_BYTES);
        let labels = self.labels.iter().filter(|_| quotable);
        let labels = labels.map(|(span, label)| first_line_label(text, span, label));
        TopologyError(Box::new(Details {
            message: defused(&self.message),
            help: self.help.as_deref().map(defused),
            labels: labels.collect(),
            line,
            source: NamedSource::new(name, defused(text)),
        }))
    }
}

fn first_line_label(text: &str, span: &Span, label: &str) -> LabeledSpan {
    let start = text.floor_char_boundary(span.start);
    let spanned = &text[start..text.ceil_char_boundary(span.end).max(start)];
    let length = spanned.find('\n').unwrap_or(spanned.len());
    LabeledSpan::new(Some(defused(label)), start, length)
}

/// Why a topology file was refused.
///
/// `Display` gives the file, the line and the cause. As a [`Diagnostic`] it also quotes the place
/// and suggests a mend. Neither holds control characters from the file.
#[derive(Debug)]
pub struct TopologyError(Box<Details>);

#[derive(Debug)]
struct Details {
    message: String,
    help: Option<String>,
    labels: Vec<LabeledSpan>,
    line: Option<usize>,
    source: NamedSource<String>,
}

impl TopologyError {
    /// The cause, without the file and the line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The line of the fault, counted from 1, if it has one.
    pub fn line(&self) -> Option<usize> {
        self.0.line
    }
}

impl Display for TopologyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.0.source.name();
        match self.0.line {
            Some(line) => write!(f, "{name}:{line}: {}", self.0.message),
            None => write!(f, "{name}: {}", self.0.message),
        }
    }
}

impl std::error::Error for TopologyError {}

impl Diagnostic for TopologyError {
    fn help(&self) -> Option<Box<dyn Display + '_>> {
        Some(Box::new(self.0.help.as_ref()?))
    }

    fn source_code(&self) -> Option<&dyn SourceCode> {
        Some(&self.0.source)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let labels = &self.0.labels;
        (!labels.is_empty()).then(|| Box::new(labels.iter().cloned()) as _)
    }
}

/// A name that no node has. Its message suggests the nearest one.
#[derive(Debug, Clone, thiserror::Error, Diagnostic)]
#[error("there is no node {name}; {hint}")]
pub struct UnknownNode {
    pub(crate) name: String,
    pub(crate) hint: String,
}

/// A word of the user's, shortened and escaped for a message.
pub(crate) fn quoted(word: &str) -> String {
    let mut shown = String::from("`");
    for character in word.chars().take(MAX_QUOTED_WORD_CHARS) {
        if steers_terminal(character) {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    if word.chars().nth(MAX_QUOTED_WORD_CHARS).is_some() {
        shown.push('…');
    }
    shown + "`"
}

/// Masks control characters byte for byte, so that spans stay where they are.
fn defused(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        if steers_terminal(character) && !matches!(character, '\n' | '\t') {
            safe.extend(std::iter::repeat_n('?', character.len_utf8()));
        } else {
            safe.push(character);
        }
    }
    safe
}

pub(crate) fn steers_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
