//! Finds the files to spray, and gives each a name of its own.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::digest::Digest;
use super::entry::Label;
use super::name::Name;
use super::staging::STAGING_FOLDER;
use crate::{Error, Progress};

/// A file that has been read once.
pub(super) struct Input {
    pub path: PathBuf,
    pub label: Label,
}

/// The files at or under `paths`, by name. Those in the folder `out` are left out.
///
/// A file is named as it is; a file in a folder that was given is named from that folder on.
pub(super) fn find(paths: &[impl AsRef<Path>], out: &Path) -> Result<Vec<(Name, PathBuf)>, Error> {
    let mut roots = Vec::new();
    let mut seen = HashSet::new();
    for path in paths.iter().map(AsRef::as_ref) {
        let location = locate(path).map_err(Error::unusable(path))?;
        if seen.insert(location.clone()) {
            roots.push((path, location));
        }
    }
    let out = out.canonicalize().ok();
    let locations: Vec<&Path> = roots.iter().map(|(_, location)| &**location).collect();
    let mut files = Vec::new();
    for (&(root, _), tail) in roots.iter().zip(distinct_tails(&locations)) {
        for path in walk(root, out.as_deref()).map_err(Error::unusable(root))? {
            // As with `cp -r`, the folder `.` adds nothing to the names.
            let top = root.file_name().map_or(Path::new(""), |_| &tail);
            let inner = path.strip_prefix(root).unwrap_or(&path);
            let name = Name::new(&top.join(inner)).ok_or_else(|| {
                Error::Invalid(format!(
                    "the name of {} is too long or reserved",
                    path.display()
                ))
            })?;
            files.push((name, path));
        }
    }
    files.sort();
    check_apart(files.iter().map(|(name, _)| name))?;
    Ok(files)
}

/// Refuses names, given in order, that could not be restored side by side.
pub(super) fn check_apart<'a>(names: impl Iterator<Item = &'a Name> + Clone) -> Result<(), Error> {
    let mut pairs = names.clone().zip(names.skip(1));
    match pairs.find(|(first, second)| second.path().starts_with(first.path())) {
        None => Ok(()),
        Some((name, _)) => Err(Error::Invalid(format!(
            "the name {name} is taken by different files or folders; rename one of them"
        ))),
    }
}

/// Reads each file, to label it.
pub(super) fn label(
    files: Vec<(Name, PathBuf)>,
    progress: &dyn Progress,
) -> Result<Vec<Input>, Error> {
    progress.start("reading files", files.len() as u64);
    let label_one = |(name, path): (Name, PathBuf)| {
        let (digest, length_bytes) = digest_file(&path).map_err(Error::unusable(&path))?;
        progress.advance(1);
        let label = Label {
            name,
            length_bytes,
            digest,
        };
        Ok(Input { path, label })
    };
    files.into_par_iter().map(label_one).collect()
}

pub(super) fn digest_file(path: &Path) -> io::Result<(Digest, u64)> {
    Digest::of_reader(open_regular(path)?)
}

/// Opens nothing but a regular file, since a pipe could keep us waiting for ever.
pub(super) fn open_regular(path: &Path) -> io::Result<File> {
    let metadata = path.metadata()?;
    if metadata.is_dir() {
        fs::read_dir(path)?;
    }
    if !metadata.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    File::open(path)
}

/// `root` or, if it is a folder, all that is under it but in `skipped`. Links under it to other
/// folders are not followed. A folder that cannot be listed is given like a file, and fails like one.
pub(super) fn walk(root: &Path, skipped: Option<&Path>) -> io::Result<Vec<PathBuf>> {
    if !root.is_dir() {
        return Ok(vec![root.to_owned()]);
    }
    let (mut files, mut folders) = (Vec::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        if skipped.is_some() && skipped == Some(&folder.canonicalize()?) {
            continue;
        }
        let Ok(children) = fs::read_dir(&folder) else {
            files.push(folder);
            continue;
        };
        for child in children {
            let child = child?;
            if !child.file_type()?.is_dir() {
                files.push(child.path());
            } else if child.file_name() != STAGING_FOLDER {
                folders.push(child.path());
            }
        }
    }
    files.sort();
    Ok(files)
}

/// The absolute path of `path`, with links resolved in all but its own name.
fn locate(path: &Path) -> io::Result<PathBuf> {
    path.metadata()?;
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) => Ok(Path::new(".").join(folder).canonicalize()?.join(name)),
        _ => path.canonicalize(),
    }
}

/// The last part of each path or, where those are equal, as many parts as tell the paths apart.
fn distinct_tails(paths: &[&Path]) -> Vec<PathBuf> {
    let tail = |path: &Path, parts: usize| -> PathBuf {
        let skipped = path.iter().count().saturating_sub(parts).max(1);
        path.iter().skip(skipped).collect()
    };
    let mut tails = vec![PathBuf::new(); paths.len()];
    let mut unsettled: Vec<usize> = (0..paths.len()).collect();
    let longest = paths.iter().map(|path| path.iter().count()).max();
    for parts in 1..=longest.unwrap_or(0) {
        let mut uses = HashMap::<PathBuf, usize>::new();
        for &index in &unsettled {
            tails[index] = tail(paths[index], parts);
            *uses.entry(tails[index].clone()).or_default() += 1;
        }
        unsettled.retain(|&index| uses[&tails[index]] > 1);
    }
    tails
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_names_keep_the_folders_that_tell_them_apart() {
        let paths = ["/s/a/log", "/s/b/log", "/t/b/log", "/log", "/s/a/other"];
        let expected = ["a/log", "s/b/log", "t/b/log", "log", "other"];
        assert_eq!(
            distinct_tails(&paths.map(Path::new)),
            expected.map(PathBuf::from)
        );
    }

    #[test]
    fn a_file_cannot_have_the_name_of_a_folder() {
        let mut names = ["a/b", "a.txt", "a"].map(|name| Name::new(Path::new(name)).unwrap());
        names.sort();
        assert!(check_apart(names.iter()).is_err());
        assert!(check_apart(names[1..].iter()).is_ok());
    }
}
