use hiercode_planner::plan::{LinkBytes, Plan, Scheme};

use crate::{code, complete, graph, ring, shipped};

fn schemes(text: &str) -> Vec<Scheme> {
    let plan = Plan::new(&code(text)).expect("a sparse topology");
    plan.comparison.schemes
}

fn scheme(text: &str, name: &str) -> Scheme {
    let found = schemes(text).into_iter().find(|found| found.scheme == name);
    found.expect("the scheme is compared")
}

/// The storage ratio, and the traffic of a write, a read and a rebuild.
#[track_caller]
fn assert_figures(overhead: f64, traffic: LinkBytes, expected: [f64; 4]) {
    let rebuild = traffic.node_rebuild.expect("a lost node is rebuilt");
    let found = [overhead, traffic.write, traffic.read, rebuild];
    let is_close = |(found, expected): (&f64, f64)| (found - expected).abs() < 1e-9;
    assert!(
        found.iter().zip(expected).all(is_close),
        "{found:?}, not {expected:?}"
    );
}

#[test]
fn on_four_equal_sites_xor_ties_with_this_code() {
    let text = shipped("four-sites");
    let expected = [
        ("hierarchical", [5.0 / 3.0, 1.0, 0.0, 4.0]),
        ("xor", [5.0 / 3.0, 1.0, 0.0, 4.0]),
        ("stretched", [5.0 / 3.0, 1.0, 2.0 / 3.0, 4.0]),
        ("replication", [2.5, 1.0, 0.0, 2.0]),
    ];
    for (name, figures) in expected {
        let scheme = scheme(&text, name);
        assert_figures(scheme.overhead, scheme.link_bytes, figures);
        assert_eq!(
            (scheme.local_drives, scheme.link_bytes.drive_repair),
            (2, Some(0.0))
        );
    }
}

#[test]
fn rivals_use_the_drives_that_this_code_leaves_spare() {
    let text = graph(
        "data = 6, parity = 4, shared = 2, drives = 12",
        4,
        &complete(4),
    );
    assert_eq!(scheme(&text, "replication").overhead, 2.4);
    assert_eq!(scheme(&text, "hierarchical").overhead, 40.0 / 24.0);
}

#[test]
fn link_cost_counts_every_link_that_a_byte_crosses() {
    // On a ring of six, the other nodes are 1, 1, 2, 2 and 3 links away.
    let text = graph("data = 4, parity = 4, shared = 2", 6, &ring(6, 0));
    let (xor, this_code) = (scheme(&text, "xor"), scheme(&text, "hierarchical"));
    assert_figures(
        xor.overhead,
        xor.link_cost,
        [1.2 * 8.0 / 6.0, 1.8, 0.0, 1.2 * 9.0],
    );
    assert_eq!(this_code.link_cost.write, 1.0);
    // Two lines of three fit in this code's storage.
    let groups = scheme(&text, "xor_groups");
    assert_figures(
        groups.overhead,
        groups.link_cost,
        [2.0, 4.0 / 3.0, 0.0, 4.0],
    );
}

#[test]
fn parity_covers_the_largest_node_and_lies_on_the_widest() {
    let text = "
        defaults = { data = 1, parity = 1 }
        node = [
          { name = 'big', data = 8, parity = 2, shared = 1, drives = 21 },
          { name = 'wide', parity = 9, shared = 8, drives = 21 },
          { name = 'a' },
          { name = 'b' },
        ]
        link = [{ between = ['big', 'wide'] }, { between = ['big', 'a'] }, { between = ['big', 'b'] }]";
    // Of 8 chunks of parity, 7 fit beside the data of `wide`, and one lies under a code of 1+1.
    let expected = ((8.0 + 8.0) * 21.0 / 20.0 + 3.0 * 2.0) / 11.0;
    assert!((scheme(text, "xor").overhead - expected).abs() < 1e-9);
}

#[test]
fn stretched_objects_stay_within_each_nodes_drives() {
    // Beside a local parity chunk there is room for 17, 13, 6, 8 and 3 chunks. Of 29 chunks of data
    // and 12 of parity, the two largest nodes keep 12 each.
    let raw = 12.0 * 18.0 / 17.0 + 12.0 * 14.0 / 13.0 + 7.0 + 9.0 + 4.0;
    assert!((scheme(&shipped("uneven"), "stretched").overhead - raw / 29.0).abs() < 1e-9);
}

#[test]
fn no_rival_reaches_across_a_gap_in_the_network() {
    let text = graph("data = 2, parity = 3, shared = 2", 4, &[(0, 1), (2, 3)]);
    for scheme in schemes(&text)
        .iter()
        .filter(|scheme| scheme.scheme != "local")
    {
        assert!((scheme.overhead - 2.5).abs() < 1e-9, "{scheme:?}");
        assert!((scheme.link_cost.write - 1.0).abs() < 1e-9, "{scheme:?}");
    }
    let with_isolated = text.replace("node = [", "node = [{ name = 'alone' },");
    assert!(
        schemes(&with_isolated)
            .iter()
            .all(|scheme| scheme.survives_nodes == 0)
    );
}

#[test]
fn two_lost_nodes_take_two_units_of_parity() {
    let parity = scheme(&shipped("five-sites"), "parity");
    assert_figures(parity.overhead, parity.link_bytes, [2.0, 2.0, 0.0, 5.0]);
}
