//! How far away the server is, as the queries that run anyway show it.

use std::time::{Duration, Instant};

/// Long enough to hold several of a daemon's heartbeats, and short enough to follow a failover.
const PERIOD: Duration = Duration::from_secs(2);

/// The quickest query of this period and the last. Slower ones have waited for something else.
#[derive(Default)]
pub struct RoundTrips {
    current: Option<(Instant, Duration)>,
    previous: Option<Duration>,
}

impl RoundTrips {
    pub fn note(&mut self, began: Instant, took: Duration) {
        match &mut self.current {
            Some((start, least)) if began < *start + PERIOD => *least = took.min(*least),
            current => self.previous = current.replace((began, took)).map(|(_, least)| least),
        }
    }

    pub fn least(&self) -> Option<Duration> {
        let (_, least) = self.current?;
        Some(least.min(self.previous?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_query_is_passed_over_and_a_move_is_followed() {
        let (mut trips, start) = (RoundTrips::default(), Instant::now());
        let mut note = |second, millis| {
            let began = start + Duration::from_secs(second);
            trips.note(began, Duration::from_millis(millis));
            trips.least().map(|least| least.as_millis())
        };
        assert_eq!([note(0, 90), note(1, 1)], [None, None]);
        assert_eq!([note(2, 500), note(3, 30)], [Some(1), Some(1)]);
        assert_eq!(note(4, 31), Some(30));
    }
}
