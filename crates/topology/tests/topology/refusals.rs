use hiercode_topology::{MAX_FILE_BYTES, MAX_NODES, Topology};
use miette::Diagnostic;

use crate::{parsed, shipped_text};

/// Three lines with four sized nodes, to which each case adds its fault from line 4 on.
const NODES: &str = r#"
defaults = { data = 2, parity = 3, shared = 1 }
node = [{ name = "ams" }, { name = "fra" }, { name = "lon" }, { name = "par" }]
"#;
const CHAIN: &str = r#"link = [{ between = ["ams", "fra"] }, { between = ["fra", "lon"], cooperate = false }, { between = ["lon", "par"] }]"#;

#[track_caller]
fn assert_refused(text: &str, line: usize, cause: &str, mend: &str) {
    let error = Topology::parse("test.toml", text.as_bytes()).expect_err("a refusal");
    let help = error
        .help()
        .map(|help| help.to_string())
        .unwrap_or_default();
    assert!(error.message().contains(cause), "{error}");
    assert!(help.contains(mend), "{error}: {help}");
    assert_eq!(error.line(), Some(line), "{error}");
}

fn node(keys: &str) -> String {
    format!("defaults = {{ data = 1, parity = 1 }}\n[[node]]\n{keys}")
}

fn cycle(senders: &str, holders: &str) -> String {
    format!("\n[[cycle]]\nlevel = 2\nsenders = [{senders}]\nholders = [{holders}]")
}

#[test]
fn slips_of_the_pen_get_a_suggestion() {
    assert_refused(&node("name = 'a'\npartiy = 2"), 4, "`partiy`", "`parity`?");
    assert_refused("=", 1, "TOML", "");
    assert_refused("[[nodes]]\nname = 'a'", 1, "`nodes`", "`node`?");
    assert_refused("[node]\nname = 'a'", 1, "a list", "[[node]]");
    assert_refused(
        &node("name = 'a'\nlink = []"),
        4,
        "`link`",
        "top of the file",
    );
    assert_refused(
        &node("name = 'a'\nseed = 1"),
        4,
        "`seed`",
        "top of the file",
    );
    assert_refused(&node("name = 'a'\ndata = '6'"), 4, "whole number", "quotes");
    assert_refused(&node("name = “a”"), 3, "TOML", "straight quotes");
    let link = format!("{NODES}link = [{{ between = ['ams', 'FRa'] }}]");
    assert_refused(&link, 4, "no node `FRa`", "`fra`?");
    let unknown = parsed(NODES).find("tokyo").unwrap_err().to_string();
    assert!(unknown.ends_with("ams, fra, lon, par"), "{unknown}");
}

#[test]
fn numbers_must_be_in_range() {
    for size in [
        "data = 0",
        "parity = -1",
        "shared = 256",
        "drives = 0",
        "data = 99999999999999999999",
    ] {
        assert_refused(&node(&format!("name = 'a'\n{size}")), 4, "must be from", "");
    }
    assert_refused(&format!("seed = 4294967296{NODES}"), 1, "to 4294967295", "");
    for cost in ["0", "-1.5", "nan", "inf", "1e16"] {
        let link = format!("{NODES}link = [{{ between = ['ams', 'fra'], cost = {cost} }}]");
        assert_refused(&link, 4, "above 0", "");
    }
    assert_refused("[[node]]\nname = 'a'\ndata = 1", 2, "no `parity`", "design");
}

#[test]
fn names_must_be_folder_names() {
    let long = "é".repeat(101);
    for name in [
        "", ".", "..", "a/b", "a:b", " a", "a.", "a\\u001b", "\u{3164}", "\u{301}", &long,
    ] {
        assert_refused(
            &node(&format!("name = \"{name}\"")),
            3,
            "cannot name",
            "letters",
        );
    }
    for name in ["東京", "दिल्ली", "São Paulo", "rack_1.a-2", "القاهرة"] {
        assert_eq!(
            parsed(&node(&format!("name = '{name}'"))).nodes()[0].name(),
            name
        );
    }
}

#[test]
fn names_must_differ_by_more_than_case_or_composition() {
    for (a, b) in [
        ("a", "a"),
        ("ams", "AMS"),
        ("é", "e\u{301}"),
        ("straße", "STRASSE"),
        ("οδός", "ΟΔΌΣ"),
    ] {
        let text = node(&format!("name = '{a}'\n[[node]]\nname = '{b}'"));
        assert_refused(&text, 5, "two nodes", "rename");
    }
}

#[test]
fn links_join_two_nodes_once() {
    let links = |ends: &str| format!("{NODES}link = [{{ between = {ends} }}]");
    assert_refused(&links("['ams', 'ams']"), 4, "twice", "another node");
    assert_refused(&links("['ams']"), 4, "exactly two", "each pair");
    let both_ways = links("['ams', 'fra'] },\n{ between = ['fra', 'ams']");
    assert_refused(&both_ways, 5, "linked twice", "both directions");
}

#[test]
fn a_folder_is_one_drive_on_its_host() {
    let one = |drives: &str| node(&format!("name = 'a'\ndrives = [{drives}]"));
    assert_refused(&one("'x', './y/../x/'"), 4, "two drives", "own folder");
    assert_refused(&one("'x'"), 3, "lists only 1", "list more");
    assert_refused(&node("name = 'a'\ndrives = 1"), 3, "counts only 1", "raise");
    assert_refused(&one("'x', ''"), 4, "cannot be a drive", "folder");
    let two = |first: &str, second: &str| {
        let drives = "drives = ['/x', '/y']";
        node(&format!(
            "name = 'a'\n{drives}\n{first}\n[[node]]\nname = 'b'\n{drives}\n{second}"
        ))
    };
    assert_refused(&two("", ""), 8, "two drives", "hosts");
    assert_refused(&two("address = 'h:1'", ""), 8, "two drives", "hosts");
    assert_refused(
        &two("address = 'h:1'", "address = 'h:2'"),
        8,
        "two drives",
        "hosts",
    );
    assert_refused(
        &two("address = 'h:1'", "address = 'H:1'"),
        9,
        "the address",
        "port",
    );
    assert_refused(&two("address = 'h'", ""), 5, "not an address", ":9100");
    assert_eq!(
        parsed(&two("address = 'g:1'", "address = 'h:1'"))
            .nodes()
            .len(),
        2
    );
}

#[test]
fn each_pair_of_sender_and_holder_is_distinct_and_joined() {
    let good = cycle("'ams', 'fra'", "'lon', 'par'");
    let chain = |cycles: &str| format!("{NODES}{CHAIN}{cycles}");
    assert_eq!(parsed(&chain(&good)).cycles().len(), 1);
    assert_refused(
        &chain(&cycle("'ams', 'fra'", "'ams', 'par'")),
        7,
        "itself",
        "holders",
    );
    assert_refused(
        &chain(&cycle("'ams', 'lon'", "'fra', 'par'")),
        7,
        "neighbour",
        "cooperate",
    );
    assert_refused(&chain(&good.repeat(2)), 11, "in two cycles", "shared");
    assert_refused(&format!("{NODES}{good}"), 7, "no path", "add a link");
    assert_refused(&chain(&cycle("'ams'", "'lon'")), 7, "two or more", "");
    assert_refused(
        &chain(&format!("{good}\nshared = [1]")),
        9,
        "each of the 2",
        "one number",
    );
}

#[test]
fn the_shipped_incompatible_files_are_refused() {
    assert_refused(
        &shipped_text("incompatible-overlap"),
        35,
        "holder `b` in common",
        "replace",
    );
    assert_refused(
        &shipped_text("incompatible-chain"),
        65,
        "`h0` to `h3`",
        "add the link",
    );
}

#[test]
fn sizes_must_fit_the_parity_and_the_field() {
    assert_refused(
        &node("name = 'a'\nshared = 2"),
        3,
        "lends more",
        "at least 2",
    );
    let held = format!(
        "{NODES}{CHAIN}{}\nshared = 3",
        cycle("'ams', 'fra'", "'lon', 'par'")
    );
    assert_refused(&held, 3, "3 held for cycles", "at least 4");
    assert_eq!(
        parsed(&node("name = 'a'\ndata = 255")).nodes()[0].chunks(),
        256
    );
    assert_refused(
        &node("name = 'a'\ndata = 255\nshared = 1"),
        3,
        "257 points",
        "lower",
    );
}

#[test]
fn oversized_and_overnested_files_are_refused() {
    let message = |text: String| {
        Topology::parse("f", text.as_bytes())
            .unwrap_err()
            .to_string()
    };
    assert!(message(" ".repeat(MAX_FILE_BYTES + 1)).contains("8 MiB"));
    assert!(message("[[node]]\n".repeat(MAX_NODES + 1)).contains("10000 nodes"));
    assert!(message(format!("node = {}", "[".repeat(100_000))).contains("TOML"));
    assert!(message(format!("a{} = 1", ".a".repeat(100_000))).contains("TOML"));
    assert!(message(String::new()).contains("no nodes"));
}

#[test]
fn control_characters_never_reach_the_terminal() {
    for text in [
        "\"\\u001b[2J\" = 1",
        "x = 1 # \u{1b}[2J",
        "x = 1 # \u{9b}2J \u{202e}",
    ] {
        let error = Topology::parse("\u{1b}.toml", text.as_bytes()).unwrap_err();
        let mut shown = String::new();
        miette::NarratableReportHandler::new()
            .render_report(&mut shown, &error)
            .unwrap();
        assert!(shown.contains("= 1"), "{shown}");
        assert!(
            !shown.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
            "{shown:?}"
        );
    }
}
