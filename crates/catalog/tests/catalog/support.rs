use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use hiercode_catalog::{
    Backend, BodyId, Bucket, Catalog, Change, Error, Executor, Extent, Metadata, Object, Part,
    Postgres, Segment, Sqlite, Stripe, Tables, Transaction, Upload, UploadId,
};
use hiercode_drive::{Generation, SegmentId, StoreId, StripeId, Tick, TopologyVersion};
use hiercode_topology::NodeId;
use tempfile::TempDir;

pub const STORE: StoreId = StoreId(7);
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

pub async fn write<T: Send + 'static>(
    catalog: &Catalog,
    work: impl FnOnce(&mut Transaction<'_>) -> Result<T, Error> + Send + 'static,
) -> T {
    catalog.write(work).await.unwrap()
}

pub async fn apply(catalog: &Catalog, changes: impl IntoIterator<Item = Change>) {
    let changes: Vec<_> = changes.into_iter().collect();
    write(catalog, |txn| {
        changes.into_iter().try_for_each(|change| txn.apply(change))
    })
    .await;
}

pub async fn bucket_names(catalog: &Catalog) -> Vec<String> {
    let buckets = read(catalog, |tables| tables.buckets()).await;
    buckets.into_iter().map(|bucket| bucket.name).collect()
}

pub fn put_bucket(name: &str) -> Change {
    Change::PutBucket(Bucket {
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

pub fn put_object(bucket: &str, key: &str, size: u64) -> Change {
    Change::PutObject(bucket.into(), key.into(), object(size))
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

/// Its segment at home `h` has the id `10 * id + h`.
pub fn stripe(id: u64, homes: &[usize]) -> Stripe {
    let segment = |&home: &usize| Segment {
        id: SegmentId(10 * id + home as u64),
        home: NodeId::new(home),
        home_name: format!("n{home}"),
        wanted_home: None,
        bytes: SEGMENT_BYTES,
        chunk_bytes: 100,
    };
    Stripe {
        id: StripeId(id),
        generation: Generation(id),
        topology: TopologyVersion(1),
        segments: homes.iter().map(segment).collect(),
        has_gap: homes.len() < 2,
        chunks: Vec::new(),
        last_frame: None,
        repair_margin: None,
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
