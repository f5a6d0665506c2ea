//! Dangers that no single drive's state shows.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hiercode_planner::words::list;
use tokio::time::{sleep, timeout};

use super::Admin;
use crate::layout::Layout;
use crate::node::{DEADLINE, Report};
use crate::setup::catalog_trouble;
use crate::trouble::DriveCause;
use crate::upkeep::host_is_suspect;

const LOG_INTERVAL: Duration = Duration::from_secs(2);

impl Admin {
    pub async fn keep_watching_catalog_disk(self: Arc<Self>) {
        let tell = |trouble| *self.mesh.catalog_trouble.lock() = trouble;
        loop {
            let mut check = pin!(catalog_trouble(&self.mesh.config));
            match timeout(DEADLINE, &mut check).await {
                Ok(trouble) => tell(trouble),
                Err(_) => {
                    tell(Some("the catalog's disk hangs".to_owned()));
                    tell(check.await);
                }
            }
            sleep(LOG_INTERVAL).await;
        }
    }

    /// Logs each warning when it comes up.
    pub async fn keep_warning(self: Arc<Self>) {
        let mut logged = Vec::new();
        loop {
            let now = warnings(&self.mesh.layout(), &self.mesh.reports());
            for warning in now.iter().filter(|warning| !logged.contains(*warning)) {
                tracing::warn!("{warning}");
            }
            logged = now;
            sleep(LOG_INTERVAL).await;
        }
    }
}

pub fn warnings(layout: &Layout, reports: &BTreeMap<String, Report>) -> Vec<String> {
    let mut warnings = shared_devices(layout, reports);
    for trouble in with_their_nodes(reports, |report| &report.catalog_trouble) {
        warnings.push(format!(
            "{trouble}. Every write and delete needs the catalog."
        ));
    }
    for limit in with_their_nodes(reports, |report| &report.limit_reached) {
        warnings.push(format!(
            "{limit}. Its drives are not at fault: raise the limit."
        ));
    }
    for (node, report) in reports {
        let has_accident = report.drives.iter().any(|drive| {
            drive.unfit_for.is_some() && drive.out_for() != Some(DriveCause::Operator)
        });
        if has_accident && host_is_suspect(layout, node, report) {
            warnings.push(format!(
                "Many drives of {node} are in trouble at once, which points at its host: check the \
                 mounts, the cables and the controller. They are not healed onto other drives by themselves."
            ));
        }
    }
    warnings
}

/// The nodes of one process all report the same.
fn with_their_nodes(
    reports: &BTreeMap<String, Report>,
    finding: fn(&Report) -> &Option<String>,
) -> impl Iterator<Item = String> {
    let mut nodes = BTreeMap::<_, Vec<String>>::new();
    for (node, report) in reports {
        if let Some(finding) = finding(report) {
            nodes.entry(finding).or_default().push(node.clone());
        }
    }
    (nodes.into_iter()).map(|(finding, nodes)| format!("At {}, {finding}", list(&nodes)))
}

/// A topology without paths puts all drives into one folder, and promises nothing of the kind.
fn shared_devices(layout: &Layout, reports: &BTreeMap<String, Report>) -> Vec<String> {
    let mut by_disk = BTreeMap::<_, Vec<(&str, u32)>>::new();
    for node in layout
        .current
        .topology()
        .nodes()
        .iter()
        .filter(|node| node.drives().is_some())
    {
        let drives = reports
            .get(node.name())
            .into_iter()
            .flat_map(|report| &report.drives);
        for drive in drives.filter(|drive| drive.found.is_ok()) {
            by_disk
                .entry(drive.device.disk)
                .or_default()
                .push((node.name(), drive.slot));
        }
    }
    let describe = |drives: Vec<(&str, u32)>| {
        let of_node = |drives: &[(&str, u32)]| {
            let slots = Vec::from_iter(drives.iter().map(|(_, slot)| slot.to_string()));
            format!("{}:{}", drives[0].0, slots.join(","))
        };
        let names = Vec::from_iter(drives.chunk_by(|a, b| a.0 == b.0).map(of_node));
        format!(
            "The drives {} are on one device, so they can all be lost at once. The margin counts them as apart.",
            list(&names)
        )
    };
    let mut shared = Vec::from_iter(by_disk.into_values().filter(|drives| drives.len() > 1));
    shared.sort();
    shared.into_iter().map(describe).collect()
}
