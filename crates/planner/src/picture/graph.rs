//! The graph as SVG.

use std::collections::BTreeSet;
use std::fmt::{self, Formatter};

use hiercode_topology::{Cycle, Link, NodeId, Topology};

use super::arrow::{border, curve};
use super::stress::{minus, plus};
use super::style::{FONT, GREY, INK, caption, cycle_dashes, escaped, level_colour};
use super::{Layout, Place};

const MIN_WIDTH: f64 = 440.0;
const LEGEND_LINE: f64 = 20.0;
/// With more links, their costs would hide the graph.
const MAX_LINKS_WITH_COSTS: usize = 30;

const TRAFFIC_ONLY: &str =
    r##"stroke="#66727f" stroke-width="1.5" stroke-dasharray="1.5 4" stroke-linecap="round""##;

/// The nodes, the links and the cycles by level, as a standalone SVG file.
pub fn svg(topology: &Topology) -> String {
    let graph = Graph {
        topology,
        layout: Layout::new(topology),
        levels: topology.cycles().iter().map(Cycle::level).collect(),
    };
    fmt::from_fn(|f| graph.write(f)).to_string()
}

struct Graph<'a> {
    topology: &'a Topology,
    layout: Layout,
    levels: BTreeSet<usize>,
}

impl Graph<'_> {
    fn place(&self, id: NodeId) -> &Place {
        &self.layout.nodes[id.index()]
    }

    fn write(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let legend = self.legend();
        let width = self.layout.width.max(MIN_WIDTH);
        let height = self.layout.height + LEGEND_LINE * (legend.len() + 1) as f64;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="{FONT}" font-size="11" fill="{INK}">"#,
        )?;
        writeln!(
            f,
            "<title>The nodes, links and cycles of a hiercode topology</title>"
        )?;
        writeln!(f, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        self.levels
            .iter()
            .try_for_each(|&level| write_arrowhead(f, level))?;
        let indent = ((width - self.layout.width) / 2.0).round();
        writeln!(
            f,
            r#"<g transform="translate({indent})" text-anchor="middle">"#
        )?;
        self.topology
            .links()
            .iter()
            .try_for_each(|link| self.write_link(f, link))?;
        self.topology
            .cycles()
            .iter()
            .try_for_each(|cycle| self.write_cycle(f, cycle))?;
        for link in self.topology.links().iter().filter(|_| self.shows_costs()) {
            self.write_cost(f, link)?;
        }
        self.topology
            .ids()
            .try_for_each(|id| self.write_node(f, id))?;
        writeln!(f, "</g>")?;
        for (line, (stroke, text)) in legend.iter().enumerate() {
            let y = self.layout.height + LEGEND_LINE * (line as f64 + 0.5);
            let x = if stroke.is_some() { 66 } else { 24 };
            if let Some(stroke) = stroke {
                writeln!(f, r#"<path d="M24 {}h34" {stroke}/>"#, y - 4.0)?;
            }
            writeln!(f, r#"<text x="{x}" y="{y}">{text}</text>"#)?;
        }
        writeln!(f, "</svg>")
    }

    fn shows_costs(&self) -> bool {
        let links = self.topology.links();
        links.len() <= MAX_LINKS_WITH_COSTS && links.iter().any(|link| link.cost() != 1.0)
    }

    /// Each line's sample stroke, if it has one, and its text.
    fn legend(&self) -> Vec<(Option<String>, String)> {
        let links = self.topology.links();
        let cost = if self.shows_costs() {
            ", with its cost"
        } else {
            ""
        };
        let mut lines = Vec::new();
        if links.iter().any(Link::cooperates) {
            lines.push((
                Some(level_one_stroke()),
                format!("level 1: a cooperating link{cost}"),
            ));
        }
        if !links.iter().all(Link::cooperates) {
            lines.push((
                Some(TRAFFIC_ONLY.into()),
                "a link that only carries traffic".into(),
            ));
        }
        for &level in &self.levels {
            let text = format!("level {level}: a cycle's share, from sender to holder");
            lines.push((Some(cycle_stroke(level)), text));
        }
        lines.push((
            None,
            "In each node: data+parity · lost chunks it recovers, level by level".into(),
        ));
        lines
    }

    fn write_link(&self, f: &mut Formatter<'_>, link: &Link) -> fmt::Result {
        let [[x1, y1], [x2, y2]] = link.between().map(|id| self.place(id).centre());
        let [a, b] = link
            .between()
            .map(|id| escaped(self.topology.node(id).name()));
        let stroke = if link.cooperates() {
            &level_one_stroke()
        } else {
            TRAFFIC_ONLY
        };
        let cost = link.cost();
        writeln!(
            f,
            r#"<path d="M{x1} {y1}L{x2} {y2}" {stroke}><title>{a} – {b}, cost {cost}</title></path>"#
        )
    }

    /// Off the middle, where the diagonals of a regular figure cross.
    fn write_cost(&self, f: &mut Formatter<'_>, link: &Link) -> fmt::Result {
        let [a, b] = link.between().map(|id| self.place(id));
        let (start, end) = (border(a, b.centre()), border(b, a.centre()));
        let [x, y] = plus(start, minus(end, start), 0.38).map(f64::round);
        let cost = link.cost().to_string();
        let cost = if cost.len() > 6 {
            format!("{:.1e}", link.cost())
        } else {
            cost
        };
        let width = 7.0 * cost.len() as f64 + 7.0;
        writeln!(
            f,
            r#"<rect x="{}" y="{}" width="{width}" height="14" rx="7" fill="white"/><text x="{x}" y="{}" fill="{GREY}">{cost}</text>"#,
            x - width / 2.0,
            y - 7.0,
            y + 4.0,
        )
    }

    fn write_cycle(&self, f: &mut Formatter<'_>, cycle: &Cycle) -> fmt::Result {
        let stroke = cycle_stroke(cycle.level());
        for (sender, share) in cycle.shares() {
            for &holder in share.holders() {
                let curve = curve(&self.layout, self.place(sender), self.place(holder));
                let [[x1, y1], [cx, cy], [x2, y2]] = curve.map(|point| point.map(f64::round));
                writeln!(f, r#"<path d="M{x1} {y1}Q{cx} {cy} {x2} {y2}" {stroke}/>"#)?;
            }
        }
        Ok(())
    }

    fn write_node(&self, f: &mut Formatter<'_>, id: NodeId) -> fmt::Result {
        let Place {
            x,
            y,
            width,
            height,
            label,
        } = self.place(id);
        let (left, top) = (-width / 2.0, -height / 2.0);
        let node = self.topology.node(id);
        let name = match node.label() {
            Some(whole) => escaped(&format!("{}: {whole}", node.name())),
            None => escaped(node.name()),
        };
        let label = escaped(label);
        let caption = caption(self.topology, id);
        writeln!(
            f,
            r#"<g transform="translate({x} {y})"><title>{name}</title>"#
        )?;
        writeln!(
            f,
            r##"<rect x="{left}" y="{top}" width="{width}" height="{height}" rx="7" fill="#f3f7fa" stroke="{INK}"/>"##,
        )?;
        writeln!(
            f,
            r#"<text y="-3" font-size="13" font-weight="600">{label}</text>"#
        )?;
        writeln!(f, r#"<text y="13">{caption}</text></g>"#)
    }
}

fn level_one_stroke() -> String {
    format!(r#"stroke="{}" stroke-width="2""#, level_colour(1))
}

fn cycle_stroke(level: usize) -> String {
    let (colour, dashes) = (level_colour(level), cycle_dashes(level));
    format!(
        r#"fill="none" stroke="{colour}" stroke-width="1.3" stroke-dasharray="{dashes}" marker-end="url(#level-{level})""#
    )
}

fn write_arrowhead(f: &mut Formatter<'_>, level: usize) -> fmt::Result {
    writeln!(
        f,
        r#"<marker id="level-{level}" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto"><path d="M0 0L7 3L0 6z" fill="{}"/></marker>"#,
        level_colour(level),
    )
}
