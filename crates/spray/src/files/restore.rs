//! Puts decoded files in place: only right ones, only inside the folder, and over nothing else.

use std::collections::HashSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use hiercode_staging::Synced;

use super::collect::{Collected, Unwritten};
use super::digest::Digest;
use super::entry::Label;
use super::inputs::digest_file;
use super::staging::StagedFile;
use super::stripes::{Stripe, Tier};
use crate::Error;
use crate::symbols::Symbols;

/// A file on its way back.
pub(super) struct Restoration<'a> {
    pub label: &'a Label,
    /// True until the entries are found not to determine it.
    pub is_determined: bool,
    file: StagedFile,
    /// The digest of what was decoded, once that is whole.
    digest: Option<Digest>,
}

impl<'a> Restoration<'a> {
    pub fn start(label: &'a Label, mut file: StagedFile) -> Result<Self, Error> {
        let mut digest = None;
        if label.length_bytes == 0 {
            file.append(&[])?;
            digest = Some(file.finish());
        }
        Ok(Self {
            label,
            is_determined: true,
            file,
            digest,
        })
    }

    pub fn reaches(&self, tier: Tier) -> bool {
        self.label.length_bytes > tier.start
    }

    pub fn add_stripe(&mut self, stripe: Stripe, value: &Symbols) -> Result<(), Error> {
        let byte_count = stripe.bytes_within(self.label.length_bytes);
        if self.is_determined && byte_count > 0 {
            self.file.append(&value.to_bytes(byte_count))?;
            if stripe.finishes(self.label.length_bytes) {
                self.digest = Some(self.file.finish());
            }
        }
        Ok(())
    }

    fn place(
        &self,
        synced: &Synced,
        out: &Path,
        replace: bool,
        folders: &mut HashSet<PathBuf>,
    ) -> io::Result<()> {
        let Label {
            name,
            digest,
            length_bytes,
        } = self.label;
        if self.digest != Some(*digest) {
            return Err(io::Error::other(
                "it fails its checksum, so an entry was altered together with its own checksums",
            ));
        }
        make_folders(out, name.path(), folders)?;
        let target = out.join(name.path());
        match target.symlink_metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => self.file.move_to(synced, &target),
            Err(error) => Err(error),
            Ok(_) if replace => self.file.move_to(synced, &target),
            Ok(found) if found.is_file() && digest_file(&target)? == (*digest, *length_bytes) => {
                Ok(())
            }
            Ok(_) => Err(io::Error::new(
                ErrorKind::AlreadyExists,
                "something else has that name, and was kept",
            )),
        }
    }
}

/// Moves each determined file into `out`, and enters in `report` what became of every file.
pub(super) fn place_all(
    files: &[Restoration],
    synced: &Synced,
    out: &Path,
    replace: bool,
    report: &mut Collected,
) -> Result<(), Error> {
    let (mut placed, mut folders) = (HashSet::new(), HashSet::new());
    for file in files {
        let name = file.label.name.to_string();
        if !file.is_determined {
            report.undetermined.push(name);
            continue;
        }
        // Two copies of a spray may each have had another file of this name appended.
        let is_first = placed.insert(&file.label.name);
        match file.place(synced, out, replace && is_first, &mut folders) {
            Ok(()) => report.restored.push(name),
            Err(error) => report.unwritten.push(Unwritten {
                name,
                reason: error.to_string(),
                name_is_taken: error.kind() == ErrorKind::AlreadyExists && is_first,
            }),
        }
    }
    let sync = |folder: &PathBuf| hiercode_staging::sync(folder);
    folders
        .iter()
        .try_for_each(sync)
        .map_err(Error::writing(out))
}

/// Creates the folders of `name` under `out`. A link among them could lead outside, and is refused.
fn make_folders(out: &Path, name: &Path, checked: &mut HashSet<PathBuf>) -> io::Result<()> {
    let mut folder = out.to_owned();
    for part in name.parent().into_iter().flatten() {
        folder.push(part);
        if checked.contains(&folder) {
            continue;
        }
        match folder.symlink_metadata() {
            Ok(found) if found.is_dir() => {}
            Ok(_) => {
                let message = format!("{} is a link or a file, not a folder", folder.display());
                return Err(io::Error::other(message));
            }
            Err(_) => fs::create_dir(&folder)?,
        }
        checked.insert(folder.clone());
    }
    Ok(())
}
