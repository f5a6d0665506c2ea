//! Finds out from the headers what a folder holds.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crc_fast::crc64_nvme;
use hiercode_code::ChunkId;

use crate::error::Error;
use crate::header::{Encoding, EncodingId, Header};
use crate::layout::{EXTENSION, all_chunks, chunk_path, file_name};
use crate::manifest::{MAX_MANIFEST_BYTES, Manifest};
use crate::problem::{Problem, Problems};

/// What a folder holds: which encoding, and which file has each chunk. Blocks are not checked
/// until they are read.
pub struct Survey {
    pub(crate) manifest: Manifest,
    pub(crate) id: EncodingId,
    /// The files that are in their place, whole in length and with a sound header.
    pub(crate) sound: BTreeMap<ChunkId, PathBuf>,
    /// Other files that may still have good blocks of a chunk.
    pub(crate) doubtful: BTreeMap<ChunkId, Vec<PathBuf>>,
    pub(crate) problems: Problems,
}

/// A file that is, or by its name should be, a chunk file.
struct Found {
    path: PathBuf,
    header: Result<Header, Problem>,
}

impl Survey {
    /// Looks at the files in `folder` and in the folders directly in it.
    pub fn of(folder: &Path) -> Result<Self, Error> {
        let found = find_files(folder).map_err(|source| Error::UnusableInput {
            path: folder.to_owned(),
            source,
        })?;
        let (encoding, manifest) = choose_encoding(folder, &found)?;
        let mut survey = Self {
            manifest,
            id: encoding.id,
            sound: BTreeMap::new(),
            doubtful: BTreeMap::new(),
            problems: Problems::new(),
        };
        for file in found {
            survey.add(encoding, file);
        }
        survey.note_missing_files(folder);
        Ok(survey)
    }

    /// Every file that a [`Reader`](crate::Reader) may take blocks from.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let files = self.sound.values().chain(self.doubtful.values().flatten());
        files.map(PathBuf::as_path)
    }

    fn add(&mut self, encoding: Encoding, Found { path, header }: Found) {
        let by_name = self.chunk_named_by(&path);
        let by_header = header.and_then(|header| self.chunk_named_in(header, encoding));
        let checked = by_header.clone().and_then(|chunk| {
            if by_name != Some(chunk) || self.sound.contains_key(&chunk) {
                let node = self
                    .manifest
                    .code
                    .topology()
                    .node(chunk.node)
                    .name()
                    .to_owned();
                return Err(Problem::Misplaced {
                    node,
                    index: chunk.index,
                });
            }
            check_body(&path, encoding, self.manifest.chunk_file_bytes(chunk)).map(|()| chunk)
        });
        match checked {
            Ok(chunk) => drop(self.sound.insert(chunk, path)),
            Err(problem) => {
                if let Some(chunk) = by_header.ok().or(by_name).filter(|_| path.is_file()) {
                    self.doubtful.entry(chunk).or_default().push(path.clone());
                }
                self.problems.insert(path, problem);
            }
        }
    }

    fn note_missing_files(&mut self, folder: &Path) {
        let code = &self.manifest.code;
        // If `folder` is one node's own, the other nodes' files are not expected in it.
        let owner = self
            .sound
            .iter()
            .find(|(_, path)| path.parent() == Some(folder));
        for chunk in all_chunks(code).filter(|chunk| !self.sound.contains_key(chunk)) {
            let path = match owner {
                None => chunk_path(folder, code, chunk),
                Some((own, _)) if own.node == chunk.node => folder.join(file_name(chunk)),
                Some(_) => continue,
            };
            self.problems.entry(path).or_insert(Problem::Missing);
        }
    }

    fn chunk_named_in(&self, header: Header, encoding: Encoding) -> Result<ChunkId, Problem> {
        if header.encoding != encoding {
            return Err(Problem::OtherEncoding);
        }
        let node = self
            .manifest
            .code
            .topology()
            .nodes()
            .get(header.chunk.node.index());
        let exists = node.is_some_and(|node| usize::from(header.chunk.index) < node.chunks());
        exists.then_some(header.chunk).ok_or(Problem::DamagedHeader)
    }

    fn chunk_named_by(&self, path: &Path) -> Option<ChunkId> {
        let code = &self.manifest.code;
        let absolute = std::path::absolute(path).ok()?;
        let folder_name = absolute.parent()?.file_name()?.to_str()?;
        let mut chunks = code.chunks(code.topology().find(folder_name).ok()?);
        chunks.find(|&chunk| path.ends_with(file_name(chunk)))
    }
}

fn find_files(folder: &Path) -> io::Result<Vec<Found>> {
    let mut paths = Vec::new();
    for path in entries(folder)? {
        match entries(&path) {
            Ok(inner) if !has_extension(&path) => paths.extend(inner),
            _ => paths.push(path),
        }
    }
    let found = paths.into_iter().map(|path| Found {
        header: read_header(&path),
        path,
    });
    Ok(found
        .filter(|file| file.header.is_ok() || has_extension(&file.path))
        .collect())
}

fn entries(folder: &Path) -> io::Result<BTreeSet<PathBuf>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect()
}

fn has_extension(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| extension == EXTENSION)
}

fn read_header(path: &Path) -> Result<Header, Problem> {
    // Opening a pipe would wait for ever.
    if !fs::metadata(path)?.is_file() {
        return Err(Problem::Foreign);
    }
    let mut bytes = Vec::with_capacity(Header::BYTES);
    File::open(path)?
        .take(Header::BYTES as u64)
        .read_to_end(&mut bytes)?;
    Header::parse(&bytes)
}

fn read_manifest(path: &Path, encoding: Encoding) -> Result<Vec<u8>, Problem> {
    let manifest_bytes = encoding.manifest_bytes as usize;
    if manifest_bytes > MAX_MANIFEST_BYTES {
        return Err(Problem::DamagedHeader);
    }
    let mut bytes = vec![0; Header::BYTES + manifest_bytes];
    File::open(path)?.read_exact(&mut bytes)?;
    bytes.drain(..Header::BYTES);
    let sound = crc64_nvme(&bytes) == encoding.manifest_checksum;
    sound.then_some(bytes).ok_or(Problem::DamagedHeader)
}

fn check_body(path: &Path, encoding: Encoding, expected_bytes: u64) -> Result<(), Problem> {
    read_manifest(path, encoding)?;
    match fs::metadata(path)?.len() {
        bytes if bytes < expected_bytes => Err(Problem::Truncated),
        bytes if bytes > expected_bytes => Err(Problem::TooLong),
        _ => Ok(()),
    }
}

/// The encoding of which the most chunks are here.
fn choose_encoding(folder: &Path, found: &[Found]) -> Result<(Encoding, Manifest), Error> {
    let mut groups: BTreeMap<Encoding, (BTreeSet<ChunkId>, Vec<&Path>)> = BTreeMap::new();
    let mut first_problem = None;
    for file in found {
        match &file.header {
            Ok(header) => {
                let (chunks, paths) = groups.entry(header.encoding).or_default();
                chunks.insert(header.chunk);
                paths.push(&file.path);
            }
            Err(problem) => _ = first_problem.get_or_insert((file.path.as_path(), problem.clone())),
        }
    }
    let mut groups: Vec<_> = (groups.into_iter())
        .map(|(encoding, (chunks, paths))| (chunks.len(), encoding, paths))
        .collect();
    groups.sort_by_key(|&(chunks, ..)| Reverse(chunks));
    if let [(most, _, first), (next, _, second), ..] = groups.as_slice()
        && most == next
    {
        return Err(Error::Ambiguous(first[0].into(), second[0].into()));
    }
    if let Some((_, encoding, paths)) = groups.first() {
        let bytes = paths
            .iter()
            .find_map(|path| read_manifest(path, *encoding).ok());
        if let Some(manifest) = bytes.as_deref().and_then(Manifest::parse) {
            return Ok((*encoding, manifest));
        }
        let problem = read_manifest(paths[0], *encoding).err();
        first_problem = Some((paths[0], problem.unwrap_or(Problem::Foreign)));
    }
    Err(match first_problem {
        Some((path, problem)) => Error::NoSoundHeader {
            path: path.to_owned(),
            problem,
        },
        None => Error::NoChunkFiles(folder.to_owned()),
    })
}
