//! What the user is told beside the result.

const MAX_LISTED: usize = 12;

#[derive(Default)]
pub(crate) struct Notes(Vec<String>);

impl Notes {
    pub fn add(&mut self, sentence: impl Into<String>) {
        self.0.push(sentence.into());
    }

    /// One sentence for all cases of a kind, if there are any.
    pub fn add_cases(&mut self, what: &str, cases: impl IntoIterator<Item = String>) {
        let cases: Vec<String> = cases.into_iter().collect();
        if !cases.is_empty() {
            self.add(format!("{what} ({}): {}.", cases.len(), list(&cases)));
        }
    }

    pub fn into_sentences(self) -> Vec<String> {
        self.0
    }
}

/// The first few items, and how many more there are.
pub(crate) fn list(items: &[String]) -> String {
    match items.split_at_checked(MAX_LISTED) {
        Some((first, rest @ [_, ..])) => format!("{} and {} more", first.join(", "), rest.len()),
        _ => items.join(", "),
    }
}
