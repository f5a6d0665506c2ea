//! The faults of one episode. They stay within what the code can recover, so any loss is a bug.

use tokio::time::{Instant, sleep};

use crate::network::address;
use crate::volume::Ailment;
use crate::world::{Slot, World};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Nothing but crashes.
    Calm,
    /// Anything, to as many drives as the hierarchy is sure to recover.
    Damage,
    /// Passing troubles, on any number of drives and on the network.
    Storm,
}

#[derive(Debug)]
pub struct Weather {
    pub kind: Kind,
    pub has_flaky_catalog: bool,
    /// A scripted write must take effect, so it has no condition.
    pub has_conditions: bool,
    /// The drives that may suffer, by node.
    exposed: Vec<Vec<Slot>>,
}

impl Weather {
    pub const FAIR: &Self = &Self {
        kind: Kind::Calm,
        has_flaky_catalog: false,
        has_conditions: false,
        exposed: Vec::new(),
    };

    /// For damage, one node may lose what its highest level recovers, and the others their d_0.
    pub fn draw(world: &World, kind: Kind) -> Self {
        let (topology, dice) = (world.topology(), &world.dice);
        let victim = dice.roll(0..topology.nodes().len());
        let exposed = topology.ids().map(|node| {
            let (hierarchy, mut slots) =
                (topology.hierarchy(node), Slot::all_of(topology.node(node)));
            dice.shuffle(&mut slots);
            slots.truncate(match kind {
                Kind::Calm => 0,
                Kind::Damage if node.index() == victim => *hierarchy.last().unwrap(),
                Kind::Damage => hierarchy[0],
                Kind::Storm => usize::MAX,
            });
            slots
        });
        let exposed = exposed.filter(|slots| !slots.is_empty()).collect();
        Self {
            kind,
            has_flaky_catalog: dice.one_in(4),
            has_conditions: true,
            exposed,
        }
    }

    pub fn may_fail_reads(&self) -> bool {
        self.kind == Kind::Storm || self.has_flaky_catalog
    }

    pub fn may_fail_writes(&self) -> bool {
        self.kind != Kind::Calm || self.has_flaky_catalog
    }

    pub async fn keep_striking(&self, world: &World) {
        while !self.exposed.is_empty() {
            sleep(world.dice.millis(0..700)).await;
            self.strike(world);
        }
    }

    /// Puts older copies in place of a node's exposed drives. The store must be stopped.
    pub fn roll_back(&self, world: &World) {
        if self.kind == Kind::Damage {
            let slots = world.dice.pick(&self.exposed);
            slots.iter().for_each(|slot| world.put_copy_back(slot));
        }
    }

    /// Hits one drive, or all the exposed ones of a node.
    pub fn strike(&self, world: &World) {
        let dice = &world.dice;
        let of_node = dice.pick(&self.exposed);
        let slots = if dice.one_in(2) {
            of_node
        } else {
            std::slice::from_ref(dice.pick(of_node))
        };
        match (self.kind, dice.roll(0..6)) {
            (Kind::Damage, 0) => slots.iter().for_each(|slot| world.destroy_drive(slot)),
            (Kind::Damage, 1) if dice.one_in(2) => {
                slots.iter().for_each(|slot| lose_packs(world, slot))
            }
            (Kind::Damage, 1..4) => slots.iter().for_each(|slot| rot(world, slot)),
            (Kind::Storm, 0) => calm_down(world, |_| false),
            (Kind::Storm, 1 | 2) if world.scenario.is_cluster => upset_network(world),
            _ => afflict(world, slots),
        }
    }
}

fn rot(world: &World, slot: &Slot) {
    if let Some(volume) = world.disk.volume(&world.folder(slot)) {
        world.note("drives rotted", slot);
        volume.lock().rot(&world.dice);
    }
}

fn lose_packs(world: &World, slot: &Slot) {
    if let Some(volume) = world.disk.volume(&world.folder(slot)) {
        world.note("drives that lost packs", slot);
        volume.lock().lose_packs(&world.dice);
    }
}

fn afflict(world: &World, slots: &[Slot]) {
    let dice = &world.dice;
    let (trouble, spare_pages) = (dice.roll(0..12), dice.roll(0..24));
    for slot in slots {
        let Some(volume) = world.disk.volume(&world.folder(slot)) else {
            continue;
        };
        let mut volume = volume.lock();
        volume.ailment = match trouble {
            // The operator would format the empty mount point.
            0 if !world.blank.lock().contains(slot) => Ailment::Unmounted,
            1 => Ailment::Flaky(*dice.pick(&[3, 12, 40])),
            2 => Ailment::Small(volume.used_pages() + spare_pages),
            3 => Ailment::BadSectors,
            4 | 5 => Ailment::Hung,
            6 => Ailment::Slow(dice.millis(100..900)),
            7 => Ailment::ReadOnly,
            8 => Ailment::Dead,
            _ => Ailment::None,
        };
        world.note(
            "drive ailments",
            format_args!("{slot} {:?}", volume.ailment),
        );
    }
}

fn upset_network(world: &World) {
    let (nodes, dice) = (world.daemon_nodes(), &world.dice);
    if world.scenario.is_replicated && !dice.one_in(3) {
        return single_out(world, dice.pick(&nodes).as_str());
    }
    let link = [(); 2].map(|()| address(world.dice.pick(&nodes).as_str()));
    world.note("links cut", format_args!("{link:?}"));
    let mut network = world.network.lock();
    network.is_lossy = world.dice.one_in(2);
    network.cut.insert(link);
}

/// Pauses a daemon, mostly past its lease, or cuts it off from all others one way or both.
fn single_out(world: &World, node: &str) {
    let dice = &world.dice;
    if dice.one_in(3) {
        let length = dice.millis(1000..4000);
        world.note("daemons paused", format_args!("{node} for {length:?}"));
        (world.replicas.pauses.lock()).insert(node.to_owned(), Instant::now() + length);
        return;
    }
    let (out, back) = *dice.pick(&[(true, true), (true, true), (true, false), (false, true)]);
    world.note(
        "daemons cut off",
        format_args!("{node}, out {out}, back {back}"),
    );
    for other in world.daemon_nodes().iter().filter(|other| *other != node) {
        let links = [out.then_some([node, other]), back.then_some([other, node])];
        let links = links.into_iter().flatten().map(|link| link.map(address));
        world.network.lock().cut.extend(links);
    }
}

/// Mends the network, and ends the drives' ailments but for those that `stay`.
pub fn calm_down(world: &World, stays: impl Fn(Ailment) -> bool) {
    world.disk.for_each_volume(|volume| {
        if !stays(volume.ailment) {
            volume.ailment = Ailment::None;
        }
    });
    let mut network = world.network.lock();
    network.is_lossy = false;
    network.cut.clear();
}
