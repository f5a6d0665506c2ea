//! The faults. Many are aimed at the moment of an election or of a commit, and last about as long
//! as a lease or an election does.

use std::collections::BTreeSet;
use std::fs;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use crate::cluster::Cluster;
use crate::host::DiskTrouble;
use crate::machine::Pause;
use crate::network::Trouble;
use crate::world::{MAX_NODES, MAX_VOTERS, Node, name};

#[derive(Clone, Copy, Debug)]
enum Fault {
    Isolation,
    Partition,
    /// One link, so that a holder misses the leader and still has the others.
    Link,
    Pause,
    Kill,
    /// A kill at a commit.
    Doom,
    Blackout,
    /// The daemon stops in good order, and passes the lead on.
    Stop,
    Disk,
    Blank,
    Topology,
}

const FAULTS: [Fault; 13] = [
    Fault::Isolation,
    Fault::Isolation,
    Fault::Partition,
    Fault::Link,
    Fault::Pause,
    Fault::Kill,
    Fault::Doom,
    Fault::Blackout,
    Fault::Stop,
    Fault::Disk,
    Fault::Blank,
    Fault::Topology,
    Fault::Topology,
];

pub struct Storm<'a> {
    cluster: &'a mut Cluster,
    /// Each storm has only a few kinds, so that these meet often.
    faults: Vec<Fault>,
    /// Every node that has been in the topology.
    nodes: Vec<Node>,
    blanked: BTreeSet<Node>,
    topology_changes: usize,
    fewest_voters: usize,
}

impl<'a> Storm<'a> {
    pub fn rage(cluster: &'a mut Cluster, length: Duration) {
        let world = cluster.world.clone();
        let (dice, nodes) = (&world.dice, world.staying());
        let mut storm = Self {
            cluster,
            faults: Vec::from_iter((0..dice.roll(2..7)).map(|_| dice.pick(&FAULTS))),
            fewest_voters: nodes.len().min(MAX_VOTERS),
            nodes,
            blanked: BTreeSet::new(),
            topology_changes: 0,
        };
        let (end, longest_lull_ms) = (world.now() + length, dice.pick(&[1000, 2500, 4000]));
        let mut next = world.now() + dice.millis(0..longest_lull_ms / 2);
        while world.now() < end {
            storm.cluster.step();
            if storm.cluster.has_new_leader && dice.one_in(3) {
                next = world.now() + dice.millis(0..dice.pick(&[1, 60, 400]));
            }
            let is_near = next < world.now() + Duration::from_millis(400);
            if next <= world.now() || (is_near && storm.cluster.has_new_value) {
                storm.strike();
                next = world.now() + dice.millis(0..longest_lull_ms);
            }
        }
        storm.pass();
    }

    fn strike(&mut self) {
        let world = self.cluster.world.clone();
        let (dice, any) = (&world.dice, world.dice.pick(&self.nodes));
        let leader = self.cluster.leaders.last().copied().unwrap_or(any);
        let (fault, victim) = (dice.pick(&self.faults), dice.pick(&[any, leader]));
        let length = dice.millis(dice.pick(&[0..400, 400..1400, 1400..1900, 1900..4000]));
        let until = world.now() + length;
        world.note(
            "faults",
            format_args!("{fault:?} at {} for {length:?}", name(victim)),
        );
        let others = Vec::from_iter(self.nodes.iter().copied().filter(|&node| node != victim));
        let machine = &mut self.cluster.machines[victim];
        match fault {
            Fault::Isolation => self.cut(&[victim], &others, until),
            Fault::Partition => {
                let (mut near, far): (Vec<_>, _) = others.iter().partition(|_| dice.one_in(3));
                near.push(victim);
                self.cut(&near, &far, until);
            }
            Fault::Link => self.cut(&[leader], &[any], until),
            Fault::Pause => {
                machine.pause = Some((dice.pick(&[Pause::Stopped, Pause::Suspended]), until))
            }
            Fault::Kill => {
                match dice.one_in(2) {
                    true => machine.kill(),
                    false => machine.lose_power(),
                }
                machine.starts_at = Some(until);
            }
            Fault::Doom => {
                (machine.process().iter()).for_each(|own| own.is_doomed.store(true, SeqCst))
            }
            Fault::Blackout => {
                world.count("power failures of all", 1);
                for &node in &self.nodes {
                    let machine = &mut self.cluster.machines[node];
                    machine.lose_power();
                    machine.starts_at = Some(world.now() + dice.millis(0..dice.pick(&[50, 2500])));
                }
            }
            Fault::Stop => {
                let running = machine
                    .process()
                    .and_then(|own| Some((own.clone(), own.replica()?)));
                if let Some((process, replica)) = running.filter(|_| machine.serves()) {
                    machine.spawn(async move {
                        replica.close().await;
                        process.die();
                    });
                }
            }
            Fault::Disk => {
                let trouble = dice.pick(&[DiskTrouble::Slow, DiskTrouble::Failing]);
                *machine.host.disk_trouble.lock() = Some((trouble, until));
            }
            Fault::Blank => self.blank(victim, until),
            Fault::Topology => self.change_topology(),
        }
    }

    fn cut(&self, near: &[Node], far: &[Node], until: Duration) {
        let (world, dice) = (&self.cluster.world, &self.cluster.world.dice);
        let trouble = dice.pick(&[
            Trouble::Silent,
            Trouble::Refused,
            Trouble::Held,
            Trouble::Lossy,
            Trouble::Slow(dice.millis(100..900)),
        ]);
        let (out, back) = dice.pick(&[(true, true), (true, true), (true, false), (false, true)]);
        world.note(
            "cuts",
            format_args!("{near:?} {far:?} {trouble:?}, out {out}, back {back}"),
        );
        let troubles = &mut world.network.lock().troubles;
        for (a, b) in near.iter().flat_map(|&a| far.iter().map(move |&b| (a, b))) {
            let links = [out.then_some((a, b)), back.then_some((b, a))].into_iter();
            troubles.extend(links.flatten().map(|link| (link, (trouble, until))));
        }
    }

    /// Whether every set of voters keeps a majority. Several changes at once may lead through any.
    fn keeps_majority(&self, blanked: &BTreeSet<Node>, changes: usize, voters: usize) -> bool {
        let hosts = self.cluster.machines.iter().map(|machine| &machine.host);
        let lost = hosts.filter(|host| blanked.contains(&host.node) || host.is_late.load(SeqCst));
        // While one voter takes another's place, there may be one fewer.
        let voters = voters - usize::from(changes > 0 && voters == MAX_VOTERS);
        blanked.is_empty() || (changes <= 1 && 2 * lost.count() < voters)
    }

    fn blank(&mut self, node: Node, until: Duration) {
        let blanked = &self.blanked | &[node].into();
        let is_safe = self.keeps_majority(&blanked, self.topology_changes, self.fewest_voters);
        let machine = &mut self.cluster.machines[node];
        // Nothing tells a node that has never seen the store from one that was never started.
        if !is_safe || machine.host.store_on_drives.lock().is_none() {
            return;
        }
        machine.host.world.note("folders blanked", name(node));
        machine.kill();
        fs::remove_dir_all(&machine.host.folder).ok();
        machine.starts_at = Some(until);
        self.blanked = blanked;
    }

    /// Adds a node, removes one, or only moves them, so that others lead and vote.
    fn change_topology(&mut self) {
        let world = self.cluster.world.clone();
        let (dice, mut staying) = (&world.dice, world.staying());
        dice.shuffle(&mut staying);
        let (newcomer, mut leaving) = (self.nodes.len(), Vec::new());
        match dice.roll(0..5) {
            0 | 1 if newcomer < MAX_NODES => staying.push(newcomer),
            2 | 3 if staying.len() > 1 => leaving.extend(staying.pop()),
            _ => {}
        }
        let fewest_voters = self.fewest_voters.min(staying.len());
        // In a store, a node leaves only once another has taken its data.
        let mut hosts = staying
            .iter()
            .map(|&node| &self.cluster.machines[node].host);
        if !self.cluster.has_bucket()
            || hosts.all(|host| host.store_on_drives.lock().is_none())
            || !self.keeps_majority(&self.blanked, self.topology_changes + 1, fewest_voters)
        {
            return;
        }
        (self.topology_changes, self.fewest_voters) = (self.topology_changes + 1, fewest_voters);
        if staying.contains(&newcomer) {
            self.nodes.push(newcomer);
            self.cluster.machines[newcomer].starts_at = Some(world.now() + dice.millis(0..1000));
        }
        // A node that has left keeps running, and its clients keep asking it.
        world.place(&staying, &leaving);
    }

    fn pass(self) {
        let world = &self.cluster.world;
        world.note("storms", "it is over");
        world.network.lock().troubles.clear();
        for node in self.nodes {
            let machine = &mut self.cluster.machines[node];
            machine.pause = None;
            machine.host.disk_trouble.lock().take();
            match machine.process() {
                Some(process) => process.is_doomed.store(false, SeqCst),
                None => machine.starts_at = Some(world.now()),
            }
        }
    }
}
