//! The transaction that starts a daemon's session, unless its file or its drives do not fit the catalog.

use hiercode_catalog::{Change, DriveStage, Transaction};
use hiercode_drive::{Claim, DriveId, TopologyVersion};

use super::find::MarkedDrive;
use super::reload::OwnFile;
use crate::coding::Coding;
use crate::config::Config;
use crate::error::{Cause, Error, Result};
use crate::layout::keeps_chunks_in_place;
use crate::node::Title;
use crate::upkeep::sweep_again;

pub fn join(
    txn: &mut Transaction<'_>,
    config: &Config,
    drives: &[MarkedDrive],
) -> Result<(OwnFile, Title)> {
    refuse_drives_of_other_catalogs(txn, drives)?;
    let own_file = match_topology(txn, config)?;
    let daemon = config.own_node().unwrap_or_default();
    sweep_drives_that_missed_a_run(txn, config, drives)?;
    let owner = txn.start_owner(daemon, (config.seams.random)() as u64)?;
    let data_dir = std::path::absolute(&config.data_dir);
    let claim = Claim {
        owner,
        tick: txn.head().tick,
        data_dir: (data_dir.as_ref().unwrap_or(&config.data_dir).display()).to_string(),
    };
    let owners = txn.owners()?;
    Ok((own_file, Title { claim, owners }))
}

fn refuse_drives_of_other_catalogs(txn: &Transaction<'_>, drives: &[MarkedDrive]) -> Result<()> {
    let (owners, retired) = (txn.owners()?, txn.retired_drives()?);
    for drive in drives {
        let in_use = (drive.history.as_ref()).filter(|history| !retired.contains(&history.drive));
        if let Some(objection) =
            in_use.and_then(|history| history.objection(&owners, txn.head().tick))
        {
            return Err(Error::bad_input(format!(
                "cannot take the drive {}: {objection}. Serve that catalog, which may have changes \
                 that this one lacks. Only if it is lost for good, move this one away and run \
                 `hiercode rebuild-catalog`",
                drive.folder.display()
            )));
        }
    }
    Ok(())
}

/// Such a drive may be an older copy, with chunks that have been freed since.
fn sweep_drives_that_missed_a_run(
    txn: &mut Transaction<'_>,
    config: &Config,
    found: &[MarkedDrive],
) -> Result<()> {
    let Some(last_run) = txn.session_of(config.own_node().unwrap_or_default())? else {
        return Ok(());
    };
    let was_in_last_run = |id: DriveId| {
        let mut histories = found.iter().filter_map(|drive| drive.history.as_ref());
        histories.any(|history| {
            let session = history.claim.as_ref().map(|claim| claim.owner.session);
            history.drive == id && session == Some(last_run.0)
        })
    };
    for drive in txn.drives()? {
        let is_own = config.runs(&drive.node) && drive.stage != DriveStage::Retired;
        if is_own && !was_in_last_run(drive.id) {
            sweep_again(txn, drive.id)?;
        }
    }
    Ok(())
}

/// Checks the file against the stored topologies. A new store takes it as its first.
fn match_topology(txn: &mut Transaction<'_>, config: &Config) -> Result<OwnFile> {
    if txn.topologies()?.is_empty() {
        txn.apply(Change::PutTopology(
            TopologyVersion(1),
            config.topology.to_toml(),
        ))?;
    }
    let stored = txn
        .topologies()?
        .into_iter()
        .rev()
        .map(|(version, text)| Coding::parse(version, text));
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
    Ok(OwnFile {
        version: matching.version,
        stored_text: matching.text.clone(),
    })
}
