use hiercode_topology::Topology;

use crate::{parsed, shipped_text};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn files_as_editors_save_them_give_the_same_topology() {
    let clean = shipped_text("four-sites").replace("fra", "Köln");
    let marked = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let variants = [
        clean.replace('\n', "\r").into_bytes(),
        clean.replacen('ö', "o\u{308}", 2).into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        utf16(&clean, u16::to_be_bytes),
        marked.into_bytes(),
    ];
    for bytes in variants {
        assert_eq!(
            Topology::parse("saved.toml", &bytes).unwrap(),
            parsed(&clean)
        );
    }
}

#[test]
fn a_legacy_code_page_is_refused_and_not_guessed() {
    let error = Topology::parse("old.toml", b"[[node]]\nname = 'K\xf6ln'").unwrap_err();
    assert_eq!(error.to_string(), "old.toml:2: byte 0xF6 is not UTF-8");
}
