//! How many bytes the other end of a connection may have on their way here.
//!
//! Too few leave a long link idle. Too many wait in the queue of a slow one, and every urgent
//! message waits behind them. So the window is what arrives in a little over two round trips of
//! the empty link: it doubles while there is no queue, and shrinks when there is a long one.

use std::time::Duration;

use tokio::time::Instant;

pub const FIRST_WINDOW_BYTES: u32 = 256 << 10;
pub const MAX_WINDOW_BYTES: u32 = 32 << 20;
/// Every window has this on top, so that a new transfer wins its share of a full link.
const SPARE_BYTES: u32 = 64 << 10;
/// On a short link, a round trip is mostly the wait for a processor at either end.
const SLACK: Duration = Duration::from_millis(30);
/// Below the lag at which a daemon loses its read lease.
const MAX_DELAY: Duration = Duration::from_millis(400);
/// Routes change, so the shortest round trip is forgotten after one or two of these.
const EPOCH: Duration = Duration::from_secs(300);

pub struct Window {
    bytes: u32,
    /// The shortest round trips of the last epoch and of this one.
    shortest: [Duration; 2],
    epoch_began: Instant,
}

impl Window {
    pub fn new() -> Self {
        Self {
            bytes: FIRST_WINDOW_BYTES,
            shortest: [Duration::MAX; 2],
            epoch_began: Instant::now(),
        }
    }

    /// Takes in a ping's round trip and what arrived during it, and gives the new size.
    pub fn adjust(&mut self, round_trip: Duration, arrived_bytes: usize) -> u32 {
        let round_trip = round_trip.max(Duration::from_micros(1));
        let wanted_delay = (2 * self.shortest_with(round_trip) + SLACK).min(MAX_DELAY);
        let gain = wanted_delay.div_duration_f64(round_trip);
        let fitting = (arrived_bytes as f64 * gain + f64::from(SPARE_BYTES)) as u32;
        // Without a queue, few bytes only mean that there was little to send.
        let least = if gain < 1.0 {
            self.bytes / 2
        } else {
            self.bytes
        };
        self.bytes = fitting.clamp(least, (2 * self.bytes).min(MAX_WINDOW_BYTES));
        self.bytes
    }

    fn shortest_with(&mut self, round_trip: Duration) -> Duration {
        let [earlier, latest] = &mut self.shortest;
        if self.epoch_began.elapsed() > EPOCH {
            *earlier = std::mem::replace(latest, Duration::MAX);
            self.epoch_began = Instant::now();
        }
        *latest = round_trip.min(*latest);
        *earlier.min(latest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_longer_route_stops_passing_for_a_queue() {
        let mut window = Window::new();
        let mut bytes = window.adjust(Duration::from_millis(5), 0);
        let mut after_an_epoch = async || {
            for _ in 0..50 {
                bytes = window.adjust(Duration::from_millis(100), bytes as usize);
            }
            tokio::time::sleep(EPOCH + SLACK).await;
            bytes
        };
        assert!(after_an_epoch().await < FIRST_WINDOW_BYTES);
        after_an_epoch().await;
        assert_eq!(after_an_epoch().await, MAX_WINDOW_BYTES);
    }
}
