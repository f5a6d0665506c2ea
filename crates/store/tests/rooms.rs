//! The store's modules stay in the order that `lib.rs` gives them, and each type's methods at home.

#![allow(clippy::unwrap_used, reason = "in a test, a panic is the report")]

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(name)
}

/// The code of a top-level module with all its files, less comments.
fn code_of(module: &str) -> String {
    let files = match fs::read_dir(source(module)) {
        Ok(entries) => entries.map(|entry| entry.unwrap().path()).collect(),
        Err(_) => vec![source(&format!("{module}.rs"))],
    };
    let text: String = files
        .iter()
        .map(|file| fs::read_to_string(file).unwrap())
        .collect();
    let lines = text
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    lines.collect::<Vec<_>>().join("\n")
}

/// Each module, with the number of its group in `lib.rs`.
fn groups() -> BTreeMap<String, usize> {
    let lib = fs::read_to_string(source("lib.rs")).unwrap();
    let mut groups = BTreeMap::new();
    for (number, paragraph) in lib.split("\n\n").enumerate() {
        let declared = paragraph
            .lines()
            .filter_map(|line| line.strip_prefix("mod "));
        groups.extend(declared.map(|name| (name.trim_end_matches(';').to_owned(), number)));
    }
    assert!(groups.len() > 10, "{groups:?}");
    groups
}

fn first_word(text: &str) -> &str {
    let end = text.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
    &text[..end.unwrap_or(text.len())]
}

#[test]
fn a_module_uses_only_those_before_it() {
    let groups = groups();
    for (module, group) in &groups {
        let code = code_of(module);
        let is_one_file = !source(module).is_dir();
        let way_round = if is_one_file {
            "use super::"
        } else {
            "use super::super"
        };
        assert!(
            !code.lines().any(|line| line.starts_with(way_round)),
            "{module} has `{way_round}`"
        );
        for used in code.split("crate::").skip(1).map(first_word) {
            let is_allowed = used == module || groups.get(used).is_some_and(|other| other < group);
            assert!(is_allowed, "{module} uses crate::{used}");
        }
    }
}

#[test]
fn a_type_has_methods_only_in_the_module_that_defines_it() {
    for module in groups().keys() {
        let code = code_of(module);
        let is_defined = |name: &str| {
            let after = |keyword| {
                code.split(keyword)
                    .skip(1)
                    .any(|rest| first_word(rest) == name)
            };
            after("struct ") || after("enum ")
        };
        let blocks = code.lines().filter_map(|line| line.strip_prefix("impl"));
        for block in blocks.filter(|block| !block.contains(" for ")) {
            let without_generics = block
                .strip_prefix(' ')
                .or_else(|| Some(block.split_once("> ")?.1));
            let name = first_word(without_generics.unwrap());
            assert!(is_defined(name), "{module} gives methods to {name}");
        }
    }
}
