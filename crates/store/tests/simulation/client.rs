//! A client: it makes requests at random and checks each answer against the model.

use std::collections::BTreeMap;
use std::ops::Range;
use std::pin::pin;

use bytes::Bytes;
use futures::TryStreamExt;
use hiercode_store::{Condition, Error, ErrorKind, Listing, Metadata, Writer};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tokio::time::sleep;

use crate::daemons::Daemon;
use crate::model::{Content, Fate};
use crate::weather::Weather;
use crate::world::{BUCKET, KEYS, World};

pub struct Client<'a> {
    pub world: &'a World,
    pub weather: &'a Weather,
    pub daemon: Daemon,
}

impl Client<'_> {
    pub async fn make_a_request(&self, key: &str) {
        let (outcome, may_fail) = match self.world.dice.roll(0..20) {
            0..8 => (
                self.put(key, self.home().as_deref(), self.size()).await,
                self.weather.may_fail_writes(),
            ),
            8..10 => (self.upload(key).await, self.weather.may_fail_writes()),
            10..13 => (self.delete(key).await, self.weather.may_fail_writes()),
            13 => (
                self.give_up_a_put(key).await,
                self.weather.may_fail_writes(),
            ),
            14 => (self.list().await, self.weather.may_fail_reads()),
            _ => (
                self.get(key, |size| self.range(size)).await.map(drop),
                self.weather.may_fail_reads(),
            ),
        };
        if let Err(error) = outcome {
            self.check_failure(key, &error, may_fail);
        }
    }

    fn check_failure(&self, key: &str, error: &Error, may_fail: bool) {
        self.world
            .note("failed requests", format_args!("{key}: {error}"));
        let is_passing = match error.kind() {
            ErrorKind::Unavailable | ErrorKind::Full => true,
            ErrorKind::Internal => self.weather.has_flaky_catalog,
            _ => false,
        };
        assert!(
            (may_fail && is_passing) || self.daemon.fuse.is_blown(),
            "a request failed: {error}"
        );
    }

    /// Reads only the first byte.
    pub async fn glance(&self, key: &str) {
        if let Err(error) = self.get(key, |size| 0..size.min(1)).await {
            self.check_failure(key, &error, self.weather.may_fail_reads());
        }
    }

    /// Empty, tiny, within a segment, or of several.
    fn size(&self) -> usize {
        let (dice, chunk_bytes) = (&self.world.dice, self.world.scenario.chunk_bytes as usize);
        match dice.roll(0..12) {
            0 => dice.roll(0..3),
            1..4 => dice.roll(1..chunk_bytes / 4),
            4..6 => chunk_bytes * dice.roll(1..7),
            6..10 => dice.roll(1..chunk_bytes * 3),
            _ => dice.roll(1..chunk_bytes * 9),
        }
    }

    fn range(&self, size: usize) -> Range<usize> {
        let mut ends = [(); 2].map(|()| self.world.dice.roll(0..size + 1));
        ends.sort_unstable();
        if self.world.dice.one_in(2) {
            0..size
        } else {
            ends[0]..ends[1]
        }
    }

    /// Only nodes that every topology of the run has.
    fn home(&self) -> Option<String> {
        let (scenario, dice) = (&self.world.scenario, &self.world.dice);
        let name = dice.pick(scenario.topology.nodes()).name();
        let stays = scenario
            .successor
            .iter()
            .all(|next| next.find(name).is_ok());
        (stays && !dice.one_in(3)).then(|| name.to_owned())
    }

    fn content(&self, size: usize) -> Content {
        let id = self.world.dice.roll(0..usize::MAX) as u64;
        let mut bytes = vec![0; size];
        ChaCha8Rng::seed_from_u64(id).fill_bytes(&mut bytes);
        Content {
            etag: format!("{id:x}"),
            bytes: bytes.into(),
        }
    }

    async fn condition(&self, key: &str) -> Condition {
        match self.world.dice.roll(0..10) {
            _ if !self.weather.has_conditions => Condition::Always,
            0 => Condition::Absent,
            1 => Condition::Present,
            2 | 3 => match self.daemon.store.open_object(BUCKET, key).await {
                Ok(reader) => Condition::Etag(reader.object().metadata.etag.clone()),
                Err(_) => Condition::Always,
            },
            _ => Condition::Always,
        }
    }

    async fn send(&self, key: &str, home: Option<&str>, mut bytes: Bytes) -> Result<Writer, Error> {
        let dice = &self.world.dice;
        let expected_bytes = (!dice.one_in(3)).then_some(bytes.len() as u64);
        let mut writer = self
            .daemon
            .store
            .writer(BUCKET, key, home, expected_bytes)
            .await?;
        while !bytes.is_empty() {
            let count = dice.roll(1..bytes.len() * 2).min(bytes.len());
            writer.write(bytes.split_to(count)).await?;
            sleep(dice.delay()).await;
        }
        Ok(writer)
    }

    /// Runs the request that gives `key` its `content`, and tells the model how that went.
    async fn change<T>(
        &self,
        key: &str,
        content: Option<Content>,
        request: impl AsyncFnOnce(Condition) -> Result<T, Error>,
    ) -> Result<(), Error> {
        let condition = self.condition(key).await;
        let shown = content
            .as_ref()
            .map(|content| (content.etag.clone(), content.bytes.len()));
        self.world.note(
            "writes begun",
            format_args!("{key} {shown:?} {condition:?}"),
        );
        let began = self.world.model.lock().begin(key, content);
        let outcome = request(condition.clone()).await;
        let (fate, kind) = match outcome.as_ref().map_err(Error::kind) {
            _ if self.daemon.fuse.is_blown() => (Fate::Unknown, "writes in doubt"),
            Ok(_) => (Fate::Acknowledged, "writes acknowledged"),
            Err(ErrorKind::PreconditionFailed | ErrorKind::NoSuchKey) => {
                (Fate::Refused, "writes refused")
            }
            Err(_) => (Fate::Unknown, "writes in doubt"),
        };
        self.world.note(kind, format_args!("{key} {shown:?}"));
        self.world.model.lock().end(key, began, &condition, fate);
        if self.world.scenario.is_replicated {
            let may_fail = self.weather.may_fail_writes();
            (self.world.model.lock()).note_replicated(key, began, may_fail);
        }
        if fate == Fate::Refused {
            Ok(())
        } else {
            outcome.map(drop)
        }
    }

    pub async fn put(&self, key: &str, home: Option<&str>, size: usize) -> Result<(), Error> {
        let content = self.content(size);
        let (writer, metadata) = (
            self.send(key, home, content.bytes.clone()).await?,
            metadata(&content),
        );
        let put = async |condition| {
            self.daemon
                .store
                .put_object(writer, metadata, condition)
                .await
        };
        self.change(key, Some(content), put).await
    }

    async fn give_up_a_put(&self, key: &str) -> Result<(), Error> {
        self.send(key, self.home().as_deref(), self.content(self.size()).bytes)
            .await
            .map(drop)
    }

    /// Some parts are sent twice or left out, and some uploads are aborted.
    async fn upload(&self, key: &str) -> Result<(), Error> {
        let (store, dice, home) = (&self.daemon.store, &self.world.dice, self.home());
        let id = store
            .create_upload(BUCKET, key, home.as_deref(), BTreeMap::new())
            .await?
            .id
            .to_string();
        let mut sent = BTreeMap::new();
        for _ in 0..dice.roll(1..4) {
            let (number, bytes) = (dice.roll(1..4) as u32, self.content(self.size()).bytes);
            let writer = self.send(key, home.as_deref(), bytes.clone()).await?;
            sent.insert(
                number,
                (
                    store
                        .put_part(writer, &id, number, Metadata::default())
                        .await?,
                    bytes,
                ),
            );
        }
        sent.retain(|_, _| !dice.one_in(5));
        if sent.is_empty() {
            return store.abort_upload(BUCKET, key, &id).await;
        }
        let (parts, bodies): (Vec<_>, Vec<_>) = sent.into_values().unzip();
        let content = Content {
            bytes: bodies.concat().into(),
            ..self.content(0)
        };
        let metadata = metadata(&content);
        let complete = async |condition| {
            store
                .complete_upload(BUCKET, key, &id, parts, metadata, condition)
                .await
        };
        self.change(key, Some(content), complete).await
    }

    pub async fn delete(&self, key: &str) -> Result<(), Error> {
        let store = &self.daemon.store;
        let delete = async |condition| {
            store
                .delete_objects(BUCKET, vec![(key.to_owned(), condition)])
                .await?
                .remove(0)
        };
        self.change(key, None, delete).await
    }

    async fn list(&self) -> Result<(), Error> {
        let began = self.world.model.lock().now();
        let listing = Listing {
            limit: 100,
            ..Listing::default()
        };
        let page = self.daemon.store.list_objects(BUCKET, listing).await?;
        for key in KEYS {
            let entry = page.objects.iter().find(|entry| entry.key == key);
            self.world
                .model
                .lock()
                .explain(key, began, entry.map(|entry| entry.etag.as_str()));
        }
        Ok(())
    }

    /// Checks each piece as it comes, so a read that fails later has still served no wrong byte.
    pub async fn get(
        &self,
        key: &str,
        range_of: impl Fn(usize) -> Range<usize>,
    ) -> Result<Option<Content>, Error> {
        let (world, began) = (self.world, self.world.model.lock().now());
        let reader = match self.daemon.store.open_object(BUCKET, key).await {
            Err(error) if error.kind() == ErrorKind::NoSuchKey => {
                return Ok(world.model.lock().explain(key, began, None));
            }
            opened => opened?,
        };
        let object = reader.object();
        let content = world
            .model
            .lock()
            .explain(key, began, Some(&object.metadata.etag))
            .unwrap();
        assert_eq!(
            (object.size, &object.metadata),
            (content.bytes.len() as u64, &metadata(&content))
        );
        // A slow reader lets upkeep move and free what it has looked up.
        if world.dice.one_in(6) {
            sleep(world.dice.millis(0..1500)).await;
        }
        let range = range_of(content.bytes.len());
        let (level, body) = reader.read(range.start as u64..range.end as u64).await?;
        let (mut body, mut expected) = (pin!(body), &content.bytes[range]);
        while let Some(piece) = body.try_next().await? {
            expected = expected
                .strip_prefix(&*piece)
                .unwrap_or_else(|| panic!("{key} has wrong bytes"));
        }
        assert!(expected.is_empty(), "{key} is cut short");
        world.note(
            "reads checked",
            format_args!("{key} {} at level {level}", content.etag),
        );
        Ok(Some(content))
    }
}

fn metadata(content: &Content) -> Metadata {
    let attributes = BTreeMap::from([("size".to_owned(), content.bytes.len().to_string())]);
    Metadata {
        etag: content.etag.clone(),
        attributes,
    }
}
