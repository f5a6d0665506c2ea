//! `hiercode plan --homes`: what data costs that is spread unevenly over the nodes.

use hiercode_code::Code;
use hiercode_planner::shapes::Shapes;

use crate::failure::{Failure, Outcome};

/// Far above any count of bytes, and sums of these stay finite.
const MAX_AMOUNT: f64 = 1e30;

/// A node, and how much of the data is at home there.
#[derive(Clone)]
pub struct Home {
    name: String,
    amount: f64,
}

/// Reads `ams=70` or `ams=70%`.
pub fn home(text: &str) -> Result<Home, &'static str> {
    let read = || {
        let (name, amount) = text.split_once('=')?;
        let amount: f64 = amount.trim().trim_end_matches('%').trim().parse().ok()?;
        (0.0..=MAX_AMOUNT).contains(&amount).then(|| Home {
            name: name.trim().to_owned(),
            amount,
        })
    };
    read().ok_or("give a node and its part of the data, from 0 up, such as ams=70")
}

pub fn expected_ratio(code: &Code, homes: &[Home]) -> Outcome<f64> {
    let topology = code.topology();
    let mut amounts = vec![None; topology.nodes().len()];
    for Home { name, amount } in homes {
        let node = topology.find(name).map_err(Failure::input)?;
        if amounts[node.index()].replace(*amount).is_some() {
            let name = topology.node(node).name();
            return Err(Failure::input(format!("--homes names {name} twice")));
        }
    }
    let amounts = Vec::from_iter(amounts.into_iter().map(Option::unwrap_or_default));
    (Shapes::new(code).expected_ratio(&amounts))
        .ok_or_else(|| Failure::input("--homes gives no node any data"))
}
