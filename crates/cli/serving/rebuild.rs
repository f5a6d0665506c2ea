//! `hiercode rebuild-catalog`.

use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use hiercode_store::{Config, Error, Progress, RebuildReport};
use hiercode_topology::Topology;
use tokio::time::timeout;

use super::admin::words::{self, count};
use super::cluster::{ClusterArgs, store_failure};
use super::process;
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, Format, printable};

const REDRAW_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(after_help = "\
Stop the server first. The drives are only read, and a catalog is never overwritten. If the old
catalog is served again, the new one is of no more use.

With --node, the other nodes' drives are read through their daemons: start those with
`serve --drives-only`, and restart them all afterwards. If any node still has its replica of the
catalog, use `recover-catalog` instead.")]
pub struct Args {
    /// The topology file that the store is served with
    file: PathBuf,
    /// The folder that the store is served from; the new catalog goes there
    #[arg(long, value_name = "DIR", default_value = "hiercode-data")]
    #[arg(value_parser = files::folder())]
    data_dir: PathBuf,
    /// Keep what can be recovered, even if so many drives are gone that changes may be missing
    #[arg(long)]
    accept_loss: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    cluster: ClusterArgs,
}

impl Args {
    pub fn run(self) -> Outcome {
        let topology = files::load(&self.file, Topology::parse)?;
        let store = Config::embedded(topology, &self.data_dir);
        let mut daemon = self.cluster.daemon(store)?;
        process::raise_open_file_limit();
        let runtime = tokio::runtime::Runtime::new().map_err(Failure::job)?;
        let report = runtime.block_on(async {
            let drives = daemon.open_drives(None).await?;
            let rebuild = async |progress| drives.rebuild_catalog(self.accept_loss, progress).await;
            with_progress("rebuilding", rebuild).await
        })?;
        self.format.print(&report, describe)
    }
}

/// Runs a job on the drives under a progress bar.
pub async fn with_progress<T>(
    activity: &'static str,
    job: impl AsyncFnOnce(Progress) -> Result<T, Error>,
) -> Outcome<T> {
    let (progress, bar) = (Progress::default(), output::step_progress(activity, 0));
    let mut running = pin!(job(progress.clone()));
    loop {
        if let Ok(outcome) = timeout(REDRAW_INTERVAL, &mut running).await {
            return outcome.map_err(store_failure);
        }
        let (done, total) = progress.steps();
        bar.set_length(total);
        bar.set_position(done);
    }
}

fn describe(report: &RebuildReport) -> String {
    let mut lines = vec![format!(
        "Rebuilt the catalog: {}, {}, {}.",
        count(report.buckets, "bucket"),
        count(report.objects, "object"),
        words::bytes(report.live_bytes),
    )];
    if !report.drives_down.is_empty() {
        lines.push(format!(
            "Missing drives: {}. Bring them back, or `hiercode replace` them.",
            words::drives(&report.drives_down),
        ));
    }
    lines.extend(report.doubt.as_deref().map(|doubt| {
        format!(
            "Changes may be missing: {}. Chunks that this catalog does not know are never freed.",
            printable(doubt),
        )
    }));
    lines.push(
        "Start or restart every `hiercode serve` of this store, then check it with `hiercode status`.".into(),
    );
    lines.join("\n")
}
