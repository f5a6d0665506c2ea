//! `hiercode sim failure`.

use hiercode_spray::sim::failure::{Report, Row, Setup};

use super::{Common, line, tabulate};
use crate::failure::Outcome;
use crate::plot::{Axis, Panel, Series};
use crate::spray::with_progress;

#[derive(clap::Args)]
pub struct Args {
    /// The sources, k
    #[arg(long, value_name = "K", default_value_t = Setup::default().sources)]
    sources: usize,
    /// The storage nodes [default: 3K]
    #[arg(long, value_name = "N")]
    nodes: Option<usize>,
    /// How many of the sources never show up; that many fewer nodes are asked
    #[arg(long, value_name = "A", default_value_t = Setup::default().absent)]
    absent: usize,
    /// The degrees to try besides the paper's [default: some up to half of it]
    #[arg(long, value_name = "D,...", value_delimiter = ',')]
    degrees: Vec<usize>,
    /// The degree that stays the same while the network grows
    #[arg(long, value_name = "D", default_value_t = Setup::default().constant_degree)]
    constant_degree: usize,
    /// The networks built for each row
    #[arg(long, value_name = "T", default_value_t = Setup::default().trials)]
    trials: usize,
    #[command(flatten)]
    common: Common,
}

impl Args {
    pub fn run(self) -> Outcome {
        let mut setup = Setup::default();
        (setup.sources, setup.nodes, setup.absent) = (self.sources, self.nodes, self.absent);
        (setup.degrees, setup.constant_degree) = (self.degrees, self.constant_degree);
        (setup.trials, setup.seed) = (self.trials, self.common.seed);
        let report = with_progress(|progress| setup.run(progress))?;
        self.common
            .show("Failure rate of k random nodes", &report, tables, panels)
    }
}

fn tables(report: &Report) -> String {
    format!(
        "By degree and field, in {} trials each; k/q holds from the paper's degree on:\n{}\n\n\
         At a constant degree, as the network grows:\n{}\n\n\
         At the paper's degree:\n{}",
        report.setup.trials,
        table(&report.by_degree),
        table(&report.at_constant_degree),
        table(&report.at_paper_degree),
    )
}

fn table(rows: &[Row]) -> String {
    tabulate(
        rows,
        [
            ("field", |row| row.field.to_string()),
            ("k", |row| row.sources.to_string()),
            ("n", |row| row.nodes.to_string()),
            ("degree", |row| row.degree.to_string()),
            ("failure rate", |row| chance(row.failure_rate)),
            ("at most k/q\n(Theorem 1)", |row| {
                row.theorem_1_at_most.map_or("-".into(), chance)
            }),
            ("at least\n(Theorem 2)", |row| {
                chance(row.theorem_2_at_least)
            }),
            ("at least\n(Proposition 1)", |row| {
                chance(row.proposition_1_at_least)
            }),
        ],
    )
}

fn chance(value: f64) -> String {
    if value > 0.0 && value < 1e-4 {
        format!("{value:.0e}")
    } else {
        format!("{value:.4}")
    }
}

fn panels(report: &Report) -> Vec<Panel> {
    let floor = 0.5 / report.setup.trials as f64;
    let (degree, sources) = (
        |row: &Row| row.degree as f64,
        |row: &Row| row.sources as f64,
    );
    let fields = report.by_degree.chunk_by(|a, b| a.field == b.field);
    let mut by_degree = Vec::new();
    for rows in fields.clone() {
        by_degree.push(line(rows[0].field.to_string(), rows, degree, |row| {
            row.failure_rate
        }));
    }
    for rows in fields {
        let bounds = rows
            .iter()
            .filter_map(|row| Some((degree(row), row.theorem_1_at_most?)));
        by_degree.push(Series::new(format!("at most k/q, {}", rows[0].field), bounds).dashed());
    }
    let lower_bound = |name, bound: fn(&Row) -> f64| {
        let rows = report
            .by_degree
            .iter()
            .take_while(|row| row.field == report.by_degree[0].field);
        let points = rows.map(|row| (degree(row), bound(row)));
        Series::new(name, points.filter(|point| point.1 >= floor)).dashed()
    };
    by_degree.push(lower_bound("at least, by Theorem 2", |row| {
        row.theorem_2_at_least
    }));
    by_degree.push(lower_bound("at least, by Proposition 1", |row| {
        row.proposition_1_at_least
    }));

    let (constant, paper) = (&report.at_constant_degree, &report.at_paper_degree);
    let by_size = vec![
        line(
            format!("degree {}", report.setup.constant_degree),
            constant,
            sources,
            |row| row.failure_rate,
        ),
        line("the paper's degree", paper, sources, |row| row.failure_rate),
        line(
            "at least, at constant degree (Theorem 2)",
            constant,
            sources,
            |row| row.theorem_2_at_least,
        )
        .dashed(),
    ];
    vec![
        Panel {
            title: "By degree (rates of zero are not shown)".into(),
            x: Axis::linear("nodes picked by each source"),
            y: Axis::log("failure rate"),
            series: by_degree,
        },
        Panel {
            title: "By size, over GF(2^16)".into(),
            x: Axis::log("sources, k"),
            y: Axis::linear("failure rate"),
            series: by_size,
        },
    ]
}
