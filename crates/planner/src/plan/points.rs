//! Fatal sets that the sizes would survive, if only the Cauchy points were others.

use std::collections::BTreeSet;
use std::sync::Arc;

use hiercode_code::Code;
use hiercode_topology::NodeId;

use super::survival::Survival;
use crate::judge::Judge;
use crate::ties::Ties;
use crate::words::{self, count, names};

/// The seeds from 0 to this are tried.
const LAST_SEED: u32 = 8;
/// The bound of the work with each seed, in the units of [`Judge::effort`].
const MAX_EFFORT: usize = 100_000_000;

pub(super) struct PointFault {
    /// The nodes of the sets that other points save.
    pub nodes: Vec<NodeId>,
    /// Whether points repeat. If not, the shares are dependent by chance.
    pub repeated: bool,
    pub message: String,
}

/// A fault of chance is reported only if a seed was found that mends it.
pub(super) fn find(code: &Code, ties: &Ties, survival: &Survival) -> Option<PointFault> {
    let topology = code.topology();
    // One lost node is decided by counting alone.
    if survival.any_nodes == 0 {
        return None;
    }
    let seeds = (0..=LAST_SEED).filter(|&seed| seed != topology.seed());
    let codes = seeds.map(|seed| Code::new(Arc::new((**topology).clone().with_seed(seed))));
    let ids = |set: &Vec<String>| {
        set.iter()
            .filter_map(|name| topology.find(name).ok())
            .collect()
    };
    let fatal: Vec<Vec<NodeId>> = survival.fatal_sets.iter().map(ids).collect();
    let saved = saved_by_any(codes.clone().take(3), &fatal);
    let all_saved = !saved.is_empty() && saved.len() == fatal.len();
    let better = codes.take_while(|_| all_saved).find_map(|code| {
        let any_nodes = Survival::search_within(MAX_EFFORT, &code, ties).any_nodes;
        (any_nodes > survival.any_nodes).then(|| (code.topology().seed(), any_nodes))
    });
    let repeat = saved.iter().find_map(|set| repeated_points(code, set));
    let sets = Vec::from_iter(saved.iter().map(|set| names(topology, set).join(" + ")));
    let cause = match (&repeat, better) {
        (Some(repeat), _) => format!("points repeat: {repeat}"),
        (None, Some(_)) => "the points happen to make their shares dependent".into(),
        (None, None) => return None,
    };
    let mend = match better {
        Some((seed, nodes)) => format!(
            "With `seed = {seed}` at the top of the file, any {} can be lost.",
            count(nodes, "node")
        ),
        None => {
            "Another `seed` saves these, but none that was tried survives more nodes in all.".into()
        }
    };
    Some(PointFault {
        nodes: Vec::from_iter(BTreeSet::from_iter(saved.into_iter().flatten().copied())),
        repeated: repeat.is_some(),
        message: format!(
            "Losing {} loses data only because {cause}. {mend}",
            words::list(&sets)
        ),
    })
}

fn saved_by_any(codes: impl Iterator<Item = Code>, sets: &[Vec<NodeId>]) -> Vec<&Vec<NodeId>> {
    let mut saved = vec![false; sets.len()];
    for code in codes {
        let judge = Judge::new(&code);
        for (set, saved) in sets.iter().zip(&mut saved) {
            *saved = *saved || (judge.effort() < MAX_EFFORT && !judge.is_fatal_set(set));
        }
    }
    let sets = sets.iter().zip(saved);
    sets.filter_map(|(set, saved)| saved.then_some(set))
        .collect()
}

/// Two of the nodes whose data rows have points in common, in words. Shuffled points meet all the
/// time and do no harm, since the columns then differ.
fn repeated_points(code: &Code, set: &[NodeId]) -> Option<String> {
    if code.topology().seed() != 0 {
        return None;
    }
    let data_points = |id| code.cauchy(id).rows()[0].points();
    let mut pairs = (0..set.len()).flat_map(|b| (0..b).map(move |a| [set[a], set[b]]));
    pairs.find_map(|[a, b]| {
        let mut common = data_points(a).to_vec();
        common.retain(|point| data_points(b).contains(point));
        let nodes = names(code.topology(), &[a, b]).join(" and ");
        (!common.is_empty()).then(|| {
            format!(
                "the data rows of {nodes} both have {}",
                words::runs(&common)
            )
        })
    })
}
