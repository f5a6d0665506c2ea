//! The clock is paused here, so every time follows from the link and not from the machine.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures::future::join_all;
use futures::stream::{self, StreamExt};
use tokio::time::{Instant, sleep, timeout};

use super::wire::Wire;
use super::{ECHO, GIVE, HANG, MIB, Oracle, TAKE, message};
use crate::peers::channel::Channel;
use crate::peers::conversation::converse_in_http2;

const PATIENCE: Duration = Duration::from_secs(3);

async fn open(wire: &Arc<Wire>, oracle: &Arc<Oracle>) -> Channel {
    let [near, far] = wire.connect();
    tokio::spawn(converse_in_http2(far, oracle.clone()));
    Channel::http2(near, PATIENCE).await.unwrap()
}

/// Sends or fetches so many MiB, sixteen at a time, and gives the MB a second.
async fn transfer(channel: &Channel, order: u8, mebibytes: usize) -> f64 {
    let began = Instant::now();
    let message = message(order, if order == TAKE { MIB } else { 1 });
    let exchange = async |_| drop(channel.exchange(message.clone()).await.unwrap());
    (stream::iter(0..mebibytes).for_each_concurrent(16, exchange)).await;
    (mebibytes * MIB) as f64 / 1e6 / began.elapsed().as_secs_f64()
}

/// The outcome of `work`, and the longest that a short message took meanwhile, in milliseconds.
async fn with_pings<T>(channel: &Channel, work: impl Future<Output = T>) -> (T, u128) {
    let mut longest_ms = 0;
    let pinging = async {
        loop {
            let sent = Instant::now();
            channel.exchange(message(ECHO, 100)).await.unwrap();
            longest_ms = longest_ms.max(sent.elapsed().as_millis());
            sleep(Duration::from_millis(20)).await;
        }
    };
    let outcome = tokio::select! { outcome = work => outcome, () = pinging => unreachable!() };
    (outcome, longest_ms)
}

#[tokio::test(start_paused = true)]
async fn a_new_connection_soon_fills_a_long_link_in_either_direction() {
    for (round_trip_ms, least_rate) in [(2, 200.0), (30, 110.0), (100, 40.0)] {
        for order in [TAKE, GIVE] {
            let channel = open(&Wire::new(round_trip_ms, 2000), &Oracle::new()).await;
            let rate = transfer(&channel, order, 64).await;
            assert!(rate > least_rate, "{rate} MB/s at {round_trip_ms} ms");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn transfers_fill_a_slow_link_but_not_its_queue() {
    for (round_trip_ms, most_ms) in [(2, 150), (30, 250), (100, 450)] {
        for orders in [&[TAKE][..], &[GIVE], &[TAKE, TAKE, TAKE, GIVE, GIVE, GIVE]] {
            let (wire, oracle) = (Wire::new(round_trip_ms, 100), Oracle::new());
            let urgent = open(&wire, &oracle).await;
            let run = async |&order: &u8| transfer(&open(&wire, &oracle).await, order, 32).await;
            let (rates, ping_ms) = with_pings(&urgent, join_all(orders.iter().map(run))).await;
            let fair_rate = 12.5 / orders.len().div_ceil(2) as f64;
            let case = format!("{rates:?} MB/s and pings of {ping_ms} ms at {round_trip_ms} ms");
            assert!(rates.iter().all(|&rate| rate > fair_rate / 2.0), "{case}");
            assert!(ping_ms < most_ms, "{case}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_message_passes_the_long_ones_on_its_connection() {
    for order in [TAKE, GIVE] {
        let channel = open(&Wire::new(30, 100), &Oracle::new()).await;
        let (_, ping_ms) = with_pings(&channel, transfer(&channel, order, 32)).await;
        assert!(ping_ms < 250, "{ping_ms}");
    }
}

#[tokio::test(start_paused = true)]
async fn many_short_messages_share_one_round_trip() {
    let channel = open(&Wire::new(100, 1000), &Oracle::new()).await;
    transfer(&channel, ECHO, 1).await;
    let began = Instant::now();
    let echo = async |length| {
        let answer = channel.exchange(message(ECHO, length)).await.unwrap();
        assert_eq!(answer.into_body(), message(ECHO, length));
    };
    join_all((1..500).map(echo)).await;
    assert!(began.elapsed() < Duration::from_millis(150));
}

#[tokio::test(start_paused = true)]
async fn messages_that_are_given_up_end_their_work_and_spare_the_connection() {
    let oracle = Oracle::new();
    let channel = open(&Wire::new(30, 100), &oracle).await;
    let give_up = async |(order, length), after_ms| {
        let exchange = channel.exchange(message(order, length));
        let _ = timeout(Duration::from_millis(after_ms), exchange).await;
    };
    for after_ms in [1, 20, 50, 100, 200] {
        let long = [(TAKE, MIB), (GIVE, 1)].repeat(4);
        let all = long.into_iter().chain([(HANG, 1); 500]);
        join_all(all.map(|order| give_up(order, after_ms))).await;
    }
    sleep(Duration::from_secs(1)).await;
    let begun = oracle.begun.available_permits();
    assert!(begun >= 500 && oracle.ended.available_permits() == begun);
    for order in [TAKE, GIVE] {
        assert!(transfer(&channel, order, 16).await > 10.0);
    }
}

#[tokio::test(start_paused = true)]
async fn slow_work_keeps_a_connection_and_a_cut_ends_it_at_both_ends() {
    let (wire, oracle) = (Wire::new(30, 100), Oracle::new());
    let channel = open(&wire, &oracle).await;
    let mut hanging = std::pin::pin!(channel.exchange(message(HANG, 1)));
    assert!(timeout(20 * PATIENCE, &mut hanging).await.is_err());

    wire.is_cut.store(true, SeqCst);
    assert!(timeout(2 * PATIENCE, hanging).await.unwrap().is_err());
    assert!(channel.is_closed());
    let ended = timeout(20 * PATIENCE, oracle.ended.acquire()).await;
    assert!(ended.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_caller_that_stops_polling_holds_up_nobody() {
    let channel = open(&Wire::new(30, 100), &Oracle::new()).await;
    let mut neglected = Box::pin(channel.exchange(message(ECHO, 4 * MIB)));
    assert!(futures::poll!(&mut neglected).is_pending());
    let others = timeout(20 * PATIENCE, transfer(&channel, ECHO, 4)).await;
    assert!(others.is_ok());
}
