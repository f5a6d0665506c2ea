//! Who answers the messages of other daemons.

use std::sync::Arc;

use bytes::Bytes;
use hiercode_store::{Drives, Seat, Store};
use parking_lot::RwLock;

use super::conversation::Answer;

/// What stands behind a daemon's ports.
#[derive(Clone)]
pub enum Answerer {
    /// Nothing yet, for this reason.
    Waiting(String),
    Drives(Arc<Drives>),
    /// The replica of the catalog, while the store waits for it.
    Seat(Seat),
    Store(Store),
}

impl Answer for RwLock<Answerer> {
    async fn answer(&self, message: Bytes) -> Result<Bytes, String> {
        let answerer = self.read().clone();
        match answerer {
            Answerer::Waiting(reason) => Err(format!("its daemon is waiting: {reason}")),
            Answerer::Drives(drives) => Ok(drives.answer_peer(message).await),
            Answerer::Seat(seat) => Ok(seat.answer_peer(message).await),
            Answerer::Store(store) => Ok(store.answer_peer(message).await),
        }
    }
}
