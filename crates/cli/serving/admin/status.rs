//! `hiercode status`.

use hiercode_planner::words::list;
use hiercode_store::{DriveCause, DriveState, DriveStatus, NodeStatus, Status};

use super::words::{self, bytes, count};
use super::{Remote, catalog};
use crate::failure::{Failure, Outcome};
use crate::output::{self, printable};

const MAX_NAMES_SHOWN: usize = 100;
/// Below this, fixed costs say more about the real ratio than the code does.
const SMALL_STORE_BYTES: u64 = 8 << 20;
/// A ratio within this factor of what it could be needs no advice.
const NEAR_PLAN: f64 = 1.1;

#[derive(clap::Args)]
pub struct Args {
    /// Also list every drive with its folder and its space
    #[arg(long)]
    drives: bool,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Outcome {
        let status: Status = self.remote.endpoint.client()?.get("status")?;
        self.remote
            .format
            .print(&status, |status| describe(status, self.drives))?;
        if has_losses(&status) {
            return Err(Failure::job("some data cannot be read"));
        }
        if status.bad_catalog_rows > 0 {
            return Err(Failure::job("the catalog is damaged"));
        }
        if !status.catalog.is_available() {
            return Err(Failure::job("the catalog has no leader"));
        }
        Ok(())
    }
}

fn has_losses(status: &Status) -> bool {
    status.weakest_margin < 0 || !status.unreadable.is_empty()
}

fn describe(status: &Status, lists_drives: bool) -> String {
    let paragraphs = [
        Some(verdict(status)),
        Some(node_table(status)),
        lists_drives.then(|| drive_table(status)),
        Some(figures(status)),
        Some(troubles(status).join("\n")).filter(|text| !text.is_empty()),
        ratio_advice(status),
        unreadable(status),
    ];
    paragraphs
        .into_iter()
        .flatten()
        .collect::<Vec<_>>()
        .join("\n\n")
}

fn verdict(status: &Status) -> String {
    if !status.catalog.is_available() {
        return "NO MAJORITY: this node cannot serve, and what follows may be out of date.".into();
    }
    if has_losses(status) {
        return "DATA UNREADABLE: too many drives are down or damaged.".into();
    }
    if status.bad_catalog_rows > 0 {
        return "CATALOG DAMAGED: reads that need its bad rows fail.".into();
    }
    let states = || (status.nodes.iter().flat_map(|node| &node.drives)).map(|drive| drive.state);
    let is_checking = states().any(|state| state == DriveState::Checking);
    let is_whole = states().all(|state| {
        matches!(
            state,
            DriveState::Ok | DriveState::Checking | DriveState::Draining | DriveState::Drained
        )
    }) && status.repair_queue == 0
        && status.links_down.is_empty()
        && status.catalog.members.iter().all(|member| member.up);
    match (is_whole, status.weakest_margin) {
        (_, 0) => "AT RISK: everything can be read, but one more lost drive may lose data.".into(),
        (true, _) if is_checking => "Checking that the drives hold their chunks.".into(),
        (true, _) if !status.warnings.is_empty() => {
            "Everything can be read, but see the warnings below.".into()
        }
        (true, _) => "Healthy.".into(),
        (false, _) => "Degraded, but everything can be read.".into(),
    }
}

fn node_table(status: &Status) -> String {
    let mut table = output::table(["node", "live", "dead", "on drives", "free", "drives"]);
    for node in &status.nodes {
        let states = words::group(node.drives.iter().map(|drive| (drive.state, drive.slot)));
        let states = states
            .iter()
            .map(|(state, slots)| format!("{} {}", words::slots(slots), words::state(state)));
        table.add_row([
            printable(&node.name),
            bytes(node.live_bytes),
            bytes(node.dead_bytes),
            bytes(node.drives.iter().map(|drive| drive.allocated_bytes).sum()),
            bytes(node.free_bytes),
            states.collect::<Vec<_>>().join("; "),
        ]);
    }
    table.trim_fmt()
}

fn drive_table(status: &Status) -> String {
    let mut table = output::table(["drive", "state", "used", "free", "folder"]);
    for node in &status.nodes {
        for drive in &node.drives {
            let known = |size| {
                if matches!(drive.state, DriveState::Offline | DriveState::Drained) {
                    "-".into()
                } else {
                    bytes(size)
                }
            };
            table.add_row([
                printable(&format!("{}:{}", node.name, drive.slot)),
                words::state(drive.state),
                known(drive.allocated_bytes),
                known(drive.free_bytes),
                printable(&drive.folder),
            ]);
        }
    }
    table.trim_fmt()
}

fn figures(status: &Status) -> String {
    let real = match status.real_ratio.zip(status.expected_ratio) {
        Some((real, expected)) => format!("{real:.2}x real, {expected:.2}x expected"),
        None => "no data yet".into(),
    };
    let margin = match u64::try_from(status.weakest_margin) {
        Ok(0) => "the weakest stripe has no drive to spare".into(),
        Ok(drives) => format!(
            "the weakest stripe can lose any {}",
            count(drives, "more drive")
        ),
        Err(_) => "none".into(),
    };
    let mut lines = vec![
        format!(
            "Data      {}, {} live, {} dead, {} on drives",
            count(status.objects, "object"),
            bytes(status.live_bytes),
            bytes(status.dead_bytes),
            bytes(status.allocated_bytes),
        ),
        format!("Room      for about {} more", bytes(status.usable_bytes)),
        format!("Ratio     {real}, {:.2}x planned", status.planned_ratio),
        format!(
            "Debt      {} for upkeep to give back",
            bytes(status.debt_bytes)
        ),
        format!("Margin    {margin}"),
        format!(
            "Queue     {} to repair",
            count(status.repair_queue, "stripe")
        ),
        format!(
            "Reads     {}; {} failed",
            words::by_level(&status.reads),
            status.failed_reads
        ),
    ];
    lines.extend(catalog::figure(&status.catalog));
    if status.stripes_to_migrate > 0 {
        lines.push(format!(
            "Topology  {} to migrate",
            count(status.stripes_to_migrate, "stripe")
        ));
    }
    lines.join("\n")
}

/// What is wrong, each with what to do about it.
fn troubles(status: &Status) -> Vec<String> {
    let links = status.links_down.iter();
    let links = links.map(|[a, b]| format!("The link between {a} and {b} carries nothing."));
    let doubt = status.in_doubt.then(|| {
        "The catalog was rebuilt without some drives, and lacks changes that they may hold: \
         check the writes and deletes from just before. Chunks that it does not know are kept; \
         another rebuild would not bring those changes back."
            .to_owned()
    });
    let bad_rows = (status.bad_catalog_rows > 0).then(|| {
        format!(
            "The last scrub found {} in the catalog. {}",
            count(status.bad_catalog_rows, "bad row"),
            catalog::cure_for_bad_rows(&status.catalog),
        )
    });
    let nodes = status.nodes.iter().flat_map(node_troubles);
    let all = nodes
        .chain(catalog::troubles(status))
        .chain(status.warnings.iter().cloned())
        .chain(links)
        .chain(doubt)
        .chain(bad_rows);
    all.map(|line| printable(&line)).collect()
}

fn node_troubles(node: &NodeStatus) -> Vec<String> {
    if !node.reachable {
        return vec![format!(
            "{} does not answer. Start its daemon, or mend its links.",
            node.name
        )];
    }
    let key = |drive: &DriveStatus| {
        let alike = (
            drive.state,
            drive.cause,
            drive.emptied,
            drive.problem.clone(),
        );
        (alike, drive.slot)
    };
    let trouble = |(_, slots): (_, Vec<u32>)| {
        let drives = selection(node, &slots);
        let first = node.drives.iter().find(|drive| drive.slot == slots[0])?;
        Some(format!(
            "{drives} {}",
            advice(first, &words::argument(&drives))?
        ))
    };
    words::group(node.drives.iter().map(key))
        .into_iter()
        .filter_map(trouble)
        .collect()
}

/// What is the matter with drives like this one, and what to do about it.
fn advice(drive: &DriveStatus, argument: &str) -> Option<String> {
    let swap = format!("put in a blank drive and run `hiercode replace {argument}`");
    let cure = match (drive.state, drive.cause) {
        (DriveState::Failed, _) => {
            return Some(format!(
                "was failed on purpose. Undo that with `hiercode revive {argument}`."
            ));
        }
        (DriveState::Healing, _) => {
            return Some(
                "is being filled: it is new, or has lost chunks. `hiercode heal` waits for that."
                    .into(),
            );
        }
        (DriveState::Draining, _) => {
            return Some(format!(
                "is being emptied. `hiercode drain {argument}` waits for that."
            ));
        }
        (DriveState::Drained, _) => {
            return Some("is empty, and can be unmounted.".into());
        }
        (_, Some(DriveCause::Space)) => {
            return Some("is full. Delete objects, or add space.".into());
        }
        (_, Some(DriveCause::Inodes)) => "Remove other files from it".into(),
        (_, Some(DriveCause::Permission)) => "Give its folder and files to that user".into(),
        (_, Some(DriveCause::Process)) => "Raise the limit".into(),
        (DriveState::Offline, Some(DriveCause::Hung)) => "It is used again once it answers".into(),
        (DriveState::Offline, _) => format!("Bring it back, or {swap}"),
        (DriveState::ReadOnly, _) => format!("Remount it, or `hiercode fail` it, {swap}"),
        (DriveState::Failing | DriveState::Slow, _) => {
            format!("If that lasts, `hiercode drain` or `fail` it, {swap}")
        }
        _ => return None,
    };
    let (state, problem) = (
        words::state(drive.state),
        drive.problem.as_deref().unwrap_or_default(),
    );
    let relief = if drive.emptied {
        " Its chunks are on other drives."
    } else {
        ""
    };
    Some(format!("is {state}: {problem}.{relief} {cure}."))
}

/// The drives as commands take them.
fn selection(node: &NodeStatus, slots: &[u32]) -> String {
    if slots.len() == node.drives.len() {
        return format!("{}:all", node.name);
    }
    let slots: Vec<_> = slots.iter().map(u32::to_string).collect();
    format!("{}:{}", node.name, slots.join(","))
}

fn ratio_advice(status: &Status) -> Option<String> {
    let (real, expected) = (status.real_ratio?, status.expected_ratio?);
    let mut lines = Vec::new();
    if expected > status.planned_ratio * NEAR_PLAN && !status.short_of_data.is_empty() {
        lines.push(format!(
            "Short of data: {}. With homes this uneven, upkeep ends at {expected:.2}x. \
             To come nearer to {:.2}x, either\n  \
             write to buckets without a home, whose objects fill the gaps, or\n  \
             give each node a `data` in proportion to what it holds, with `hiercode apply`.\n\
             `hiercode plan FILE --homes` predicts the ratio of either.",
            printable(&list(&status.short_of_data)),
            status.planned_ratio,
        ));
    }
    if status.slows_writes {
        lines.push("Writes are being slowed, so that upkeep keeps up with them.".into());
    } else if real > expected * NEAR_PLAN {
        lines.push(match status.live_bytes {
            ..SMALL_STORE_BYTES => {
                "In a store this small, headers and rounding to blocks raise the ratio.".into()
            }
            _ => "Upkeep lowers the ratio over time; `hiercode settle` does so now.".into(),
        });
    }
    (!lines.is_empty()).then(|| lines.join("\n"))
}

fn unreadable(status: &Status) -> Option<String> {
    let (names, total) = (&status.unreadable, status.unreadable.len());
    if total == 0 && status.more_unreadable {
        return Some("The catalog cannot tell which objects are affected.".into());
    }
    if total == 0 && has_losses(status) {
        return Some("No object is affected, only unfinished uploads.".into());
    }
    let shown = &names[..total.min(MAX_NAMES_SHOWN)];
    (total > 0).then(|| {
        format!(
            "{}{} cannot be read:{}{}",
            if status.more_unreadable {
                "At least "
            } else {
                ""
            },
            count(total as u64, "object"),
            words::bullets(shown),
            if shown.len() < total {
                "\n  and more, which --json lists"
            } else {
                ""
            },
        )
    })
}
