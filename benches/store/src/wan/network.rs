//! A wide-area network between network namespaces, for kernels without netem.
//!
//! Each host has one tun device. Threads carry its packets to the others after a delay, and nothing
//! else is forwarded. The namespaces have no names, so they end with the last process in them.

use std::fs::File;
use std::net::Ipv4Addr;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use nix::sched::{CloneFlags, setns, unshare};
use tun_rs::{DeviceBuilder, SyncDevice, VIRTIO_NET_HDR_LEN};

use super::process::output;
use crate::Result;

const DEVICE: &str = "wan";
const MAX_PACKET_BYTES: usize = VIRTIO_NET_HDR_LEN + (64 << 10);
const MAX_PACKETS_IN_FLIGHT: usize = 1 << 16;
/// How much waits behind a limited uplink before packets are dropped.
pub const QUEUE: Duration = Duration::from_millis(500);

struct Host {
    namespace: File,
    device: SyncDevice,
    is_cut: AtomicBool,
}

struct Packet {
    due: Instant,
    to: usize,
    bytes: Vec<u8>,
}

pub struct Network {
    hosts: Vec<Host>,
    pub round_trip: Duration,
    /// 0 means no limit.
    uplink_mbit: AtomicU64,
}

pub fn ip(host: usize) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, host as u8 + 1)
}

impl Host {
    /// Moves the calling thread into the new namespace.
    fn create(address: Ipv4Addr, mtu: u16, congestion: Option<&str>) -> Result<Self> {
        unshare(CloneFlags::CLONE_NEWNET)
            .map_err(|error| format!("making a network namespace needs root: {error}"))?;
        // With offload, a burst of TCP's segments passes as one packet, as it does into a network
        // card. Otherwise the router would take the cores from the servers.
        let device = DeviceBuilder::new()
            .name(DEVICE)
            .mtu(mtu)
            .ipv4(address, 32, None)
            .with(|linux| {
                linux.offload(true).tx_queue_len(10_000);
            })
            .build_sync()?;
        std::fs::write("/proc/sys/net/ipv4/tcp_min_tso_segs", "32")?;
        output(Command::new("ip").args(["link", "set", "lo", "up"]))?;
        let route = ["route", "add", "10.77.0.0/24", "dev", DEVICE];
        let congestion = congestion.into_iter().flat_map(|name| ["congctl", name]);
        output(Command::new("ip").args(route).args(congestion))?;
        Ok(Self {
            namespace: File::open("/proc/thread-self/ns/net")?,
            device,
            is_cut: AtomicBool::new(false),
        })
    }
}

impl Network {
    /// Its threads run until the process ends.
    pub fn start(
        hosts: usize,
        round_trip: Duration,
        mtu: u16,
        congestion: Option<&str>,
    ) -> Result<Arc<Self>> {
        let hosts = (0..hosts).map(|host| apart(|| Host::create(ip(host), mtu, congestion)));
        let network = Arc::new(Self {
            hosts: hosts.collect::<Result<_>>()?,
            round_trip,
            uplink_mbit: AtomicU64::new(0),
        });
        for from in 0..network.hosts.len() {
            let (sender, receiver) = mpsc::sync_channel(MAX_PACKETS_IN_FLIGHT);
            let (near_end, far_end) = (network.clone(), network.clone());
            spawn_urgent(move || near_end.accept(from, &sender));
            spawn_urgent(move || far_end.deliver(receiver));
        }
        Ok(network)
    }

    /// Sockets that `work` opens and processes that it starts belong to the host for good.
    pub fn at<T: Send>(&self, host: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        apart(|| {
            setns(&self.hosts[host].namespace, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }

    /// Packets to and from a cut host vanish, so that senders learn nothing but silence.
    pub fn set_cut(&self, host: usize, is_cut: bool) {
        self.hosts[host].is_cut.store(is_cut, Relaxed);
    }

    /// Limits what each host sends to all others together.
    pub fn limit_uplinks(&self, mbit: Option<u64>) {
        self.uplink_mbit.store(mbit.unwrap_or(0), Relaxed);
    }

    fn accept(&self, from: usize, in_flight: &mpsc::SyncSender<Packet>) {
        let (mut buffer, mut uplink_free) = (vec![0; MAX_PACKET_BYTES], Instant::now());
        while let Ok(length) = self.hosts[from].device.recv(&mut buffer) {
            let (bytes, now) = (&buffer[..length], Instant::now());
            let Some(to) = self.destination(bytes) else {
                continue;
            };
            let is_cut = |host: usize| self.hosts[host].is_cut.load(Relaxed);
            if is_cut(from) || is_cut(to) || uplink_free > now + QUEUE {
                continue;
            }
            let sending_ns = (length as u64 * 8000).checked_div(self.uplink_mbit.load(Relaxed));
            uplink_free = uplink_free.max(now) + Duration::from_nanos(sending_ns.unwrap_or(0));
            // A full queue drops the packet, as a router does.
            let _ = in_flight.try_send(Packet {
                due: uplink_free + self.round_trip / 2,
                to,
                bytes: bytes.to_vec(),
            });
        }
    }

    fn destination(&self, packet: &[u8]) -> Option<usize> {
        let header = packet.get(VIRTIO_NET_HDR_LEN..)?.get(..20)?;
        let is_ipv4 = header[0] >> 4 == 4;
        (0..self.hosts.len()).find(|&host| is_ipv4 && header[16..] == ip(host).octets())
    }

    fn deliver(&self, in_flight: mpsc::Receiver<Packet>) {
        for packet in in_flight {
            thread::sleep(packet.due.saturating_duration_since(Instant::now()));
            if let Err(error) = self.hosts[packet.to].device.send(&packet.bytes) {
                eprintln!("the router lost a packet: {error}");
            }
        }
    }
}

/// Busy servers must not make packets late. On Linux each thread has its own priority.
fn spawn_urgent(work: impl FnOnce() + Send + 'static) {
    thread::spawn(|| {
        if let Err(error) = rustix::process::setpriority_process(None, -19) {
            eprintln!("the router has no priority, so its packets may be late: {error}");
        }
        work();
    });
}

/// Runs `work` on a thread of its own, because a namespace belongs to a thread.
fn apart<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join()).map_err(|_| "a thread panicked")?
}
