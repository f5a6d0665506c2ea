//! Checks an XML body before s3s reads it, because s3s skips whatever it does not know.

use quick_xml::events::Event;
use s3s::{S3Error, S3Result, s3_error};

use super::guard::not_implemented;

const MAX_ELEMENTS: usize = 100_000;

/// Elements that S3 defines, and that ask for something the server does not do.
const UNSUPPORTED_ELEMENTS: [(&str, &str); 8] = [
    ("Bucket", "A directory bucket"),
    ("Location", "A directory bucket"),
    ("Tags/Tag", "Tagging a bucket"),
    ("Part/ChecksumMD5", "MD5 in parts"),
    ("Part/ChecksumSHA512", "SHA512 in parts"),
    ("Part/ChecksumXXHASH64", "XXHASH64 in parts"),
    ("Part/ChecksumXXHASH3", "XXHASH3 in parts"),
    ("Part/ChecksumXXHASH128", "XXHASH128 in parts"),
];

/// Bounds the shape of a document, and refuses elements other than the `fields` and those that
/// contain them. A field is a path from below the root, such as `Object/Key`.
pub fn check(document: &[u8], fields: &[&str]) -> S3Result<()> {
    let no_xml = || malformed("is not well-formed XML. To store it, PUT it at /BUCKET/KEY");
    let mut reader = quick_xml::Reader::from_reader(document);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut elements) = (Vec::new(), 0);
    loop {
        match reader.read_event().map_err(|_| no_xml())? {
            Event::Start(element) => {
                open.push(String::from_utf8_lossy(element.name().as_ref()).into_owned());
                elements += 1;
                if open.len() > 1 {
                    check_element(&open[1..].join("/"), fields)?;
                }
            }
            Event::End(_) => drop(open.pop()),
            Event::Text(text) if !text.trim_ascii().is_empty() => match open.split_first() {
                None => return Err(no_xml()),
                Some((_, path)) if fields.contains(&&*path.join("/")) => {}
                Some(_) => return Err(malformed("has text where only elements belong")),
            },
            // s3s would skip CDATA, and so take one key for another.
            Event::CData(_) | Event::DocType(_) => return Err(malformed("has CDATA or a DOCTYPE")),
            Event::Eof if elements == 0 && !document.is_empty() => return Err(no_xml()),
            Event::Eof => return Ok(()),
            _ => {}
        }
        if elements > MAX_ELEMENTS {
            return Err(malformed("has too many elements"));
        }
    }
}

fn check_element(path: &str, fields: &[&str]) -> S3Result<()> {
    let leads_to = |field: &&str| {
        let rest = field.strip_prefix(path);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    if fields.iter().any(leads_to) {
        return Ok(());
    }
    match UNSUPPORTED_ELEMENTS.iter().find(|(name, _)| *name == path) {
        Some((_, feature)) => Err(not_implemented(feature)),
        None => Err(malformed(&format!("has the unknown element {path:.100}"))),
    }
}

fn malformed(problem: &str) -> S3Error {
    s3_error!(MalformedXML, "The body {problem}.")
}
