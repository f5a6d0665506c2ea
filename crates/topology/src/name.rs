//! Node names, which are also folder names.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::MAX_NAME_BYTES;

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
