//! An open object.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, Stream, StreamExt};
use hiercode_catalog::{Error as CatalogError, Extent, Object, Refusal, Scope, Stripe};
use hiercode_code::Level;
use tokio::sync::mpsc;

use super::Objects;
use super::cursor::{Cursor, Piece};
use super::read_ahead::read_ahead;
use crate::error::{Error, Result};
use crate::mesh::Hold;

/// An object as it was when it was opened. Overwrites, deletes and upkeep do not disturb it.
pub struct Reader {
    objects: Arc<Objects>,
    object: Object,
    located: Vec<(Extent, Stripe)>,
    hold: Hold,
}

impl Objects {
    pub async fn open(self: &Arc<Self>, bucket: &str, key: &str) -> Result<Reader> {
        self.upkeep.note_request();
        (self.registry.before_reading(Scope::Object(bucket, key))).await?;
        let (bucket, key) = (bucket.to_owned(), key.to_owned());
        let lookup = self.mesh.holds.begin_lookup().await;
        // An error would be looked up again on a thread, so a refusal comes back as a value.
        let found = self.registry.catalog.look_up(move |tables| {
            let Some(object) = tables.object(&bucket, &key)? else {
                return Ok(Err(CatalogError::from(match tables.bucket(&bucket)? {
                    Some(_) => Refusal::NoSuchKey(key.clone()),
                    None => Refusal::NoSuchBucket(bucket.clone()),
                })));
            };
            // For a small object this is all that a read needs, and it saves a second trip.
            let located = match object
                .parts
                .first()
                .map(|part| tables.locate(part.body, 0, 1))
            {
                None | Some(Err(CatalogError::BadRow(_))) => Vec::new(),
                Some(located) => located?,
            };
            Ok(Ok((object, located)))
        });
        let (object, located) = found.await??;
        let hold = lookup.hold(object.parts.iter().map(|part| part.body).collect());
        Ok(Reader {
            objects: self.clone(),
            object,
            located,
            hold,
        })
    }
}

impl Reader {
    /// The object's size and metadata.
    pub fn object(&self) -> &Object {
        &self.object
    }

    pub(crate) fn cursor(&self, range: Range<u64>) -> Cursor {
        Cursor::new(
            self.objects.clone(),
            &self.object,
            range,
            self.located.clone(),
        )
    }

    /// The highest level that reading `range` would need, as far as is known.
    pub async fn level(&self, range: Range<u64>) -> Result<Level> {
        self.cursor(range).forecast().await
    }

    /// The bytes of `range`, as far as the object reaches, and the highest level that they need
    /// as far as is known. Data known to be lost is an error here and not in the stream.
    pub async fn read(
        self,
        range: Range<u64>,
    ) -> Result<(Level, impl Stream<Item = Result<Bytes>> + Send + 'static)> {
        let Self {
            objects,
            object,
            located,
            hold,
        } = self;
        let mut cursor = Cursor::new(objects.clone(), &object, range, located);
        let begun = async {
            let first = cursor.read_piece().await?;
            let level = cursor
                .forecast()
                .await?
                .max(first.as_ref().map_or(Level::LOCAL, |piece| piece.level));
            Ok((first, level))
        };
        let (first, level) = begun
            .await
            .inspect_err(|_: &Error| objects.mesh.counters.lock().failed_reads += 1)?;
        objects.mesh.counters.lock().count_read(level);

        let rest = (!cursor.is_done()).then(|| {
            let (sender, mut receiver) = mpsc::channel(1);
            tokio::spawn(read_ahead(objects, cursor, hold, sender));
            stream::poll_fn(move |context| receiver.poll_recv(context))
        });
        let pieces = stream::iter(first.map(Ok)).chain(stream::iter(rest).flatten());
        Ok((level, pieces.flat_map(unpack)))
    }
}

/// The piece's allowance goes back when its last bytes have been taken.
fn unpack(piece: Result<Piece>) -> impl Stream<Item = Result<Bytes>> {
    let (items, memory) = match piece {
        Ok(Piece { bytes, memory, .. }) => (bytes.into_iter().map(Ok).collect(), memory),
        Err(error) => (vec![Err(error)], None),
    };
    stream::iter(items).inspect(move |_| {
        let _held = &memory;
    })
}
