//! `import`, `design`, `plan` and `drill`, as a user runs them.

mod planning {
    mod advice;
    mod import;
}

use std::fs;
use std::process::Output;

use assert_cmd::cargo::cargo_bin_cmd;
use serde_json::{Value, json};

/// Runs a command line, whose words have no spaces, and checks its exit code.
#[track_caller]
fn run(line: &str, exit_code: i32) -> Output {
    piped(line, "", exit_code)
}

/// As [`run`], with this on stdin.
#[track_caller]
fn piped(line: &str, input: &str, exit_code: i32) -> Output {
    let mut command = cargo_bin_cmd!("hiercode");
    let output = command
        .args(line.split(' '))
        .write_stdin(input)
        .output()
        .expect("the binary runs");
    assert_eq!(output.status.code(), Some(exit_code), "{line}: {output:?}");
    output
}

#[track_caller]
fn stdout(line: &str) -> String {
    text(run(line, 0).stdout)
}

fn text(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).expect("UTF-8")
}

#[track_caller]
fn json_of(line: &str, exit_code: i32) -> Value {
    serde_json::from_slice(&run(&format!("{line} --json"), exit_code).stdout).expect("JSON")
}

#[track_caller]
fn assert_refused(line: &str, cause: &str) {
    let output = run(line, 2);
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        message.contains(cause) && output.stdout.is_empty(),
        "{line}: {message}"
    );
}

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array()
        .expect("a list")
        .iter()
        .map(|row| row[key].clone())
        .collect()
}

#[test]
fn plan_predicts_the_ratio_for_uneven_homes() {
    let plan = |homes| format!("plan topologies/four-sites.toml --homes {homes}");
    for homes in [
        "ams=50,fra=50,lon=0",
        "par=1e12,ams=1e12",
        "ams=50%,fra=50%",
    ] {
        assert_eq!(json_of(&plan(homes), 0)["expected_ratio"], 2.0);
    }
    for (homes, cause) in [
        ("ams=1,zrh=1", "zrh"),
        ("ams=1,ams=2", "names ams twice"),
        ("ams=0", "no node any data"),
        ("ams", "such as ams=70"),
        ("ams=-1", "from 0 up"),
        ("ams=NaN", "from 0 up"),
    ] {
        assert_refused(&plan(homes), cause);
    }
}

#[test]
fn the_manual_shows_what_the_commands_print() {
    let mut examples = 0;
    for page in [
        "docs/planning.md",
        "docs/code.md",
        "docs/topology.md",
        "docs/import.md",
        "docs/shapes.md",
    ] {
        let text = fs::read_to_string(page).unwrap();
        for block in text.split("```console\n$ hiercode ").skip(1) {
            let (line, rest) = block.split_once('\n').unwrap();
            let output = cargo_bin_cmd!("hiercode")
                .args(line.split(' '))
                .output()
                .unwrap();
            let printed = String::from_utf8([output.stderr, output.stdout].concat()).unwrap();
            let shown = rest.split("```").next().unwrap();
            for line in shown.lines().filter(|&line| line != "…") {
                assert!(
                    printed.contains(line),
                    "{page} has `{line}`, not in\n{printed}"
                );
            }
            examples += 1;
        }
    }
    assert!(examples >= 5);
}

#[test]
fn the_manuals_pictures_are_current() {
    for name in ["four-sites", "twelve-nodes"] {
        let stored = fs::read_to_string(format!("docs/images/{name}.svg")).unwrap();
        assert_eq!(
            stdout(&format!("plan topologies/{name}.toml --svg")),
            stored
        );
    }
}

#[test]
fn plan_as_json_has_the_nodes_and_the_comparison() {
    let plan = json_of(
        "plan topologies/four-sites.toml --node ams --node-afr 1%",
        0,
    );
    assert_eq!(plan["overhead"], 40.0 / 24.0);
    let levels = json!([
        {"level": 0, "helpers": [], "reach": ["ams"]},
        {"level": 1, "helpers": ["fra", "lon", "par"], "reach": ["ams", "fra", "lon", "par"]},
    ]);
    let ams = json!({
        "name": "ams", "data": 6, "parity": 4, "shared": 2,
        "hierarchy": [2, 10], "levels": levels, "survives_own_loss": true,
    });
    assert_eq!(plan["nodes"][0], ams);
    assert_eq!(plan["survival"]["fatal_set_count"], 6);
    let schemes = column(&plan["comparison"]["schemes"], "scheme");
    assert_eq!(
        schemes,
        json!(["hierarchical", "replication", "stretched", "local", "xor"])
    );
    assert_eq!(plan["comparison"]["schemes"][1]["overhead"], 2.5);
    assert_eq!(plan["comparison"]["schemes"][4]["link_cost"]["write"], 2.5);
    assert_eq!(column(&plan["node"]["lambda"], "recovers"), json!([2, 10]));
    assert!(plan["risk"]["yearly_loss"].as_f64().unwrap() > 0.0);
}

#[test]
fn pictures_go_to_files_but_never_over_a_topology() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name: &str| folder.path().join(name).display().to_string();
    let (file, page, dot) = (at("sites"), at("plan.html"), at("plan.dot"));
    fs::copy("topologies/four-sites.toml", &file).unwrap();
    assert!(stdout(&format!("plan {file} --report {page} --dot {dot}")).contains("1.67x"));
    assert!(fs::read_to_string(&page).unwrap().contains("<h3>ams</h3>"));
    assert!(
        fs::read_to_string(&dot)
            .unwrap()
            .contains("\"ams\" -- \"fra\"")
    );

    assert_refused(
        &format!("plan {file} --svg {}", at("./sites")),
        "names a topology",
    );
    assert_refused(
        &format!("plan {file} --svg {dot} --dot {dot}"),
        "two outputs",
    );
    assert_refused(&format!("plan {file} --svg --json"), "two outputs");
    assert_refused(
        &format!("plan {file} --svg {}", at("no/such.svg")),
        "cannot write",
    );
    assert_eq!(
        fs::read(file).unwrap(),
        fs::read("topologies/four-sites.toml").unwrap()
    );
}

#[test]
fn drill_gives_each_level_and_fails_when_data_is_lost() {
    let v2 = |chunks: &str| {
        let drill = json_of(
            &format!("drill topologies/twelve-nodes.toml --erase v2:{chunks}"),
            0,
        );
        drill["nodes"][1]["level"].clone()
    };
    assert_eq!(["0,1", "0-6", "0-7", "all"].map(v2), [0, 1, 2, 3]);
    let lost = json_of(
        "drill topologies/four-sites.toml --erase ams:0,1,2 --erase fra:all",
        1,
    );
    assert_eq!(
        column(&lost["nodes"], "level"),
        json!(["lost", "lost", 0, 0])
    );
    let whole = json_of("drill topologies/four-sites.toml --erase ams:all", 0);
    assert_eq!(column(&whole["nodes"], "chunks_sent"), json!([18, 0, 0, 0]));
}

#[test]
fn trials_follow_their_seed_and_the_binomial_law() {
    let trials = |seed: u8| {
        json_of(
            &format!("drill topologies/one-node.toml --trials 2000 --drive-loss 0.5 --seed {seed}"),
            0,
        )
    };
    let first = trials(1);
    assert_eq!(first, trials(1));
    assert_ne!(first["levels"], trials(2)["levels"]);
    let [low, high] = [0, 1].map(|end| first["loss_interval"][end].as_f64().unwrap());
    assert!(
        (low..high).contains(&(638.0 / 1024.0)),
        "five or more of ten: {first}"
    );
}

#[test]
fn design_prints_a_topology_or_says_why_not() {
    let four_sites = fs::read_to_string("topologies/four-sites.toml").unwrap();
    let design = "design topologies/four-sites.toml --local-drives 2 --survive-nodes";
    assert_eq!(stdout(&format!("{design} 1")), four_sites);
    assert_eq!(json_of(&format!("{design} 2"), 0)["overhead"], 56.0 / 24.0);
    assert!(run(&format!("{design} 4"), 1).stdout.is_empty());
}

#[test]
fn bad_input_is_named() {
    let cases = [
        ("plan --node asm", "did you mean `ams`?"),
        ("plan --drive-afr 2", "2%"),
        ("plan --drive-afr 0", "above 0"),
        (
            "plan --node-afr 0.1 --repair-hours nan",
            "a minute to a year",
        ),
        ("plan --repair-hours 3", "--drive-afr"),
        ("drill --erase ams", "NODE:all"),
        ("drill --erase ams:2-1", "NODE:all"),
        ("drill --erase ams:10", "0 to 9"),
        ("drill --erase \u{1b}c:1", "\\u{1b}c"),
        ("drill --trials 5", "--drive-loss"),
        ("drill --node-loss 0.1", "--trials"),
        ("design --levels 0", "--levels"),
    ];
    for (line, cause) in cases {
        assert_refused(&format!("{line} topologies/four-sites.toml"), cause);
    }
    assert_refused("plan no-such.toml", "cannot read");
    assert_refused(
        "design topologies/incompatible-overlap.toml",
        "overlap.toml:35",
    );
}
