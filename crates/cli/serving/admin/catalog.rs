//! What `hiercode status` says of the catalog's replicas.

use hiercode_store::{CatalogKind, CatalogStatus, MemberState, Status};

use crate::output::printable;

/// A line for the figures, if there are replicas.
pub fn figure(catalog: &CatalogStatus) -> Option<String> {
    let describe = |member: &MemberState| {
        let role = match member.voter {
            _ if catalog.leader.as_ref() == Some(&member.name) => "leads",
            true => "votes",
            false => "follows",
        };
        match (member.up, member.lag) {
            (false, _) => format!("{} is down", member.name),
            (true, 0) => format!("{} {role}", member.name),
            (true, lag) => format!("{} {role} ({lag} behind)", member.name),
        }
    };
    let members = Vec::from_iter(catalog.members.iter().map(describe));
    (!members.is_empty()).then(|| printable(&format!("Catalog   {}", members.join(", "))))
}

pub fn troubles(status: &Status) -> Vec<String> {
    let runs = |name: &str| (status.nodes.iter()).any(|node| node.name == name && node.reachable);
    let stopped = (status.catalog.members.iter()).filter(|member| !member.up && runs(&member.name));
    let stopped = stopped.map(|member| {
        let name = &member.name;
        format!("The replica of the catalog at {name} has stopped. That daemon's log says why.")
    });
    let leaderless = (!status.catalog.is_available()).then(|| {
        "The catalog needs a majority of its voters. Bring them back; only if they are gone for \
         good, run `hiercode recover-catalog`."
            .to_owned()
    });
    stopped.chain(leaderless).collect()
}

pub fn cure_for_bad_rows(catalog: &CatalogStatus) -> &'static str {
    match catalog.kind {
        CatalogKind::Replicated => {
            "`hiercode scrub` names the replicas, and says how to replace them."
        }
        _ => "Stop the server, move the catalog away and run `hiercode rebuild-catalog`.",
    }
}
