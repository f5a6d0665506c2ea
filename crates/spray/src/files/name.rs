//! The names under which files are stored and restored.

use std::ffi::OsStr;
use std::fmt;
use std::path::{Component, Path, PathBuf};

use super::staging::STAGING_FOLDER;

const MAX_NAME_BYTES: usize = 4096;

/// A relative path that cannot leave the folder that it is joined to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Name(PathBuf);

impl Name {
    pub fn new(path: &Path) -> Option<Self> {
        let bytes = path.as_os_str().as_encoded_bytes();
        let is_plain = |part| matches!(part, Component::Normal(_));
        let is_safe = (1..=MAX_NAME_BYTES).contains(&bytes.len())
            && !bytes.contains(&0)
            && path.components().all(is_plain)
            && !path.starts_with(STAGING_FOLDER);
        is_safe.then(|| Self(path.components().collect()))
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        #[cfg(unix)]
        let text = <OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(bytes);
        #[cfg(not(unix))]
        let text = OsStr::new(str::from_utf8(bytes).ok()?);
        Self::new(Path::new(text))
    }

    /// The parts of the path, with `/` between them on every system.
    pub fn to_bytes(&self) -> Vec<u8> {
        let parts: Vec<&[u8]> = self.0.iter().map(OsStr::as_encoded_bytes).collect();
        parts.join(&b'/')
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for chunk in self.to_bytes().utf8_chunks() {
            write!(f, "{}{}", chunk.valid(), chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_folder() {
        let staged = format!("{STAGING_FOLDER}/0");
        for name in ["", ".", "..", "../x", "a/../../x", "/x", "a\0b", &staged] {
            assert_eq!(Name::from_bytes(name.as_bytes()), None, "{name:?}");
        }
        for name in ["a", "..a", "a b/-c", "línea\n二"] {
            let parsed = Name::from_bytes(name.as_bytes()).unwrap();
            assert_eq!(parsed.to_string(), name);
        }
    }
}
