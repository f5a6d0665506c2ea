//! Every command treats files, pipes and `-` alike.
#![allow(clippy::unwrap_used, reason = "the helpers of tests may panic too")]

mod shell;

use self::shell::Shell;

const ENCODE: &str = "hiercode encode sites.toml --out chunks ams=data";
const REGEN_ENCODE: &str = "hiercode regen encode sites.toml data --any 2 --out pieces";

fn shell() -> Shell {
    let shell = Shell::new();
    shell.write("sites.toml", include_str!("../topologies/four-sites.toml"));
    shell.write("data", "a line of the file\n".repeat(5000));
    shell
}

#[test]
fn a_file_on_stdout_is_never_mixed_with_the_report() {
    let shell = shell();
    shell.run(0, &format!("{ENCODE} && {REGEN_ENCODE}"));
    for (decode, key) in [
        ("decode chunks --node ams", "bytes"),
        ("regen decode pieces", "file_bytes"),
    ] {
        for out in ["-", "/dev/stdout", "/dev/fd/1"] {
            let decode = format!("hiercode {decode} --out {out}");
            shell.run(0, &format!("{decode} | cmp - data"));
            let report = shell.run(0, &format!("{decode} --json 2>&1 >copy && cmp copy data"));
            assert_eq!(report.json()[key], 95_000);
            shell.run(0, &format!("{decode} >>copy && cat data data | cmp - copy"));
        }
    }
    shell.run(
        2,
        "hiercode decode chunks --node ams --out - >>chunks/ams/0.chunk",
    );
    assert!(!shell.path("-").exists());
}

#[test]
fn a_picture_on_stdout_is_never_mixed_with_the_report() {
    let shell = shell();
    for draw in [
        "plan sites.toml --svg",
        "regen plan sites.toml --failed ams --any 2 --size 2 --json --plot",
        "sim fountain --sources 20 --trials 1 --plot",
    ] {
        shell.run(0, &format!("hiercode {draw} picture.svg"));
        let picture = shell.run(0, "cat picture.svg").stdout;
        for out in ["-", "/dev/stdout"] {
            let printed = shell.run(0, &format!("hiercode {draw} {out}")).stdout;
            assert!(printed.trim() == picture.trim(), "{draw} {out}");
        }
    }
    let twice = shell.run(2, "hiercode plan sites.toml --dot --svg /dev/stdout");
    assert!(twice.stderr.contains("two outputs would go to stdout"));
    assert!(!shell.path("-").exists());
}

#[test]
fn a_topology_can_come_from_stdin() {
    let shell = shell();
    for command in [
        "plan",
        "design",
        "drill",
        "regen plan --failed ams --any 2 --size 2",
    ] {
        let piped = shell.run(0, &format!("cat sites.toml | hiercode {command} - --json"));
        let named = shell.run(0, &format!("hiercode {command} sites.toml --json"));
        assert_eq!(piped.json(), named.json());
    }
    for command in [
        "serve -",
        "apply -",
        "rebuild-catalog -",
        "bench -",
        "encode - --out new ams=data",
    ] {
        let refusal = shell
            .run(2, &format!("echo 'colour = 1' | hiercode {command}"))
            .stderr;
        assert!(
            refusal.contains("stdin") && refusal.contains("colour"),
            "{refusal}"
        );
    }
    let twice = shell.run(2, "hiercode encode - --out new ams=- <sites.toml");
    assert!(twice.stderr.contains("only one input"));
    shell.run(2, "hiercode plan - --svg sites.toml <sites.toml");
}

#[test]
fn data_can_come_from_stdin_or_a_named_pipe() {
    for (feed, name, restored) in [
        ("cat data |", "-", "stdin"),
        ("cat data >pipe &", "pipe", "pipe"),
    ] {
        let shell = shell();
        shell.run(0, "mkfifo pipe");
        for (store, restore) in [
            (ENCODE, "decode chunks --node ams"),
            (REGEN_ENCODE, "regen decode pieces"),
        ] {
            shell.run(0, &format!("{feed} {}", store.replace("data", name)));
            shell.run(0, &format!("hiercode {restore} --out pipe & cmp pipe data"));
        }
        shell.run(
            0,
            &format!("{feed} hiercode spray {name} --nodes 2 --out nodes"),
        );
        let feed = feed.replace("data", "nodes/node-1.spray");
        shell.run(
            0,
            &format!("{feed} hiercode collect {name} --out out && cmp out/{restored} data"),
        );
    }
}

#[test]
fn a_dash_is_refused_as_a_folder() {
    let shell = shell();
    for command in [
        "encode sites.toml ams=data --out -",
        "decode - --node ams --out copy",
        "regen encode sites.toml data --any 2 --out -",
        "regen repair - --failed ams",
        "regen decode - --out copy",
        "regen verify -",
        "spray data --nodes 2 --out -",
        "collect data --out -",
        "rebuild-catalog sites.toml --data-dir -",
        "serve missing.toml --data-dir -",
    ] {
        let refusal = shell.run(2, &format!("hiercode {command}")).stderr;
        assert!(
            refusal.contains("a folder is needed"),
            "{command}: {refusal}"
        );
    }
    assert!(!shell.path("-").exists());
    shell.run(
        0,
        "hiercode spray data --nodes 2 --out ./- && test -f ./-/node-0.spray",
    );
}

#[test]
fn paths_need_not_be_utf8() {
    let script = r#"set -e; x=$(printf 'caf\351'); mkdir $x; cp sites.toml $x/t; cp data $x/$x
        hiercode plan $x/t --svg $x/svg --report $x/html
        hiercode encode $x/t --out $x/chunks ams=$x/$x --json
        hiercode decode $x/chunks --node ams --out $x/a --json
        hiercode regen encode $x/t $x/$x --any 2 --out $x/pieces --json
        hiercode regen repair $x/pieces --failed ams --json
        hiercode regen decode $x/pieces --out $x/b --json
        hiercode spray $x/$x --nodes 2 --out $x/nodes --json
        hiercode collect $x/nodes $x/t --out $x/out --json
        for copy in $x/a $x/b $x/out/$x; do cmp $copy data; done"#;
    shell().run(0, script);
}
