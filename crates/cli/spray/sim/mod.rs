//! `hiercode sim`: one module for each experiment, with its flags, table and plot.

mod correlated;
mod failure;
mod fountain;
mod multiresolution;
mod perimetric;

use std::path::PathBuf;

use serde::Serialize;

use crate::failure::Outcome;
use crate::files;
use crate::output::Format;
use crate::plot::{self, Panel, Series};

#[derive(clap::Subcommand)]
pub enum Command {
    /// How often k random nodes fail to decode, against degree, field and size
    Failure(failure::Args),
    /// The cost of storing on the edge of a grid, with greedy routing
    Perimetric(perimetric::Args),
    /// The fountain code built on a grid by routed requests and random walks
    Fountain(fountain::Args),
    /// Regional summaries from nodes anywhere, and detail from the region's own nodes
    Multiresolution(multiresolution::Args),
    /// The bytes saved when correlated sources spray syndromes in place of packets
    Correlated(correlated::Args),
}

impl Command {
    pub fn run(self) -> Outcome {
        match self {
            Self::Failure(args) => args.run(),
            Self::Perimetric(args) => args.run(),
            Self::Fountain(args) => args.run(),
            Self::Multiresolution(args) => args.run(),
            Self::Correlated(args) => args.run(),
        }
    }
}

/// The flags of every experiment.
#[derive(clap::Args)]
struct Common {
    /// The seed of all random choices
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Also draw the result to this file
    #[arg(long, visible_alias = "svg", value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

impl Common {
    /// Prints first, so that a plot that cannot be written does not cost the result.
    fn show<R: Serialize>(
        &self,
        title: &str,
        report: &R,
        tables: fn(&R) -> String,
        panels: fn(&R) -> Vec<Panel>,
    ) -> Outcome {
        let is_on_stdout = self.plot.as_deref().is_some_and(files::is_stdout);
        self.format.print_beside(is_on_stdout, report, |report| {
            format!("{title}\n\n{}", tables(report))
        })?;
        match &self.plot {
            Some(path) => plot::save(path, title, &panels(report)),
            None => Ok(()),
        }
    }
}

/// A table's column: its heading, and its cell for each row.
type Column<R> = (&'static str, fn(&R) -> String);

fn tabulate<'a, R: 'a, const N: usize>(
    rows: impl IntoIterator<Item = &'a R>,
    columns: [Column<R>; N],
) -> String {
    let mut table = crate::output::table(columns.map(|(heading, _)| heading));
    table.add_rows(
        rows.into_iter()
            .map(|row| columns.map(|(_, cell)| cell(row))),
    );
    for column in table.column_iter_mut() {
        column.set_cell_alignment(comfy_table::CellAlignment::Right);
    }
    table.trim_fmt()
}

/// A line through `rows`, from left to right.
fn line<R>(name: impl Into<String>, rows: &[R], x: fn(&R) -> f64, y: fn(&R) -> f64) -> Series {
    let mut points: Vec<(f64, f64)> = rows.iter().map(|row| (x(row), y(row))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    Series::new(name, points)
}

fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}
