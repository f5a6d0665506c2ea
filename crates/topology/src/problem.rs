//! The mistakes of a file, gathered so that one run reports them all.

use std::ops::Range;

use crate::MAX_MISTAKES;

/// A range of bytes in the decoded file.
pub(crate) type Span = Range<usize>;

/// A fault in a file, before it is joined to the file's text.
#[derive(Debug)]
pub(crate) struct Problem {
    pub message: String,
    pub labels: Vec<(Span, String)>,
    pub help: Option<String>,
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

    pub fn start(&self) -> Option<usize> {
        self.labels.first().map(|(span, _)| span.start)
    }
}

/// Any number of problems. As an error, an empty list means that the cause is reported elsewhere.
#[derive(Debug, Default)]
pub(crate) struct Problems(Vec<Problem>);

impl Problems {
    pub fn add(&mut self, more: impl Into<Self>) {
        self.0.extend(more.into().0);
        self.0.truncate(MAX_MISTAKES + 1);
    }

    /// The value, or `None` once its problems are added.
    pub fn keep<T>(&mut self, result: Result<T, impl Into<Self>>) -> Option<T> {
        result.map_err(|more| self.add(more)).ok()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether there are more than are reported, so that looking further is in vain.
    pub fn is_full(&self) -> bool {
        self.0.len() > MAX_MISTAKES
    }

    /// Every value, or the problems of all that are faulty.
    pub fn gather<T>(
        results: impl IntoIterator<Item = Result<T, Problem>>,
    ) -> Result<Vec<T>, Self> {
        let (mut values, mut problems) = (Vec::new(), Self::default());
        for result in results {
            values.extend(problems.keep(result));
            if problems.is_full() {
                break;
            }
        }
        problems.or(values)
    }

    /// `value`, unless there are problems.
    pub fn or<T>(self, value: T) -> Result<T, Self> {
        if self.is_empty() {
            Ok(value)
        } else {
            Err(self)
        }
    }

    pub fn in_file_order(mut self) -> Vec<Problem> {
        let is_cut = self.is_full();
        self.0.truncate(MAX_MISTAKES);
        self.0
            .sort_by_key(|problem| problem.start().unwrap_or(usize::MAX));
        let cut = format!("there are more mistakes than these {MAX_MISTAKES}");
        self.0.extend(is_cut.then(|| Problem::new(cut)));
        self.0
    }
}

impl From<Problem> for Problems {
    fn from(problem: Problem) -> Self {
        Self(vec![problem])
    }
}
