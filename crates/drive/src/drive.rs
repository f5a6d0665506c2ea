//! What can be done with a drive.

use std::io::ErrorKind;
use std::ops::{DerefMut, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::appender::{Appender, MAX_ZEROS_AHEAD_BYTES};
use crate::chunk::{self, Header};
use crate::inventory::Inventory;
use crate::ledger::Ledger;
use crate::{
    Address, Blocks, ChunkName, Claim, Disk, Error, File, Found, Label, MAX_CHUNK_BYTES, Marker,
    Mode, Pack, PackId, Pulse, Room, Span, Tick, TopologyVersion, note, pack, record,
};

const TOPOLOGY_NOTE_PREFIX: &str = "topology-";
const TRIAL_NOTE: &str = "trial";
/// Shorter parity is not worth the call, and is soon read for compaction.
const UNCACHED_PARITY_BYTES: u32 = 128 << 10;

/// An open drive. All methods block.
pub struct Drive {
    disk: Arc<dyn Disk>,
    folder: PathBuf,
    marker: Marker,
    appender: Appender,
    /// On a network file system even opening a cached file may wait, and such a read always fails.
    has_cached_reads: bool,
    ledger: Ledger,
    inventory: Inventory,
}

impl Drive {
    /// Takes `folder` into use, creating it if need be. The caller has checked that it may.
    pub fn format(disk: Arc<dyn Disk>, folder: &Path, marker: Marker) -> Result<Self, Error> {
        disk.create_dir(folder)?;
        Ledger::erase(&*disk, folder)?;
        marker.keep(&*disk, folder)?;
        Self::open(disk, folder)
    }

    /// Opens the drive in `folder`, writing nothing.
    pub fn open(disk: Arc<dyn Disk>, folder: &Path) -> Result<Self, Error> {
        let marker = Marker::read(&*disk, folder)?;
        Ok(Self {
            has_cached_reads: Marker::read_cached(&*disk, folder).is_some(),
            ledger: Ledger::read(&*disk, folder, &marker)?,
            disk,
            folder: folder.to_owned(),
            marker,
            appender: Appender::default(),
            inventory: Inventory::default(),
        })
    }

    /// Whose drive this is, and its slot when it was opened.
    pub fn marker(&self) -> &Marker {
        &self.marker
    }

    /// Where it is.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The latest catalog time that this drive has seen. A catalog behind it has lost changes.
    pub fn tick(&self) -> Tick {
        self.ledger.tick()
    }

    /// Checks that the folder still holds this drive.
    pub fn check(&self) -> Result<(), Error> {
        if Marker::read(&*self.disk, &self.folder)?.is_same_drive(&self.marker) {
            Ok(())
        } else {
            Err(Error::OtherMarker)
        }
    }

    /// Whether memory alone shows that the folder still holds this drive. This one does not block.
    pub fn is_surely_in_place(&self) -> bool {
        self.has_cached_reads
            && Marker::read_cached(&*self.disk, &self.folder)
                .is_some_and(|marker| marker.is_same_drive(&self.marker))
    }

    /// Checks that the medium answers with what was written to it, and says whether its marker is
    /// sound. One bad spot is no reason to give up a drive, so its claim can stand in for that.
    pub fn probe_medium(&self) -> Result<bool, Error> {
        self.check()?;
        let Err(error) = Marker::read_medium(&*self.disk, &self.folder) else {
            return Ok(true);
        };
        match Claim::read_medium(&*self.disk, &self.folder) {
            Ok(_) => Ok(false),
            Err(_) => Err(error),
        }
    }

    /// Fails or waits as a change would, but changes nothing.
    pub fn check_writable(&self) -> Result<(), Error> {
        self.disk.check_writable(&self.folder)?;
        // After an error ext4 may refuse writes without showing as read-only.
        Marker::open_for_writing(&*self.disk, &self.folder)
    }

    /// Writes a small file, reads it back from the medium, and removes it.
    pub fn try_a_write(&self) -> Result<(), Error> {
        let (disk, folder) = (&*self.disk, &self.folder);
        self.uphold_claim()?;
        note::write(disk, folder, TRIAL_NOTE, &self.tick())?;
        note::read_medium::<Tick>(disk, folder, TRIAL_NOTE)?;
        note::remove(disk, folder, TRIAL_NOTE)
    }

    /// Closes its files, so that it can be unmounted. The next append begins a new pack.
    pub fn close(&self) {
        self.appender.seal();
    }

    /// Takes the drive for an owner. Nothing is stored or freed on it before the claim is written.
    pub fn claim(&self, claim: Claim) {
        self.ledger.set_claim(claim);
    }

    /// Writes the claim if it is new, and otherwise checks that it is still in the folder.
    pub fn uphold_claim(&self) -> Result<(), Error> {
        self.check()?;
        self.ledger.uphold_claim(&*self.disk, &self.folder)
    }

    /// Learns which packs the folder has, and how far they reach.
    pub fn take_inventory(&self, pulse: &Pulse) -> Result<(), Error> {
        (self.inventory).take(&*self.disk, &self.folder, &self.marker, pulse)?;
        self.check()
    }

    /// Whether the inventory has a chunk. If not, it is worth [verifying](Self::verify). This one
    /// does not block.
    pub fn has(&self, address: &Address) -> bool {
        self.inventory.has(address)
    }

    /// Whether the newest pack, or one of `count` others that take turns, is no longer as the
    /// inventory has it.
    pub fn has_lost_a_pack(&self, count: usize, pulse: &Pulse) -> bool {
        (self.inventory).has_lost_a_pack(&*self.disk, &self.folder, count, pulse)
    }

    /// Stores a chunk durably.
    ///
    /// # Panics
    /// If `body` is longer than [`MAX_CHUNK_BYTES`].
    pub fn append(
        &self,
        name: ChunkName,
        label: &Label,
        body: &[u8],
        tick: Tick,
        room: Room,
    ) -> Result<Address, Error> {
        assert!(
            body.len() <= MAX_CHUNK_BYTES as usize,
            "the chunk is too long for the format"
        );
        self.uphold_claim()?;
        let bytes = body.len() as u32;
        let tick = self.ledger.witness(tick);
        let record = record::encode(&Header {
            name,
            bytes,
            tick,
            label: label.clone(),
        });
        let header_bytes = Header::stored_bytes(&record);
        let footprint = chunk::footprint(header_bytes, bytes);
        let space = self.disk.space(&self.folder)?;
        if !room.admits(space, footprint) {
            return Err(Error::Full);
        }
        let has_room_to_spare = Room::Ordinary.admits(space, footprint + MAX_ZEROS_AHEAD_BYTES);
        let place = self.appender.reserve(
            &*self.disk,
            &self.folder,
            label.attempt,
            footprint,
            has_room_to_spare,
        )?;
        let address = Address {
            drive: self.marker.drive,
            pack: place.pack(),
            offset: place.offset as u32,
            header_bytes,
            bytes,
        };
        chunk::write(place.file(), &self.marker, &address, name, &record, body)?;
        place.finish(&*self.disk, address.end())?;
        self.inventory.add(&address, place.identity());
        // Healthy reads never need parity, which would push the data out of the page cache.
        if !matches!(name, ChunkName::Data { .. }) && bytes >= UNCACHED_PARITY_BYTES {
            place.file().uncache(place.offset..place.offset + footprint);
        }
        Ok(address)
    }

    /// Reads and checks the blocks that hold `range` of a chunk. Returns them, and where in them
    /// the part of `range` lies that the chunk has.
    pub fn read(
        &self,
        name: ChunkName,
        address: &Address,
        range: Range<u32>,
    ) -> Result<(Vec<u8>, Range<usize>), Error> {
        self.read_into(name, address, range, |length| vec![0; length])
    }

    /// As [`read`](Self::read), into the buffer that `allocate` gives for a length.
    pub fn read_into<B: DerefMut<Target = [u8]>>(
        &self,
        name: ChunkName,
        address: &Address,
        range: Range<u32>,
        allocate: impl FnOnce(usize) -> B,
    ) -> Result<(B, Range<usize>), Error> {
        let file = || self.open_chunk(address);
        chunk::read_range(file, &self.marker, address, name, range, allocate)
    }

    /// As [`read_into`](Self::read_into), if it succeeds from memory alone. This one does not block.
    pub fn read_cached<B: DerefMut<Target = [u8]>>(
        &self,
        name: ChunkName,
        address: &Address,
        range: Range<u32>,
        allocate: impl FnOnce(usize) -> B,
    ) -> Option<(B, Range<usize>)> {
        let path = self
            .has_cached_reads
            .then(|| address.pack.path(&self.folder))?;
        let file = self.disk.open_cached(&path)?;
        chunk::read_range(|| Ok(file), &self.marker, address, name, range, allocate).ok()
    }

    /// Checks a whole chunk on the medium, past any cache, and returns its bad blocks. A bad
    /// header counts against the first.
    pub fn verify(&self, name: ChunkName, address: &Address) -> Result<Blocks, Error> {
        match self.open_chunk(address) {
            Ok(file) => Ok(chunk::verify(&*file, &self.marker, address, name)?),
            Err(Error::BadBlocks(all)) => Ok(all),
            Err(error) => Err(error),
        }
    }

    /// Opens by name each time, so that a drive that has vanished is noticed at once.
    fn open_chunk(&self, address: &Address) -> Result<Box<dyn File>, Error> {
        match self.open_pack(address.pack, Mode::Read)? {
            Some(file) => Ok(file),
            None => self.check().and(Err(Error::BadBlocks(Blocks::ALL))),
        }
    }

    fn open_pack(&self, pack: PackId, mode: Mode) -> Result<Option<Box<dyn File>>, Error> {
        match self.disk.open(&pack.path(&self.folder), mode) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            file => Ok(Some(file?)),
        }
    }

    /// Gives the space of `spans` back, durably, on the word of a catalog at time `tick`.
    /// Freeing twice is harmless. An empty span only makes its pack's earlier holes durable.
    pub fn free(&self, spans: &[Span], tick: Tick, pulse: &Pulse) -> Result<(), Error> {
        let noted = self.uphold_claim().and_then(|()| {
            self.ledger.witness(tick);
            self.ledger.save_tick(&*self.disk, &self.folder)
        });
        // A drive with no room even for a note must still be able to free.
        match noted {
            Ok(()) | Err(Error::Full) => {}
            Err(error) => return Err(error),
        }
        self.appender.trim()?;
        for spans in merged(spans).chunk_by(|a, b| a.pack == b.pack) {
            if let Some(file) = self.open_pack(spans[0].pack, Mode::Write)? {
                spans
                    .iter()
                    .filter(|span| span.start < span.end)
                    .inspect(|_| pulse.beat())
                    .try_for_each(|span| file.punch(span.start..span.end))?;
                file.sync()?;
                self.inventory.measure(spans[0].pack, file.stat()?);
                self.remove_if_blank(spans[0].pack, &*file, pulse)?;
                pulse.beat();
            }
        }
        // A removed pack that came back after a crash would lie behind the sweep.
        self.disk.sync_dir(&self.folder)?;
        // Packs that were not found may only have been out of sight.
        self.check()
    }

    fn remove_if_blank(&self, pack: PackId, file: &dyn File, pulse: &Pulse) -> Result<(), Error> {
        // The newest pack stays, because the next one's id follows from it.
        if self.appender.frontier(pack).is_none()
            && pack::is_blank(file, pulse)?
            && PackId::list(&*self.disk, &self.folder)?.last() > Some(&pack)
        {
            self.inventory.remove(pack);
            match self.disk.remove(&pack.path(&self.folder)) {
                // Another job has freed it meanwhile.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => removed?,
            }
        }
        Ok(())
    }

    /// The drive's packs, oldest first.
    pub fn packs(&self) -> Result<Vec<Pack>, Error> {
        let packs = PackId::list(&*self.disk, &self.folder)?.into_iter();
        Ok(packs
            .map(|id| Pack {
                id,
                sealed: self.appender.frontier(id).is_none(),
            })
            .collect())
    }

    /// Lists what takes space in a pack, leaving out appends that are under way.
    pub fn list(&self, pack: PackId, pulse: &Pulse) -> Result<Vec<Found>, Error> {
        let Some(file) = self.open_pack(pack, Mode::Read)? else {
            return self.check().map(|()| Vec::new());
        };
        let limit = self.appender.frontier(pack).unwrap_or(u32::MAX.into());
        let (found, tick) = pack::scan(&*file, &self.marker, pack, 0..limit, pulse)?;
        self.ledger.witness(tick);
        Ok(found)
    }

    /// The space that its packs take, as far as the inventory knows. This one does not block.
    pub fn allocated_bytes(&self) -> u64 {
        self.inventory.allocated_bytes()
    }

    /// Keeps the marker for `slot` and the texts of topologies, writing those of which the medium
    /// has no sound copy. One caller at a time.
    pub fn keep_notes(
        &self,
        slot: u32,
        topologies: &[(TopologyVersion, String)],
    ) -> Result<(), Error> {
        self.check()?;
        let marker = Marker {
            slot,
            ..self.marker.clone()
        };
        marker.keep(&*self.disk, &self.folder)?;
        topologies.iter().try_for_each(|(version, text)| {
            let name = format!("{TOPOLOGY_NOTE_PREFIX}{version}");
            note::keep(&*self.disk, &self.folder, &name, text)
        })
    }

    /// The sound topologies that the drive keeps.
    pub fn topologies(&self) -> Result<Vec<(TopologyVersion, String)>, Error> {
        let read = |name: &String| {
            let version = name.strip_prefix(TOPOLOGY_NOTE_PREFIX)?.parse().ok()?;
            Some((
                TopologyVersion(version),
                note::read(&*self.disk, &self.folder, name).ok()??,
            ))
        };
        Ok(self
            .disk
            .list_dir(&self.folder)?
            .iter()
            .filter_map(read)
            .collect())
    }
}

/// Sorts spans and joins those that touch, so that each hole is punched once.
fn merged(spans: &[Span]) -> Vec<Span> {
    let mut spans = spans.to_vec();
    spans.sort();
    spans.dedup_by(|next, kept| {
        let touches = next.pack == kept.pack && next.start <= kept.end;
        if touches {
            kept.end = kept.end.max(next.end);
        }
        touches
    });
    spans
}
