//! The cost of each link: from an attribute, or else from coordinates, or else 1.

use hiercode_topology::MAX_COST;

use crate::error::{Fault, Result, quoted};
use crate::graph::{COST_KEYS, Graph, Link};
use crate::notes::{self, Notes};
use crate::number::Written;
use crate::options::Options;
use crate::place::Places;

/// One cost for each of the graph's links. That of a self-loop means nothing.
pub(crate) fn of_links(graph: &Graph, options: &Options, notes: &mut Notes) -> Result<Vec<f64>> {
    let has_values = |&key: &usize| graph.links.iter().any(|link| value(link, key).is_some());
    let others = Vec::from_iter(graph.other_keys.iter().map(|key| quoted(key)));
    let given = if let Some(key) = (0..COST_KEYS).find(has_values) {
        if let Some(name) = graph.cost_keys.get(key) {
            notes.add(format!("Costs come from {}.", quoted(name)));
        }
        from_attribute(graph, key, options.decimal_comma)?
    } else if let Some(key) = &options.cost {
        return Err(Fault::new(match &others[..] {
            [] => format!("no link has {}, nor any other number", quoted(key)),
            _ => format!(
                "no link has {}; they have {}",
                quoted(key),
                notes::list(&others)
            ),
        }));
    } else {
        from_coordinates(graph, notes)
    };
    if !others.is_empty() && options.cost.is_none() {
        notes.add(format!(
            "With --cost they could come from {}.",
            notes::list(&others)
        ));
    }
    Ok(completed(graph, &given, notes))
}

fn is_loop(link: &Link) -> bool {
    link.ends[0] == link.ends[1]
}

fn value(link: &Link, key: usize) -> Option<&str> {
    link.facts.costs[key].as_deref().filter(|_| !is_loop(link))
}

fn from_coordinates(graph: &Graph, notes: &mut Notes) -> Vec<Option<f64>> {
    if let Some(places) = Places::of(&graph.nodes) {
        let distance = |link: &Link| places.distance(link.ends).filter(|_| !is_loop(link));
        let distances: Vec<_> = graph.links.iter().map(distance).collect();
        if distances.iter().any(Option::is_some) {
            notes.add(format!(
                "Costs are {}, from the nodes' coordinates.",
                places.unit()
            ));
            return distances;
        }
    }
    notes.add("Every cost is 1, since no link has a weight, or coordinates at both ends.");
    vec![Some(1.0); graph.links.len()]
}

fn from_attribute(
    graph: &Graph,
    key: usize,
    decimal_comma: Option<bool>,
) -> Result<Vec<Option<f64>>> {
    let refusal = |link: &Link, why: &str| {
        let cost = quoted(value(link, key).unwrap_or_default());
        Fault::at(
            link.line,
            format!("{} costs {cost}, {why}", graph.describe(link)),
        )
    };
    let parse = |link| {
        let parse =
            |text| Written::parse(text).ok_or_else(|| refusal(link, "which is not a number"));
        value(link, key).map(parse).transpose()
    };
    let numbers: Vec<Option<Written>> = graph.links.iter().map(parse).collect::<Result<_>>()?;
    let needs_point = numbers
        .iter()
        .flatten()
        .any(|number| number.with_comma.is_none());
    let needs_comma = numbers
        .iter()
        .flatten()
        .any(|number| number.with_point.is_none());
    let decimal_comma = decimal_comma.or((needs_point != needs_comma).then_some(needs_comma));
    let mut first_unit = None;
    let mut read = |link: &Link, number: Written| {
        // `cost < other` is the case of 1.234, which most files mean as a little over one.
        let cost = match (number.with_point, number.with_comma, decimal_comma) {
            (Some(cost), None, _) | (None, Some(cost), _) => cost,
            (Some(cost), _, Some(false)) | (_, Some(cost), Some(true)) => cost,
            (Some(cost), Some(other), None) if cost == other => cost,
            (Some(cost), Some(other), None) if cost < other && !graph.points_may_group => cost,
            _ => {
                return Err(refusal(
                    link,
                    "which can be read in two ways; give --decimal point or --decimal comma",
                ));
            }
        };
        if !(0.0..=MAX_COST).contains(&cost) {
            return Err(refusal(
                link,
                &format!("but a cost must be from 0 to {MAX_COST:e}"),
            ));
        }
        if cost > 0.0 && *first_unit.get_or_insert_with(|| number.unit.clone()) != number.unit {
            return Err(refusal(
                link,
                "in another unit than earlier links; give all in one",
            ));
        }
        Ok(cost)
    };
    let numbers = graph.links.iter().zip(numbers);
    numbers
        .map(|(link, number)| number.map(|number| read(link, number)).transpose())
        .collect()
}

/// Fills in the costs that are missing, and raises those of 0, which a topology does not allow.
fn completed(graph: &Graph, given: &[Option<f64>], notes: &mut Notes) -> Vec<f64> {
    let mut known: Vec<f64> = given
        .iter()
        .flatten()
        .copied()
        .filter(|&cost| cost > 0.0)
        .collect();
    known.sort_by(f64::total_cmp);
    let [least, median] = [0, known.len() / 2].map(|at| known.get(at).copied().unwrap_or(1.0));
    let links_with = |cost: Option<f64>| {
        let links = graph.links.iter().zip(given);
        let links = links.filter(move |&(link, &given)| given == cost && !is_loop(link));
        links.map(|(link, _)| {
            link.ends
                .map(|end| quoted(graph.nodes[end].title()))
                .join("–")
        })
    };
    notes.add_cases(
        &format!("Links with an unknown cost got the median, {median}"),
        links_with(None),
    );
    notes.add_cases(
        &format!("Links with a cost of 0 got the lowest other, {least}"),
        links_with(Some(0.0)),
    );
    let complete = |cost: &Option<f64>| cost.unwrap_or(median).max(least).min(MAX_COST);
    given.iter().map(complete).collect()
}
