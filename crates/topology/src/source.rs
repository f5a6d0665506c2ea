//! From the bytes that an editor saved to plain text.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::MAX_FILE_BYTES;
use crate::error::TopologyError;
use crate::problem::{Problem, Problems};

const SAVE_AS_UTF8: &str = "save the file as UTF-8 text";

/// A file's name and its text, with `\n` line ends and no byte-order mark.
#[derive(Debug, Clone)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn load(path: &Path) -> Result<Self, TopologyError> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| {
                let problem = Problem::new(format!("cannot read the topology: {error}"));
                TopologyError::new(problem, &name, "")
            })?;
        Self::decode(&name, &bytes)
    }

    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, TopologyError> {
        let refuse = |problem: Problem| Err(TopologyError::new(problem, name, ""));
        if bytes.len() > MAX_FILE_BYTES {
            let message = format!("a topology may be {} MiB at most", MAX_FILE_BYTES >> 20);
            return refuse(Problem::new(message));
        }
        let text = match bytes {
            [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
                return refuse(Problem::new("the file is in UTF-32").help(SAVE_AS_UTF8));
            }
            [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(bytes, u16::from_be_bytes),
            _ => Some(utf8(name, bytes)?),
        };
        let Some(text) = text else {
            return refuse(Problem::new("the file is not valid UTF-16").help(SAVE_AS_UTF8));
        };
        let text = text.trim_start_matches('\u{feff}');
        Ok(Self {
            name: name.to_owned(),
            text: text.replace("\r\n", "\n").replace('\r', "\n"),
        })
    }

    pub fn error(&self, problems: impl Into<Problems>) -> TopologyError {
        TopologyError::new(problems, &self.name, &self.text)
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    let characters = char::decode_utf16(pairs.iter().copied().map(unit));
    characters.collect::<Result<_, _>>().ok()
}

fn utf8(name: &str, bytes: &[u8]) -> Result<String, TopologyError> {
    let text = str::from_utf8(bytes).map_err(|error| {
        let at = error.valid_up_to();
        let problem = Problem::new(format!("byte 0x{:02X} is not UTF-8", bytes[at]))
            .at(&(at..at + 1), "perhaps a letter of a legacy code page")
            .help(SAVE_AS_UTF8);
        TopologyError::new(problem, name, &String::from_utf8_lossy(bytes))
    })?;
    Ok(text.to_owned())
}
