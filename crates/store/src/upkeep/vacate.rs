//! Which drives have been out for so long that their chunks belong on others.

use std::collections::BTreeMap;
use std::time::Duration;

use hiercode_catalog::{DriveRecord, DriveStage};

use crate::health::Health;
use crate::layout::Layout;
use crate::node::Report;

/// A node's drives that are out or unfit and still hold chunks, each with how long it has been so.
fn unfit<'a>(
    layout: &'a Layout,
    node: &'a str,
    report: &'a Report,
) -> impl Iterator<Item = (&'a DriveRecord, Duration)> {
    let drives = report.drives.iter();
    let unfit = drives
        .filter_map(move |drive| Some((layout.drive_in(node, drive.slot)?, drive.unfit_for?)));
    unfit.filter(|(drive, _)| drive.stage.takes_chunks())
}

/// Whether more of a node's drives are unfit than it repairs alone. Then a cable, a controller or
/// the machine is the likely cause, and healing them all would be a storm for nothing.
pub fn host_is_suspect(layout: &Layout, node: &str, report: &Report) -> bool {
    let id = layout.current.topology().find(node);
    id.is_ok_and(|id| unfit(layout, node, report).count() > layout.current.local_repairs(id).max(1))
}

/// The drives to empty without being asked. Their nodes must have enough others.
pub fn overdue(
    layout: &Layout,
    health: &Health,
    reports: &BTreeMap<String, Report>,
    heal_after: Duration,
) -> Vec<DriveRecord> {
    let mut overdue = Vec::new();
    for node in layout.current.topology().nodes() {
        let name = node.name();
        let Some(report) = reports.get(name) else {
            continue;
        };
        if health.writable(name).count() >= node.chunks() && !host_is_suspect(layout, name, report)
        {
            // Such a drive's stage says that the stripes of the one before it have yet to be queued.
            let due = unfit(layout, name, report).filter(|&(drive, since)| {
                since >= heal_after && drive.stage != DriveStage::Replacing
            });
            overdue.extend(due.map(|(drive, _)| drive.clone()));
        }
    }
    overdue
}
