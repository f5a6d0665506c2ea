//! Checks of a store at rest, made on its catalog and its drives without its help.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use hiercode_catalog::{Catalog, Chunk, DriveRecord, Segment, Stripe};
use hiercode_code::Code;
use hiercode_drive::{Address, ChunkName, Disk, Drive, DriveId, StripeId, TopologyVersion};
use hiercode_planner::shapes::Shapes;
use hiercode_topology::Topology;

use crate::inode::PAGE_BYTES;
use crate::replicas;
use crate::world::{Slot, World};

const MAX_FOLDERS: usize = 32;

pub struct Audit<'a> {
    world: &'a World,
    topologies: BTreeMap<TopologyVersion, (Arc<Topology>, Shapes)>,
    drives: BTreeMap<DriveId, Drive>,
    stripes: Vec<Stripe>,
}

impl<'a> Audit<'a> {
    pub async fn begin(world: &'a World) -> Self {
        let tables = match world.scenario.is_replicated {
            true => replicas::latest(world).await,
            false => Arc::new(world.database.clone()),
        };
        let catalog = Catalog::new(tables, world.executor());
        catalog.find().await.unwrap();
        let rows = catalog.read(|tables| {
            assert_eq!(tables.head()?.totals, tables.count_totals()?);
            Ok((
                tables.topologies()?,
                tables.drives()?,
                tables.stripes_after(StripeId(0), usize::MAX)?,
            ))
        });
        let (topologies, drives, stripes) = rows.await.unwrap();
        let parse = |(version, text): (_, String)| {
            let topology = Arc::new(Topology::parse("stored", text.as_bytes()).unwrap());
            let shapes = Shapes::new(&Code::new(topology.clone()));
            (version, (topology, shapes))
        };
        let open = |DriveRecord { id, node, .. }| {
            let in_folder = |number| {
                let node = node.clone();
                let folder = world.folder(&Slot { node, number });
                Drive::open(Arc::new(world.disk.clone()), &folder).ok()
            };
            let mut of_node = (0..MAX_FOLDERS).filter_map(in_folder);
            let drive = of_node.find(|drive| drive.marker().drive == id);
            (id, drive.expect("a drive in use is in no folder"))
        };
        let in_use = drives.into_iter().filter(|it| it.stage.holds_chunks());
        Self {
            world,
            topologies: topologies.into_iter().map(parse).collect(),
            drives: in_use.map(open).collect(),
            stripes,
        }
    }

    /// Wrong parity has sound checksums, and would stay unseen until it is needed.
    pub fn check_codewords(&self) {
        for stripe in &self.stripes {
            let drives: BTreeSet<_> = stripe.addresses().map(|address| address.drive).collect();
            assert_eq!(
                drives.len(),
                stripe.chunks.len(),
                "a chunk lacks a drive of its own: {stripe:?}"
            );
            let (code, mut data, mut parity) = (&self.code_of(stripe), Vec::new(), Vec::new());
            for id in code.topology().ids().flat_map(|node| code.chunks(node)) {
                let is_data = usize::from(id.index) < code.topology().node(id.node).data();
                let stored = stripe
                    .chunk(id.node, id.index)
                    .map(|chunk| self.read(stripe, chunk, is_data));
                let mut row = vec![0; stripe.chunk_bytes() as usize];
                stored.inspect(|bytes| row[..bytes.len()].copy_from_slice(bytes));
                if is_data {
                    data.push(row)
                } else {
                    parity.push(row)
                }
            }
            let mut expected = parity.clone();
            code.encode(
                &data.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                &mut expected
                    .iter_mut()
                    .map(Vec::as_mut_slice)
                    .collect::<Vec<_>>(),
            );
            assert!(parity == expected, "a stripe has wrong parity: {stripe:?}");
        }
    }

    /// Also checks that its shape keeps the plan's promises, and that it has the shape's chunks.
    fn code_of(&self, stripe: &Stripe) -> Code {
        let (topology, shapes) = &self.topologies[&stripe.topology];
        let (shape, homes) = (stripe.shape.as_ref(), stripe.homes());
        let is_admitted = shape.is_none_or(|shape| shapes.admits(shape, &homes));
        assert!(is_admitted, "a stripe has a weak shape: {stripe:?}");
        let shaped = shape.map(|shape| topology.shaped(shape).unwrap().into());
        let code = Code::new(shaped.unwrap_or_else(|| topology.clone()));
        let empty_chunks = |segment: &Segment| {
            code.data_chunks(segment.home).len()
                - segment.bytes.div_ceil(segment.chunk_bytes) as usize
        };
        let chunks = stripe.chunks.len() + stripe.segments.iter().map(empty_chunks).sum::<usize>();
        assert_eq!(chunks, shapes.chunks(shape, &homes), "{stripe:?}");
        code
    }

    fn read(&self, stripe: &Stripe, chunk: &Chunk, is_data: bool) -> Vec<u8> {
        let (address, index) = (chunk.address.unwrap(), chunk.index);
        let name = match stripe.segment_at(chunk.node) {
            Some(segment) if is_data => ChunkName::Data {
                segment: segment.id,
                index,
            },
            Some(segment) if stripe.shape.is_some() => ChunkName::OwnParity {
                segment: segment.id,
                index,
            },
            _ => ChunkName::Parity {
                generation: stripe.generation,
                index,
            },
        };
        let drive = self
            .drives
            .get(&address.drive)
            .expect("a chunk is on a drive that is not in use");
        drive.read(name, &address, 0..address.bytes).unwrap().0
    }

    /// A chunk whose pack is gone or ends before it must be known to be bad, without a scrub.
    pub fn check_absent_chunks_are_queued(&self) {
        let is_absent = |address: Address| {
            let folder = self.drives.get(&address.drive)?.folder();
            let pack = self.world.disk.stat(&address.pack.path(folder));
            Some(!pack.is_ok_and(|pack| pack.bytes > address.offset.into()))
        };
        for stripe in &self.stripes {
            for chunk in &stripe.chunks {
                let is_queued = !chunk.bad_blocks.is_empty() && stripe.repair_margin.is_some();
                let is_absent = chunk.address.and_then(is_absent) == Some(true);
                assert!(is_queued || !is_absent, "the catalog believes in {chunk:?}");
            }
        }
    }

    /// Every page of every pack belongs to a chunk of a stripe.
    pub fn check_for_leaks(&self) {
        let mut used = BTreeSet::new();
        for address in self.stripes.iter().flat_map(Stripe::addresses) {
            let (span, folder) = (address.span(), self.drives[&address.drive].folder());
            let pages = span.start as usize / PAGE_BYTES..span.end as usize / PAGE_BYTES;
            used.extend(pages.map(|page| (span.pack.path(folder).into_os_string(), page)));
        }
        for folder in self.drives.values().map(Drive::folder) {
            let names = self.world.disk.volume(folder).unwrap().lock().names.clone();
            for (name, inode) in names.iter().filter(|(name, _)| name.ends_with(".pack")) {
                for &page in inode.lock().pages.keys() {
                    let place = (folder.join(name).into_os_string(), page);
                    assert!(used.contains(&place), "a page has leaked: {place:?}");
                }
            }
        }
    }
}
