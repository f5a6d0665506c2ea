//! `hiercode sim correlated`.

use hiercode_spray::sim::correlated::{Report, Row, Setup};

use super::{Common, line, percent, tabulate};
use crate::failure::Outcome;
use crate::plot::{Axis, Panel};
use crate::spray::with_progress;

#[derive(clap::Args)]
pub struct Args {
    /// The sources, with the reference
    #[arg(long, value_name = "K", default_value_t = Setup::default().sources)]
    sources: usize,
    /// The 16-bit readings in a packet
    #[arg(long, value_name = "R", default_value_t = Setup::default().readings)]
    readings: usize,
    /// The probabilities that a reading differs from the reference's
    #[arg(long, value_name = "P,...", value_delimiter = ',', default_values_t = Setup::default().differences)]
    differences: Vec<f64>,
    /// The probability that the second table's code is sized for
    #[arg(long, value_name = "P", default_value_t = Setup::default().assumed)]
    assumed: f64,
    /// The networks built for each row
    #[arg(long, value_name = "T", default_value_t = Setup::default().trials)]
    trials: usize,
    #[command(flatten)]
    common: Common,
}

impl Args {
    pub fn run(self) -> Outcome {
        let mut setup = Setup::default();
        (setup.sources, setup.readings) = (self.sources, self.readings);
        (setup.differences, setup.assumed) = (self.differences, self.assumed);
        (setup.trials, setup.seed) = (self.trials, self.common.seed);
        let report = with_progress(|progress| setup.run(progress))?;
        self.common.show(
            "Correlated sources that spray syndromes",
            &report,
            tables,
            panels,
        )
    }
}

fn tables(report: &Report) -> String {
    let matched = tabulate(
        &report.matched,
        [
            ("readings\nthat differ", |row| percent(row.difference)),
            ("bytes\nin a node", |row| {
                format!("{} / {}", row.node_bytes, row.plain_node_bytes)
            }),
            ("bytes\nsent", |row| {
                format!("{:.0} / {:.0}", row.sent_bytes, row.plain_sent_bytes)
            }),
            ("bytes\nfetched", |row| {
                format!("{} / {}", row.fetched_bytes, row.plain_fetched_bytes)
            }),
            ("saved", |row| percent(row.saved_share)),
            ("at most\n(Slepian-Wolf)", |row| percent(row.saved_at_most)),
            ("decoded", |row| percent(row.decoded_share)),
        ],
    );
    let assumed = tabulate(
        &report.assumed,
        [
            ("readings\nthat differ", |row| percent(row.difference)),
            ("differences\nbridged", |row| row.tolerance.to_string()),
            ("decoded", |row| percent(row.decoded_share)),
            ("expected", |row| percent(row.decoded_expected)),
            ("detected as\ntoo weak", |row| percent(row.detected_share)),
            ("wrong", |row| percent(row.wrong_share)),
        ],
    );
    format!(
        "With a code sized for each correlation; bytes are with syndromes / without:\n{matched}\n\n\
         With one code sized for {}, as the correlation weakens:\n{assumed}",
        percent(report.setup.assumed)
    )
}

fn panels(report: &Report) -> Vec<Panel> {
    let difference = |row: &Row| 100.0 * row.difference;
    let matched = |name, y| line(name, &report.matched, difference, y);
    let assumed = |name, y| line(name, &report.assumed, difference, y);
    vec![
        Panel {
            title: "A code sized for each correlation".into(),
            x: Axis::linear("% of readings that differ"),
            y: Axis::linear("% of fetched bytes saved"),
            series: vec![
                matched("Reed-Solomon syndromes", |row| 100.0 * row.saved_share),
                matched("at most (Slepian-Wolf)", |row| 100.0 * row.saved_at_most).dashed(),
            ],
        },
        Panel {
            title: format!("One code, sized for {}", percent(report.setup.assumed)),
            x: Axis::linear("% of readings that differ"),
            y: Axis::linear("% of sources"),
            series: vec![
                assumed("decoded", |row| 100.0 * row.decoded_share),
                assumed("detected as too weakly correlated", |row| {
                    100.0 * row.detected_share
                }),
                assumed("decoded wrongly", |row| 100.0 * row.wrong_share),
                assumed("decoded, as expected", |row| 100.0 * row.decoded_expected).dashed(),
            ],
        },
    ]
}
