//! Where each node is drawn.

use std::f64::consts::{PI, TAU};

use hiercode_topology::{NodeId, Topology};
use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use super::stress::{Point, Stress, cross, dot, length, minus, plus};
use super::style::{caption, shortened, title};

const BOX_HEIGHT: f64 = 40.0;
const MAX_LABEL_COLUMNS: usize = 21;
/// Generous widths of a character in the name and in the caption, since the font is the reader's.
const NAME_COLUMN: f64 = 8.4;
const CAPTION_COLUMN: f64 = 6.4;
const PADDING: f64 = 16.0;
/// The least space between two boxes, and around the picture.
const GAP: f64 = 28.0;
/// Up to this many links, several layouts are tried and boxes are moved off the links.
const MAX_POLISHED_LINKS: usize = 300;
const ATTEMPTS: u64 = 12;
const NUDGES: usize = 150;

/// A drawing of a topology's graph, in pixels from the top left.
///
/// It depends only on the topology, so a page that redraws it does not jump.
///
/// ```
/// use hiercode_planner::picture::Layout;
/// use hiercode_topology::Topology;
///
/// let file = br#"node = [{ name = "home", data = 6, parity = 4 }]"#;
/// let layout = Layout::new(&Topology::parse("one-node.toml", file)?);
/// assert_eq!(layout.nodes[0].x, layout.width / 2.0);
/// # Ok::<(), hiercode_topology::TopologyError>(())
/// ```
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Layout {
    /// The width of the picture, with a margin.
    pub width: f64,
    /// Its height, with a margin.
    pub height: f64,
    /// A box for each node, in the file's order.
    pub nodes: Vec<Place>,
}

/// The box of one node, which has room for its label at 13 pixels and a smaller second line.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Place {
    /// The centre, from the left.
    pub x: f64,
    /// The centre, from the top.
    pub y: f64,
    /// The box's width.
    pub width: f64,
    /// The box's height.
    pub height: f64,
    /// The node's label or else its name, shortened if it is long.
    pub label: String,
}

impl Layout {
    /// Lays out a topology so that linked nodes are near each other and boxes are apart.
    pub fn new(topology: &Topology) -> Self {
        let edges = topology
            .links()
            .iter()
            .map(|link| link.between().map(NodeId::index));
        let mut edges: Vec<[usize; 2]> = edges.map(|[a, b]| [a.min(b), a.max(b)]).collect();
        edges.sort_unstable();
        let mut nodes: Vec<Place> = topology.ids().map(|id| Place::new(topology, id)).collect();
        let mean_width = nodes.iter().map(|place| place.width).sum::<f64>() / nodes.len() as f64;
        let points = arrange(nodes.len(), &edges);
        let scale = (mean_width + 3.0 * GAP).max(roomy_scale(&points, mean_width));
        // Boxes are flat, so the picture can be too, unless arrows must pass between them.
        let stretch = if topology.cycles().is_empty() {
            0.8
        } else {
            1.5
        };
        for (place, [x, y]) in nodes.iter_mut().zip(points) {
            place.move_by([x, y * stretch], scale);
        }
        for round in 0..NUDGES {
            let polishing = edges.len() <= MAX_POLISHED_LINKS && round < NUDGES * 2 / 3;
            let on_links = polishing && move_off_links(&mut nodes, &edges);
            if !move_apart(&mut nodes) && !on_links {
                break;
            }
        }
        Self::framed(nodes)
    }

    fn framed(mut nodes: Vec<Place>) -> Self {
        let extreme =
            |edge: fn(&Place) -> f64| nodes.iter().map(edge).fold(f64::MIN, f64::max) + GAP;
        let left = extreme(|place| place.width / 2.0 - place.x);
        let top = extreme(|place| place.height / 2.0 - place.y);
        let width = (left + extreme(|place| place.width / 2.0 + place.x)).round();
        let height = (top + extreme(|place| place.height / 2.0 + place.y)).round();
        for place in &mut nodes {
            (place.x, place.y) = ((place.x + left).round(), (place.y + top).round());
        }
        Self {
            width,
            height,
            nodes,
        }
    }
}

impl Place {
    fn new(topology: &Topology, id: NodeId) -> Self {
        let label = shortened(title(topology, id), MAX_LABEL_COLUMNS);
        let broad =
            label.matches(|letter: char| letter.is_uppercase() || "mwжмфшщю".contains(letter));
        let text = (NAME_COLUMN * (label.width() as f64 + 0.5 * broad.count() as f64))
            .max(CAPTION_COLUMN * caption(topology, id).width() as f64);
        Self {
            x: 0.0,
            y: 0.0,
            width: 2.0 * ((text + PADDING) / 2.0).ceil(),
            height: BOX_HEIGHT,
            label,
        }
    }

    pub(super) fn centre(&self) -> Point {
        [self.x, self.y]
    }

    fn move_by(&mut self, direction: Point, times: f64) {
        [self.x, self.y] = plus(self.centre(), direction, times);
    }
}

/// A ring for graphs that are nearly complete, and otherwise the attempt with the fewest crossings.
fn arrange(nodes: usize, edges: &[[usize; 2]]) -> Vec<Point> {
    if edges.is_empty() || (nodes > 2 && 10 * edges.len() >= 4 * nodes * (nodes - 1)) {
        let radius = (nodes as f64 / TAU).max(1.2);
        let angle = |at: usize| (2.0 * at as f64 - 1.0) * PI / nodes as f64;
        return (0..nodes)
            .map(|at| [radius * angle(at).sin(), -radius * angle(at).cos()])
            .collect();
    }
    let mut stress = Stress::new(nodes, edges);
    if edges.len().max(nodes) > MAX_POLISHED_LINKS {
        return stress.descend(0);
    }
    let attempts = (0..ATTEMPTS).map(|seed| stress.descend(seed));
    attempts
        .min_by_key(|points| crossings(points, edges))
        .unwrap_or_default()
}

/// The scale at which the boxes cover a small part of the picture.
fn roomy_scale(points: &[Point], box_width: f64) -> f64 {
    let mean_square = points.iter().map(|&at| dot(at, at)).sum::<f64>() / points.len() as f64;
    let wanted_area = 3.0 * points.len() as f64 * (box_width + GAP) * (BOX_HEIGHT + GAP);
    (wanted_area / (TAU * mean_square.max(1.0))).sqrt()
}

fn crossings(points: &[Point], edges: &[[usize; 2]]) -> usize {
    let straddles = |[a, b]: [usize; 2], [c, d]: [usize; 2]| {
        let side =
            |other: usize| cross(minus(points[b], points[a]), minus(points[other], points[a]));
        side(c) * side(d) < 0.0
    };
    let pairs =
        (0..edges.len()).flat_map(|at| edges[..at].iter().map(move |&other| (edges[at], other)));
    pairs
        .filter(|&(one, other)| straddles(one, other) && straddles(other, one))
        .count()
}

/// Pushes overlapping boxes apart, and tells whether there were any.
fn move_apart(nodes: &mut [Place]) -> bool {
    let mut order: Vec<usize> = (0..nodes.len()).collect();
    order.sort_by(|&a, &b| nodes[a].y.total_cmp(&nodes[b].y));
    let mut moved = false;
    for (at, &upper) in order.iter().enumerate() {
        for &lower in &order[at + 1..] {
            let [across, down] = minus(nodes[lower].centre(), nodes[upper].centre());
            let overlap_down = BOX_HEIGHT + GAP - down.abs();
            let overlap_across =
                (nodes[upper].width + nodes[lower].width) / 2.0 + GAP - across.abs();
            if down > BOX_HEIGHT + GAP {
                break;
            }
            if overlap_across.min(overlap_down) > 1.0 {
                let push = match overlap_across < overlap_down {
                    true => [overlap_across.copysign(across), 0.0],
                    false => [0.0, overlap_down.copysign(down)],
                };
                nodes[upper].move_by(push, -0.5);
                nodes[lower].move_by(push, 0.5);
                moved = true;
            }
        }
    }
    moved
}

/// Pushes boxes off the links of other nodes, which would seem to end in them.
fn move_off_links(nodes: &mut [Place], edges: &[[usize; 2]]) -> bool {
    let mut moved = false;
    for &[a, b] in edges {
        for other in (0..nodes.len()).filter(|&other| other != a && other != b) {
            let along = minus(nodes[b].centre(), nodes[a].centre());
            let normal = plus(
                [0.0; 2],
                [-along[1], along[0]],
                1.0 / length(along).max(1.0),
            );
            let place = &nodes[other];
            let offset = minus(place.centre(), nodes[a].centre());
            let reach =
                (normal[0].abs() * place.width + normal[1].abs() * place.height + GAP / 2.0) / 2.0;
            let depth = reach - dot(offset, normal).abs();
            if depth > 1.0 && (0.0..dot(along, along)).contains(&dot(offset, along)) {
                let push = depth.copysign(dot(offset, normal)) / 4.0;
                nodes[other].move_by(normal, push);
                [a, b]
                    .into_iter()
                    .for_each(|end| nodes[end].move_by(normal, -push / 2.0));
                moved = true;
            }
        }
    }
    moved
}
