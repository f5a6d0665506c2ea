//! `hiercode recover-catalog` and `hiercode import-catalog`.

use std::ffi::OsString;
use std::path::PathBuf;

use hiercode_server::catalog_at;
use hiercode_store::{Config, Drives, TakeoverReport};
use hiercode_topology::Topology;

use super::admin::words::count;
use super::cluster::{daemon, store_failure};
use super::process;
use super::rebuild::with_progress;
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::Format;

#[derive(clap::Args)]
#[command(after_help = "\
Stop this node's daemon, and leave those of the other survivors running: the command refuses if one
of them is further ahead. Then start this daemon again. The others join it by themselves.

Make sure that the missing nodes are gone, and not merely cut off. If they return, they join too,
and whatever they have stored meanwhile is lost.")]
pub struct Recover {
    #[command(flatten)]
    node: NodeArgs,
    /// Go on even if the drives have seen changes that this replica lacks
    #[arg(long)]
    accept_loss: bool,
}

#[derive(clap::Args)]
#[command(after_help = "\
Stop every server of the store, and run this at one node. Then start every node with
`serve --node NAME` and without --catalog. The old catalog is only read.")]
pub struct Import {
    #[command(flatten)]
    node: NodeArgs,
    /// The old catalog: a catalog.db, or postgres://USER@HOST/DATABASE
    #[arg(long, value_name = "FILE|URL")]
    from: OsString,
}

#[derive(clap::Args)]
struct NodeArgs {
    /// The topology file that the store is served with
    file: PathBuf,
    /// The node whose replica the others will copy
    #[arg(long, value_name = "NAME")]
    node: String,
    /// The folder that the node is served from
    #[arg(long, value_name = "DIR", default_value = "hiercode-data")]
    #[arg(value_parser = files::folder())]
    data_dir: PathBuf,
    #[command(flatten)]
    format: Format,
}

impl Recover {
    pub fn run(self) -> Outcome {
        let next = "Start this node's `hiercode serve`. The other daemons join it by themselves.";
        self.node.run(("Recovered", next), async |drives| {
            let recovered = drives.recover_catalog(self.accept_loss).await;
            recovered.map_err(store_failure)
        })
    }
}

impl Import {
    pub fn run(self) -> Outcome {
        let source = catalog_at(&self.from)?;
        let next = "Start every node with `hiercode serve --node NAME`, without --catalog.";
        self.node.run(("Imported", next), async |drives| {
            let import = async |progress| drives.import_catalog(source, progress).await;
            with_progress("importing", import).await
        })
    }
}

impl NodeArgs {
    fn run(
        &self,
        (done, next): (&str, &str),
        job: impl AsyncFnOnce(&Drives) -> Outcome<TakeoverReport>,
    ) -> Outcome {
        let topology = files::load(&self.file, Topology::parse)?;
        if !self.data_dir.is_dir() {
            let folder = self.data_dir.display();
            return Err(Failure::input(format!(
                "there is no folder {folder}; give the --data-dir that the node is served with"
            )));
        }
        let store = Config::embedded(topology, &self.data_dir);
        let mut daemon = daemon(store, Some(&self.node), None)?;
        process::raise_open_file_limit();
        let runtime = tokio::runtime::Runtime::new().map_err(Failure::job)?;
        let report = runtime.block_on(async { job(&*daemon.open_drives(None).await?).await })?;
        (self.format).print(&report, |report| {
            format!("{done} {}\n{next}", describe(report))
        })
    }
}

fn describe(report: &TakeoverReport) -> String {
    let mut lines = vec![format!(
        "the catalog: {}, {}.",
        count(report.buckets, "bucket"),
        count(report.objects, "object"),
    )];
    if !report.nodes_down.is_empty() {
        let nodes = report.nodes_down.join(", ");
        lines.push(format!(
            "These nodes did not answer, and are no longer members: {nodes}."
        ));
    }
    if report.in_doubt {
        lines.push(
            "Changes are missing. Chunks that this catalog does not know are never freed.".into(),
        );
    }
    lines.join("\n")
}
