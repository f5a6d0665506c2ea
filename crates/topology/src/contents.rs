//! What a file says, and where.

use std::path::PathBuf;

use crate::problem::Span;
use crate::{Cycle, Network};

/// Of a file with mistakes, as much as could be read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Contents {
    pub seed: u32,
    pub network: Network,
    /// Some link could not be read, so nodes that seem to be apart may not be.
    pub lacks_links: bool,
    pub nodes: Vec<DraftNode>,
    pub cycles: Vec<Cycle>,
    pub cycle_places: Vec<CyclePlace>,
}

#[derive(Debug, Clone)]
pub(crate) struct DraftNode {
    pub name_span: Span,
    pub label: Option<String>,
    pub sizes: GivenSizes,
    pub drives: Given<Drives>,
    pub address: Given<(String, Span)>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct GivenSizes {
    pub data: Given<usize>,
    pub parity: Given<usize>,
    pub shared: Given<usize>,
}

#[derive(Debug, Clone)]
pub(crate) enum Drives {
    Count(usize),
    Folders(Vec<(PathBuf, Span)>),
}

#[derive(Debug, Clone, Default)]
pub(crate) struct CyclePlace {
    pub senders: Span,
    pub holders: Span,
}

/// The value of an optional key.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum Given<T> {
    #[default]
    Absent,
    /// It is reported already. Checks that need it are left out, since they would only mislead.
    Faulty,
    Value(T),
}

impl<T> Given<T> {
    pub fn or(self, default: Self) -> Self {
        match self {
            Self::Absent => default,
            given => given,
        }
    }

    pub fn get(&self) -> Option<&T> {
        match self {
            Self::Value(value) => Some(value),
            _ => None,
        }
    }

    pub fn value(self) -> Option<T> {
        match self {
            Self::Value(value) => Some(value),
            _ => None,
        }
    }
}

impl DraftNode {
    pub fn drive_count(&self) -> Option<usize> {
        self.drives.get().map(|drives| match drives {
            Drives::Count(count) => *count,
            Drives::Folders(folders) => folders.len(),
        })
    }

    pub fn folders(&self) -> Option<&[(PathBuf, Span)]> {
        match self.drives.get()? {
            Drives::Count(_) => None,
            Drives::Folders(folders) => Some(folders),
        }
    }
}
