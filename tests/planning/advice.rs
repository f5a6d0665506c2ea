//! What `plan` and `design` say is wrong, and whether their advice works when it is followed.

use serde_json::{Value, json};

use crate::{Output, column, piped, text};

/// A file with the nodes `n0`, `n1`, … and these links.
fn graph(defaults: &str, links: &[(usize, usize)]) -> String {
    let last = links.iter().map(|&(a, b)| a.max(b)).max().unwrap_or(0);
    let nodes = (0..=last).map(|node| format!("[[node]]\nname = 'n{node}'\n"));
    let links = links
        .iter()
        .map(|(a, b)| link(&format!("n{a}"), &format!("n{b}")));
    format!("[defaults]\n{defaults}\n") + &String::from_iter(nodes.chain(links))
}

fn link(a: &str, b: &str) -> String {
    format!("[[link]]\nbetween = ['{a}', '{b}']\n")
}

fn mesh(defaults: &str, nodes: usize) -> String {
    let links = (0..nodes).flat_map(|b| (0..b).map(move |a| (a, b)));
    graph(defaults, &Vec::from_iter(links))
}

#[track_caller]
fn report(line: &str, file: &str) -> Value {
    let Output { stdout, .. } = piped(&format!("{line} - --json"), file, 0);
    serde_json::from_slice(&stdout).expect("JSON")
}

#[track_caller]
fn refusal(goal: &str, file: &str) -> String {
    text(piped(&format!("design - {goal}"), file, 1).stderr)
}

#[test]
fn plan_names_repeated_points_and_a_seed_that_mends_them() {
    let file = mesh("data = 16\nparity = 6\nshared = 4", 17);
    let plan = report("plan", &file);
    assert_eq!(plan["survival"]["fatal_sets"], json!([["n0", "n16"]]));
    assert_eq!(
        column(&plan["warnings"], "kind"),
        json!(["repeated_points"])
    );
    let message = plan["warnings"][0]["message"].as_str().unwrap();
    assert!(message.contains("n0 and n16 both have 0–15"), "{message}");
    assert!(
        message.contains("`seed = 1` at the top of the file, any 3 nodes"),
        "{message}"
    );

    let seeded = report("plan", &format!("seed = 1\n{file}"));
    assert_eq!(seeded["survival"]["any_nodes"], 3);
    assert_eq!(
        column(&seeded["warnings"], "kind"),
        json!(["service_stops_first"])
    );
}

#[test]
fn plan_warns_that_two_nodes_keep_the_data_but_not_the_service() {
    let file = mesh("data = 2\nparity = 3\nshared = 2", 2);
    let plan = report("plan", &file);
    assert_eq!(plan["survival"]["any_nodes"], 1);
    assert_eq!(
        plan["service"],
        json!({ "voters": ["n0", "n1"], "any_nodes": 0, "fatal_set": ["n0"] })
    );
    let shown = text(piped("plan -", &file, 0).stdout);
    for line in [
        "The service stops if n0 is lost: it needs 2 of n0, n1 to reach each other.",
        "Warning: The data survives the loss of 1 node, but the service of 0 nodes",
    ] {
        assert!(shown.contains(line), "{shown}");
    }
}

#[test]
fn design_writes_a_seed_only_where_the_files_own_falls_short() {
    let design = |file: &str| report("design --survive-nodes 2", file);
    let wrapping = design(&mesh("data = 32 # Kept.", 9));
    assert_eq!(
        (&wrapping["seed"], &wrapping["optimal"]),
        (&json!(1), &json!(true))
    );
    let file = wrapping["topology"].as_str().unwrap();
    assert!(
        file.starts_with("seed = 1\n") && file.contains("# Kept."),
        "{file}"
    );
    assert_eq!(report("plan", file)["survival"]["any_nodes"], 2);

    let small = mesh("data = 6", 5);
    assert!(
        !design(&small)["topology"]
            .as_str()
            .unwrap()
            .contains("seed")
    );
    assert_eq!(design(&format!("seed = 9\n{small}"))["seed"], 9);
}

#[test]
fn a_further_level_is_advised_where_it_meets_the_goal() {
    let tree = [(0, 5), (1, 5), (2, 3), (2, 5), (3, 4), (5, 6), (5, 7)];
    let file = graph("data = 4", &tree);
    let message = refusal("--survive-nodes 2 --levels 2", &file);
    assert!(
        message.contains("`--levels 3`") && !message.contains("cannot be met"),
        "{message}"
    );
    report("design --survive-nodes 2 --levels 3", &file);
}

#[test]
fn on_a_star_the_hub_is_blamed_and_only_links_help() {
    let file = graph("data = 6", &[(0, 1), (0, 2), (0, 3), (0, 4), (0, 5)]);
    for levels in [1, 2] {
        let message = refusal(&format!("--survive-nodes 2 --levels {levels}"), &file);
        let cause =
            "n1 is 6 chunks short when it is lost with n0: no cooperating neighbour is left";
        assert!(message.contains(cause), "{message}");
        assert!(
            !message.contains("--levels") && !message.contains("`data`"),
            "{message}"
        );

        let advice = message
            .lines()
            .find(|line| line.contains("link from"))
            .unwrap();
        let words: Vec<&str> = advice.split([' ', ',']).collect();
        let links = words
            .windows(3)
            .filter(|ends| ends[1] == "to")
            .map(|ends| link(ends[0], ends[2]));
        report(
            "design --survive-nodes 2",
            &(file.clone() + &String::from_iter(links)),
        );
    }
}

#[test]
fn advice_on_sizes_is_the_least_change_that_works() {
    let pair = |sizes: &str| graph(sizes, &[(0, 1)]);
    let message = refusal("--local-drives 2", &pair("data = 6\ndrives = 13"));
    for advice in [
        "1 more drive on each of n0, n1",
        "at most 5 on each node",
        "`--local-drives 1`",
    ] {
        assert!(message.contains(advice), "{message}");
    }
    report("design", &pair("data = 6\ndrives = 14"));
    report("design", &pair("data = 5\ndrives = 13"));
    report("design --local-drives 1", &pair("data = 6\ndrives = 13"));
}

#[test]
fn a_goal_too_large_to_prove_is_quoted_as_given() {
    let refused = piped("design - --survive-nodes 10", &mesh("data = 2", 30), 2);
    assert!(text(refused.stderr).contains("any 10 nodes"));
}

#[test]
fn a_neighbour_that_lends_nothing_is_not_listed_as_a_helper() {
    let file = graph("data = 2\nparity = 3\nshared = 2", &[(0, 1), (0, 2)]).replacen(
        "'n2'",
        "'n2'\nshared = 0",
        1,
    );
    let table = text(piped("plan -", &file, 0).stdout);
    assert!(table.lines().nth(1).unwrap().ends_with("1: n1"), "{table}");
}

#[test]
fn every_mistake_of_a_file_is_shown_in_one_run() {
    let file = graph("data = 0\npartiy = 2", &[(0, 1)]) + &link("n0", "n7");
    for command in ["plan", "design"] {
        let message = text(piped(&format!("{command} -"), &file, 2).stderr);
        for mistake in [
            "stdin:2: `data`",
            "stdin:3: unknown key `partiy`",
            "stdin:11: there is no node `n7`",
        ] {
            assert!(message.contains(mistake), "{message}");
        }
    }
}
