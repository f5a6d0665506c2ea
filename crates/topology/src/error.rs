//! Errors that point into the file and say how to mend it.

use std::fmt::{self, Display};
use std::sync::Arc;

use miette::{Diagnostic, LabeledSpan, NamedSource, SourceCode};

use crate::problem::{Problem, Problems, Span};

/// A longer line is not quoted, since it would flood the terminal.
const MAX_QUOTED_LINE_BYTES: usize = 1000;
const MAX_QUOTED_WORD_CHARS: usize = 80;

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
///
/// It stands for the file's first mistake. The rest are its [`others`](Self::others), which a
/// `Diagnostic` shows as related errors.
#[derive(Debug)]
pub struct TopologyError(Box<Details>);

#[derive(Debug)]
struct Details {
    message: String,
    help: Option<String>,
    labels: Vec<LabeledSpan>,
    line: Option<usize>,
    source: Arc<NamedSource<String>>,
    others: Vec<TopologyError>,
}

impl TopologyError {
    pub(crate) fn new(problems: impl Into<Problems>, name: &str, text: &str) -> Self {
        let name = defused(name).replace('\n', "?");
        let source = Arc::new(NamedSource::new(name, defused(text)));
        let quotable = text.lines().all(|line| line.len() <= MAX_QUOTED_LINE_BYTES);
        let line_of = |at: usize| text[..text.floor_char_boundary(at)].matches('\n').count() + 1;
        let placed = |problem: Problem| {
            let labels = problem.labels.iter().filter(|_| quotable);
            let labels = labels.map(|(span, label)| first_line_label(text, span, label));
            Self(Box::new(Details {
                message: defused(&problem.message),
                help: problem.help.as_deref().map(defused),
                labels: labels.collect(),
                line: problem.start().map(line_of),
                source: Arc::clone(&source),
                others: Vec::new(),
            }))
        };
        let mut errors = problems.into().in_file_order().into_iter().map(placed);
        let mut first = errors.next().expect("a refusal has a problem");
        first.0.others = errors.collect();
        first
    }

    /// The file's further mistakes, by line.
    pub fn others(&self) -> &[Self] {
        &self.0.others
    }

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
        Some(&*self.0.source)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = LabeledSpan> + '_>> {
        let labels = &self.0.labels;
        (!labels.is_empty()).then(|| Box::new(labels.iter().cloned()) as _)
    }

    fn related(&self) -> Option<Box<dyn Iterator<Item = &dyn Diagnostic> + '_>> {
        let others = self.others().iter().map(|other| other as &dyn Diagnostic);
        (!self.others().is_empty()).then(|| Box::new(others) as _)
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
