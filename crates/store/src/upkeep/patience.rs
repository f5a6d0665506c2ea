//! Tells tidying among clients which stripes are ready to be joined.

use std::time::Duration;

use hiercode_drive::Tick;
use tokio::time::Instant;

/// A stripe waits between once and twice this long.
const WAIT: Duration = Duration::from_secs(30);
/// Data counts as short-lived for this long after more objects have died than have been added.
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
    objects: u64,
    churned_at: Option<Instant>,
}

impl Patience {
    /// Takes in the number of objects at the start of a round, and the bodies that it found dead.
    pub fn note_round(&mut self, objects: u64, reaped_bodies: u64) {
        if reaped_bodies > objects.saturating_sub(self.objects) {
            self.churned_at = Some(Instant::now());
        }
        self.objects = objects;
    }

    /// Call this at the start of each round.
    pub fn ready(&mut self, now: Tick) -> Ready {
        let (up_to, since) = *self.waiting.get_or_insert((now, Instant::now()));
        if since.elapsed() >= WAIT {
            (self.has_waited_up_to, self.waiting) = (up_to, Some((now, Instant::now())));
        }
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
        let mut round = |tick, objects, reaped_bodies| {
            patience.note_round(objects, reaped_bodies);
            let ready = patience.ready(Tick(tick));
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
