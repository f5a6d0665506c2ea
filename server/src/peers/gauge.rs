//! Pings over a connection, to size its window and to notice when it is dead.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures::stream::{self, BoxStream, StreamExt};
use h2::{Ping, PingPong};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::io::InspectReader;

use super::Socket;
use super::window::Window;

/// The next ping goes once this much has arrived, or after the longest rest.
const BYTES_PER_PING: usize = 64 << 10;
const SHORTEST_REST: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Gauge {
    /// Since the latest ping was sent.
    arrived_bytes: AtomicUsize,
    is_busy: Notify,
}

impl Gauge {
    /// Gives the socket back, with a gauge that counts what is read from it.
    pub fn on(socket: impl Socket) -> (impl Socket, Arc<Self>) {
        let gauge = Arc::<Self>::default();
        let counting = gauge.clone();
        let count = move |read: &[u8]| {
            if counting.arrived_bytes.fetch_add(read.len(), Relaxed) + read.len() >= BYTES_PER_PING
            {
                counting.is_busy.notify_one();
            }
        };
        (InspectReader::new(socket, count), gauge)
    }

    /// The window after each ping, or an error if one takes longer than `patience`.
    pub fn windows(
        self: Arc<Self>,
        pings: Option<PingPong>,
        patience: Duration,
    ) -> BoxStream<'static, io::Result<u32>> {
        let pinger = Pinger {
            gauge: self,
            pings: pings.expect("only the gauge takes a connection's pings"),
            patience,
            window: Window::new(),
            has_pinged: false,
        };
        stream::try_unfold(pinger, async |mut pinger| {
            Ok(Some((pinger.next_window().await?, pinger)))
        })
        .boxed()
    }
}

struct Pinger {
    gauge: Arc<Gauge>,
    pings: PingPong,
    patience: Duration,
    window: Window,
    has_pinged: bool,
}

impl Pinger {
    async fn next_window(&mut self) -> io::Result<u32> {
        // The first ping goes at once, while the link is still empty.
        if std::mem::replace(&mut self.has_pinged, true) {
            sleep(SHORTEST_REST).await;
            let _ = timeout(LONGEST_REST, self.gauge.is_busy.notified()).await;
        }
        let sent = Instant::now();
        self.gauge.arrived_bytes.store(0, Relaxed);
        let pong = timeout(self.patience, self.pings.ping(Ping::opaque())).await;
        pong.map_err(|_| io::Error::new(ErrorKind::TimedOut, "it has fallen silent"))?
            .map_err(io::Error::other)?;
        let arrived_bytes = self.gauge.arrived_bytes.load(Relaxed);
        Ok(self.window.adjust(sent.elapsed(), arrived_bytes))
    }
}
