//! `hiercode sim multiresolution`.

use hiercode_spray::sim::multiresolution::{Report, Row, Setup};

use super::{Common, line, percent, tabulate};
use crate::failure::Outcome;
use crate::plot::{Axis, Panel};
use crate::spray::with_progress;

#[derive(clap::Args)]
pub struct Args {
    /// The side of the grid
    #[arg(long, value_name = "L", default_value_t = Setup::default().side)]
    side: usize,
    /// How many regions lie along a side; each number must divide it
    #[arg(long, value_name = "R,...", value_delimiter = ',', default_values_t = Setup::default().splits)]
    splits: Vec<usize>,
    /// The sensors in each region
    #[arg(long, value_name = "K", default_value_t = Setup::default().sensors)]
    sensors: usize,
    /// The networks built for each row; twenty collectors visit each
    #[arg(long, value_name = "T", default_value_t = Setup::default().trials)]
    trials: usize,
    #[command(flatten)]
    common: Common,
}

impl Args {
    pub fn run(self) -> Outcome {
        let mut setup = Setup::default();
        (setup.side, setup.splits, setup.sensors) = (self.side, self.splits, self.sensors);
        (setup.trials, setup.seed) = (self.trials, self.common.seed);
        let report = with_progress(|progress| setup.run(progress))?;
        self.common.show(
            "Multiresolution storage in m regions",
            &report,
            tables,
            panels,
        )
    }
}

fn tables(report: &Report) -> String {
    let summaries = tabulate(
        &report.rows,
        [
            ("m", |row| row.regions.to_string()),
            ("from the m\nnearest nodes", |row| {
                percent(row.summaries_from_nearest)
            }),
            ("from m\nrandom nodes", |row| {
                percent(row.summaries_from_random)
            }),
            ("at least\n1 - m/q", |row| percent(row.summaries_at_least)),
            ("hops from\nthe nearest", |row| {
                format!("{:.1}", row.summary_hops)
            }),
            ("hops from\nthe regions", |row| {
                format!("{:.1}", row.uncoded_summary_hops)
            }),
        ],
    );
    let detail = tabulate(
        &report.rows,
        [
            ("m", |row| row.regions.to_string()),
            ("decoded", |row| percent(row.detail_from_region)),
            ("at least\n1 - k/q", |row| percent(row.detail_at_least)),
            ("hops", |row| format!("{:.1}", row.detail_hops)),
            ("hops per site to\nbuild both layers", |row| {
                format!("{:.1}", row.build_transmissions_per_site)
            }),
        ],
    );
    format!(
        "Collectors at random sites who got all m summaries:\n{summaries}\n\n\
         Those who got one region's k = {} packets of readings from k of its own nodes:\n{detail}",
        report.setup.sensors
    )
}

fn panels(report: &Report) -> Vec<Panel> {
    let series = |name, y| line(name, &report.rows, |row: &Row| row.regions as f64, y);
    vec![
        Panel {
            title: "Collectors who decoded".into(),
            x: Axis::linear("regions, m"),
            y: Axis::linear("% of collectors"),
            series: vec![
                series("summaries from the m nearest nodes", |row| {
                    100.0 * row.summaries_from_nearest
                }),
                series("summaries from m random nodes", |row| {
                    100.0 * row.summaries_from_random
                }),
                series("detail from the region's nodes", |row| {
                    100.0 * row.detail_from_region
                }),
                series("summaries, at least 1 - m/q", |row| {
                    100.0 * row.summaries_at_least
                })
                .dashed(),
            ],
        },
        Panel {
            title: "Cost of a query".into(),
            x: Axis::linear("regions, m"),
            y: Axis::log("one-hop transmissions"),
            series: vec![
                series("summaries from the m nearest nodes", |row| row.summary_hops),
                series("summaries from the regions, uncoded", |row| {
                    row.uncoded_summary_hops
                }),
                series("detail from the region's nodes", |row| row.detail_hops),
            ],
        },
    ]
}
