//! What can go wrong, sorted by what the caller should do about it.

use std::fmt::Display;
use std::io;
use std::ops::RangeInclusive;
use std::path::Path;

/// Why a job was not done.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter, or a file that it names, is wrong. Mend the request.
    #[error("{0}")]
    Invalid(String),
    /// The request was sound but failed on the way, as on a full disk. It may be tried again.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    /// A path that the caller named is of no use.
    pub(crate) fn unusable(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Invalid(format!("cannot use {}: {error}", path.display()))
    }

    pub(crate) fn reading(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Failed(format!("cannot read {}: {error}", path.display()))
    }

    pub(crate) fn writing(path: &Path) -> impl Fn(io::Error) -> Self {
        move |error| Self::Failed(format!("cannot write {}: {error}", path.display()))
    }
}

/// Refuses a parameter outside its range.
pub(crate) fn check_range<T: PartialOrd + Display>(
    what: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    let (low, high) = range.into_inner();
    Err(Error::Invalid(format!(
        "{what} must be from {low} to {high}, not {value}"
    )))
}
