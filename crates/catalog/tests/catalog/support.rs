use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use hiercode_catalog::{
    Backend, BodyId, Bucket, Catalog, Chunk, Command, Condition, Destination, DriveRecord,
    DriveStage, Error, Executor, Extent, Head, Metadata, NewBody, NewStripe, Object, Outcome, Part,
    Postgres, Segment, Session, Sqlite, Stripe, Tables, Totals, Upload, UploadId, Value,
};
use hiercode_drive::{
    Address, Attempt, Blocks, DriveId, Generation, SegmentId, StoreId, StripeId, Tick,
    TopologyVersion,
};
use hiercode_topology::NodeId;
use tempfile::TempDir;

pub const STORE: StoreId = StoreId(7);
pub const V1: TopologyVersion = TopologyVersion(1);
pub const SEGMENT_BYTES: u32 = 600;

/// An empty database.
pub struct Database {
    pub backend: Arc<dyn Backend>,
    folder: Option<TempDir>,
}

impl Database {
    pub fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            backend: Arc::new(Sqlite::new(folder.path().join("catalog.db"))),
            folder: Some(folder),
        }
    }

    pub async fn postgres() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let server = std::env::var("HIERCODE_TEST_POSTGRES")
            .expect("HIERCODE_TEST_POSTGRES is a URL without a database");
        let named = |name: &str| Self {
            backend: Arc::new(format!("{server}/{name}").parse::<Postgres>().unwrap()),
            folder: None,
        };
        let name = format!("test_{}_{}", std::process::id(), COUNT.fetch_add(1, SeqCst));
        // A collation for people, to show that keys sort as bytes all the same.
        let create = format!(
            "CREATE DATABASE {name} TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'"
        );
        named("postgres").script(&create).await;
        named(&name)
    }

    pub async fn another(&self) -> Self {
        match self.folder {
            Some(_) => Self::sqlite(),
            None => Self::postgres().await,
        }
    }

    pub fn handle(&self) -> Catalog {
        Catalog::new(self.backend.clone(), Executor::Threads)
    }

    /// A handle as one more daemon would have it.
    pub async fn open(&self) -> Catalog {
        let catalog = self.handle();
        catalog.create(STORE).await.unwrap();
        catalog
    }

    /// A catalog with a topology, a first session and the bucket `b`.
    pub async fn in_use(&self) -> Catalog {
        let catalog = self.open().await;
        start_session(&catalog, "first").await;
        apply(
            &catalog,
            [Command::StartTopologies("one".into()), create_bucket("b")],
        )
        .await;
        catalog
    }

    /// Every column of every row of a table.
    pub async fn rows_of(&self, table: &str) -> BTreeSet<Vec<Value<'static>>> {
        let (backend, query) = (self.backend.clone(), format!("SELECT * FROM {table}"));
        let run = move || backend.connect(false)?.unwrap().query(&query, &[]);
        let rows = Executor::Threads.run(run).await.unwrap();
        rows.into_iter().map(|row| row.0).collect()
    }

    pub async fn script(&self, statements: &str) {
        let (backend, statements) = (self.backend.clone(), statements.to_owned());
        let run = move || backend.connect(true)?.unwrap().script(&statements);
        Executor::Threads.run(run).await.unwrap();
    }
}

pub async fn read<T: Send + 'static>(
    catalog: &Catalog,
    queries: impl Fn(Tables<'_>) -> Result<T, Error> + Send + 'static,
) -> T {
    catalog.read(queries).await.unwrap()
}

/// Applies commands one by one. None may be refused, nor any item of one.
pub async fn apply(catalog: &Catalog, commands: impl IntoIterator<Item = Command>) {
    for command in commands {
        if let Outcome::Each(items) = catalog.apply(command).await.unwrap() {
            items.into_iter().for_each(Result::unwrap);
        }
    }
}

pub async fn start_session(catalog: &Catalog, daemon: &str) -> Session {
    let start = Command::StartSession {
        daemon: daemon.into(),
        nonce: 1,
    };
    Session(catalog.submit::<Head>(start).await.unwrap().last_session)
}

/// The head's totals, which must be what the tables hold.
pub async fn totals(catalog: &Catalog) -> Totals {
    let (kept, counted) = read(catalog, |t| Ok((t.head()?.totals, t.count_totals()?))).await;
    assert_eq!(kept, counted);
    kept
}

/// What a check of the whole catalog finds.
pub async fn bad_rows(catalog: &Catalog) -> Vec<String> {
    read(catalog, |t| {
        let (mut all, mut next) = (Vec::new(), Some(Default::default()));
        while let Some(check) = next {
            let (found, rest) = t.check_page(&check)?;
            all.extend(found);
            next = rest;
        }
        Ok(all)
    })
    .await
}

pub async fn bucket_names(catalog: &Catalog) -> Vec<String> {
    let buckets = read(catalog, |tables| tables.buckets()).await;
    buckets.into_iter().map(|bucket| bucket.name).collect()
}

pub fn create_bucket(name: &str) -> Command {
    Command::CreateBucket(Bucket {
        name: name.into(),
        home: None,
        created_ms: 1,
    })
}

pub fn part(number: u32, size: u64) -> Part {
    Part {
        number,
        size,
        modified_ms: 2,
        metadata: Metadata::default(),
        body: BodyId(size),
    }
}

pub fn object(size: u64) -> Object {
    Object {
        size,
        modified_ms: 3,
        metadata: Metadata {
            etag: format!("tag-{size}"),
            ..Metadata::default()
        },
        parts: vec![part(0, size)],
    }
}

/// An object whose body has the id `size`, and no extents.
pub fn body(bucket: &str, key: &str, size: u64) -> NewBody {
    NewBody {
        bucket: bucket.into(),
        key: key.into(),
        stripes: Vec::new(),
        extents: Vec::new(),
        destination: Destination::Object(object(size), Condition::Always),
    }
}

pub fn put_bodies(
    shared: impl IntoIterator<Item = Stripe>,
    bodies: impl IntoIterator<Item = NewBody>,
) -> Command {
    Command::PutBodies {
        shared: written(shared),
        bodies: bodies.into_iter().collect(),
    }
}

pub fn put_object(bucket: &str, key: &str, size: u64) -> Command {
    put_bodies([], [body(bucket, key, size)])
}

pub fn put_part(upload: u64, key: &str, part: Part) -> Command {
    let destination = Destination::Part(UploadId(upload), part);
    put_bodies(
        [],
        [NewBody {
            destination,
            ..body("b", key, 0)
        }],
    )
}

pub fn delete(keys: impl IntoIterator<Item = impl Into<String>>) -> Command {
    let always = keys.into_iter().map(|key| (key.into(), Condition::Always));
    Command::DeleteObjects {
        bucket: "b".into(),
        keys: always.collect(),
    }
}

/// Stripes as the first session has written them.
pub fn written(stripes: impl IntoIterator<Item = Stripe>) -> Vec<NewStripe> {
    let attempt = Attempt(Session(1).first_id());
    Vec::from_iter(
        stripes
            .into_iter()
            .map(|stripe| NewStripe { attempt, stripe }),
    )
}

/// Stripe 1 at one home and stripe 2 at two. Body 5, of `five`, lies in both; body 6, of `six`, in
/// the second.
pub fn put_two_bodies() -> Command {
    let five = NewBody {
        extents: vec![extent(5, 0, 10, 100), extent(5, 100, 21, 200)],
        ..body("b", "five", 5)
    };
    let six = NewBody {
        extents: vec![extent(6, 0, 21, 50)],
        ..body("b", "six", 6)
    };
    put_bodies([stripe(1, &[0]), stripe(2, &[0, 1])], [five, six])
}

pub fn drive(id: u64, slot: u32, stage: DriveStage) -> DriveRecord {
    DriveRecord::new(DriveId(id), "zürich".into(), slot, stage)
}

pub fn upload(id: u64, key: &str) -> Upload {
    Upload {
        id: UploadId(id),
        bucket: "b".into(),
        key: key.into(),
        home: None,
        created_ms: id,
        attributes: Default::default(),
    }
}

/// Its segment at home `h` has the id `10 * id + h`, and chunks on the drives `2 * h` and `2 * h + 1`.
pub fn stripe(id: u64, homes: &[usize]) -> Stripe {
    let segment = |&home: &usize| Segment {
        id: SegmentId(10 * id + home as u64),
        home: NodeId::new(home),
        home_name: format!("n{home}"),
        wanted_home: None,
        bytes: SEGMENT_BYTES,
        chunk_bytes: 100,
    };
    let chunk = |home: usize, index: u8| Chunk {
        node: NodeId::new(home),
        index,
        address: Some(Address {
            drive: DriveId(2 * home as u64 + u64::from(index)),
            offset: id as u32,
            ..Address::default()
        }),
        bad_blocks: Blocks::NONE,
    };
    Stripe {
        id: StripeId(id),
        generation: Generation(id),
        topology: V1,
        segments: homes.iter().map(segment).collect(),
        has_gap: homes.len() < 2,
        chunks: Vec::from_iter(
            homes
                .iter()
                .flat_map(|&home| [chunk(home, 0), chunk(home, 1)]),
        ),
        last_frame: None,
        repair_margin: None,
        shape: None,
        revision: Tick::default(),
    }
}

pub fn extent(body: u64, body_offset: u64, segment: u64, bytes: u32) -> Extent {
    Extent {
        body: BodyId(body),
        body_offset,
        segment: SegmentId(segment),
        segment_offset: body_offset as u32,
        bytes,
    }
}

pub fn ids(stripes: Vec<Stripe>) -> Vec<u64> {
    stripes.iter().map(|stripe| stripe.id.0).collect()
}
