//! The tables of `sustained`.

use super::clients::Work;
use super::watch::{Outcome, Sample};
use crate::load::MIB;
use crate::status::cell;

const MOST_ROWS: usize = 20;

/// The rate between two samples, in `unit`.
fn rate(work: &Work, from: &Sample, to: &Sample) -> f64 {
    let puts = (to.acknowledged - from.acknowledged) as f64 / (to.seconds - from.seconds);
    puts * unit(work).1
}

/// The name of the unit, and what one PUT a second is in it.
fn unit(work: &Work) -> (&'static str, f64) {
    match work.bytes < MIB {
        true => ("/s", 1.0),
        false => (" MB/s", work.bytes as f64 / 1e6),
    }
}

fn ratio(work: &Work, sample: &Sample) -> Option<f64> {
    let live_bytes = work.live_bytes(sample.acknowledged);
    (live_bytes > 0.0).then(|| sample.allocated_bytes / live_bytes)
}

fn debt(sample: &Sample) -> String {
    cell(sample.debt_bytes.map(|bytes| bytes / 1e6), 1)
}

/// Each row also gives its slowest and fastest second, in which a stall would show.
pub fn print_course(work: &Work, outcome: &Outcome) {
    println!("| until | rate | by the second | ratio | on drives, MB | debt, MB |");
    println!("|--:|--:|--:|--:|--:|--:|");
    let mut last = Sample::default();
    for samples in outcome
        .samples
        .chunks(outcome.samples.len().div_ceil(MOST_ROWS))
    {
        let (first, mut slowest, mut fastest) = (last, f64::MAX, 0.0);
        for sample in samples {
            let rate = rate(work, &last, sample);
            (slowest, fastest, last) = (rate.min(slowest), rate.max(fastest), *sample);
        }
        println!(
            "| {:.0} s | {:.0}{} | {slowest:.0} to {fastest:.0} | {} | {:.0} | {} |",
            last.seconds,
            rate(work, &first, &last),
            unit(work).0,
            cell(ratio(work, &last), 2),
            last.allocated_bytes / 1e6,
            debt(&last)
        );
    }
    if outcome.ran_out_of_disk {
        println!("\nStopped early, since the disk was nearly full.");
    }
    if let Some(first) = outcome.failures.first() {
        println!("\nThe first failure: {first}");
    }
    println!();
}

pub fn row(work: &Work, outcome: &Outcome) -> String {
    let Outcome {
        samples,
        end,
        latencies,
        ..
    } = outcome;
    let (start, puts) = (Sample::default(), latencies.len() as f64);
    let [median, p99, worst] = [50, 99, 100].map(|percent| {
        latencies[(latencies.len() * percent / 100).min(latencies.len() - 1)].as_secs_f64() * 1e3
    });
    // The second half shows what lasts, once the debt has built up.
    let (early, late) = samples.split_at(samples.len() / 2);
    let late_ratios = late
        .iter()
        .chain([end])
        .filter_map(|sample| ratio(work, sample));
    let [written, dirtied] = outcome
        .written_bytes
        .map(|bytes| bytes as f64 / (puts * work.bytes as f64));
    let cells = [
        work.name.into(),
        format!(
            "{:.0} s{}",
            end.seconds,
            if outcome.ran_out_of_disk {
                ", **cut short**"
            } else {
                ""
            }
        ),
        format!("{:.0}{}", rate(work, &start, end), unit(work).0),
        format!(
            "{:.0}{}",
            rate(work, early.last().unwrap_or(&start), end),
            unit(work).0
        ),
        format!("{median:.1}, {p99:.1}, {worst:.1}"),
        outcome.failures.len().to_string(),
        cell(ratio(work, end), 2),
        cell(late_ratios.reduce(f64::max), 2),
        debt(end),
        cell(outcome.syncs.map(|syncs| syncs / puts), 1),
        format!("{written:.2} ({dirtied:.2})"),
        outcome.links.clone(),
        format!("{} MiB", outcome.peak_mib),
    ];
    format!("| {} |", cells.join(" | "))
}

pub fn print_summary(rows: &[String]) {
    let heads = [
        "case",
        "time",
        "rate",
        "in the second half",
        "median, p99, worst, ms",
        "failed",
        "ratio at the end",
        "highest in the second half",
        "debt, MB",
        "syncs for a PUT",
        "written (dirtied), for a byte",
        "over links, for a byte",
        "peak memory",
    ];
    if !rows.is_empty() {
        println!("### all cases\n\n| {} |", heads.join(" | "));
        println!("|{}\n{}", "---|".repeat(heads.len()), rows.join("\n"));
    }
}
