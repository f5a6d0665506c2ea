//! Finds the drives, the topologies that they keep, and the journal's stripes.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::join_all;
use hiercode_catalog::{DriveRecord, DriveStage, Session, Stripe};
use hiercode_code::Request;
use hiercode_drive::{Attempt, StoreId, Tick};
use hiercode_topology::{NodeId, Shape};

use super::Drives;
use crate::coding::Coding;
use crate::error::{Error, Result};
use crate::journal::search::{self, JournalChunk};
use crate::layout::Layout;
use crate::progress::Progress;

pub struct Search {
    pub store: StoreId,
    pub stripes: Vec<Stripe>,
    pub latest: (Tick, Session),
    pub doubt: Option<String>,
}

impl Drives {
    pub(super) async fn search(&self, progress: &Progress) -> Result<Search> {
        self.find_drives().await?;
        // The kept topologies may name nodes that were being removed.
        self.find_topologies().await?;
        let store = self.find_drives().await?;

        let layout = self.mesh.layout();
        progress.expect(layout.drives.len() as u64);
        let list = async |drive| {
            let listing = search::list(&self.mesh, drive).await;
            progress.advance(1);
            listing
        };
        let listings = join_all(layout.drives.iter().map(list).collect::<Vec<_>>()).await;
        let (mut listed, mut found) = (Vec::new(), Vec::new());
        let mut last_attempt = Attempt::default();
        for (drive, listing) in layout.drives.iter().zip(listings) {
            last_attempt = last_attempt.max(Attempt(drive.id.0));
            match listing {
                Ok((chunks, attempt)) => {
                    listed.push(drive.clone());
                    found.extend(chunks);
                    last_attempt = last_attempt.max(attempt);
                }
                Err(error) => tracing::warn!("{error}; it counts as missing"),
            }
        }
        self.update_layout(layout.codings.values().cloned().collect(), listed)
            .await?;
        let layout = self.mesh.layout();
        Ok(Search {
            store,
            doubt: doubt(&layout, &found),
            stripes: search::assemble(&layout, found),
            latest: (self.mesh.drives_tick(), Session::of(last_attempt.0)),
        })
    }

    /// Takes into the layout the drives of the store that most of them belong to.
    async fn find_drives(&self) -> Result<StoreId> {
        let mut by_store: BTreeMap<u128, Vec<DriveRecord>> = BTreeMap::new();
        for (node, report) in self.mesh.survey().await {
            for (slot, (store, id)) in report
                .drives
                .into_iter()
                .filter_map(|drive| Some((drive.slot, drive.found.ok()?)))
            {
                // A copy of a drive must not count as another.
                let drives = by_store.entry(store.0).or_default();
                if drives.iter().all(|drive| drive.id != id) {
                    drives.push(DriveRecord::new(id, node.clone(), slot, DriveStage::Active));
                }
            }
        }
        let no_drives = || {
            Error::bad_input(
                "no drive of a store was found; give the topology and --data-dir that it was served with",
            )
        };
        let (store, drives) = by_store
            .into_iter()
            .max_by_key(|(_, drives)| drives.len())
            .ok_or_else(no_drives)?;
        self.update_layout(
            self.mesh.layout().codings.values().cloned().collect(),
            drives,
        )
        .await?;
        Ok(StoreId(store))
    }

    async fn find_topologies(&self) -> Result<()> {
        let layout = self.mesh.layout();
        let mut texts = BTreeMap::new();
        for drive in &layout.drives {
            texts.extend(
                self.mesh
                    .control(&drive.node)
                    .topologies(drive.id)
                    .await
                    .unwrap_or_default(),
            );
        }
        let kept = texts
            .into_iter()
            .map(|(version, text)| Coding::parse(version, text).map(Arc::new));
        self.update_layout(
            kept.chain([Ok(layout.current.clone())])
                .collect::<Result<_>>()?,
            layout.drives.clone(),
        )
        .await
    }

    async fn update_layout(
        &self,
        codings: Vec<Arc<Coding>>,
        drives: Vec<DriveRecord>,
    ) -> Result<()> {
        self.mesh.set_layout(Arc::new(Layout::new(
            Tick::default(),
            codings,
            drives,
            &self.mesh.config.data_dir,
        )?));
        self.mesh.survey().await;
        Ok(())
    }
}

/// A gap in the journal shows, but a lost end does not. So the drives that are here must be enough
/// for a stripe of the journal wherever it was written, and in whichever shape.
fn doubt(layout: &Layout, found: &[JournalChunk]) -> Option<String> {
    let used = found.iter().map(|chunk| chunk.label.topology).max();
    let newest_kept = layout.codings.values().rev().nth(1);
    let Some(coding) = newest_kept.filter(|coding| Some(coding.version) >= used) else {
        return Some("no drive has a sound copy of the latest topology".to_owned());
    };
    let absent = |node| {
        // Drives that were being removed come after the listed ones, and stand in for none.
        let slots = 0..coding.node(node).drive_count() as u32;
        let is_absent = |&slot: &u32| layout.drive_in(coding.name(node), slot).is_none();
        slots.filter(is_absent).count()
    };
    if coding
        .topology()
        .ids()
        .all(|node| absent(node) <= coding.local_repairs(node))
    {
        return None;
    }
    let is_out_of_reach = |&home: &NodeId| {
        let widths = (1..coding.node(home).data() as u8).chain([Shape::WIDE]);
        let mut in_use = widths.flat_map(|max_data| coding.shapes().of(&[home], max_data).to_vec());
        let is_lost_in = |shape: Option<&Shape>| {
            let shaped = layout.coding(coding.version, shape);
            !shaped.is_ok_and(|shaped| can_recover(&shaped, home, absent))
        };
        is_lost_in(None) || in_use.any(|shape| is_lost_in(Some(&shape)))
    };
    let home = coding.journal_homes.iter().copied().find(is_out_of_reach)?;
    Some(format!(
        "too many drives are missing to recover what node {} kept",
        coding.name(home)
    ))
}

/// Whether a stripe with one home survives if each node lacks so many of its chunks.
fn can_recover(coding: &Coding, home: NodeId, absent: impl Fn(NodeId) -> usize) -> bool {
    let (code, nodes) = (&coding.code, || coding.topology().ids());
    let zero = (nodes().filter(|&node| node != home)).flat_map(|node| code.data_chunks(node));
    let stored = |node| {
        (code.chunks(node)).skip(if node == home {
            0
        } else {
            coding.node(node).data()
        })
    };
    let erased = nodes().flat_map(|node| stored(node).take(absent(node)));
    let request = Request::data_of(code, home).zeroing(zero).erasing(erased);
    code.level(&request).is_some()
}
