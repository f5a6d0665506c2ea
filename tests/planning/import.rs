//! `hiercode import`, and labels on their way through the other commands.

use serde_json::{Value, json};

use crate::{assert_refused, column, piped, text};

const TABLE: &str =
    "from,to,ms\n\"Washington, DC\",Zurich (ETH),90\nZurich (ETH),Oslo,30\nOslo,Oslo,1\n";

#[test]
fn an_imported_file_is_ready_for_design() {
    let imported = piped("import - --data 4 --drives 10", TABLE, 0);
    let notes = text(imported.stderr);
    assert!(
        notes.contains("`Zurich (ETH)` is now `Zurich ETH`") && notes.contains("Self-loops"),
        "{notes}"
    );
    let file = text(imported.stdout);
    assert_eq!(file.matches("data = 4\ndrives = 10\n").count(), 3, "{file}");

    let designed = text(piped("design -", &file, 0).stdout);
    let plan: Value = serde_json::from_slice(&piped("plan - --json", &designed, 0).stdout).unwrap();
    assert_eq!(plan["survival"]["any_nodes"], 1);
    assert_eq!(
        column(&plan["nodes"], "label"),
        json!(["Washington, DC", "Zurich (ETH)", null])
    );
}

#[test]
fn import_reports_as_json_too() {
    let report: Value = serde_json::from_slice(&piped("import - --json", TABLE, 0).stdout).unwrap();
    assert_eq!(
        report["nodes"][0],
        json!({"name": "Washington DC", "label": "Washington, DC"})
    );
    assert_eq!(column(&report["links"], "cost"), json!([90.0, 30.0]));
    assert_eq!(report["topology"], text(piped("import -", TABLE, 0).stdout));
}

#[test]
fn other_commands_point_to_import_but_not_for_a_faulty_topology() {
    let networks = [
        TABLE,
        "graph [ node [ id 1 ] ]",
        "graph { a -- b }",
        "<graphml/>",
        r#"{"nodes": []}"#,
    ];
    for command in ["plan -", "design -"] {
        let points_to_import =
            |file| text(piped(command, file, 2).stderr).contains("hiercode import");
        assert!(networks.into_iter().all(points_to_import));
        assert!(!points_to_import("node = [{ name = 'a' }, { name = b }]"));
    }
}

#[test]
fn bad_input_to_import_is_named() {
    assert_refused("import no-such.gml", "cannot read");
    assert_refused(
        "import topologies/four-sites.toml",
        "a topology file already",
    );
    assert_refused("import a.csv --data 0", "--data");
    assert_refused("import a.csv --drives 6", "no room for parity");
    assert_refused("import a.csv --format xlsx", "graphml");
}

#[test]
fn a_label_is_shown_and_stays_text() {
    let file = r#"node = [{ name = "a", data = 1, parity = 1, label = "<b>\"\\N&\u001b[m" }]"#;
    let shown = |line: &str| text(piped(line, file, 0).stdout);
    assert!(shown("plan -").contains(r#"a “<b>"\N& [m”"#));
    assert!(shown("drill -").contains(r#"a “<b>"\N& [m”"#));
    assert!(shown("plan - --dot").contains(r#"[label="<b>\"\\N&amp; [m\n1+1"#));
    for markup in [shown("plan - --svg"), shown("plan - --report -")] {
        assert!(
            markup.contains(r">&lt;b&gt;&quot;\N&amp; [m<") && !markup.contains("<b>\""),
            "{markup}"
        );
    }
}
