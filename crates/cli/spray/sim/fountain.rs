//! `hiercode sim fountain`.

use hiercode_spray::sim::fountain::{Choice, Recovery, Report, Setup, Walks};

use super::{Common, line, percent, tabulate};
use crate::failure::Outcome;
use crate::plot::{Axis, Panel, Series};
use crate::spray::with_progress;

#[derive(clap::Args)]
pub struct Args {
    /// The sources, k
    #[arg(long, value_name = "K", default_value_t = Setup::default().sources)]
    sources: usize,
    /// The share of the grid's sites that have a source
    #[arg(long, value_name = "SHARE", default_value_t = Setup::default().density)]
    density: f64,
    /// The values of epsilon
    #[arg(long, value_name = "E,...", value_delimiter = ',', default_values_t = Setup::default().epsilons)]
    epsilon: Vec<f64>,
    /// The networks built for each row
    #[arg(long, value_name = "T", default_value_t = Setup::default().trials)]
    trials: usize,
    #[command(flatten)]
    common: Common,
}

impl Args {
    pub fn run(self) -> Outcome {
        let mut setup = Setup::default();
        (setup.sources, setup.density, setup.epsilons) = (self.sources, self.density, self.epsilon);
        (setup.trials, setup.seed) = (self.trials, self.common.seed);
        let report = with_progress(|progress| setup.run(progress))?;
        self.common
            .show("The fountain code on a grid", &report, tables, panels)
    }
}

fn choice(row: &Recovery) -> &'static str {
    if row.choice == Choice::Walk {
        "walk"
    } else {
        "uniform"
    }
}

fn tables(report: &Report) -> String {
    let recovery = tabulate(
        &report.recovery,
        [
            ("epsilon", |row| row.epsilon.to_string()),
            ("choice of\nsources", |row| choice(row).into()),
            ("nodes\nasked", |row| row.nodes_asked.to_string()),
            ("Lemma 1", |row| percent(row.promised_share)),
            ("peeled", |row| percent(row.peeled_median)),
            ("peeled,\nworst trial", |row| percent(row.peeled_least)),
            ("with\nelimination", |row| percent(row.eliminated_median)),
            ("in no node\nasked", |row| percent(row.unseen_median)),
            ("load of a source,\ndeviation / mean", |row| {
                format!("{:.2}", row.source_load_variation)
            }),
        ],
    );
    let walks = tabulate(
        &report.walks,
        [
            ("sites, n", |row| row.sites.to_string()),
            ("route, mean", |row| format!("{:.1}", row.route_mean)),
            ("walk, mean", |row| format!("{:.1}", row.walk_mean)),
            ("walk, median", |row| format!("{:.0}", row.walk_median)),
            ("ln n", |row| format!("{:.1}", row.log_sites)),
            ("all requests,\nwalk > ln n", |row| percent(row.tail_share)),
            ("1 / ln ln n\n(Theorem 1)", |row| percent(row.tail_order)),
        ],
    );
    let costs = report.recovery.as_chunks().0.iter().map(|[uniform, walk]| {
        let points = 100.0 * (uniform.peeled_median - walk.peeled_median);
        format!(
            "At epsilon {}, the walk's uneven choice costs {points:.2} percentage points.\n",
            walk.epsilon
        )
    });
    format!(
        "Share of {} sources recovered, as medians of {} trials:\n{recovery}\n{}\n\
         Hops of a request; walks count where the site reached has no source:\n{walks}",
        report.setup.sources,
        report.setup.trials,
        String::from_iter(costs),
    )
}

fn panels(report: &Report) -> Vec<Panel> {
    let sources = report.setup.sources as f64;
    let point = |&(nodes, share): &(usize, f64)| (nodes as f64 / sources, 100.0 * share);
    let curve = |row: &Recovery| {
        let name = format!("epsilon {}, {}", row.epsilon, choice(row));
        Series::new(name, row.peeled_by_nodes_asked.iter().map(point))
    };
    let mut recovery: Vec<Series> = report.recovery.iter().map(curve).collect();
    for row in report
        .recovery
        .iter()
        .filter(|row| row.choice == Choice::Uniform)
    {
        let promised = |&(nodes, _): &(usize, f64)| point(&(nodes, row.promised_share));
        let name = format!("epsilon {}, Lemma 1", row.epsilon);
        recovery.push(Series::new(name, row.peeled_by_nodes_asked.iter().map(promised)).dashed());
    }
    let by_size = |name, y| line(name, &report.walks, |row: &Walks| row.sites as f64, y);
    vec![
        Panel {
            title: "Recovered by peeling".into(),
            x: Axis::linear("nodes asked for each source"),
            y: Axis::linear("% of sources, median"),
            series: recovery,
        },
        Panel {
            title: "Length of a request".into(),
            x: Axis::log("sites, n"),
            y: Axis::log("mean hops"),
            series: vec![
                by_size("route", |row| row.route_mean),
                by_size("walk", |row| row.walk_mean),
                by_size("ln n, the order of the walk (Theorem 1)", |row| {
                    row.log_sites
                })
                .dashed(),
            ],
        },
        Panel {
            title: "Walks longer than ln n".into(),
            x: Axis::log("sites, n"),
            y: Axis::linear("% of requests"),
            series: vec![
                by_size("measured", |row| 100.0 * row.tail_share),
                by_size("1 / ln ln n, its order (Theorem 1)", |row| {
                    100.0 * row.tail_order
                })
                .dashed(),
            ],
        },
    ]
}
