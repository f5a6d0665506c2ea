//! Keeps the journal on the drives short and in few stripes.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;

use futures::future::join_all;
use hiercode_catalog::{Bookmark, Checkpoint, Command, Frame, JournalStripe, Stripe};
use hiercode_drive::{Room, record};

use super::PAGE_ROWS;
use super::Upkeep;
use super::job::Job;
use super::round::{Effort, Round};
use crate::batching::count_within;
use crate::counters::Purpose;
use crate::error::{Cause, Error, Result};
use crate::stripes::Draft;
use crate::stripes::is_sound_enough;

const MAX_MERGE_BYTES: usize = 16 << 20;
const STRIPES_READ_AT_ONCE: usize = 4;
const PAGES_BETWEEN_FLUSHES: usize = 32;

impl Round<'_> {
    pub async fn tidy_journal(&mut self) -> Result<()> {
        let mut stripes = self.job.retire_old_journal().await?;
        // A copy made during an outage ends with the same frame, and a checkpoint would have one too.
        let without_copies = stripes.chunk_by(|a, b| a.last_frame == b.last_frame);
        let journal_bytes = without_copies.map(|alike| alike[0].bytes).sum();
        if self.has_outgrown_the_catalog(journal_bytes).await? {
            let outcome = self.job.checkpoint().await;
            self.job.tolerate("writing a checkpoint", outcome)?;
            stripes = self.job.retire_old_journal().await?;
        }
        // In tiers, so that a frame is rewritten a few times and not once for every new one.
        let small = self.upkeep.stripes.merged_journal_stripe_bytes() as u64 / 8;
        let is_calm = self
            .upkeep
            .mesh
            .layout()
            .is_calm(&self.upkeep.mesh.health());
        let (tiers, enough) = match self.effort {
            Effort::Busy => (vec![0..small / 32, small / 32..small], 64),
            Effort::Idle => (vec![0..small / 32, small / 32..small], 16),
            // During an outage a merge gives a stripe and its copy.
            Effort::Settle => (
                std::iter::once(0..small).collect(),
                if is_calm { 2 } else { 3 },
            ),
        };
        for tier in tiers {
            let members: Vec<_> = stripes
                .iter()
                .filter(|stripe| tier.contains(&stripe.bytes))
                .copied()
                .collect();
            for page in members
                .chunks(PAGE_ROWS)
                .filter(|page| page.len() >= enough)
            {
                let stripes = self.job.load_journal(page).await?;
                self.merge_journal(stripes, Purpose::Journal).await?;
            }
        }
        Ok(())
    }

    async fn has_outgrown_the_catalog(&self, journal_bytes: u64) -> Result<bool> {
        let limit = |checkpoint_bytes: u64| match self.effort {
            Effort::Busy => 3 * checkpoint_bytes + (16 << 20),
            Effort::Idle => 2 * checkpoint_bytes + (1 << 20),
            Effort::Settle => checkpoint_bytes * 5 / 4 + (16 << 10),
        };
        // Estimating reads every row, so the last estimate serves as long as it can.
        let estimate = &self.upkeep.checkpoint_bytes;
        if self.effort == Effort::Busy && journal_bytes <= limit(estimate.load(SeqCst)) {
            return Ok(false);
        }
        let checkpoint_bytes = self.job.read(|tables| tables.checkpoint_bytes()).await?;
        estimate.store(checkpoint_bytes, SeqCst);
        Ok(journal_bytes > limit(checkpoint_bytes))
    }

    pub async fn merge_journal(
        &mut self,
        mut stripes: Vec<Stripe>,
        purpose: Purpose,
    ) -> Result<()> {
        while !stripes.is_empty() {
            let lengths = stripes.iter().map(|stripe| stripe.bytes() as usize);
            let count = count_within(lengths, MAX_MERGE_BYTES);
            let outcome = match merge(&self.upkeep, stripes.drain(..count).collect(), purpose).await
            {
                Err(Error(Cause::Lost)) => return self.job.replace_lost_journal().await,
                outcome => outcome,
            };
            self.conclude("merging the journal", outcome).await?;
        }
        Ok(())
    }
}

async fn merge(upkeep: &Upkeep, stripes: Vec<Stripe>, purpose: Purpose) -> Result<bool> {
    let reader = upkeep.stripes.segment_reader(purpose);
    let mut frames = BTreeMap::new();
    for group in stripes.chunks(STRIPES_READ_AT_ONCE) {
        for bytes in join_all(
            group
                .iter()
                .map(|stripe| reader.read_all(stripe))
                .collect::<Vec<_>>(),
        )
        .await
        {
            let read: Vec<Frame> = record::decode(&bytes?).map_err(Error::internal)?;
            frames.extend(read.into_iter().map(|frame| (frame.tick, frame)));
        }
    }
    let replay_after = upkeep.registry.head().await?.replay_after;
    let mut frames: Vec<_> = frames
        .into_values()
        .filter(|frame| frame.tick > replay_after)
        .collect();
    let (layout, health) = (upkeep.mesh.layout(), upkeep.mesh.health());
    // A new topology may need more space for the same frames.
    let room = if purpose == Purpose::Migrate {
        Room::Records
    } else {
        Room::Upkeep
    };
    let mut drafts = Vec::new();
    while !frames.is_empty() {
        let (written, _) = upkeep
            .journal
            .write_frames(
                &mut frames,
                upkeep.stripes.merged_journal_stripe_bytes(),
                room,
            )
            .await?;
        let lacks_copy =
            matches!(&written[..], [only] if upkeep.journal.homes_for_a_copy(only).is_some());
        if lacks_copy || !written.iter().all(|draft| draft.has_all_it_can(&health)) {
            return Err(Cause::TooFewDrives.into());
        }
        let is_sound = |draft: &Draft| is_sound_enough(draft.view(&health), &layout, purpose);
        if purpose == Purpose::Migrate && !written.iter().all(is_sound) {
            return Ok(false);
        }
        drafts.extend(written);
    }
    upkeep.stripes.switch(stripes, drafts).await.map(|()| true)
}

impl Job {
    /// The catalog still has everything, so a lost piece of the journal is no lost data.
    pub async fn replace_lost_journal(&mut self) -> Result<()> {
        let outcome = self.checkpoint().await;
        self.tolerate("replacing a lost piece of the journal", outcome)?;
        self.retire_old_journal().await.map(drop)
    }

    async fn checkpoint(&mut self) -> Result<()> {
        self.upkeep.stripes.check_journal_can_be_written().await?;
        // The journal that a checkpoint replaces is the cure for rows that are bad or gone.
        let known_bad = self
            .read(|tables| tables.bookmark(Bookmark::BadRows))
            .await?;
        if known_bad > 0 || self.scrub_catalog().await? > 0 {
            return Err(Error::internal(
                "the catalog has bad rows; see `hiercode status`",
            ));
        }
        let mut next = Some(Checkpoint::after(
            self.upkeep.registry.head().await?.last_frame,
        ));
        let mut pages = 0_usize;
        while let Some(checkpoint) = next {
            next = (self
                .upkeep
                .registry
                .ask(Command::ContinueCheckpoint(checkpoint)))
            .await?;
            pages += 1;
            if next.is_none() || pages.is_multiple_of(PAGES_BETWEEN_FLUSHES) {
                self.upkeep.journal.record_all_changes().await?;
            }
            self.pace().await;
        }
        Ok(())
    }

    /// Retires the stripes from before the last checkpoint, and gives the others.
    async fn retire_old_journal(&mut self) -> Result<Vec<JournalStripe>> {
        let (head, stripes) = self
            .read(|tables| Ok((tables.head()?, tables.journal_stripes()?)))
            .await?;
        let (old, needed): (Vec<_>, _) = stripes
            .into_iter()
            .partition(|stripe| stripe.last_frame <= head.replay_after);
        for page in old.chunks(PAGE_ROWS) {
            let stripes = self.load_journal(page).await?;
            let outcome = self.upkeep.stripes.switch(stripes, Vec::new()).await;
            self.tolerate("retiring old parts of the journal", outcome)?;
        }
        Ok(needed)
    }

    /// Gives none if one of their rows is bad.
    async fn load_journal(&mut self, stripes: &[JournalStripe]) -> Result<Vec<Stripe>> {
        let ids = Vec::from_iter(stripes.iter().map(|stripe| stripe.id));
        let loaded = self
            .read(move |tables| tables.stripes_among(ids.clone()))
            .await;
        Ok(self
            .tolerate("reading the journal's stripes", loaded)?
            .unwrap_or_default())
    }
}
