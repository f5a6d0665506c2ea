use hiercode_planner::plan::{Plan, WarningKind};
use hiercode_topology::NodeId;

use crate::{code, fatal_sets, graph, ring, shipped};

fn plan(text: &str) -> Plan {
    Plan::new(&code(text)).expect("a sparse topology")
}

#[test]
fn smallest_fatal_sets_match_brute_force() {
    let mut texts = ["uneven", "five-sites", "twelve-nodes", "one-node"]
        .map(shipped)
        .to_vec();
    texts.push(shipped("twelve-nodes").replace("data = 6", "data = 2"));
    texts.push(graph("data = 2, parity = 3, shared = 2", 10, &ring(10, 3)));
    texts.push(graph("data = 4, parity = 3, shared = 2", 9, &ring(9, 0)));
    for text in texts {
        let (code, survival) = (code(&text), plan(&text).survival);
        let name = |id: &NodeId| code.topology().node(*id).name();
        let expected = fatal_sets(&code, survival.any_nodes + 1);
        let expected: Vec<Vec<&str>> = expected
            .iter()
            .map(|set| set.iter().map(name).collect())
            .collect();
        assert!(!survival.bounded && !expected.is_empty());
        assert_eq!(survival.fatal_sets, expected);
        assert!(fatal_sets(&code, survival.any_nodes).is_empty());
    }
}

#[test]
fn a_topology_too_dense_to_analyse_is_refused() {
    let star: Vec<_> = (1..4500).map(|leaf| (0, leaf)).collect();
    let text = graph("data = 1, parity = 1", 4500, &star).replacen("\" }", "\", shared = 1 }", 1);
    assert!(Plan::new(&code(&text)).is_err());
}

#[test]
fn each_kind_of_waste_and_gap_is_warned_of() {
    let warned = |text: &str| -> Vec<(WarningKind, String)> {
        let warnings = plan(text).warnings.into_iter();
        warnings
            .map(|warning| (warning.kind, warning.nodes.join(" ")))
            .collect()
    };
    for name in ["four-sites", "five-sites", "uneven"] {
        assert_eq!(warned(&shipped(name)), [], "{name}");
    }
    assert_eq!(
        warned(&graph("data = 1, parity = 2, shared = 2", 3, &[(0, 1)])),
        [
            (WarningKind::CannotBeRebuilt, "n2".into()),
            (WarningKind::NoLocalRepair, "n0 n1 n2".into()),
            (WarningKind::UnusedShared, "n2".into()),
            (WarningKind::SurplusShared, "n0 n1".into()),
            (WarningKind::Disconnected, "n2".into()),
        ]
    );
    let line = graph("data = 1, parity = 3, shared = 1", 6, &ring(6, 0)[..5]);
    let cycle = "cycle = [{ level = 2, senders = ['n0', 'n1'], holders = ['n3', 'n4'] }]";
    assert!(warned(&(line + cycle)).contains(&(WarningKind::SurplusCycle, "n3 n4".into())));
}
