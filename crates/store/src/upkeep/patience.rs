//! Tells tidying among clients which stripes are ready to be joined.

use std::time::Duration;

use hiercode_drive::Tick;
use tokio::time::Instant;

use super::debt::Balance;

/// A stripe waits between once and twice this long.
const WAIT: Duration = Duration::from_secs(30);
/// Data counts as short-lived for this long after more has died than has been added.
const CHURN_LASTS: Duration = Duration::from_secs(10);

/// The revisions up to which stripes are ready.
#[derive(Clone, Copy)]
pub struct Ready {
    /// For a join that is free, or that leaves no gap.
    pub for_best_join: Tick,
    /// For any join that gains.
    pub for_any_join: Tick,
}

impl Ready {
    pub const ALL: Self = Self {
        for_best_join: Tick(u64::MAX),
        for_any_join: Tick(u64::MAX),
    };
}

#[derive(Default)]
pub struct Patience {
    has_waited_up_to: Tick,
    waiting: Option<(Tick, Instant)>,
    live_bytes: u64,
    churned_at: Option<Instant>,
}

impl Patience {
    /// Call this at the start of each round.
    pub fn ready(&mut self, now: Tick, balance: &Balance) -> Ready {
        let (up_to, since) = *self.waiting.get_or_insert((now, Instant::now()));
        if since.elapsed() >= WAIT {
            (self.has_waited_up_to, self.waiting) = (up_to, Some((now, Instant::now())));
        }
        if balance.dead_bytes > balance.live_bytes.saturating_sub(self.live_bytes) {
            self.churned_at = Some(Instant::now());
        }
        self.live_bytes = balance.live_bytes;
        // A segment that dies alone is simply freed. After a join its shares must be sent again.
        let dies_young = self.churned_at.is_some_and(|at| at.elapsed() < CHURN_LASTS);
        Ready {
            for_best_join: if dies_young {
                self.has_waited_up_to
            } else {
                Tick(u64::MAX)
            },
            for_any_join: self.has_waited_up_to,
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn stripes_wait_for_partners_and_while_data_dies_young() {
        let mut patience = Patience::default();
        let mut round = |tick, live_bytes, dead_bytes| {
            let mut balance = Balance::default();
            (balance.live_bytes, balance.dead_bytes) = (live_bytes, dead_bytes);
            let ready = patience.ready(Tick(tick), &balance);
            (ready.for_best_join.0, ready.for_any_join.0)
        };
        assert_eq!(round(10, 100, 0), (u64::MAX, 0));
        sleep(WAIT).await;
        assert_eq!(round(20, 200, 50), (u64::MAX, 10));
        assert_eq!(round(30, 200, 50), (10, 10));
        assert_eq!(round(31, 200, 0), (10, 10));
        sleep(WAIT).await;
        assert_eq!(round(40, 300, 0), (u64::MAX, 20));
    }
}
