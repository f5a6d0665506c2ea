//! Writes the entries of a layout, stripe by stripe.

use rayon::prelude::*;

use super::digest::{DIGEST_BYTES, RunningDigest};
use super::inputs::Input;
use super::layout::{Layout, Slot};
use super::staging::{StagedFile, Staging};
use super::stripes::{self, Stripe, Tier};
use crate::solve::add_row;
use crate::symbols::Symbols;
use crate::{Error, Progress};

/// The sizes of all entries together.
pub(super) struct Written {
    pub payload_bytes: u64,
    pub stored_bytes: u64,
}

/// Writes every entry, and moves them all into place.
pub(super) fn write_entries(
    layout: &Layout,
    staging: Staging,
    progress: &dyn Progress,
) -> Result<Written, Error> {
    let start = |(number, slot)| Draft::start(layout, slot, staging.file(number));
    let slots = layout.slots.par_iter().enumerate();
    let mut drafts: Vec<Draft> = slots.map(start).collect::<Result<_, _>>()?;
    let written = Written {
        payload_bytes: drafts.iter().map(|draft| draft.payload_bytes).sum(),
        stored_bytes: drafts.iter().map(|draft| draft.stored_bytes).sum(),
    };
    progress.start("writing entries", written.payload_bytes);

    // Sums from before an append may be longer than every input.
    let longest = drafts.iter().map(|draft| draft.payload_bytes).max();
    let lengths = layout.inputs.iter().map(|input| input.label.length_bytes);
    let tiers = stripes::tiers(lengths.chain(longest));
    let mut digests = Vec::from_iter(layout.inputs.iter().map(|_| RunningDigest::default()));
    for stripe in tiers.into_iter().flat_map(Tier::stripes) {
        let inputs = layout.inputs.par_iter().zip(&mut digests);
        let read = |(input, digest)| read_stripe(input, stripe, digest);
        let packets: Vec<Symbols> = inputs.map(read).collect::<Result<_, _>>()?;
        let add = |draft: &mut Draft| draft.add_stripe(stripe, &packets, progress);
        drafts.par_iter_mut().try_for_each(add)?;
    }

    staging.sync_files()?;
    for Draft { slot, file, .. } in &drafts {
        file.move_to(&slot.path)
            .map_err(Error::writing(&slot.path))?;
    }
    staging.finish()?;
    Ok(written)
}

/// Reads an input's part of a stripe. A file that is no longer what its label says is refused,
/// because it could never be restored.
fn read_stripe(
    input: &Input,
    stripe: Stripe,
    digest: &mut RunningDigest,
) -> Result<Symbols, Error> {
    let length_bytes = input.label.length_bytes;
    let bytes = stripes::read_at(&input.path, stripe.start, stripe.bytes_within(length_bytes))?;
    if !bytes.is_empty() {
        digest.update(&bytes);
    }
    if stripe.finishes(length_bytes) && digest.finish() != input.label.digest {
        return Err(Error::Failed(format!(
            "{} changed while it was read, so nothing was written",
            input.path.display()
        )));
    }
    Ok(stripe.to_symbols(&bytes))
}

/// An entry on its way to the disk.
struct Draft<'a> {
    slot: &'a Slot<'a>,
    file: StagedFile,
    /// The header, until it goes out with the first stripe.
    unwritten: Vec<u8>,
    payload_bytes: u64,
    stored_bytes: u64,
}

impl<'a> Draft<'a> {
    fn start(layout: &Layout, slot: &'a Slot, mut file: StagedFile) -> Result<Self, Error> {
        let header = layout.header(slot);
        let (unwritten, payload_bytes) = (header.to_bytes(), header.payload_bytes());
        if payload_bytes == 0 {
            file.append(&unwritten)?;
            file.seal()?;
        }
        Ok(Self {
            slot,
            file,
            stored_bytes: (unwritten.len() + DIGEST_BYTES) as u64 + payload_bytes,
            unwritten,
            payload_bytes,
        })
    }

    fn add_stripe(
        &mut self,
        stripe: Stripe,
        packets: &[Symbols],
        progress: &dyn Progress,
    ) -> Result<(), Error> {
        let byte_count = stripe.bytes_within(self.payload_bytes);
        if byte_count == 0 {
            return Ok(());
        }
        let earlier = self.slot.earlier.map(|entry| entry.read_stripe(stripe));
        let earlier = earlier.transpose()?.unwrap_or_default();
        let mut bytes = add_row(earlier, &self.slot.arrivals, packets).to_bytes(byte_count);
        bytes.splice(..0, std::mem::take(&mut self.unwritten));
        self.file.append(&bytes)?;
        if stripe.finishes(self.payload_bytes) {
            self.file.seal()?;
        }
        progress.advance(byte_count as u64);
        Ok(())
    }
}
