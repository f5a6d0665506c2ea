//! `hiercode apply`.

use std::path::PathBuf;
use std::thread::sleep;
use std::time::{Duration, Instant};

use hiercode_server::NewTopology;
use hiercode_store::{ChangeKind, ChangePlan, SettleReport, Shortage};
use hiercode_topology::Topology;
use serde::Serialize;

use super::words::{self, bytes, count};
use super::{Remote, upkeep};
use crate::failure::{Failure, Outcome};
use crate::files;
use crate::output::{self, printable};
use crate::serving::client::Client;
use crate::serving::serve::duration;

const RETRY_PAUSE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The new topology
    #[arg(value_name = "NEW.toml")]
    file: PathBuf,
    /// Make the change, and wait until every stripe has the new topology
    #[arg(long, short)]
    yes: bool,
    /// Stop waiting once no stripe has moved for this long, as when a new node is not up yet
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = duration)]
    wait: Duration,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    plan: ChangePlan,
    applied: bool,
    migration: Option<SettleReport>,
}

impl Args {
    pub fn run(self) -> Outcome {
        let topology = files::load(&self.file, Topology::parse)?;
        let client = self.remote.endpoint.client()?;
        let route = if self.yes { "apply" } else { "preview" };
        let plan: ChangePlan = client.post(route, &NewTopology::from(&topology))?;
        if !self.remote.format.json {
            output::print(describe(&plan))?;
        }
        if self.yes && plan.kind != ChangeKind::None {
            let file = if self.file.is_file() && !files::is_stdin(&self.file) {
                printable(&self.file.display().to_string())
            } else {
                "this topology".into()
            };
            output::note(format!(
                "Applied. From now on, start `hiercode serve` with {file}."
            ));
        }

        let migration = (self.yes && has_work(&plan)).then(|| self.migrate(&client));
        let report = Report {
            plan,
            applied: self.yes,
            migration: migration.transpose()?,
        };
        self.remote.format.print(&report, conclude)?;
        match report.migration.filter(|migration| !is_done(migration)) {
            None => Ok(()),
            Some(migration) => Err(Failure::job(format!(
                "the topology is applied, with {} left to migrate{}\n\
                 They keep their old protection, and the server goes on in the background.\n\
                 Check with `hiercode status` that every node is up; run this again to resume.",
                what_is_left(&migration),
                words::bullets(&migration.problems),
            ))),
        }
    }

    /// Migrates until nothing is left, or nothing has moved for too long.
    fn migrate(&self, client: &Client) -> Outcome<SettleReport> {
        let mut total: SettleReport = upkeep::follow(client, "migrate")?;
        let (mut fewest_left, mut moved_at) = (total.stripes_to_migrate, Instant::now());
        if !is_done(&total) {
            let (left, wait) = (what_is_left(&total), humantime::format_duration(self.wait));
            output::note(format!(
                "Waiting up to {wait} for the nodes and drives needed by {left}."
            ));
        }
        while !is_done(&total) && moved_at.elapsed() < self.wait {
            sleep(RETRY_PAUSE.min(self.wait));
            let moved_before = total.moved_chunks;
            add(&mut total, upkeep::follow(client, "migrate")?);
            if total.stripes_to_migrate < fewest_left || total.moved_chunks > moved_before {
                (fewest_left, moved_at) = (total.stripes_to_migrate, Instant::now());
            }
        }
        Ok(total)
    }
}

fn is_done(migration: &SettleReport) -> bool {
    migration.stripes_to_migrate == 0 && migration.drives_to_empty.is_empty()
}

fn what_is_left(migration: &SettleReport) -> String {
    match migration.stripes_to_migrate {
        0 => format!(
            "the chunks of {}",
            words::drives(&migration.drives_to_empty)
        ),
        stripes => count(stripes, "stripe"),
    }
}

fn add(total: &mut SettleReport, latest: SettleReport) {
    total.folded_stripes += latest.folded_stripes;
    total.dropped_segments += latest.dropped_segments;
    total.compacted_segments += latest.compacted_segments;
    total.migrated_stripes += latest.migrated_stripes;
    total.moved_chunks += latest.moved_chunks;
    total.drives_to_empty = latest.drives_to_empty;
    total.freed_bytes += latest.freed_bytes;
    total.links.extend(latest.links);
    total.stripes_to_migrate = latest.stripes_to_migrate;
    total.problems = latest.problems;
}

fn has_work(plan: &ChangePlan) -> bool {
    plan.stripes > 0
        || !plan.removed_drives.is_empty()
        || !matches!(plan.kind, ChangeKind::None | ChangeKind::Settings)
}

fn describe_shortage(shortage: &Shortage) -> String {
    format!(
        "it DOES NOT FIT: {} would need about {}, and has {}.\n         \
         The change would stop at the drives' reserve, and writes with it. Add space or delete objects first.",
        printable(shortage.node.as_deref().unwrap_or("the store")),
        bytes(shortage.needed_bytes),
        bytes(shortage.available_bytes),
    )
}

fn describe(plan: &ChangePlan) -> String {
    let stripes = count(plan.stripes, "stripe");
    let cost = match plan.kind {
        ChangeKind::None if !plan.removed_drives.is_empty() => {
            return format!(
                "The store has this topology, with drives left to empty:{}",
                words::bullets(&plan.removed_drives)
            );
        }
        ChangeKind::None if plan.stripes == 0 => {
            return "The store has this topology already.".into();
        }
        ChangeKind::None => {
            return format!("The store has this topology, with {stripes} left to migrate.");
        }
        ChangeKind::Settings => {
            "No chunk changes. Upkeep moves some onto drives that are added.".into()
        }
        _ => format!(
            "Ratio    {:.2}x now, {:.2}x afterwards\n\
             Parity   new for {stripes}\n\
             Data     {}\n\
             Traffic  about {} over links\n\
             Space    {}",
            plan.ratio_before,
            plan.ratio_after,
            match plan.moved_bytes {
                0 => "no data chunk moves".into(),
                moved => format!("{} written anew", bytes(moved)),
            },
            bytes(plan.link_bytes),
            plan.shortage
                .as_ref()
                .map_or("it fits".into(), describe_shortage),
        ),
    };
    format!("Changes:{}\n\n{cost}\n", words::bullets(&plan.changes))
}

fn conclude(report: &Report) -> String {
    match &report.migration {
        Some(migration) if is_done(migration) => {
            let removed = match &report.plan.removed_drives[..] {
                [] => String::new(),
                drives => format!(
                    "These are empty, and can be unmounted:{}\n",
                    words::bullets(drives)
                ),
            };
            format!(
                "Every stripe has the new topology.\n{removed}{}",
                words::traffic(&migration.links)
            )
        }
        Some(migration) => words::traffic(&migration.links),
        None if report.plan.kind == ChangeKind::None && !has_work(&report.plan) => {
            "There is nothing to do.".into()
        }
        None if report.applied => "No stripe needs to migrate.".into(),
        None => "Nothing was changed. Add --yes to go ahead.".into(),
    }
}
