//! Files that are too large, too deep or damaged.

use hiercode_import::{MAX_DEPTH, MAX_FILE_BYTES};
use hiercode_topology::MAX_NODES;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};

use crate::{assert_refused, attempt, graphs, import, tables};

#[test]
fn deep_nesting_is_refused() {
    let deep = |start: &str, level: &str| start.to_owned() + &level.repeat(100_000);
    for file in [
        deep("graph [", "a ["),
        deep("<graphml>", "<a>"),
        deep("graph", "{"),
    ] {
        assert_refused(file, &format!("more than {MAX_DEPTH} deep"));
    }
    assert_refused(deep("{\"nodes\":", "["), "recursion limit");
}

#[test]
fn a_small_file_cannot_ask_for_much_memory() {
    let nodes = |count: usize| String::from_iter((0..count).map(|node| format!("n{node} ")));
    assert_refused(
        format!("graph {{ {} }}", nodes(MAX_NODES + 1)),
        "10000 nodes at most",
    );
    assert_refused(
        format!("graph {{ {{{0}}} -- {{{0}}} }}", nodes(2000)),
        "links at most",
    );
    assert_refused(vec![b' '; MAX_FILE_BYTES + 1], "32 MiB at most");
}

#[test]
fn entities_of_a_doctype_are_not_expanded() {
    let file = r#"<!DOCTYPE graphml [<!ENTITY a "text"><!ENTITY b SYSTEM "other.txt">]>
        <graphml><graph><node id="n"><data key="label">&a;&b;</data></node></graph></graphml>"#;
    assert_eq!(crate::labels(&import(file)), ["&a;&b;"]);
}

proptest! {
    #![proptest_config(Config {
        cases: 3000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_file_gives_a_topology_or_a_printable_refusal(
        file in select([&[graphs::GML, graphs::GRAPHML, graphs::DOT, graphs::JSON][..], &tables::EDGE_LISTS, &tables::MATRICES].concat()),
        edits in prop::collection::vec((any::<Index>(), 0..6_usize, select(&b"\n\"\\,;.-&<>[]{}=0e \x1b\xe9"[..])), 1..5),
    ) {
        let mut bytes = file.as_bytes().to_vec();
        for (place, removed, byte) in edits {
            let start = place.index(bytes.len());
            bytes.splice(start..bytes.len().min(start + removed), [byte]);
        }
        let said = match attempt(&bytes, |_| {}) {
            Ok(import) => import.notes.concat(),
            Err(error) => error.to_string(),
        };
        prop_assert!(!said.contains(char::is_control) && !said.contains("no valid topology"), "{said}");
    }
}
