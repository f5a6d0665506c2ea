//! Reads ahead of a client: one piece from this process's drives, and several from other sites.

use std::collections::VecDeque;
use std::sync::Arc;

use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::cursor::{Cursor, Piece};
use super::{FAR_BYTES_IN_FLIGHT, MAX_FAR_PIECES_IN_FLIGHT, Objects};
use crate::error::{Cause, Result};
use crate::mesh::Hold;

/// Goes on until the client is done or goes away.
pub async fn read_ahead(
    objects: Arc<Objects>,
    mut cursor: Cursor,
    _hold: Hold,
    sender: mpsc::Sender<Result<Piece>>,
) {
    let mut fetches = Fetches::default();
    while let Ok(slot) = sender.reserve().await {
        if objects.mesh.config.cluster.is_some() {
            fetches.top_up(&mut cursor).await;
        }
        let piece = match fetches.next().await {
            Some(fetched) => fetched.map(Some),
            None => match cursor.read_cached_piece().await {
                Some(piece) => Ok(Some(piece)),
                None => cursor.read_piece().await,
            },
        };
        match piece {
            Ok(Some(piece)) => slot.send(Ok(piece)),
            Ok(None) => return,
            Err(error) => {
                objects.mesh.counters.lock().failed_reads += 1;
                return slot.send(Err(error));
            }
        }
    }
}

/// The pieces before the cursor that are on their way, with their lengths. Each has a task, so
/// that none holds memory for coding while it waits for a slow client.
#[derive(Default)]
struct Fetches(VecDeque<(usize, JoinHandle<Result<Piece>>)>);

impl Fetches {
    async fn top_up(&mut self, cursor: &mut Cursor) {
        while self.0.len() < MAX_FAR_PIECES_IN_FLIGHT {
            let in_flight: usize = self.0.iter().map(|(bytes, _)| bytes).sum();
            let Some(portion) = cursor.split_off(FAR_BYTES_IN_FLIGHT - in_flight).await else {
                return;
            };
            self.0
                .push_back((portion.bytes, tokio::spawn(portion.read())));
        }
    }

    async fn next(&mut self) -> Option<Result<Piece>> {
        let fetched = (&mut self.0.front_mut()?.1).await;
        self.0.pop_front();
        Some(fetched.unwrap_or_else(|_| Err(Cause::Closed.into())))
    }
}

impl Drop for Fetches {
    fn drop(&mut self) {
        self.0.iter().for_each(|(_, task)| task.abort());
    }
}
