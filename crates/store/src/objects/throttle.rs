//! Slows writes that outrun upkeep, so that the drives do not fill with garbage.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

/// The limit at a pressure of 1, which is about what a daemon can take at all.
const FASTEST_BYTES_PER_SECOND: f64 = 1e9;
const SLOWEST_BYTES_PER_SECOND: f64 = 2e6;
/// The limit falls with this power of the pressure. A steeper fall would make the rate swing.
const STEEPNESS: i32 = 3;
/// Upkeep has about as much work with any short write as with this many bytes of a long one.
const BYTES_PER_WRITE: usize = 64 << 10;
/// Longer waits would make clients give up.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// Gives writes their turns, one after another.
#[derive(Default)]
pub struct Throttle {
    next_turn: Mutex<Option<Instant>>,
}

impl Throttle {
    /// Returns when it is the turn of `bytes` more.
    pub async fn admit(&self, bytes: usize, pressure: f32) {
        if pressure < 1.0 {
            return;
        }
        let rate = FASTEST_BYTES_PER_SECOND / f64::from(pressure).powi(STEEPNESS);
        let seconds = (bytes + BYTES_PER_WRITE) as f64 / rate.max(SLOWEST_BYTES_PER_SECOND);
        let now = Instant::now();
        let turn = {
            let mut next_turn = self.next_turn.lock();
            let turn = next_turn.unwrap_or(now).clamp(now, now + LONGEST_WAIT);
            *next_turn = Some(turn + Duration::from_secs_f64(seconds));
            turn
        };
        if turn > now {
            sleep_until(turn).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;

    use super::*;

    /// How long so many writes of 1 MB wait that arrive together.
    async fn seconds_for(writes: usize, pressure: f32) -> f64 {
        let (throttle, began) = (Throttle::default(), Instant::now());
        join_all((0..writes).map(|_| throttle.admit(1_000_000 - BYTES_PER_WRITE, pressure))).await;
        (began.elapsed().as_secs_f64() * 10.0).round() / 10.0
    }

    #[tokio::test(start_paused = true)]
    async fn writes_slow_down_by_degrees_and_never_wait_for_long() {
        assert_eq!(seconds_for(101, 0.9).await, 0.0);
        assert_eq!(seconds_for(101, 1.0).await, 0.1);
        assert_eq!(seconds_for(101, 2.0).await, 0.8);
        assert_eq!(seconds_for(3, 1e9).await, 1.0);
        assert_eq!(seconds_for(1000, 1e9).await, 5.0);
    }
}
