//! The importer through its public interface.

mod graphs;
mod limits;
mod tables;

use hiercode_import::{Import, ImportError, Options};

fn attempt(
    file: impl AsRef<[u8]>,
    change: impl FnOnce(&mut Options),
) -> Result<Import, ImportError> {
    let mut options = Options::default();
    change(&mut options);
    Import::new("test", file.as_ref(), &options)
}

#[track_caller]
fn import(file: impl AsRef<[u8]>) -> Import {
    attempt(file, |_| {}).expect("a readable file")
}

/// Each link as `a–b cost`.
fn links(import: &Import) -> Vec<String> {
    let network = import.draft.network();
    let links = network.links().iter().map(|link| {
        let ends = link.between().map(|end| network.name(end));
        format!("{} {}", ends.join("–"), link.cost())
    });
    links.collect()
}

fn labels(import: &Import) -> Vec<&str> {
    let ids = import.draft.network().ids();
    ids.filter_map(|id| import.draft.label(id)).collect()
}

#[track_caller]
fn assert_noted(import: &Import, parts: &[&str]) {
    let notes = import.notes.join("\n");
    for part in parts {
        assert!(notes.contains(part), "{part} is not in\n{notes}");
    }
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, cause: &str) {
    let message = attempt(file, |_| {}).expect_err("a refusal").to_string();
    assert!(message.contains(cause), "{message}");
}
