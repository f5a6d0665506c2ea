//! `hiercode sim perimetric`.

use hiercode_spray::sim::perimetric::{Report, Row, Setup};

use super::{Common, line, percent, tabulate};
use crate::failure::Outcome;
use crate::plot::{Axis, Panel, Series};
use crate::spray::with_progress;

#[derive(clap::Args)]
pub struct Args {
    /// The sides of the grids
    #[arg(long, value_name = "L,...", value_delimiter = ',', default_values_t = Setup::default().sides)]
    sides: Vec<usize>,
    /// The sources for each storage node, k/n
    #[arg(long, value_name = "R,...", value_delimiter = ',', default_values_t = Setup::default().ratios)]
    ratios: Vec<f64>,
    /// The networks built for each row
    #[arg(long, value_name = "T", default_value_t = Setup::default().trials)]
    trials: usize,
    #[command(flatten)]
    common: Common,
}

impl Args {
    pub fn run(mut self) -> Outcome {
        self.sides.sort_unstable();
        let mut setup = Setup::default();
        (setup.sides, setup.ratios) = (self.sides, self.ratios);
        (setup.trials, setup.seed) = (self.trials, self.common.seed);
        let report = with_progress(|progress| setup.run(progress))?;
        self.common.show(
            "Perimetric storage on a grid of N sites",
            &report,
            table,
            panels,
        )
    }
}

fn table(report: &Report) -> String {
    tabulate(
        &report.rows,
        [
            ("k/n", |row| row.ratio.to_string()),
            ("N", |row| row.sites.to_string()),
            ("n", |row| row.nodes.to_string()),
            ("k", |row| row.sources.to_string()),
            ("hops", |row| format!("{:.0}", row.transmissions)),
            ("hops\nper site", |row| {
                format!("{:.1}", row.transmissions_per_site)
            }),
            ("bound\nper site", |row| {
                format!("{:.1}", row.transmissions_per_site_bound)
            }),
            ("packets\nsent", |row| format!("{:.0}", row.packets)),
            ("5n ln k", |row| format!("{:.0}", row.packets_expected)),
            ("packets\nper node", |row| {
                format!("{:.1} ± {:.1}", row.load_mean, row.load_deviation)
            }),
            ("5 ln k", |row| format!("{:.1}", row.load_expected)),
            ("k nodes\ndecode", |row| percent(row.decoded_share)),
        ],
    )
}

fn panels(report: &Report) -> Vec<Panel> {
    let sites = |row: &Row| row.sites as f64;
    let ratios = || report.rows.chunk_by(|a, b| a.ratio == b.ratio);
    let ratio = |rows: &[Row]| format!("k/n = {}", rows[0].ratio);
    let measured = |y| Vec::from_iter(ratios().map(|rows| line(ratio(rows), rows, sites, y)));
    let panel = |title: &str, y: &str, mut series: Vec<Series>, paper: &str, bound| {
        let bound = |rows| line(format!("{paper}, {}", ratio(rows)), rows, sites, bound).dashed();
        series.extend(ratios().map(bound));
        Panel {
            title: title.into(),
            x: Axis::linear("sites, N"),
            y: Axis::linear(y),
            series,
        }
    };
    let loads = measured(|row| row.load_mean).into_iter().zip(ratios());
    let loads =
        loads.map(|(line, rows)| line.with_spreads(rows.iter().map(|row| row.load_deviation)));
    vec![
        panel(
            "(a) Total communication cost",
            "one-hop transmissions",
            measured(|row| row.transmissions),
            "diameter × 5n ln k",
            |row| row.transmissions_bound,
        ),
        panel(
            "(b) Packets pre-routed",
            "packets",
            measured(|row| row.packets),
            "5n ln k",
            |row| row.packets_expected,
        ),
        panel(
            "(c) Packets in a storage node",
            "mean and standard deviation",
            loads.collect(),
            "5 ln k",
            |row| row.load_expected,
        ),
        panel(
            "(d) Communication cost per site",
            "one-hop transmissions",
            measured(|row| row.transmissions_per_site),
            "bound",
            |row| row.transmissions_per_site_bound,
        ),
    ]
}
