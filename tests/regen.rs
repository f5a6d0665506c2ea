//! `hiercode regen`, as a user runs it.
#![cfg(test)]

use std::fs;
use std::path::Path;

use assert_cmd::Command;
use assert_cmd::assert::Assert;
use serde_json::{Value, json};
use tempfile::TempDir;

/// A folder with the two shipped topologies and a file to store.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(TempDir::new().unwrap());
        let shipped = Path::new(env!("CARGO_MANIFEST_DIR")).join("topologies/regen");
        for name in ["line.toml", "grid.toml"] {
            fs::copy(shipped.join(name), desk.0.path().join(name)).unwrap();
        }
        let file: Vec<u8> = (0..60_001u32).map(|i| (i * i % 251) as u8).collect();
        desk.write("file", file);
        desk
    }

    fn with_store() -> Self {
        let desk = Self::new();
        desk.run("encode grid.toml file --any 4 --out store")
            .success();
        desk
    }

    fn run(&self, arguments: &str) -> Assert {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hiercode"));
        command.current_dir(self.0.path()).arg("regen");
        command.args(arguments.split(' ')).assert()
    }

    fn json(&self, arguments: &str) -> Value {
        let run = self.run(&format!("{arguments} --json")).success();
        serde_json::from_slice(&run.get_output().stdout).unwrap()
    }

    fn expect(&self, arguments: &str, code: i32, remark: &str) {
        let run = self.run(arguments).code(code);
        let stderr = String::from_utf8_lossy(&run.get_output().stderr);
        assert!(stderr.contains(remark), "{arguments}: {stderr}");
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }
}

#[test]
fn the_shipped_topologies_have_the_papers_costs() {
    let desk = Desk::new();
    let line = desk.json("plan line.toml --failed d --any 2 --size 4");
    let flow = |from, to| json!({"from": from, "to": to, "amount": 2.0, "cost": 2.0});
    assert_eq!(line["flows"], json!([flow("b", "c"), flow("c", "d")]));
    assert_eq!([&line["cost"], &line["baseline_cost"]], [4.0, 6.0]);

    let corner = "plan grid.toml --failed f --any 4 --size 8";
    assert_eq!(desk.json(&format!("{corner} --whole-packets"))["cost"], 7.0);
    for method in ["central", "primal", "dual"] {
        let plan = desk.json(&format!("{corner} --method {method} --plot {method}.svg"));
        let ratio = plan["cost"].as_f64().unwrap() / (20.0 / 3.0);
        assert!((0.999_999..1.02).contains(&ratio));
        assert_eq!(plan["iterations"].is_u64(), method != "central");
        assert_eq!(plan["messages"].is_u64(), method != "central");
        assert!(desk.read(&format!("{method}.svg")).starts_with(b"<svg"));
    }
}

#[test]
fn the_papers_algorithms_report_each_iteration() {
    let desk = Desk::new();
    let line = "plan line.toml --failed d --any 2 --size 4 --iterations 20";
    let messages = ["algorithm1", "algorithm1-masterless", "algorithm2"].map(|method| {
        let plan = desk.json(&format!("{line} --method {method} --plot {method}.svg"));
        assert_eq!(
            [&plan["method"], &plan["iterations"]],
            [&json!(method), &json!(20)]
        );
        assert_eq!(plan["trace"][19]["lower_bound"], 4.0);
        plan["messages"].as_u64().unwrap()
    });
    // Six find the routes. Without a master, only a and c talk, across b.
    assert_eq!(messages[1], 6 + 20 * 4);
    desk.expect(line, 2, "the paper's algorithms");
    desk.expect(
        &format!("{line} --method algorithm2 --step constant"),
        2,
        "--step",
    );
}

#[test]
fn a_repair_may_send_away_from_the_failed_node() {
    let desk = Desk::new();
    let links = [("f", "a", 2), ("a", "b", 2), ("b", "c", 2), ("c", "f", 3)];
    let ring = links.map(|(a, b, cost)| {
        format!("[[node]]\nname = '{a}'\n[[link]]\nbetween = ['{a}', '{b}']\ncost = {cost}\n")
    });
    desk.write("ring.toml", ring.concat());
    desk.run("encode ring.toml file --any 3 --out store")
        .success();
    let repair = desk.json("repair store --failed f");
    assert_eq!(repair["cost"], 2.0 * repair["size"].as_f64().unwrap());
    let decode = desk.run("decode store --from f,b,c --out -");
    assert!(decode.success().get_output().stdout == desk.read("file"));
}

#[test]
fn a_lost_folder_is_rebuilt_with_the_plans_bytes() {
    let desk = Desk::with_store();
    fs::remove_dir_all(desk.0.path().join("store/a")).unwrap();
    desk.expect("verify store", 1, "needs repair");
    let repair = desk.json("repair store --failed a --seed 1");
    let size = &repair["size"];
    let plan = desk.json(&format!("plan grid.toml --failed a --any 4 --size {size}"));
    let column = |report: &Value, key: &str| -> Vec<f64> {
        let flows = report["flows"].as_array().unwrap().iter();
        flows.map(|flow| flow[key].as_f64().unwrap()).collect()
    };
    assert_eq!(column(&repair, "bytes"), column(&plan, "amount"));
    assert!(repair["field_size_bound"].as_u64().unwrap() < repair["field_size"].as_u64().unwrap());
    assert_eq!(desk.json("verify store")["sets"], 15);
    let decode = desk.run("decode store --from a,d,e,f --out -");
    assert!(decode.success().get_output().stdout == desk.read("file"));
}

#[test]
fn damage_is_named_and_never_reaches_the_output() {
    let desk = Desk::with_store();
    let mut piece = desk.read("store/c/piece");
    piece[9_000] ^= 1;
    desk.write("store/c/piece", piece);
    desk.write("out", "precious");
    desk.expect("decode store --from a,b,c,d --out out", 1, "node `c`");
    assert_eq!(desk.read("out"), b"precious");
    desk.expect("decode store --out out", 0, "node `c`");
    assert!(desk.read("out") == desk.read("file"));
}

#[test]
fn a_network_in_two_parts_warns_at_encode_and_fails_to_plan() {
    let desk = Desk::new();
    let nodes = "node = [{ name = 'a' }, { name = 'b' }, { name = 'é f' }]";
    desk.write(
        "apart.toml",
        format!("{nodes}\nlink = [{{ between = ['a', 'é f'] }}]"),
    );
    desk.expect("encode apart.toml file --any 1 --out store", 0, "reach b");
    desk.expect(
        "plan apart.toml --failed b --any 1 --size 1",
        1,
        "cannot be rebuilt",
    );
    assert_eq!(
        desk.json("repair store --failed a")["flows"][0]["from"],
        "é f"
    );
}

#[test]
fn bad_input_exits_2_and_names_the_cause() {
    let desk = Desk::with_store();
    for (arguments, cause) in [
        ("plan grid.toml --failed z --any 4 --size 8", "no node `z`"),
        ("plan grid.toml --failed a --any 6 --size 8", "K must be"),
        (
            "plan grid.toml --failed a --any 4 --size -8",
            "size must be",
        ),
        (
            "plan grid.toml --failed a --any 4 --size 8 --step paper",
            "--step",
        ),
        (
            "plan grid.toml --failed a --any 4 --size 8 --plot grid.toml",
            "is an input",
        ),
        (
            "encode grid.toml absent --any 4 --out new",
            "cannot read absent",
        ),
        (
            "encode grid.toml store --any 4 --out new",
            "cannot read store",
        ),
        (
            "encode grid.toml file --any 4 --out new --packets 0",
            "1 to 64",
        ),
        (
            "encode grid.toml file --any 4 --out store",
            "holds one store",
        ),
        ("encode grid.toml file --any 4 --out file", "cannot create"),
        ("repair store --failed ../z", "no node"),
        ("decode absent --out out", "cannot read absent"),
        ("decode . --out out", "not a store"),
        ("decode store --out store/a/piece", "is an input"),
        ("decode store --out absent/out", "cannot write"),
    ] {
        desk.expect(arguments, 2, cause);
    }
    desk.run("verify store").success();
}
