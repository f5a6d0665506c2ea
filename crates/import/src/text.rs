//! From bytes in any encoding to text with `\n` line ends, and a cursor over such text.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::MAX_FILE_BYTES;
use crate::error::{Fault, Result, quoted};
use crate::notes::Notes;

const PROLOG_BYTES: usize = 200;

pub(crate) fn decode(bytes: &[u8], named: Option<&str>, notes: &mut Notes) -> Result<String> {
    refuse_other_files(bytes)?;
    let encoding = match (Encoding::for_bom(bytes), named, bytes) {
        (Some((marked, _)), ..) => marked,
        (_, Some(name), _) => Encoding::for_label_no_replacement(name.as_bytes())
            .ok_or_else(|| Fault::new(format!("there is no encoding {}", quoted(name))))?,
        (.., [1..=0xff, 0, ..]) => UTF_16LE,
        (.., [0, 1..=0xff, ..]) => UTF_16BE,
        _ => declared_in_xml(bytes).unwrap_or_else(|| guessed(bytes, notes)),
    };
    let (text, is_malformed) = encoding.decode_with_bom_removal(bytes);
    if is_malformed {
        let name = encoding.name();
        return Err(Fault::new(format!(
            "it is not valid {name}; save it as UTF-8"
        )));
    }
    if text.contains('\0') {
        return Err(Fault::new("it is not a text file"));
    }
    // Old DOS programs end a file with Control-Z.
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches('\u{1a}');
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

fn refuse_other_files(bytes: &[u8]) -> Result<()> {
    Err(Fault::new(match bytes {
        _ if bytes.len() > MAX_FILE_BYTES => {
            format!(
                "a file to import may be {} MiB at most",
                MAX_FILE_BYTES >> 20
            )
        }
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "it is a workbook or an archive; save the sheet as CSV, or unpack it".into()
        }
        [0x1f, 0x8b, ..] => "it is compressed; unpack it with gunzip".into(),
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            "it is in UTF-32; save it as UTF-8".into()
        }
        _ => return Ok(()),
    }))
}

/// A legacy encoding that `<?xml … encoding="…"?>` names. A claim of Unicode tells nothing new.
fn declared_in_xml(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(PROLOG_BYTES)]);
    let (prolog, _) = start.strip_prefix("<?xml")?.split_once("?>")?;
    let name = prolog.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label_no_replacement(name.as_bytes())
        .filter(|encoding| encoding.output_encoding() != UTF_8)
}

fn guessed(bytes: &[u8], notes: &mut Notes) -> &'static Encoding {
    if str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    notes.add("The file is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.");
    WINDOWS_1252
}

/// The text that is still to be read, and the line on which it begins.
#[derive(Clone)]
pub(crate) struct Cursor<'a> {
    pub rest: &'a str,
    pub line: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            rest: text,
            line: 1,
        }
    }

    pub fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.floor_char_boundary(bytes));
        self.line += taken.matches('\n').count();
        taken
    }

    pub fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        self.take(self.rest.find(|next| !belongs(next)).unwrap_or(usize::MAX))
    }

    /// Passes white space, and comments in the styles of C and of the shell.
    pub fn skip_blanks(&mut self) {
        loop {
            self.take_while(char::is_whitespace);
            if self.rest.starts_with('#') || self.rest.starts_with("//") {
                self.take_while(|next| next != '\n');
            } else if let Some(comment) = self.rest.strip_prefix("/*") {
                self.take(comment.find("*/").map_or(usize::MAX, |end| end + 4));
            } else {
                return;
            }
        }
    }
}
