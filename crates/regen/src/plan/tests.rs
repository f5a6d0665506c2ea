use petgraph::algo::{ford_fulkerson, min_spanning_tree};
use petgraph::data::Element;
use petgraph::graph::{DiGraph, NodeIndex, UnGraph};
use proptest::prelude::*;

use super::graph::Cut;
use super::order::Order;
use super::*;
use crate::testing::{any_network, cases, grid, network, pairs, subsets};

const MODELS: [CostModel; 2] = [CostModel::Linear, CostModel::Quadratic];

fn request(network: &Network, failed: usize, any: usize, size: f64) -> Request<'_> {
    Request::new(network, NodeId::new(failed), any, size)
}

fn links(plan: &Plan) -> Vec<(&str, &str)> {
    let ends = plan.flows.iter().map(|flow| (&*flow.from, &*flow.to));
    ends.collect()
}

/// Builds the paper's information flow graph for every collector, and asks another max-flow.
fn every_collector_gets_the_file(network: &Network, plan: &Plan) -> bool {
    const PIECE: u64 = 1 << 40;
    let nodes = network.names().len();
    let index = |name: &str| network.find(name).unwrap().index();
    let failed = index(&plan.failed);
    let (stored, relay, source, collector) = (0, nodes, 2 * nodes, 2 * nodes + 1);
    let mut edges = vec![(relay + failed, stored + failed, PIECE)];
    for node in (0..nodes).filter(|&node| node != failed) {
        edges.push((source, stored + node, PIECE));
        edges.push((stored + node, relay + node, 64 * PIECE));
    }
    for flow in &plan.flows {
        let capacity = (flow.amount / plan.size * (plan.any as u64 * PIECE) as f64) as u64;
        edges.push((relay + index(&flow.from), relay + index(&flow.to), capacity));
    }
    subsets(nodes, plan.any).all(|set| {
        let reads = set
            .iter()
            .map(|node| (stored + node, collector, 64 * PIECE));
        let all = edges.iter().copied().chain(reads);
        let graph = DiGraph::<(), u64, usize>::from_edges(all);
        let (flow, _) = ford_fulkerson(&graph, NodeIndex::new(source), NodeIndex::new(collector));
        flow + (PIECE >> 26) >= plan.any as u64 * PIECE
    })
}

fn each_node_receives_before_it_sends(plan: &Plan) -> bool {
    let links = links(plan);
    (0..links.len()).all(|place| {
        links[..place]
            .iter()
            .all(|&(from, _)| from != links[place].1)
    })
}

fn links_of(network: &Network) -> Vec<(usize, usize, f64)> {
    let links = network
        .links()
        .iter()
        .map(|link| (link.between(), link.cost()));
    links
        .map(|([a, b], cost)| (a.index(), b.index(), cost))
        .collect()
}

fn all_cuts(graph: &Graph) -> Vec<Cut> {
    let nodes = graph.shape.node_count();
    (1..=nodes)
        .flat_map(|size| subsets(nodes, size))
        .map(NodeSet::from_iter)
        .filter(|&set| set.contains(0) && graph.shape.is_cut(set))
        .map(Cut)
        .collect()
}

#[test]
fn the_papers_line_costs_four() {
    let plan = request(&grid(1, 4), 3, 2, 4.0).plan().unwrap();
    assert_eq!((plan.cost, plan.baseline_cost), (4.0, 6.0));
    assert_eq!(links(&plan), [("n1", "n2"), ("n2", "n3")]);
}

#[test]
fn each_corner_of_the_papers_grid_costs_twenty_thirds_or_seven_packets() {
    let grid = grid(2, 3);
    for corner in [0, 2, 3, 5] {
        let request = request(&grid, corner, 4, 8.0);
        assert!((request.plan().unwrap().cost - 20.0 / 3.0).abs() < 1e-9);
        let whole = request.whole_packets(true).plan().unwrap();
        assert_eq!((whole.cost, whole.lower_bound), (7.0, 7.0));
    }
}

#[test]
fn a_link_may_lead_away_from_the_newcomer() {
    let ring = network(4, [(0, 1, 2.0), (1, 2, 2.0), (2, 3, 2.0), (3, 0, 3.0)]);
    for method in [Method::Central, Method::Primal, Method::Dual] {
        let plan = request(&ring, 0, 3, 3.0).method(method).plan().unwrap();
        assert_eq!(links(&plan), [("n3", "n2"), ("n2", "n1"), ("n1", "n0")]);
        assert!(plan.cost == 6.0 && plan.lower_bound <= 6.0);
    }
}

#[test]
fn a_star_meets_the_bound_of_minimum_storage_regenerating_codes() {
    let star = network(20, (1..20).map(|leaf| (0, leaf, 1.0)));
    for (model, cost) in MODELS.into_iter().zip([38.0, 76.0]) {
        let plan = request(&star, 0, 10, 200.0).cost(model).plan().unwrap();
        assert_eq!(plan.cost, cost);
        assert!(plan.flows.iter().all(|flow| flow.amount == 2.0));
    }
}

#[test]
fn a_tie_points_at_the_earlier_node_despite_float_error() {
    let links_with_tie = [(0, 3, 0.1), (3, 1, 0.2), (0, 2, 0.3), (1, 2, 0.001)];
    let plan = request(&network(4, links_with_tie), 0, 3, 3.0).plan();
    assert!(links(&plan.unwrap()).contains(&("n2", "n1")));
}

#[test]
fn a_link_too_cheap_to_show_in_a_sum_still_leads_to_the_newcomer() {
    let line = network(3, [(0, 1, 1e-12), (1, 2, 1e12)]);
    let plan = request(&line, 2, 2, 2.0).plan().unwrap();
    assert_eq!(links(&plan), [("n0", "n1"), ("n1", "n2")]);
}

#[test]
fn the_primal_method_converges_beside_links_that_cost_almost_nothing() {
    for cheap in [1e-5, 1e-12, 1e-20] {
        let costs = [cheap, 1.0, cheap, 0.01, cheap, 1e9, 3.0, cheap];
        let ring = network(8, (0..8).map(|node| (node, (node + 1) % 8, costs[node])));
        for (any, model) in (1..8).flat_map(|any| MODELS.map(|model| (any, model))) {
            let request = request(&ring, 0, any, 1.0).cost(model);
            let run = request.method(Method::Primal).plan().unwrap().convergence;
            assert!(run.unwrap().converged, "{cheap} {any} {model:?}");
        }
    }
}

#[test]
fn the_papers_step_converges_on_the_papers_networks() {
    for (network, any, optimum) in [(grid(1, 4), 2, 4.0), (grid(2, 3), 4, 20.0 / 3.0)] {
        for method in [Method::Primal, Method::Dual] {
            let request = request(&network, 0, any, 2.0 * any as f64).method(method);
            let plan = request.step(Step::Paper).plan().unwrap();
            assert!(plan.cost <= 1.01 * optimum && plan.convergence.unwrap().converged);
        }
    }
}

fn trace(request: Request, method: Method) -> Vec<Checkpoint> {
    request
        .method(method)
        .plan()
        .unwrap()
        .convergence
        .unwrap()
        .trace
}

/// On the paper's line, constraint z12 + z35 ≥ 2 is shared, and the multipliers of its shares are 1
/// and 0. The prices of its three constraints are 1 after one step.
#[test]
fn the_papers_algorithms_take_the_steps_that_are_worked_out_by_hand() {
    let line = grid(1, 4);
    let request = request(&line, 3, 2, 4.0).iterations(3);
    for (method, costs) in [
        (Method::Algorithm1, [5.0, 4.5, 4.5 - 0.5 / 2f64.sqrt()]),
        (Method::Algorithm2, [0.0, 2.0, 4.0]),
    ] {
        let trace = trace(request.clone(), method);
        assert_eq!(trace.len(), costs.len());
        for (step, cost) in trace.iter().zip(costs) {
            assert!(
                (step.iterate_cost - cost).abs() < 1e-9,
                "{method:?} {step:?}"
            );
        }
    }
    let stopped = trace(request.iterations(100).tolerance(0.4), Method::Algorithm1);
    assert_eq!(stopped.len(), 3);
}

#[test]
fn as_in_the_paper_the_dual_leads_on_the_line_and_the_primal_on_the_grid() {
    let (line, grid) = (grid(1, 4), grid(2, 3));
    let methods = [Method::Algorithm1, Method::Algorithm2];
    let [primal, dual] = methods.map(|method| trace(request(&line, 3, 2, 4.0), method));
    assert!(dual[2..].iter().all(|step| step.iterate_cost == 4.0));
    assert!(primal[50..].iter().any(|step| step.iterate_cost > 4.04));

    let [primal, dual] = methods.map(|method| {
        let trace = trace(request(&grid, 5, 4, 8.0), method);
        let is_close = |step: &Checkpoint| step.feasible_cost < 1.01 * 20.0 / 3.0;
        trace.iter().position(is_close).unwrap()
    });
    assert!(2 * primal < dual, "{primal} {dual}");
}

#[test]
fn what_cannot_be_planned_is_refused() {
    let (line, large, huge) = (grid(1, 4), grid(5, 6), grid(5, 13));
    let whole = |size| request(&line, 0, 2, size).whole_packets(true);
    for (request, cause) in [
        (request(&line, 0, 0, 4.0), "K must be from 1 to 3"),
        (request(&line, 0, 4, 4.0), "K must be from 1 to 3"),
        (request(&line, 4, 2, 4.0), "not in this network"),
        (request(&line, 0, 2, 0.0), "size must be above 0"),
        (request(&line, 0, 2, f64::NAN), "size must be above 0"),
        (request(&large, 0, 15, 4.0), "too large"),
        (request(&huge, 0, 2, 4.0), "2 to 64 nodes"),
        (
            request(&line, 0, 2, 4.0).iterations(0),
            "iterations must be",
        ),
        (
            request(&line, 0, 2, 4.0).tolerance(f64::NAN),
            "tolerance must be",
        ),
        (
            request(&large, 0, 4, 4.0).method(Method::Algorithm2),
            "list every cut",
        ),
        (whole(5.0), "whole number"),
        (whole(4.0).method(Method::Dual), "only the central"),
    ] {
        let message = request.plan().unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

proptest! {
    #![proptest_config(cases(60))]

    #[test]
    fn every_method_is_feasible_and_near_the_optimum(
        (network, any) in any_network(7),
        failed: usize,
    ) {
        let failed = failed % network.names().len();
        let reachable = network.costs_from(NodeId::new(failed)).iter().flatten().count() - 1;
        for model in MODELS {
            let request = request(&network, failed, any, 12.0).cost(model);
            if reachable < any {
                let is_refused = matches!(request.plan(), Err(Error::Unreachable { .. }));
                prop_assert!(is_refused);
                continue;
            }
            let optimum = request.plan()?;
            prop_assert!(optimum.cost <= optimum.lower_bound * 1.0001);
            prop_assert!(optimum.cost <= optimum.baseline_cost * 1.0001);
            for method in [Method::Central, Method::Primal, Method::Dual] {
                let plan = request.clone().method(method).plan()?;
                prop_assert!(every_collector_gets_the_file(&network, &plan));
                prop_assert!(each_node_receives_before_it_sends(&plan));
                prop_assert!(plan.cost <= optimum.cost * 1.0101);
                prop_assert!(plan.lower_bound <= optimum.cost * (1.0 + 1e-8));
            }
        }
    }

    #[test]
    fn the_papers_algorithms_give_feasible_plans_and_need_no_master(
        (network, any) in any_network(6),
        model in prop::sample::select(&MODELS),
        size in prop::sample::select(&[1e-60, 1.0, 12.0, 1e60]),
    ) {
        let request = request(&network, 0, any, size).cost(model).iterations(12);
        let Ok(optimum) = request.plan() else {
            return Ok(());
        };
        let methods = [Method::Algorithm1, Method::Algorithm1Masterless, Method::Algorithm2];
        let plans = methods.map(|method| request.clone().method(method).plan().unwrap());
        for plan in &plans {
            prop_assert!(every_collector_gets_the_file(&network, plan));
            prop_assert!(optimum.cost <= plan.cost * 1.0001 && plan.lower_bound <= optimum.cost);
        }
        let [with_master, without, _] = plans.map(|plan| {
            Vec::from_iter(plan.convergence.unwrap().trace.iter().map(|step| step.iterate_cost))
        });
        prop_assert_eq!(with_master, without);
    }

    #[test]
    fn a_further_link_never_raises_the_cost_or_the_bound_above_it(
        costs in prop::collection::vec(prop::option::weighted(0.7, 2..9u8), 10),
        any in 2..5usize,
        model in prop::sample::select(&MODELS),
        whole: bool,
    ) {
        let plan_without = |left_out: Option<usize>| {
            let kept = pairs(5).zip(&costs).enumerate().filter(|&(link, _)| Some(link) != left_out);
            let network = network(5, kept.filter_map(|(_, ((a, b), &cost))| Some((a, b, cost?.into()))));
            request(&network, 0, any, 2.0 * any as f64).cost(model).whole_packets(whole).plan()
        };
        let with = plan_without(None);
        for without in (0..costs.len()).flat_map(|link| plan_without(Some(link))) {
            let with = with.as_ref().unwrap();
            prop_assert!(with.cost <= without.cost * 1.00001, "{with:?} {without:?}");
            prop_assert!(with.lower_bound <= without.cost * (1.0 + 1e-9));
        }
    }

    #[test]
    fn with_every_survivor_needed_no_plan_costs_more_than_a_spanning_tree((network, _) in any_network(9)) {
        let nodes = network.names().len();
        let links = UnGraph::<(), f64, usize>::from_edges(links_of(&network));
        let tree: Vec<f64> = min_spanning_tree(&links)
            .filter_map(|part| match part {
                Element::Edge { weight, .. } => Some(weight),
                Element::Node { .. } => None,
            })
            .collect();
        prop_assume!(tree.len() == nodes - 1);
        for method in [Method::Central, Method::Primal, Method::Dual] {
            let plan = request(&network, 0, nodes - 1, (nodes - 1) as f64).method(method).plan()?;
            prop_assert!((plan.cost / tree.iter().sum::<f64>() - 1.0).abs() < 1e-5);
        }
    }

    #[test]
    fn the_search_finds_the_weakest_of_all_cuts(
        flows in prop::collection::vec(prop_oneof![Just(0.0), 0.0..0.2, 0.0..0.6], 49),
        any in 1..6usize,
        relays in prop::sample::subsequence((1..8).collect::<Vec<_>>(), 0..3),
    ) {
        let full = network(8, pairs(8).map(|(a, b)| (a, b, 1.0)));
        let survivors = everyone(&full).without(0) - NodeSet::from_iter(relays);
        let graph = Graph::new(&full, 0, survivors, any, CostModel::Linear)?;
        let inflows = all_cuts(&graph).into_iter().map(|cut| graph.shape.inflow(cut, &flows));
        let weakest = inflows.fold(1.0, f64::min);
        prop_assert!((cuts::weakest_inflow(&graph.shape, &flows) - weakest).abs() < 1e-9);
    }

    #[test]
    fn whole_packets_match_trying_every_plan((network, any) in any_network(4), model in 0..2usize) {
        let survivors = everyone(&network).without(0);
        let Ok(graph) = Graph::new(&network, 0, survivors, any, MODELS[model]) else {
            return Ok(());
        };
        let (arcs, cuts) = (graph.rates.len() as u32, all_cuts(&graph));
        let halves = |code: u32| (0..arcs).map(move |arc| f64::from(code / 3u32.pow(arc) % 3) / 2.0);
        let least = (0..3u32.pow(arcs))
            .map(|code| halves(code).collect::<Vec<_>>())
            .filter(|flows| !Order::of_flows(&graph.shape, flows).has_circle())
            .filter(|flows| cuts.iter().all(|&cut| graph.shape.inflow(cut, flows) >= 1.0))
            .map(|flows| graph.cost(&flows) * graph.model.cost(graph.cost_unit, 2.0))
            .fold(f64::INFINITY, f64::min);
        let request = request(&network, 0, any, 2.0 * any as f64).cost(graph.model);
        let plan = request.whole_packets(true).plan()?;
        prop_assert!((plan.cost / least - 1.0).abs() < 1e-6);
        prop_assert!(plan.flows.iter().all(|flow| flow.amount.fract() == 0.0));
        prop_assert!(every_collector_gets_the_file(&network, &plan));
    }
}
