//! `spray`, `collect` and `sim`, as a user runs them.
#![allow(clippy::unwrap_used, reason = "the helpers of tests may panic too")]

mod shell;

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::json;

use self::shell::Shell;

impl Shell {
    /// With `count` different files in the folder `in`.
    fn with_files(count: usize) -> Self {
        let shell = Self::new();
        for number in 0..count {
            shell.write(
                format!("in/{number}.txt"),
                format!("reading {number};").repeat(number % 50),
            );
        }
        shell
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn count(&self, folder: &str) -> usize {
        fs::read_dir(self.path(folder)).unwrap().count()
    }
}

#[test]
fn any_k_entries_restore_k_files() {
    let shell = Shell::with_files(20);
    shell.run(0, "hiercode spray in/* --nodes 50 --out nodes");
    assert_eq!(shell.count("nodes"), 50);
    shell.run(
        0,
        "hiercode collect nodes/node-[24]* --out a && diff -r in a",
    );
    let run = shell.run(
        0,
        "hiercode collect nodes/node-[03]* --out b --decoder wiedemann --json",
    );
    assert_eq!(run.json()["decoder"], "wiedemann");
    shell.run(0, "diff -r in b");
}

#[test]
fn a_seed_fixes_the_entries_whatever_the_order_of_the_files() {
    let shell = Shell::with_files(3);
    shell.run(0, "hiercode spray in/* --nodes 5 --seed 7 --out a");
    shell.run(
        0,
        "hiercode spray in/2.txt in/1.txt in/0.txt ./in/1.txt --nodes 5 --seed 7 --out b",
    );
    shell.run(0, "hiercode spray in/* --nodes 5 --seed 8 --out c");
    shell.run(0, "diff -r a b && ! diff -r a c");
}

#[test]
fn a_single_file_comes_back_from_any_single_entry() {
    for contents in ["", "odd"] {
        let shell = Shell::new();
        shell.write("only", contents);
        shell.run(0, "hiercode spray only --nodes 3 --out nodes");
        shell.run(0, "for e in nodes/*; do hiercode collect $e --out out && cmp only out/only && rm out/only || exit 1; done");
    }
}

#[test]
fn too_few_entries_give_what_they_determine_and_an_estimate() {
    let shell = Shell::with_files(20);
    shell.run(0, "hiercode spray in/* --nodes 50 --out nodes");
    let run = shell.run(1, "hiercode collect nodes/node-1* --out out --json");
    assert!(
        run.stderr.contains("about 9 more entries"),
        "{}",
        run.stderr
    );
    assert_eq!(run.json()["restored"], json!(["0.txt"]), "it is empty");
    assert_eq!(shell.count("out"), 1);
    shell.run(
        0,
        "hiercode collect nodes/node-[12]* --out out && diff -r in out",
    );
}

#[test]
fn damaged_repeated_and_foreign_entries_are_named_and_skipped() {
    let shell = Shell::with_files(3);
    shell.run(0, "hiercode spray in/* --nodes 6 --out nodes");
    shell.write("other/1.txt", "another");
    shell.run(0, "hiercode spray other/1.txt --nodes 6 --out foreign");
    shell.run(
        0,
        "head -c 170 nodes/node-0.spray > cut; cp nodes/node-1.spray twin; mkfifo pipe",
    );
    let line = "hiercode collect foreign/node-0.spray cut nodes/node-[123]* twin pipe gone in/2.txt --out out";
    let run = shell.run(0, line);
    for expected in [
        "node-0.spray: foreign",
        "cut: damaged",
        "twin: repeated",
        "pipe: unreadable: it is not a regular file",
        "gone: unreadable",
        "2.txt: not an entry",
    ] {
        assert!(run.stderr.contains(expected), "{expected}: {}", run.stderr);
    }
    shell.run(0, "diff -r in out");
    shell.run(1, "hiercode collect cut --out none");
    shell.run(2, "hiercode collect gone in/2.txt --out none");
}

#[test]
fn odd_and_equal_names_come_back() {
    let shell = Shell::new();
    let names: [&[u8]; 6] = [
        b"-dash",
        b"new\nline",
        b"\x1b[31m",
        b"latin\xe9",
        &[b'x'; 255],
        b"deep/er/.hidden",
    ];
    for name in names {
        shell.write(Path::new("in").join(OsStr::from_bytes(name)), name);
    }
    shell.run(0, "hiercode spray in --nodes 7 --out nodes");
    let run = shell.run(1, "hiercode collect nodes/node-0.spray --out out");
    assert!(!run.stderr.contains('\x1b') && run.stderr.contains(r"latin\xe9"));
    shell.run(0, "hiercode collect nodes --out out && diff -r in out/in");

    shell.write("east/log", "one");
    shell.write("west/log", "two");
    shell.run(
        0,
        "hiercode spray east/log west/log --nodes 2 --out logs && hiercode collect logs --out both",
    );
    assert_eq!(
        [shell.read("both/east/log"), shell.read("both/west/log")],
        ["one", "two"]
    );
}

#[test]
fn collect_replaces_nothing_unasked_and_follows_no_link_out() {
    let shell = Shell::with_files(3);
    shell.run(0, "hiercode spray in --nodes 3 --out nodes");
    shell.write("out/in/1.txt", "mine");
    let run = shell.run(1, "hiercode collect nodes --out out");
    assert!(run.stderr.contains("--force"));
    assert_eq!(shell.read("out/in/1.txt"), "mine");

    shell.write("elsewhere/precious", "mine");
    symlink(shell.path("elsewhere/precious"), shell.path("out/in/link")).unwrap();
    shell.run(0, "mv out/in/link out/in/2.txt && hiercode collect nodes --out out --force && diff -r in out/in");
    shell.run(
        1,
        "rm -r out/in && ln -s ../elsewhere out/in && hiercode collect nodes --out out --force",
    );
    assert_eq!(
        (shell.count("elsewhere"), &*shell.read("elsewhere/precious")),
        (1, "mine")
    );
}

#[test]
fn sources_may_append_at_the_same_time() {
    let shell = Shell::with_files(6);
    shell.run(
        0,
        "for f in in/*; do hiercode spray $f --append --nodes 10 --out nodes & done; wait",
    );
    assert_eq!(shell.count("nodes"), 10);
    shell.run(
        0,
        "hiercode collect nodes/node-[4-9]* --out out && diff -r in out",
    );
}

#[test]
fn spray_reports_the_bytes_that_it_writes() {
    let shell = Shell::with_files(30);
    shell.write("late", "a late reading");
    for arguments in ["in --nodes 60 --degree 3", "late --append"] {
        let report = shell.run(0, &format!("hiercode spray {arguments} --out nodes --json"));
        let written = shell.run(0, "cat nodes/* | wc -c");
        assert_eq!(report.json()["stored_bytes"], written.json());
    }
}

#[test]
fn the_fountain_works_on_more_entries_than_can_be_open() {
    let shell = Shell::with_files(300);
    let run = shell.run(0, "ulimit -n 40; RAYON_NUM_THREADS=4 hiercode spray in/* --code fountain --epsilon 0.5 --nodes 500 --out nodes --json");
    assert_eq!(run.json()["field"], "gf2");
    let run = shell.run(
        1,
        "ulimit -n 40; RAYON_NUM_THREADS=4 hiercode collect nodes/node-[0-3]* --out out --json",
    );
    assert!(run.json()["restored"].as_array().unwrap().len() > 280);
    shell.run(
        0,
        "ulimit -n 40; RAYON_NUM_THREADS=4 hiercode collect nodes/* --out out && diff -r in out",
    );
}

#[test]
fn bad_input_is_refused_with_its_cause_and_changes_nothing() {
    let shell = Shell::with_files(3);
    shell.write("again/1.txt", "different");
    shell.write("new", "new");
    shell.run(0, "hiercode spray in/* --nodes 4 --out nodes && cp -r nodes copy && mkdir void && mkfifo pipe");
    shell.run(
        0,
        "hiercode spray in/* --nodes 4 --code fountain --out fountain",
    );
    for (arguments, cause) in [
        ("spray in/* --nodes 2 --out x", "at least 3 nodes"),
        ("spray in/* --nodes 0 --out x", "from 1 to"),
        ("spray in/* --nodes 99999999999 --out x", "from 1 to"),
        (
            "spray in/* --nodes 4 --degree 5 --out x",
            "degree must be from 1 to 4",
        ),
        (
            "spray in/* --nodes 4 --epsilon 0.2 --out x",
            "--code fountain",
        ),
        (
            "spray in/* --nodes 4 --code fountain --epsilon -1 --out x",
            "epsilon must be",
        ),
        (
            "spray in/* --nodes 4 --code fountain --degree 2 --out x",
            "no degree",
        ),
        ("spray gone --nodes 4 --out x", "gone"),
        ("spray pipe --nodes 4 --out x", "not a regular file"),
        ("spray void --nodes 4 --out x", "no files"),
        ("spray in/* --nodes 4 --out new", "not a folder"),
        ("spray new --nodes 4 --out nodes", "not empty"),
        ("spray new --append --nodes 5 --out nodes", "cannot change"),
        ("spray new --append --out void", "number of nodes"),
        ("spray new --append --out in", "no intact entry"),
        ("spray new --append --out fountain", "fountain"),
        ("spray again/1.txt --append --out nodes", "rename"),
        ("spray new again --append --out nodes", "at least 5 nodes"),
        ("collect nodes --out new", "not a folder"),
        ("sim failure --trials 0", "trials"),
        ("sim failure --degrees 0", "degree"),
        ("sim perimetric --ratios 1.5", "ratio"),
        ("sim fountain --density nan", "density"),
        ("sim multiresolution --splits 5", "divide"),
        ("sim correlated --sources 1", "sources"),
    ] {
        let run = shell.run(2, &format!("hiercode {arguments}"));
        assert!(run.stderr.contains(cause), "{arguments}: {}", run.stderr);
    }
    shell.run(0, "diff -r nodes copy && test ! -e x");
}

#[test]
fn each_simulation_gives_a_table_a_plot_and_repeatable_json() {
    let shell = Shell::new();
    for (arguments, heading, panel) in [
        ("failure --sources 8", "(Proposition 1)", "By degree"),
        ("perimetric --sides 10,20", "5n ln k", "(d) Communication"),
        ("fountain --sources 50", "Lemma 1", "Length of a request"),
        (
            "multiresolution --side 8 --splits 2",
            "1 - m/q",
            "Cost of a query",
        ),
        (
            "correlated --sources 3 --readings 32",
            "(Slepian-Wolf)",
            "One code",
        ),
    ] {
        let line = format!("hiercode sim {arguments} --trials 1 --seed 3");
        assert!(
            shell
                .run(0, &format!("{line} --plot plot.svg"))
                .stdout
                .contains(heading)
        );
        assert!(shell.read("plot.svg").contains(panel));
        let json = shell.run(0, &format!("{line} --json")).json();
        assert_eq!(json["setup"]["seed"], 3);
        assert_eq!(
            json,
            shell
                .run(0, &format!("RAYON_NUM_THREADS=1 {line} --json"))
                .json()
        );
    }
}
