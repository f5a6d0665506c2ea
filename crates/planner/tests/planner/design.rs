use std::cell::RefCell;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_planner::design::{Design, DesignError, Goal, Stage};
use hiercode_topology::{Draft, Node, Topology};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{complete, fatal_sets, graph, ring, shipped};

fn attempt(text: &str, goal: Goal) -> Result<Design, DesignError> {
    Design::search(&Draft::parse("test.toml", text.as_bytes())?, goal)
}

/// A design whose text gives its topology, and whose goal brute force confirms.
#[track_caller]
fn design(text: &str, goal: Goal) -> Design {
    let design = attempt(text, goal).expect("a design");
    let topology = Topology::parse("design.toml", design.text.as_bytes()).expect("a valid design");
    assert_eq!(topology, design.topology);
    assert!(
        topology
            .ids()
            .all(|id| topology.hierarchy(id)[0] >= goal.local_drives)
    );
    assert!(design.least_overhead <= topology.overhead());
    assert!(fatal_sets(&Code::new(Arc::new(topology)), goal.survive_nodes).is_empty());
    design
}

#[track_caller]
fn refusal(text: &str, goal: Goal) -> String {
    attempt(text, goal).expect_err("a refusal").to_string()
}

fn shared(design: &Design) -> Vec<usize> {
    design.topology.nodes().iter().map(Node::shared).collect()
}

fn with_drives(text: &str, node: usize, drives: usize) -> String {
    let folders: Vec<String> = (0..drives).map(|drive| format!("{node}/{drive}")).collect();
    let name = format!("name = \"n{node}\"");
    text.replace(&name, &format!("{name}, drives = {folders:?}"))
}

#[test]
fn storage_and_then_link_cost_match_brute_force() {
    const NODES: usize = 6;
    const DATA: usize = 3;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..12 {
        let mut links = complete(NODES);
        links.retain(|(a, b)| a + 1 == *b || rng.random_bool(0.3));
        let ends = || links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        let covers = |shared: &Vec<usize>| {
            let lent = |node| {
                ends()
                    .filter(move |end| end.0 == node)
                    .map(|end| shared[end.1])
            };
            (0..NODES).all(|node| lent(node).sum::<usize>() >= DATA)
        };
        let price = |shared: Vec<usize>| -> (usize, usize) {
            (
                shared.iter().sum(),
                ends().map(|(_, holder)| shared[holder]).sum(),
            )
        };
        let choices =
            (0..1 << (2 * NODES)).map(|bits| (0..NODES).map(|at| bits >> (2 * at) & 3).collect());
        let found = design(
            &graph(&format!("data = {DATA}"), NODES, &links),
            Goal::new(1, 2),
        );
        assert!(found.is_optimal());
        assert_eq!(
            Some(price(shared(&found))),
            choices.filter(covers).map(price).min()
        );
    }
}

#[test]
fn five_sites_survive_two_losses_at_twice_their_data() {
    let found = design(&graph("data = 6", 5, &complete(5)), Goal::new(2, 2));
    assert_eq!(found.topology.overhead(), 2.0);
    assert!(found.is_optimal());
}

#[test]
fn several_losses_are_survived_on_sparse_graphs() {
    design(&graph("data = 4", 9, &ring(9, 0)), Goal::new(2, 0));
    design(&graph("data = 5", 8, &ring(8, 3)), Goal::new(3, 1));
}

#[test]
fn data_is_chosen_from_the_drives() {
    let text = (0..4).fold(graph("", 4, &complete(4)), |text, node| {
        with_drives(&text, node, 10)
    });
    let found = design(&text, Goal::new(1, 2));
    assert!(
        found
            .topology
            .nodes()
            .iter()
            .all(|node| (node.data(), node.parity()) == (6, 4))
    );
    assert_eq!(design(&text, Goal::new(0, 2)).topology.overhead(), 1.25);
}

#[test]
fn cycles_protect_what_neighbours_cannot() {
    let line = graph("data = 4", 7, &ring(7, 0)[..6]);
    let message = refusal(&line, Goal::new(2, 1));
    assert!(
        message.contains("n0 is 4 chunks short when it is lost with n1"),
        "{message}"
    );
    assert!(
        message.contains("link from n0 to n2") && message.contains("--levels 2"),
        "{message}"
    );
    let found = design(&line, Goal::new(2, 1).with_levels(2));
    assert!(found.cycles_added > 0 && found.overhead_without_cycles.is_none());
}

#[test]
fn cycles_are_added_only_where_they_save_storage() {
    // A core of four, from each of which hang two chains of two nodes.
    let chains = (0..8).flat_map(|chain| [(chain / 2, 4 + chain), (4 + chain, 12 + chain)]);
    let links: Vec<_> = complete(4).into_iter().chain(chains).collect();
    let found = attempt(
        &graph("data = 6", 20, &links),
        Goal::new(1, 2).with_levels(2),
    )
    .unwrap();
    assert!(found.topology.overhead() < found.overhead_without_cycles.unwrap());
    let round = graph("data = 6", 8, &ring(8, 0));
    assert_eq!(
        design(&round, Goal::new(1, 2).with_levels(3)).cycles_added,
        0
    );
}

#[test]
fn the_files_own_cycles_are_kept_and_counted() {
    let found = design(&shipped("twelve-nodes"), Goal::new(1, 2));
    assert_eq!((found.topology.cycles().len(), found.cycles_added), (4, 0));
    assert_eq!(
        shared(&found)[1],
        4,
        "v1 gets 2 of its 6 rows from its cycle"
    );
}

#[test]
fn a_goal_out_of_reach_names_the_node_and_the_mend() {
    let pair = graph("data = 6", 2, &[(0, 1)]);
    assert!(refusal(&with_drives(&pair, 1, 11), Goal::new(1, 2)).contains("3 more drives on n1"));
    assert!(
        refusal(&with_drives(&pair, 1, 7), Goal::new(1, 2)).contains("n1 needs at least 8 drives")
    );
    assert!(refusal(&pair, Goal::new(usize::MAX, 2)).contains("add nodes"));
    assert!(refusal(&pair, Goal::new(1, usize::MAX)).contains("over 256 chunks"));
    assert!(refusal(&graph("data = 100", 2, &[(0, 1)]), Goal::new(1, 2)).contains("less `data`"));
    assert!(refusal(&graph("", 2, &[]), Goal::new(1, 2)).contains("neither `data` nor `drives`"));
}

#[test]
fn comments_and_layout_are_kept() {
    let inline = "# Top.\nnode = [\n  { name = 'a', data = 2 }, # A.\n  {name = 'b', data = 3},\n]\n\
                  link = [{ between = ['a', 'b'] }]\n# End.\n";
    let expected = inline
        .replace("data = 2", "data = 2, parity = 4, shared = 3")
        .replace("data = 3}", "data = 3, parity = 3, shared = 2}");
    assert_eq!(design(inline, Goal::new(1, 1)).text, expected);

    let tables = "[defaults]\ndata = 2\nparity = 9 # Guess.\n\n# First.\n[[node]]\nname = 'a' # A.\n\n\
                  [[node]]\nname = 'b'\nshared = 7 # Old.\n\n[[link]]\nbetween = ['a', 'b']\n";
    let expected = tables
        .replace('9', "3")
        .replace('7', "2")
        .replace("# A.\n", "# A.\nshared = 2\n");
    assert_eq!(design(tables, Goal::new(1, 1)).text, expected);
}

#[test]
fn a_search_tells_its_stages() {
    let stages = |text: &str, goal| {
        let (draft, stages) = (
            Draft::parse("test.toml", text.as_bytes()).unwrap(),
            RefCell::new(Vec::new()),
        );
        let _ = Design::search_with_progress(&draft, goal, |stage| stages.borrow_mut().push(stage));
        let mut stages = stages.into_inner();
        stages.dedup();
        stages
    };
    let wrapping = graph("data = 32", 9, &complete(9));
    assert_eq!(
        stages(&wrapping, Goal::new(2, 2)),
        [Stage::Sizes, Stage::Proof, Stage::Seeds]
    );
    let unlinked = graph("data = 1", 2, &[]);
    assert_eq!(
        stages(&unlinked, Goal::new(1, 2).with_levels(2)),
        [Stage::Cycles, Stage::Mends]
    );
}
