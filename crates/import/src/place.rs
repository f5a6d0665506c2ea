//! Where nodes are, and how far apart.

use std::rc::Rc;

use crate::graph::{Node, NodeFacts};
use crate::number::rounded;

const EARTH_RADIUS_KM: f64 = 6371.0;
const PLANE_DIGITS: usize = 4;

/// Longitude and latitude in degrees, or x and y.
type Point = [f64; 2];

pub(crate) struct Places {
    points: Vec<Option<Point>>,
    is_on_earth: bool,
}

impl Places {
    /// The best kind of coordinates that any node has.
    pub fn of(nodes: &[Node]) -> Option<Self> {
        let all = |point: fn(&NodeFacts) -> Option<Point>| {
            let points: Vec<_> = nodes.iter().map(|node| point(&node.facts)).collect();
            points.iter().any(Option::is_some).then_some(points)
        };
        let degrees = all(|facts| pair(&facts.longitude, &facts.latitude).filter(is_degrees));
        let (points, is_on_earth) = match (degrees, all(position)) {
            (Some(points), _) => (points, true),
            (None, Some(points)) => {
                let is_on_earth = points.iter().flatten().all(is_degrees);
                (points, is_on_earth)
            }
            (None, None) => (all(|facts| pair(&facts.x, &facts.y))?, false),
        };
        Some(Self {
            points,
            is_on_earth,
        })
    }

    pub fn unit(&self) -> &'static str {
        match self.is_on_earth {
            true => "great-circle distances in km",
            false => "straight-line distances",
        }
    }

    pub fn distance(&self, ends: [usize; 2]) -> Option<f64> {
        let ([x1, y1], [x2, y2]) = (self.points[ends[0]]?, self.points[ends[1]]?);
        if !self.is_on_earth {
            return Some(rounded((x2 - x1).hypot(y2 - y1), PLANE_DIGITS));
        }
        let haversine = |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2);
        let narrowing = y1.to_radians().cos() * y2.to_radians().cos();
        let half_chord = (haversine(y2 - y1) + narrowing * haversine(x2 - x1)).sqrt();
        // Sites in one town often have the same coordinates.
        Some(
            (2.0 * EARTH_RADIUS_KM * half_chord.min(1.0).asin())
                .round()
                .max(1.0),
        )
    }
}

fn is_degrees([longitude, latitude]: &Point) -> bool {
    longitude.abs() <= 360.0 && latitude.abs() <= 90.0
}

fn coordinate(text: &str) -> Option<f64> {
    let number: f64 = text.replace(',', ".").parse().ok()?;
    number.is_finite().then_some(number)
}

fn pair(x: &Option<Rc<str>>, y: &Option<Rc<str>>) -> Option<Point> {
    Some([coordinate(x.as_ref()?)?, coordinate(y.as_ref()?)?])
}

/// Reads `[4.9, 52.4]` or `4.9,52.4!`.
fn position(facts: &NodeFacts) -> Option<Point> {
    let parts = facts
        .position
        .as_ref()?
        .split(['[', ']', '(', ')', ',', ' ', '!']);
    let mut numbers = parts.filter(|part| !part.is_empty()).map(coordinate);
    Some([numbers.next()??, numbers.next()??])
}
