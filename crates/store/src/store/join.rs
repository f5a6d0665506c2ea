//! Starts a daemon's session, unless its file or its drives do not fit the catalog, or another
//! process is in its place.

use std::time::Duration;

use hiercode_catalog::{Bookmark, Catalog, Command, DriveRecord, DriveStage, Head, Session};
use hiercode_drive::{Claim, DriveId, Owner};
use hiercode_topology::{Node, Topology};
use tokio::time::sleep;

use super::find::MarkedDrive;
use crate::coding::Coding;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::layout::{folders, keeps_chunks_in_place};
use crate::mesh::Mesh;
use crate::node::Title;
use crate::registry::OwnFile;

/// A process without a node has no port to be asked at. It is given this lease instead, which it
/// renews if it lives.
const ROLL_CALL: &str = "roll-call";
/// Long enough for a living process to renew its leases three times.
const LEASE_WATCH: Duration = Duration::from_millis(1600);

pub async fn join(
    config: &Config,
    catalog: &Catalog,
    drives: &[MarkedDrive],
) -> Result<(OwnFile, Title)> {
    check_drives(config, catalog, drives).await?;
    if config.is_alone_on_shared_catalog() {
        refuse_second_server(config, catalog, drives).await?;
    }
    // Like any command, this one marks a catalog that is behind the drives as stale.
    let first_topology = Command::StartTopologies(config.topology.to_toml());
    catalog.submit::<()>(first_topology).await?;
    let own_file = match_topology(config, catalog).await?;
    sweep_drives_that_missed_a_run(config, catalog, drives).await?;

    let daemon = config.own_node().unwrap_or_default().to_owned();
    let nonce = (config.seams.random)() as u64;
    let head: Head = catalog
        .submit(Command::StartSession { daemon, nonce })
        .await?;
    let session = head.last_session;
    let claim = Claim {
        owner: Owner { session, nonce },
        tick: head.tick,
        catalog: config.catalog.place(),
    };
    let owners = catalog.read(|tables| tables.owners()).await?;
    Ok((own_file, Title { claim, owners }))
}

/// Refuses drives of another catalog, and tells this one how far its own have seen it get. The
/// ticks of another catalog say nothing about this one, and must not mark it as stale.
async fn check_drives(config: &Config, catalog: &Catalog, drives: &[MarkedDrive]) -> Result<()> {
    let reading = catalog.read(|tables| Ok((tables.owners()?, tables.retired_drives()?)));
    let (owners, retired) = reading.await?;
    for drive in drives {
        let Some(history) =
            (drive.history.as_ref()).filter(|history| !retired.contains(&history.drive))
        else {
            continue;
        };
        if let Some(objection) = history.objection(&owners) {
            let advice = match config.own_node() {
                None => {
                    "Serve that catalog, which may have changes that this one lacks. Only if it is \
                         lost for good, move this one away and run `hiercode rebuild-catalog`"
                }
                Some(_) => {
                    "Use the catalog that the other nodes use. If that is this one, move this \
                            node's drives aside, start it, and `hiercode replace` and `heal` them"
                }
            };
            let folder = drive.folder.display();
            return Err(Error::bad_input(format!(
                "cannot take the drive {folder}: {objection}. {advice}"
            )));
        }
        catalog.witness(history.tick);
    }
    Ok(())
}

pub fn without_drives(config: &Config) -> Error {
    Error::bad_input(format!(
        "there is a store in {}, but none of its drives is here. Check --data-dir, and that the \
         drives are mounted",
        config.catalog.place()
    ))
}

/// A new session would end that of a daemon which is running as this node.
pub async fn refuse_twin(config: &Config) -> Result<()> {
    let Some(node) = config.own_node() else {
        return Ok(());
    };
    let mesh = Mesh::of_links(config.clone())?;
    if mesh.is_answered_by_another(node).await {
        return Err(Error::bad_input(format!(
            "another daemon is running as node {node}; stop it first, or check --node"
        )));
    }
    Ok(())
}

/// A new session would end that of the process which has the drives.
async fn refuse_second_server(
    config: &Config,
    catalog: &Catalog,
    found: &[MarkedDrive],
) -> Result<()> {
    let place = config.catalog.place();
    if found.is_empty() && !catalog.read(|tables| tables.drives()).await?.is_empty() {
        return Err(without_drives(config));
    }
    let lease = async || catalog.read(|tables| tables.lease(ROLL_CALL)).await;
    if let Some(session) = catalog.read(|tables| tables.session_of("")).await? {
        let job = ROLL_CALL.to_owned();
        catalog
            .submit::<()>(Command::TakeLease { job, session })
            .await?;
        let before = lease().await?;
        sleep(LEASE_WATCH).await;
        if lease().await? != before {
            return Err(Error::bad_input(format!(
                "another hiercode process is serving the store in {place}; stop it first"
            )));
        }
    }
    Ok(())
}

/// Such a drive may be an older copy, with chunks that have been freed since.
async fn sweep_drives_that_missed_a_run(
    config: &Config,
    catalog: &Catalog,
    found: &[MarkedDrive],
) -> Result<()> {
    let daemon = config.own_node().unwrap_or_default().to_owned();
    let reading = catalog.read(move |tables| Ok((tables.session_of(&daemon)?, tables.drives()?)));
    let (last_run, mut drives) = reading.await?;
    let was_in_last_run = |id: DriveId| {
        let mut histories = found.iter().filter_map(|drive| drive.history.as_ref());
        histories.any(|history| {
            let session = history
                .claim
                .as_ref()
                .map(|claim| Session(claim.owner.session));
            history.drive == id && session == last_run
        })
    };
    drives.retain(|drive| {
        config.runs(&drive.node) && drive.stage != DriveStage::Retired && !was_in_last_run(drive.id)
    });
    let from_the_start = drives.iter().map(|drive| (Bookmark::Swept(drive.id), 0));
    Ok(catalog
        .submit(Command::SetBookmarks(from_the_start.collect()))
        .await?)
}

/// Finds the stored topology that the file stands in for.
async fn match_topology(config: &Config, catalog: &Catalog) -> Result<OwnFile> {
    let stored = catalog
        .read(|tables| tables.topologies())
        .await?
        .into_iter()
        .rev();
    let stored = stored.map(|(version, text)| Coding::parse(version, text));
    let stored = stored.collect::<Result<Vec<_>>>()?;
    if let Some(node) = config.own_node().filter(|node| {
        stored
            .iter()
            .all(|coding| coding.topology().find(node).is_err())
    }) {
        return Err(Cause::NotYetMember(node.to_owned()).into());
    }
    let Some(matching) = stored
        .iter()
        .find(|coding| keeps_chunks_in_place(coding.topology(), &config.topology))
    else {
        return Err(Error::bad_input(format!(
            "this topology changes the code that the store was written with: {}. Serve the topology that was last applied, then \
             change it with `hiercode apply`; a new store needs another --data-dir and drives of its own",
            crate::admin::differences(stored[0].topology(), &config.topology).join("; ")
        )));
    };
    let drives = catalog.read(|tables| tables.drives()).await?;
    if let Some(node) = lists_removed_drive(config, matching.topology(), &drives) {
        return Err(Error::bad_input(format!(
            "this topology lists a drive of {node} that has been removed, or is being. Serve the \
             topology that was last applied; `hiercode apply` adds drives"
        )));
    }
    Ok(OwnFile {
        version: matching.version,
        stored_text: matching.text.clone(),
    })
}

/// A file may list more drives than the stored topology, but only in slots that are free.
fn lists_removed_drive<'a>(
    config: &'a Config,
    stored: &Topology,
    drives: &[DriveRecord],
) -> Option<&'a str> {
    let is_outdated = |(stored, node): &(&Node, &Node)| {
        let [old, new] = [stored, node].map(|node| folders(node, &config.data_dir));
        let is_shifted = (0..old.len()).any(|slot| new[slot + 1..].contains(&old[slot]));
        let is_leaving = |drive: &DriveRecord| {
            drive.node == node.name()
                && drive.unlisted_folder.is_some()
                && drive.stage != DriveStage::Retired
        };
        // Folders that have traded places are no sign of a removal.
        let places = old
            .iter()
            .filter_map(|kept| new.iter().position(|it| it == kept));
        match new.len() > old.len() {
            true => is_shifted || drives.iter().any(is_leaving),
            false => is_shifted && places.is_sorted(),
        }
    };
    let mut nodes = stored.nodes().iter().zip(config.topology.nodes());
    nodes.find(is_outdated).map(|(_, node)| node.name())
}
