//! `/_hiercode/metrics`, in the OpenMetrics format that Prometheus reads.

use std::sync::atomic::AtomicU64;
use std::time::Instant;

use axum::Extension;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use hiercode_store::{
    CatalogStatus, DriveState, DriveStatus, Level, LevelCount, MemberState, NodeStatus, Status,
    Store,
};
use http::header::CONTENT_TYPE;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use serde::Serialize;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const BUCKET_SECONDS: [f64; 15] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 60.0, 300.0,
];
/// Any other method counts as one, so that clients cannot make series without end.
const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];
const DRIVE_STATES: [DriveState; 11] = [
    DriveState::Ok,
    DriveState::Checking,
    DriveState::Healing,
    DriveState::Full,
    DriveState::Failed,
    DriveState::Offline,
    DriveState::ReadOnly,
    DriveState::Failing,
    DriveState::Slow,
    DriveState::Draining,
    DriveState::Drained,
];

type Labels = Vec<(&'static str, String)>;

/// How long this server has taken to answer S3 requests.
#[derive(Clone)]
pub struct Latencies(Family<Labels, Histogram>);

impl Default for Latencies {
    fn default() -> Self {
        Self(Family::new_with_constructor(|| {
            Histogram::new(BUCKET_SECONDS)
        }))
    }
}

/// Times S3 requests, and hands the times so far to the admin routes.
pub async fn time(
    State(latencies): State<Latencies>,
    mut request: Request,
    next: Next,
) -> Response {
    if request.uri().path().starts_with("/_hiercode") {
        request.extensions_mut().insert(latencies);
        return next.run(request).await;
    }
    let method = METHODS.into_iter().find(|&known| known == request.method());
    let start = Instant::now();
    let response = next.run(request).await;
    let labels = vec![
        ("method", method.unwrap_or("other").to_owned()),
        ("status", response.status().as_str().to_owned()),
    ];
    latencies
        .0
        .get_or_create(&labels)
        .observe(start.elapsed().as_secs_f64());
    response
}

pub(super) async fn scrape(
    State(store): State<Store>,
    Extension(latencies): Extension<Latencies>,
) -> Response {
    let status = store.status().await;
    let mut sheet = Sheet(Registry::with_prefix("hiercode"));
    let help = "Time until the answer to an S3 request begins";
    sheet
        .0
        .register("request_duration_seconds", help, latencies.0);
    sheet.gauge(
        "catalog_up",
        "Whether the catalog answers",
        u64::from(
            status
                .as_ref()
                .is_ok_and(|status| status.catalog.is_available()),
        ),
    );
    if let Ok(status) = &status {
        sheet.add_safety(status);
        sheet.add_catalog(&status.catalog);
        sheet.add_space(status);
        sheet.add_drives(status);
        sheet.add_traffic(status);
    }
    let mut text = String::new();
    encode(&mut text, &sheet.0).expect("writing to a string cannot fail");
    ([(CONTENT_TYPE, OPEN_METRICS)], text).into_response()
}

/// The metrics of one scrape.
struct Sheet(Registry);

impl Sheet {
    fn add_safety(&mut self, status: &Status) {
        let help = "Further drives that can be lost; -1 if data is unreadable";
        self.0.register(
            "weakest_margin",
            help,
            ConstGauge::new(status.weakest_margin),
        );
        let unreadable = status.unreadable.len() as u64;
        self.gauge(
            "unreadable_objects",
            "Objects that cannot be read",
            unreadable,
        );
        self.gauge(
            "repair_queue",
            "Stripes that wait for repair",
            status.repair_queue,
        );
        let help = "Stripes that still have an older topology";
        self.gauge("stripes_to_migrate", help, status.stripes_to_migrate);
        let help = "Bad rows that the last scrub found in the catalog";
        self.gauge("bad_catalog_rows", help, status.bad_catalog_rows);
        self.gauge(
            "links_down",
            "Links that carry nothing",
            status.links_down.len() as u64,
        );
        let help = "Dangers that no single drive's state shows";
        self.gauge("warnings", help, status.warnings.len() as u64);
        let answers = by_node(status, |node| node.reachable.into());
        self.gauges("node_up", "Whether the node answers", answers);
    }

    fn add_catalog(&mut self, catalog: &CatalogStatus) {
        let kind = (vec![("kind", word(catalog.kind))], 1);
        self.gauges(
            "catalog_kind",
            "How the catalog is kept",
            [kind].into_iter(),
        );
        if catalog.members.is_empty() {
            return;
        }
        let mut by_member = |name, help, value: &dyn Fn(&MemberState) -> u64| {
            let series =
                |member: &MemberState| (vec![("node", member.name.clone())], value(member));
            self.gauges(name, help, catalog.members.iter().map(series));
        };
        let leads = |member: &MemberState| (catalog.leader.as_ref() == Some(&member.name)).into();
        by_member(
            "catalog_leader",
            "Whether the node leads the catalog",
            &leads,
        );
        let help = "Whether the node's replica votes";
        by_member("catalog_member_voter", help, &|member| member.voter.into());
        let help = "Whether the node's replica answers and can store changes";
        by_member("catalog_member_up", help, &|member| member.up.into());
        let help = "Entries of the log that the node's replica has yet to apply";
        by_member("catalog_member_lag", help, &|member| member.lag);
    }

    fn add_space(&mut self, status: &Status) {
        self.gauge("objects", "Objects in the store", status.objects);
        let live = by_node(status, |node| node.live_bytes);
        self.gauges("live_bytes", "Bytes of objects and uploads, by home", live);
        let dead = by_node(status, |node| node.dead_bytes);
        self.gauges(
            "dead_bytes",
            "Deleted bytes that still take space, by home",
            dead,
        );
        let free = by_node(status, |node| node.free_bytes);
        self.gauges("free_bytes", "Free space of the node's drives", free);
        let help = "About how much more data can be stored";
        self.gauge("usable_bytes", help, status.usable_bytes);
        let help = "Storage ratio of full stripes";
        self.0
            .register("planned_ratio", help, ConstGauge::new(status.planned_ratio));
        let help = "About how much space upkeep has yet to give back";
        self.gauge("debt_bytes", help, status.debt_bytes);
        let help = "Whether writes are being slowed, so that upkeep keeps up";
        self.gauge("slows_writes", help, status.slows_writes.into());
        if let Some(ratio) = status.expected_ratio {
            let help = "Storage ratio for the data's homes, once upkeep is done";
            self.0
                .register("expected_ratio", help, ConstGauge::new(ratio));
        }
        if let Some(ratio) = status.real_ratio {
            self.0.register(
                "real_ratio",
                "Allocated over live bytes",
                ConstGauge::new(ratio),
            );
        }
    }

    fn add_drives(&mut self, status: &Status) {
        let states = DRIVE_STATES.into_iter().flat_map(|state| {
            by_node(status, move |node| {
                node.drives
                    .iter()
                    .filter(|drive| drive.state == state)
                    .count() as u64
            })
            .map(move |(mut labels, count)| {
                labels.push(("state", word(state)));
                (labels, count)
            })
        });
        self.gauges("drives", "Drives by state", states);
        let drives = status.nodes.iter().flat_map(|node| &node.drives);
        let causes =
            (by_drive(status, |_| 1).zip(drives)).filter_map(|((mut labels, one), drive)| {
                labels.push(("cause", word(drive.cause?)));
                Some((labels, one))
            });
        self.gauges("drive_trouble", "What is wrong with the drive", causes);
        let errors = by_drive(status, |drive| drive.errors);
        self.gauges(
            "drive_errors",
            "Failed operations since the drive's daemon started",
            errors,
        );
        let allocated = by_drive(status, |drive| drive.allocated_bytes);
        self.gauges(
            "drive_allocated_bytes",
            "Space that the drive's chunks take",
            allocated,
        );
        let free = by_drive(status, |drive| drive.free_bytes);
        self.gauges(
            "drive_free_bytes",
            "Free space of the drive's file system",
            free,
        );
    }

    fn add_traffic(&mut self, status: &Status) {
        self.counters(
            "reads",
            "Reads by the level that they needed",
            by_level(&status.reads),
        );
        self.0.register(
            "failed_reads",
            "Reads that failed",
            ConstCounter::new(status.failed_reads),
        );
        self.counters(
            "healed_chunks",
            "Chunks rebuilt, by level",
            by_level(&status.healed_chunks),
        );
        let links = status.links.iter().map(|link| {
            let (from, to) = (link.from.clone(), link.to.clone());
            (
                vec![("from", from), ("to", to), ("purpose", word(link.purpose))],
                link.bytes,
            )
        });
        self.counters("link_bytes", "Bytes of chunks sent over a link", links);
    }

    fn gauge(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstGauge::new(value));
    }

    fn gauges(&mut self, name: &str, help: &str, series: impl Iterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Gauge<u64, AtomicU64>>::default();
        for (labels, value) in series {
            family.get_or_create(&labels).set(value);
        }
        self.0.register(name, help, family);
    }

    fn counters(&mut self, name: &str, help: &str, series: impl Iterator<Item = (Labels, u64)>) {
        let family = Family::<Labels, Counter>::default();
        for (labels, value) in series {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }
}

fn by_node(
    status: &Status,
    value: impl Fn(&NodeStatus) -> u64,
) -> impl Iterator<Item = (Labels, u64)> {
    status
        .nodes
        .iter()
        .map(move |node| (vec![("node", node.name.clone())], value(node)))
}

fn by_drive(
    status: &Status,
    value: fn(&DriveStatus) -> u64,
) -> impl Iterator<Item = (Labels, u64)> {
    status.nodes.iter().flat_map(move |node| {
        let present = node
            .drives
            .iter()
            .filter(|drive| drive.state != DriveState::Offline);
        present.map(move |drive| {
            (
                vec![
                    ("node", node.name.clone()),
                    ("drive", drive.slot.to_string()),
                ],
                value(drive),
            )
        })
    })
}

/// Levels 0 and 1 start at zero, so that Prometheus sees their first increase.
fn by_level(counts: &[LevelCount]) -> impl Iterator<Item = (Labels, u64)> {
    let zeros = [0, 1].map(|level| (Level::Cooperation(level), 0));
    let counts = counts.iter().map(|counted| (counted.level, counted.count));
    counts
        .chain(zeros)
        .map(|(level, count)| (vec![("level", level.to_string())], count))
}

/// The name that a variant has in the JSON of `status`.
fn word(variant: impl Serialize) -> String {
    match serde_json::to_value(variant) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}
