//! `hiercode settle`, `heal` and `scrub`.

use hiercode_server::JobEvent;
use hiercode_store::{HealReport, ScrubReport, SettleReport};
use serde::de::DeserializeOwned;

use super::Remote;
use super::words::{self, bytes, count};
use crate::failure::{Failure, Outcome};
use crate::output;
use crate::serving::client::Client;

/// Starts a job on the server, and shows its progress until it reports.
pub fn follow<R: DeserializeOwned>(client: &Client, job: &'static str) -> Outcome<R> {
    follow_with(client, job, Vec::new())
}

pub fn follow_with<R: DeserializeOwned>(
    client: &Client,
    job: &'static str,
    json: Vec<u8>,
) -> Outcome<R> {
    let bar = output::step_progress(job, 0);
    for event in client.post_for_lines(job, json)? {
        match event? {
            JobEvent::Progress { done, total } => {
                bar.set_length(total);
                bar.set_position(done);
            }
            JobEvent::Report(report) => return Ok(report),
            JobEvent::Problem(problem) if problem.is_bad_input() => {
                return Err(Failure::input(problem.message));
            }
            JobEvent::Problem(problem) => return Err(Failure::job(problem.message)),
        }
    }
    Err(Failure::job(format!(
        "the server stopped or fell silent before {job} was done\n\
         No work is lost; run the command again."
    )))
}

pub fn settle(remote: &Remote) -> Outcome {
    let report: SettleReport = follow(&remote.endpoint.client()?, "settle")?;
    remote.format.print(&report, describe_settling)?;
    require_no(&report.problems, "some steps failed")
}

fn describe_settling(report: &SettleReport) -> String {
    let mut text = format!(
        "Folded {}, dropped {} and compacted {}; freed {}.\n",
        count(report.folded_stripes, "stripe"),
        count(report.dropped_segments, "segment"),
        count(report.compacted_segments, "segment"),
        bytes(report.freed_bytes),
    );
    if report.reshaped_stripes > 0 {
        let stripes = count(report.reshaped_stripes, "stripe");
        text += &format!("Gave {stripes} a leaner shape.\n");
    }
    if report.moved_chunks > 0 {
        text += &format!(
            "Moved {} to other drives.\n",
            count(report.moved_chunks, "chunk")
        );
    }
    if report.migrated_stripes + report.stripes_to_migrate > 0 {
        let (done, left) = (
            count(report.migrated_stripes, "stripe"),
            report.stripes_to_migrate,
        );
        text += &format!("Migrated {done} to the new topology; {left} to go.\n");
    }
    text + &words::traffic(&report.links)
}

pub fn heal(remote: &Remote) -> Outcome {
    let report: HealReport = follow(&remote.endpoint.client()?, "heal")?;
    remote.format.print(&report, describe_healing)?;
    if report.complete {
        return Ok(());
    }
    let mut causes = Vec::new();
    if !report.drives_down.is_empty() {
        let drives = words::drives(&report.drives_down);
        causes.push(format!(
            "down: {drives}; bring them back, or `hiercode replace` them"
        ));
    }
    if report.repair_queue > 0 {
        causes.push(format!(
            "still to repair: {}",
            count(report.repair_queue, "stripe")
        ));
    }
    causes.extend(report.problems);
    Err(Failure::job(format!(
        "healing is incomplete{}",
        words::bullets(&causes)
    )))
}

fn describe_healing(report: &HealReport) -> String {
    format!(
        "Chunks rebuilt since the last `heal`: {}.\n{}\n{}",
        words::by_level(&report.chunks),
        words::traffic(&report.links),
        if report.complete {
            "Every drive is up, and nothing waits for repair."
        } else {
            ""
        },
    )
}

pub fn scrub(remote: &Remote) -> Outcome {
    let report: ScrubReport = follow(&remote.endpoint.client()?, "scrub")?;
    remote.format.print(&report, describe_scrub)?;
    if report.lost_stripes > 0 {
        return Err(Failure::job(format!(
            "{} cannot be repaired from the drives that are up{}\n\
             `hiercode status` names the objects that cannot be read.",
            count(report.lost_stripes, "stripe"),
            words::bullets(&report.problems),
        )));
    }
    require_no(&report.problems, "some checks failed")
}

fn describe_scrub(report: &ScrubReport) -> String {
    let mut lines = vec![format!(
        "Checked {} in {} of {}.",
        bytes(report.bytes),
        count(report.chunks, "chunk"),
        count(report.stripes, "stripe"),
    )];
    lines.push(match report.bad_chunks {
        0 if report.bad_rows > 0 => "Found no bad chunk.".into(),
        0 => "Found no damage.".into(),
        bad => format!(
            "Found {}, now queued for repair; `hiercode heal` waits for that.",
            count(bad, "bad chunk")
        ),
    });
    if report.bad_rows > 0 {
        let rows = count(report.bad_rows, "bad row");
        lines.push(format!("Found {rows} in the catalog."));
    }
    if report.missing_chunks > 0 {
        let missing = count(report.missing_chunks, "chunk");
        lines.push(format!(
            "Not checked: {missing}, missing or on drives that are down."
        ));
    }
    lines.join("\n")
}

fn require_no(problems: &[String], summary: &str) -> Outcome {
    match problems {
        [] => Ok(()),
        _ => Err(Failure::job(format!(
            "{summary}{}",
            words::bullets(problems)
        ))),
    }
}
