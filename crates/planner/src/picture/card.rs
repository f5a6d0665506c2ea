//! One node in the report: its hierarchy as a staircase, and its Cauchy partition as blocks.

use std::fmt::{self, Formatter};

use super::style::{GREY, INK, escaped, level_colour, shortened};
use crate::plan::{Block, NodePlan};

const STAIRS_WIDTH: f64 = 130.0;
const STAIRS_HEIGHT: f64 = 90.0;
const MATRIX_WIDTH: f64 = 230.0;
const MATRIX_HEIGHT: f64 = 100.0;
/// Room for the labels above and to the left of the matrix.
const MATRIX_INSET: [f64; 2] = [48.0, 16.0];
const LABEL_COLUMN: f64 = 6.2;

pub(super) fn write_staircase(f: &mut Formatter<'_>, node: &NodePlan) -> fmt::Result {
    let chunks = node.data + node.parity;
    let (top, floor) = (16.0, 16.0 + STAIRS_HEIGHT);
    let step = (STAIRS_WIDTH / node.hierarchy.len() as f64).clamp(18.0, 44.0);
    let width = (step * node.hierarchy.len() as f64).max(STAIRS_WIDTH);
    writeln!(
        f,
        r#"<svg width="{width}" height="122" role="img" aria-label="Recovers {:?} of {chunks} chunks, by level" text-anchor="middle">"#,
        node.hierarchy,
    )?;
    writeln!(
        f,
        r#"<path d="M0 {top}H{width}" stroke="{GREY}" stroke-dasharray="3 3"/>"#
    )?;
    for (level, &sure) in node.hierarchy.iter().enumerate() {
        let height = STAIRS_HEIGHT * sure as f64 / chunks as f64;
        let (x, y, middle) = (
            step * level as f64,
            floor - height,
            step * (level as f64 + 0.5),
        );
        let colour = level_colour(level);
        writeln!(
            f,
            r#"<rect x="{x:.1}" y="{y:.1}" width="{step:.1}" height="{height:.1}" fill="{colour}"/>"#
        )?;
        writeln!(
            f,
            r#"<text x="{middle:.1}" y="{:.1}" class="steps">{sure}</text>"#,
            y - 3.0
        )?;
        writeln!(f, r#"<text x="{middle:.1}" y="119">{level}</text>"#)?;
    }
    writeln!(f, r#"<path d="M0 {floor}H{width}" stroke="{INK}"/></svg>"#)
}

pub(super) fn write_partition(
    f: &mut Formatter<'_>,
    rows: &[Block],
    columns: &[Block],
) -> fmt::Result {
    let [left, top] = MATRIX_INSET;
    let (rows, columns) = (
        spread(rows, top, MATRIX_HEIGHT),
        spread(columns, left, MATRIX_WIDTH),
    );
    let width = left + MATRIX_WIDTH;
    writeln!(
        f,
        r#"<svg width="{width}" height="122" role="img" aria-label="Cauchy partition" text-anchor="middle">"#
    )?;
    for &(column, x, width) in &columns {
        if let Some(heading) = column_heading(column, (width / LABEL_COLUMN) as usize) {
            let heading = escaped(&heading);
            writeln!(
                f,
                r#"<text x="{:.1}" y="11">{heading}</text>"#,
                x + width / 2.0
            )?;
        }
        for &(row, y, height) in &rows {
            write_block(f, row, column, [x, y, width, height])?;
        }
    }
    for &(row, y, height) in rows.iter().filter(|&&(_, _, height)| height >= 8.0) {
        let heading = if row.level == 0 {
            "data".into()
        } else {
            format!("held {}", row.level)
        };
        let y = y + height / 2.0 + 4.0;
        writeln!(
            f,
            r#"<text x="{}" y="{y:.1}" text-anchor="end">{heading}</text>"#,
            left - 4.0
        )?;
    }
    writeln!(f, "</svg>")
}

/// As much as there is room for, in characters.
fn column_heading(column: &Block, room: usize) -> Option<String> {
    let holders = column.nodes.join(",");
    let heading = match column.level {
        0 => column.role.to_owned(),
        level @ 2.. if holders.len() > room => format!("L{level}"),
        _ => holders,
    };
    (room >= 3).then(|| shortened(&heading, room))
}

/// Each block with its start and its length, in proportion to its points.
fn spread(blocks: &[Block], mut start: f64, room: f64) -> Vec<(&Block, f64, f64)> {
    let unit = room / blocks.iter().map(|block| block.points.len()).sum::<usize>() as f64;
    let mut placed = Vec::new();
    for block in blocks {
        let length = unit * block.points.len() as f64;
        placed.push((block, start, length));
        start += length;
    }
    placed
}

fn write_block(
    f: &mut Formatter<'_>,
    row: &Block,
    column: &Block,
    [x, y, width, height]: [f64; 4],
) -> fmt::Result {
    let size = format!("{}×{}", row.points.len(), column.points.len());
    // Held rows go only into the parity, and are never sent on.
    let unused = row.level > 0 && column.level > 0;
    let (colour, title) = match unused {
        true => ("#eef1f4", "unused".to_owned()),
        false => (
            level_colour(row.level.max(column.level)),
            escaped(&format!(
                "{} × {} ({size})",
                row.purpose(),
                column.purpose()
            )),
        ),
    };
    writeln!(
        f,
        r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}" stroke="white"><title>{title}</title></rect>"#,
    )?;
    if !unused && height >= 10.0 && width >= LABEL_COLUMN * size.len() as f64 - 2.0 {
        let (x, y) = (x + width / 2.0, y + height / 2.0 + 3.5);
        writeln!(
            f,
            r#"<text x="{x:.1}" y="{y:.1}" fill="white">{size}</text>"#
        )?;
    }
    Ok(())
}
