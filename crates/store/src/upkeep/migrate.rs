//! Moves stripes from older topologies to the current one.

use std::collections::BTreeMap;

use hiercode_catalog::{Command, DriveRecord, Segment, Stripe};
use hiercode_drive::{SegmentId, StripeId, TopologyVersion};

use super::PAGE_ROWS;
use super::drop::{Census, Recoding, census};
use super::round::Round;
use crate::coding::Coding;
use crate::counters::Purpose;
use crate::error::Result;
use crate::layout::Layout;
use crate::node::Detail;
use crate::stripes::Homes;

impl Round<'_> {
    pub async fn migrate(&mut self) -> Result<()> {
        let layout = self.upkeep.mesh.layout();
        let steps_before = self.steps;
        for (&version, _) in layout.codings.range(..layout.current.version) {
            self.job.progress.expect(
                self.upkeep
                    .registry
                    .head()
                    .await?
                    .totals
                    .stripes_of(version),
            );
            let mut after = StripeId(0);
            loop {
                let page = self
                    .job
                    .read(move |tables| {
                        census(tables, tables.stripes_of(version, after, PAGE_ROWS)?)
                    })
                    .await?;
                let Some((last, _)) = page.last() else { break };
                after = last.id;
                self.migrate_page(&layout, page).await?;
                if self.is_called_away((self.steps - steps_before) as usize) {
                    return Ok(());
                }
            }
            self.forget_if_unused(version).await?;
        }
        Ok(())
    }

    /// Segments that cannot stay where they are move first; the next round recodes what is left.
    async fn migrate_page(&mut self, layout: &Layout, page: Vec<Census>) -> Result<()> {
        let (journal, objects): (Vec<_>, Vec<_>) = page
            .into_iter()
            .partition(|(stripe, _)| stripe.last_frame.is_some());
        let mut leaving: BTreeMap<Homes, Vec<SegmentId>> = BTreeMap::new();
        let mut steps = Vec::new();
        for (stripe, dead) in objects {
            let old = layout.coding_of(&stripe)?;
            let live: Vec<_> = stripe
                .segments
                .iter()
                .filter(|segment| !dead.contains(&segment.id))
                .collect();
            let must_move: Vec<_> = live
                .iter()
                .filter(|segment| !can_stay(layout, &old, &stripe, segment))
                .collect();
            for segment in &must_move {
                leaving
                    .entry(Homes::wanted(segment.wanted_home.clone(), &layout.current))
                    .or_default()
                    .push(segment.id);
            }
            if live.is_empty() {
                self.retire_empty(vec![stripe]).await?;
            } else if must_move.is_empty() {
                let purpose = Purpose::Migrate;
                steps.push(Recoding {
                    stripe,
                    dead,
                    purpose,
                });
            }
        }
        self.report.migrated_stripes += self.take_steps(steps).await?.len() as u64;
        for (homes, segments) in leaving {
            self.relocate(homes, segments, Purpose::Migrate).await?;
        }
        self.merge_journal(
            journal.into_iter().map(|(stripe, _)| stripe).collect(),
            Purpose::Migrate,
        )
        .await
    }

    /// Forgets a topology, and the drives that only it needed, once nothing is coded with it.
    async fn forget_if_unused(&mut self, version: TopologyVersion) -> Result<()> {
        let reports = self.upkeep.mesh.poll_all(Detail::Health).await;
        let is_in_use = self
            .upkeep
            .registry
            .head()
            .await?
            .totals
            .stripes_of(version)
            > 0;
        if is_in_use
            || reports
                .values()
                .any(|report| report.oldest_topology <= version)
        {
            return Ok(());
        }
        self.free_garbage().await?;
        let layout = self.upkeep.mesh.layout();
        let others = layout
            .codings
            .values()
            .filter(|coding| coding.version != version)
            .cloned()
            .collect();
        let remaining = Layout::new(
            layout.tick,
            others,
            Vec::new(),
            &self.upkeep.mesh.config.data_dir,
        )?;
        let is_needed = |drive: &DriveRecord| {
            let folders = |layout: &Layout| {
                layout
                    .site(&drive.node)
                    .map_or(0, |site| site.folders.len())
            };
            // A slot that this daemon knows nothing of was added by its node's own file.
            (drive.slot as usize) < folders(&remaining)
                || (folders(&remaining) > 0 && drive.unlisted_folder.is_some())
                || (folders(&remaining) > 0 && drive.slot as usize >= folders(&layout))
        };
        let unneeded: Vec<_> = layout
            .drives
            .iter()
            .filter(|drive| !is_needed(drive))
            .cloned()
            .collect();
        let forgetting = Command::ForgetTopology {
            layout_tick: remaining.tick,
            version,
            retired: unneeded,
        };
        self.job.submit(forgetting).await?;
        self.steps += 1;
        self.upkeep.registry.reload_layout().await
    }
}

/// Whether a segment's data chunks are right for the current topology as and where they are.
/// Those on a drive with an `unlisted_folder` are moved when that is emptied.
fn can_stay(layout: &Layout, old: &Coding, stripe: &Stripe, segment: &Segment) -> bool {
    let (Ok(home), Some(site)) = (
        layout.current.topology().find(&segment.home_name),
        layout.site(&segment.home_name),
    ) else {
        return false;
    };
    let data = stripe
        .chunks
        .iter()
        .filter(|chunk| chunk.node == segment.home && old.is_data(chunk));
    let mut drives = data.filter_map(|chunk| layout.drive(chunk.address?.drive));
    layout.current.node(home).data() == old.node(segment.home).data()
        && drives.all(|drive| {
            (drive.slot as usize) < site.listed_slots || drive.unlisted_folder.is_some()
        })
}
