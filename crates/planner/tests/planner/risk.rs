use hiercode_code::{ChunkId, Code, Request};
use hiercode_planner::plan::Plan;
use hiercode_planner::risk::{Rates, Risk};
use hiercode_topology::NodeId;

use crate::{code, complete, graph, shipped};

const REPAIR_HOURS: f64 = 24.0;
const REPAIRS_IN_A_YEAR: f64 = 8766.0 / REPAIR_HOURS;

fn risk(code: &Code, drive_afr: f64, node_afr: f64) -> Risk {
    let rates = Rates::new(drive_afr, node_afr, REPAIR_HOURS).expect("valid rates");
    let plan = Plan::with_rates(code, Some(rates)).expect("a sparse topology");
    plan.risk.expect("rates were given")
}

/// Something that fails, with its yearly rate and the chunks that it takes along.
type Part = (f64, Vec<ChunkId>);

/// The model by its definition: over every state of every part, the chance of starting the year
/// with a loss plus the rate of failures that lead from no loss to a loss.
fn exact_yearly_loss(code: &Code, drive_afr: f64, node_afr: f64) -> f64 {
    let ids = code.topology().ids();
    let drives = ids
        .clone()
        .flat_map(|id| code.chunks(id))
        .map(|chunk| (drive_afr, vec![chunk]));
    let nodes = ids.clone().map(|id| (node_afr, code.chunks(id).collect()));
    let parts: Vec<Part> = drives.chain(nodes).filter(|(afr, _)| *afr > 0.0).collect();
    let is_down = |state: usize, part: usize| state >> part & 1 == 1;
    let loses_data = |state: usize| {
        let down = (0..parts.len()).filter(|&part| is_down(state, part));
        let erased: Vec<ChunkId> = down.flat_map(|part| parts[part].1.clone()).collect();
        let request = |id: NodeId| Request::data_of(code, id).erasing(erased.iter().copied());
        ids.clone().any(|id| code.level(&request(id)).is_none())
    };
    let fatal: Vec<bool> = (0..1 << parts.len()).map(loses_data).collect();
    let mut losses = 0.0;
    for state in 0..fatal.len() {
        let (mut chance, mut onsets) = (1.0, 0.0);
        for (part, &(afr, _)) in parts.iter().enumerate() {
            let down = afr / (afr + REPAIRS_IN_A_YEAR);
            chance *= if is_down(state, part) {
                down
            } else {
                1.0 - down
            };
            onsets += if fatal[state | 1 << part] { afr } else { 0.0 };
        }
        losses += chance * if fatal[state] { 1.0 } else { onsets };
    }
    -(-losses).exp_m1()
}

#[test]
fn the_estimate_matches_exact_enumeration() {
    let triangle = graph("data = 1, parity = 1, shared = 1", 3, &complete(3));
    let line = graph("data = 1, parity = 2, shared = 1", 3, &[(0, 1), (1, 2)]);
    let cases = [
        (shipped("one-node"), 0.02, 0.0),
        (shipped("uneven"), 0.0, 0.05),
        (triangle, 0.02, 0.05),
        (line, 0.03, 0.0),
    ];
    for (text, drive_afr, node_afr) in cases {
        let code = code(&text);
        let (risk, exact) = (
            risk(&code, drive_afr, node_afr),
            exact_yearly_loss(&code, drive_afr, node_afr),
        );
        let estimate = risk.yearly_loss.unwrap();
        assert!(
            (estimate / exact - 1.0).abs() < 0.07,
            "{estimate} is not {exact} in\n{text}"
        );
        assert!(exact <= risk.yearly_loss_at_most * 1.000_001);
    }
}

#[test]
fn every_failure_is_repaired_at_some_level() {
    let risk = risk(&code(&shipped("four-sites")), 0.02, 0.01);
    let [local, with_neighbours] = risk.repairs_by_level[..] else {
        panic!("{risk:?}")
    };
    assert!((local / (40.0 * 0.02) - 1.0).abs() < 1e-3);
    assert!((with_neighbours / (4.0 * 0.01) - 1.0).abs() < 1e-3);
    assert_eq!(risk.repairs_beyond_hierarchy, 0.0);
}

#[test]
fn a_sample_without_a_loss_is_not_called_zero() {
    let risk = risk(&code(&graph("data = 1, parity = 250", 1, &[])), 0.01, 0.0);
    assert_eq!(risk.yearly_loss, None);
    assert!(risk.yearly_loss_at_most > 0.0);
    assert!(risk.sentences()[1].contains("not zero, but below"));
}
