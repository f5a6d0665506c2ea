//! A link with a delay, a rate and a queue without end, which all its connections share.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, ReadHalf, WriteHalf, duplex, split};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

const PACKET_BYTES: usize = 16 << 10;

pub struct Wire {
    round_trip: Duration,
    bytes_per_second: f64,
    /// For each direction, when its queue will be empty.
    free_at: [Mutex<Instant>; 2],
    pub is_cut: AtomicBool,
}

impl Wire {
    pub fn new(round_trip_ms: u64, megabits_per_second: u32) -> Arc<Self> {
        Arc::new(Self {
            round_trip: Duration::from_millis(round_trip_ms),
            bytes_per_second: f64::from(megabits_per_second) * 1e6 / 8.0,
            free_at: [(); 2].map(|()| Instant::now().into()),
            is_cut: false.into(),
        })
    }

    /// The two ends of a new connection.
    pub fn connect(self: &Arc<Self>) -> [DuplexStream; 2] {
        let [(near, near_tap), (far, far_tap)] = [(); 2].map(|()| duplex(16 * PACKET_BYTES));
        let ((from_near, to_near), (from_far, to_far)) = (split(near_tap), split(far_tap));
        tokio::spawn(self.clone().carry(0, from_near, to_far));
        tokio::spawn(self.clone().carry(1, from_far, to_near));
        [near, far]
    }

    async fn carry(
        self: Arc<Self>,
        direction: usize,
        mut from: ReadHalf<DuplexStream>,
        mut to: WriteHalf<DuplexStream>,
    ) {
        let (queue, mut queued) = mpsc::unbounded_channel::<(Instant, Vec<u8>)>();
        tokio::spawn(async move {
            while let Some((due, packet)) = queued.recv().await {
                sleep_until(due).await;
                let _ = to.write_all(&packet).await;
            }
        });
        let mut packet = vec![0; PACKET_BYTES];
        while let Ok(length @ 1..) = from.read(&mut packet).await {
            let mut free_at = self.free_at[direction].lock();
            *free_at = Instant::now().max(*free_at)
                + Duration::from_secs_f64(length as f64 / self.bytes_per_second);
            if !self.is_cut.load(SeqCst) {
                let _ = queue.send((*free_at + self.round_trip / 2, packet[..length].to_vec()));
            }
        }
    }
}
