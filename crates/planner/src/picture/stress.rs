//! Points whose distances follow a graph's, by stochastic gradient descent on the stress
//! (Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent").

use std::collections::VecDeque;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(super) type Point = [f64; 2];

/// Past this many pairs, distances are kept only to evenly spaced nodes.
const MAX_PAIRS: usize = 100_000;
const STEPS: usize = 40;
const STEP_DECAY: f64 = 0.8;

/// Two nodes, and how many links lie between them.
type Pair = (usize, usize, f64);

pub(super) struct Stress {
    nodes: usize,
    pairs: Vec<Pair>,
}

impl Stress {
    pub fn new(nodes: usize, edges: &[[usize; 2]]) -> Self {
        let mut adjacent = vec![Vec::new(); nodes];
        for &[a, b] in edges {
            adjacent[a].push(b);
            adjacent[b].push(a);
        }
        let mut pairs: Vec<Pair> = edges.iter().map(|&[a, b]| (a, b, 1.0)).collect();
        let apart = (nodes as f64).sqrt();
        for pivot in (0..nodes).step_by((nodes * nodes).div_ceil(MAX_PAIRS)) {
            let others = hops_from(pivot, &adjacent).into_iter().enumerate();
            let others = others.filter(|&(other, _)| other != pivot);
            pairs.extend(others.map(|(other, hops)| (pivot, other, hops.unwrap_or(apart))));
        }
        Self { nodes, pairs }
    }

    /// Points in which a link is about 1 long, wider than they are tall.
    pub fn descend(&mut self, seed: u64) -> Vec<Point> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut points: Vec<Point> = (0..self.nodes).map(|_| rng.random()).collect();
        let mut step = 200.0;
        for _ in 0..STEPS {
            self.pairs.shuffle(&mut rng);
            for &(a, b, hops) in &self.pairs {
                let gap = minus(points[a], points[b]);
                let distance = length(gap).max(1e-9);
                let pull = (step / (hops * hops)).min(1.0) * (distance - hops) / (2.0 * distance);
                points[a] = plus(points[a], gap, -pull);
                points[b] = plus(points[b], gap, pull);
            }
            step *= STEP_DECAY;
        }
        lay_flat(&points)
    }
}

fn hops_from(start: usize, adjacent: &[Vec<usize>]) -> Vec<Option<f64>> {
    let mut hops = vec![None; adjacent.len()];
    hops[start] = Some(0.0);
    let mut queue = VecDeque::from([(start, 0.0)]);
    while let Some((node, so_far)) = queue.pop_front() {
        for &next in &adjacent[node] {
            if hops[next].is_none() {
                hops[next] = Some(so_far + 1.0);
                queue.push_back((next, so_far + 1.0));
            }
        }
    }
    hops
}

/// Turns the points so that their longest axis is level and the first one is on the left.
fn lay_flat(points: &[Point]) -> Vec<Point> {
    let share = 1.0 / points.len() as f64;
    let centre = points
        .iter()
        .fold([0.0; 2], |sum, &point| plus(sum, point, share));
    let offsets: Vec<Point> = points.iter().map(|&point| minus(point, centre)).collect();
    let mut axis = [1.0, 0.0];
    for _ in 0..STEPS {
        let pulled = offsets
            .iter()
            .fold(axis, |sum, &at| plus(sum, at, dot(at, axis)));
        axis = plus([0.0; 2], pulled, 1.0 / length(pulled));
    }
    let flip = -dot(offsets[0], axis).signum();
    offsets
        .into_iter()
        .map(|at| [flip * dot(at, axis), cross(axis, at)])
        .collect()
}

pub(super) fn plus(start: Point, direction: Point, times: f64) -> Point {
    [
        start[0] + times * direction[0],
        start[1] + times * direction[1],
    ]
}

pub(super) fn minus(a: Point, b: Point) -> Point {
    plus(a, b, -1.0)
}

pub(super) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub(super) fn cross(a: Point, b: Point) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

pub(super) fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}
