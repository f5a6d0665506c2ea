//! The curve of a share from its sender to a holder.

use super::stress::{Point, length, minus, plus};
use super::{Layout, Place};

/// How far the control point may lie to the side, in pixels, from the most to the least wanted.
const BENDS: [f64; 10] = [
    40.0, 75.0, -25.0, 115.0, -60.0, 160.0, -95.0, -140.0, 220.0, -190.0,
];
/// In a larger graph no arrow is clear of every box, so none tries to be.
const MAX_AVOIDED_BOXES: usize = 200;
const PROBES: usize = 40;
const CLEARANCE: f64 = 5.0;

/// The start, control point and end of a quadratic curve that passes under as few boxes as it can,
/// since it would seem to end in them. Two nodes that send to each other get different curves.
pub(super) fn curve(layout: &Layout, from: &Place, to: &Place) -> [Point; 3] {
    let along = minus(to.centre(), from.centre());
    let middle = plus(from.centre(), along, 0.5);
    let curves = BENDS.into_iter().map(|bend| {
        let control = plus(middle, [along[1], -along[0]], bend / length(along).max(1.0));
        [border(from, control), control, border(to, control)]
    });
    let avoided = if layout.nodes.len() <= MAX_AVOIDED_BOXES {
        &layout.nodes[..]
    } else {
        &[]
    };
    let hidden = |point: &Point| {
        let mut others = avoided.iter().filter(|&place| place != from && place != to);
        let framed =
            (0.0..layout.width).contains(&point[0]) && (0.0..layout.height).contains(&point[1]);
        !framed || others.any(|place| covers(place, *point))
    };
    let clearest = curves.min_by_key(|&curve| probes(curve).filter(hidden).count());
    clearest.expect("there are bends to try")
}

fn probes([start, control, end]: [Point; 3]) -> impl Iterator<Item = Point> {
    (1..PROBES).map(move |step| {
        let between = |a, b| plus(a, minus(b, a), step as f64 / PROBES as f64);
        between(between(start, control), between(control, end))
    })
}

fn covers(place: &Place, point: Point) -> bool {
    let [across, down] = minus(point, place.centre());
    across.abs() < place.width / 2.0 + CLEARANCE && down.abs() < place.height / 2.0 + CLEARANCE
}

/// Where the line from a box's centre towards a point leaves the box.
pub(super) fn border(place: &Place, towards: Point) -> Point {
    let direction = minus(towards, place.centre());
    let across = (place.width / 2.0 + 1.0) / direction[0].abs();
    let down = (place.height / 2.0 + 1.0) / direction[1].abs();
    plus(place.centre(), direction, across.min(down).min(1.0))
}
