//! Node names, which are also folder names, and the labels that stand for them.

use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::error::steers_terminal;
use crate::{MAX_LABEL_BYTES, MAX_NAME_BYTES};

/// Room for the number that tells equal names apart.
const SUFFIX_BYTES: usize = 10;

/// A valid name for each text, no two of them alike. A text that is a valid name is kept as it is,
/// unless an earlier one has taken it.
///
/// ```
/// let names = hiercode_topology::names_for(&["Zurich (ETH)", "Oslo", "OSLO", "?"]);
/// assert_eq!(names, ["Zurich ETH", "Oslo", "OSLO-2", "node"]);
/// ```
pub fn names_for(texts: &[impl AsRef<str>]) -> Vec<String> {
    let mut names: Vec<String> = texts.iter().map(|text| composed(text.as_ref())).collect();
    let mut taken = HashSet::new();
    let is_unfit = |name: &&mut String| fault(name).is_some() || !taken.insert(folded(name));
    let unfit: Vec<&mut String> = names.iter_mut().filter(is_unfit).collect();
    let mut last_numbers = HashMap::new();
    for name in unfit {
        let stem = mended(name);
        let number = last_numbers.entry(folded(&stem)).or_insert(1);
        name.clone_from(&stem);
        while !taken.insert(folded(name)) {
            *number += 1;
            *name = format!("{stem}-{number}");
        }
    }
    names
}

fn mended(text: &str) -> String {
    let text = text.replace(['\'', '’'], "");
    let words = text.split(|character| character == ' ' || !allowed(character));
    let words: Vec<&str> = words.filter(|word| !word.is_empty()).collect();
    let name = composed(&words.join(" "));
    let name =
        name.trim_start_matches(|first| matches!(first, '.' | ' ') || is_combining_mark(first));
    let name = &name[..name.floor_char_boundary(MAX_NAME_BYTES - SUFFIX_BYTES)];
    match name.trim_end_matches(['.', ' ']) {
        "" => "node".into(),
        name => name.into(),
    }
}

/// A text as a node's label: with spaces for control characters, and cut to [`MAX_LABEL_BYTES`].
/// A blank text gives none.
pub fn label_for(text: &str) -> Option<String> {
    // XML has no way to write the last two.
    let is_unprintable =
        |character| steers_terminal(character) || matches!(character, '\u{fffe}' | '\u{ffff}');
    let text = text.replace(is_unprintable, " ");
    let label = text[..text.floor_char_boundary(MAX_LABEL_BYTES)].trim();
    (!label.is_empty()).then(|| label.to_owned())
}

/// The one spelling (NFC) of a name whose accents may be typed in several ways.
pub(crate) fn composed(name: &str) -> String {
    name.nfc().collect()
}

/// What is left of a name when case and composition are ignored, as some file systems do.
pub(crate) fn folded(name: &str) -> String {
    // Going through both cases joins pairs such as ß and ss, or σ and ς.
    let lower = name.nfkd().collect::<String>().to_lowercase();
    lower.to_uppercase().to_lowercase().nfkd().collect()
}

/// Why this cannot name a node, if it cannot.
pub(crate) fn fault(name: &str) -> Option<String> {
    if name.is_empty() {
        return Some("it is empty".into());
    }
    if name.len() > MAX_NAME_BYTES {
        return Some(format!("it is longer than {MAX_NAME_BYTES} bytes"));
    }
    if let Some(character) = name.chars().find(|&character| !allowed(character)) {
        return Some(format!("it contains {character:?}"));
    }
    if name.starts_with(['.', ' ']) || name.ends_with(['.', ' ']) {
        return Some("it begins or ends with a dot or a space".into());
    }
    let bare_accent = name.starts_with(is_combining_mark);
    bare_accent.then(|| "it begins with a combining mark".into())
}

fn allowed(character: char) -> bool {
    // Unicode counts these fillers and selectors as letters or marks, but they print as nothing.
    let invisible = matches!(
        character,
        '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{ffa0}'
    );
    let letter = character.is_alphanumeric() || is_combining_mark(character);
    (letter && !invisible) || matches!(character, '-' | '_' | '.' | ' ')
}

/// The candidate that `word` most likely is a slip for.
pub(crate) fn nearest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    if word.len() > 2 * MAX_NAME_BYTES {
        return None;
    }
    let word = folded(word.trim());
    let tolerance = word.chars().count().div_ceil(3);
    let slips = |candidate: &str| {
        let candidate = folded(candidate);
        let abbreviates = |short: &str, long: &str| short.len() >= 3 && long.starts_with(short);
        let slips = strsim::osa_distance(&word, &candidate);
        let related = abbreviates(&word, &candidate) || abbreviates(&candidate, &word);
        (slips <= tolerance || related).then_some(slips)
    };
    let close = candidates
        .into_iter()
        .filter_map(|candidate| Some((slips(candidate)?, candidate)));
    close.min_by_key(|&(slips, _)| slips).map(|(_, name)| name)
}
