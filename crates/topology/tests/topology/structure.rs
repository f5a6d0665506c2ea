use hiercode_topology::{Network, Node, NodeId, Topology, names_for};
use serde_json::{Value, json};

use crate::{parsed, shipped_text};

fn ids<const N: usize>(topology: &Topology, names: [&str; N]) -> [NodeId; N] {
    names.map(|name| topology.find(name).expect("a known node"))
}

#[test]
fn hierarchies_match_the_reference_implementation() {
    let reference: Value = serde_json::from_str(include_str!("hierarchies.json")).unwrap();
    for (file, expected) in reference.as_object().unwrap() {
        let topology = parsed(&shipped_text(file));
        let name = |id| topology.node(id).name();
        let names = |ids: Vec<NodeId>| ids.into_iter().map(name).collect::<Vec<_>>();
        let nodes = topology.ids().map(|id| {
            let levels = (0..=topology.depth(id)).map(|level| {
                let (helpers, reach) = (topology.helpers(id, level), topology.reach(id, level));
                json!({"level": level, "helpers": names(helpers), "reach": names(reach)})
            });
            json!({"name": name(id), "hierarchy": topology.hierarchy(id), "levels": Value::from_iter(levels)})
        });
        assert_eq!(&Value::from_iter(nodes), expected, "{file}");
    }
}

#[test]
fn lambda_counts_the_shares_that_can_be_isolated() {
    let topology = parsed(&shipped_text("twelve-nodes"));
    let [v2, v4, v6, v8] = ids(&topology, ["v2", "v4", "v6", "v8"]);
    assert_eq!(topology.lambda(v2, 0, &[]), 2);
    assert_eq!(topology.lambda(v2, 1, &[]), 5);
    assert_eq!(topology.lambda(v2, 1, &[v4]), 6);
    assert_eq!(topology.lambda(v2, 1, &[v6, v8]), 5);
    assert_eq!(topology.lambda(v2, 1, &[v4, v6, v8]), 7);
    for id in topology.ids() {
        for (level, sure) in topology.hierarchy(id).into_iter().enumerate() {
            assert_eq!(topology.lambda(id, level, &topology.reach(id, level)), sure);
        }
    }
}

#[test]
fn shares_come_in_column_order_and_held_rows_by_level() {
    let topology = parsed(&shipped_text("twelve-nodes"));
    let [v1, v2, v3, v5, v7, v9, v11, v12] = ids(
        &topology,
        ["v1", "v2", "v3", "v5", "v7", "v9", "v11", "v12"],
    );
    let shares = topology.shares(v2).iter();
    let shares: Vec<_> = shares
        .map(|s| (s.level(), s.holders(), s.width()))
        .collect();
    let expected: [(_, &[_], _); 5] = [
        (2, &[v7, v9], 1),
        (3, &[v11, v12], 2),
        (1, &[v1], 1),
        (1, &[v3], 1),
        (1, &[v5], 1),
    ];
    assert_eq!(shares, expected);
    let held: Vec<_> = topology
        .held(v11)
        .iter()
        .map(|h| (h.level(), h.rows()))
        .collect();
    assert_eq!(held, [(1, 1), (3, 2)]);
    assert_eq!(topology.held_at(v11, 3).unwrap().senders(), [v1, v2]);
}

#[test]
fn canonical_text_parses_back_to_the_same_topology() {
    let awkward = r#"
        seed = 4294967295
        node = [{ name = "東京 1", label = "\"\\ \u001b\n<b>", drives = ['D:\a "b"', "é"], address = "[::1]:9" }, { name = "b", drives = 7 }]
        link = [{ between = ["b", "東京 1"], cost = 1e-7, cooperate = false }]
        defaults = { data = 1, parity = 1 }
    "#;
    for text in [
        &shipped_text("twelve-nodes"),
        &shipped_text("uneven"),
        awkward,
    ] {
        let topology = parsed(text);
        assert_eq!(parsed(&topology.to_toml()), topology);
    }
}

#[test]
fn canonical_text_never_changes() {
    let stored = "[[node]]\nname = \"home\"\ndata = 6\nparity = 4\nshared = 0\n";
    assert_eq!(parsed(&shipped_text("one-node")).to_toml(), stored);
    assert_eq!(
        parsed(&format!("seed = 0\n{stored}drives = 10")).to_toml(),
        stored
    );
}

#[test]
fn only_changes_to_chunks_change_the_code() {
    let text = shipped_text("uneven");
    let same_after = |from: &str, to: &str| {
        assert!(text.contains(from));
        parsed(&text).same_code(&parsed(&text.replace(from, to)))
    };
    assert!(same_after("cost = 4", "cost = 7"));
    assert!(same_after(
        r#"["dc-east", "dc-west"]"#,
        r#"["dc-west", "dc-east"]"#
    ));
    assert!(same_after(
        r#"["office-2", "office-3"]"#,
        r#"["office-2", "office-1"]"#
    ));
    assert!(same_after(
        "shared = 0",
        r#"address = "a:1", drives = ["a", "b", "c", "d"]"#
    ));
    assert!(same_after("shared = 0", "label = 'Office', drives = 9"));
    assert!(!same_after("node = [", "seed = 1\nnode = ["));
    assert!(!same_after("cooperate = false", "cooperate = true"));
    assert!(!same_after("shared = 0", "shared = 1"));
    assert!(!same_after("office-3", "office-4"));
}

#[test]
fn paths_are_cheapest_then_shortest_then_earliest() {
    let file = br#"
        node = [{ name = "a" }, { name = "b" }, { name = "c" }, { name = "d" }, { name = "e" }]
        link = [
          { between = ["a", "c"] }, { between = ["c", "d"] }, { between = ["b", "c"], cost = 1e-300 },
          { between = ["a", "b"] }, { between = ["b", "d"] }, { between = ["a", "d"], cost = 2.5 },
        ]
    "#;
    let network = Network::parse("test.toml", file).unwrap();
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(NodeId::new);
    assert_eq!(network.path(a, d).unwrap(), [a, b, d]);
    assert_eq!(network.path(a, a).unwrap(), [a]);
    assert_eq!(network.path_cost(a, d), Some(2.0));
    assert_eq!(
        network.path_avoiding(a, d, &[], &[[d, b]]).unwrap(),
        [a, c, d]
    );
    assert_eq!(
        network.path_avoiding(a, d, &[a, b, c], &[]).unwrap(),
        [a, d]
    );
    assert_eq!(network.path_avoiding(a, d, &[b, c], &[[a, d]]), None);
    assert_eq!((network.path(a, e), network.path_cost(e, a)), (None, None));
}

#[test]
fn central_nodes_come_first_and_ties_keep_the_order_of_the_file() {
    let ranked = |links: &str| {
        let nodes = "node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]";
        let file = format!("{nodes}\nlink = [{links}]");
        let network = Network::parse("test.toml", file.as_bytes()).unwrap();
        let sums = network.by_centrality().into_iter();
        Vec::from_iter(sums.map(|(id, sum)| format!("{} {sum}", network.name(id))))
    };
    let halves = "{ between = ['a', 'b'] }, { between = ['c', 'd'] }";
    let line = format!("{halves}, {{ between = ['b', 'c'], cost = 3 }}");
    assert_eq!(ranked(&line), ["b 8", "c 8", "a 10", "d 10"]);
    assert_eq!(ranked(halves), ["a inf", "b inf", "c inf", "d inf"]);
}

#[test]
fn drives_are_counted_listed_or_one_for_each_chunk() {
    let counts = |defaults: &str| {
        let topology = parsed(&format!(
            "defaults = {{ data = 1, parity = 1{defaults} }}
            node = [{{ name = 'a' }}, {{ name = 'b', drives = 5 }}, {{ name = 'c', drives = ['x', 'y', 'z'] }}]"
        ));
        Vec::from_iter(topology.nodes().iter().map(Node::drive_count))
    };
    assert_eq!(counts(""), [2, 5, 3]);
    assert_eq!(counts(", drives = 4"), [4, 5, 3]);
}

#[test]
fn a_label_cannot_steer_a_terminal() {
    let node = r#"node = [{ name = "a", data = 1, parity = 1, label = "x\u001b[2J\n\u202ey " }]"#;
    assert_eq!(parsed(node).nodes()[0].label(), Some("x [2J  y"));
}

#[test]
fn any_texts_give_names_that_a_file_accepts() {
    let long = "é".repeat(300);
    let texts = [
        "a, b",
        "a b",
        "A B",
        "a b-2",
        "",
        "..",
        "\u{301}",
        "e'\u{301}",
        "é",
        "\u{3164}",
        &long,
        &long,
    ];
    let names = names_for(&texts);
    assert_eq!(names[..4], ["a b-3", "a b", "A B-4", "a b-2"]);
    let nodes = names
        .iter()
        .map(|name| format!("[[node]]\nname = '{name}'\n"));
    let network = Network::parse("names.toml", String::from_iter(nodes).as_bytes());
    assert_eq!(network.unwrap().names(), names);
}
