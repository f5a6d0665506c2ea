//! `hiercode fail`, `revive`, `replace` and `drain`.

use hiercode_server::DriveList;
use hiercode_store::DrainReport;

use super::{Remote, upkeep, words};
use crate::failure::{Failure, Outcome};

#[derive(clap::Args)]
pub struct Args {
    /// Such as ams:3, ams:0,1 or ams:all
    #[arg(value_name = "NODE:DRIVE", required = true)]
    drives: Vec<String>,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn fail(self) -> Outcome {
        let remark = "\nNothing on them changes, and they can be unmounted. `hiercode revive` or a restart undoes this.";
        self.send("fail", "Failed", remark)
    }

    pub fn revive(self) -> Outcome {
        self.send("revive", "Revived", "")
    }

    pub fn replace(self) -> Outcome {
        let remark = "\nHealing fills them; `hiercode heal` waits until they are whole.";
        self.send("replace", "Replaced", remark)
    }

    pub fn drain(self) -> Outcome {
        let client = self.remote.endpoint.client()?;
        let json = serde_json::to_vec(&self.list()).map_err(Failure::job)?;
        let report: DrainReport = upkeep::follow_with(&client, "drain", json)?;
        self.remote.format.print(&report, describe_draining)?;
        if report.complete {
            return Ok(());
        }
        Err(Failure::job(format!(
            "the drain is not done{}\n\
             The server goes on in the background. Run this again to wait, or `hiercode revive` to give up.",
            words::bullets(&report.problems)
        )))
    }

    fn list(&self) -> DriveList {
        let mut list = DriveList::default();
        list.drives.clone_from(&self.drives);
        list
    }

    fn send(self, route: &str, verb: &str, remark: &str) -> Outcome {
        let done: DriveList = self.remote.endpoint.client()?.post(route, &self.list())?;
        let describe =
            |done: &DriveList| format!("{verb} {}.{remark}", words::drives(&done.drives));
        self.remote.format.print(&done, describe)
    }
}

fn describe_draining(report: &DrainReport) -> String {
    let (chunks, bytes) = (
        words::count(report.moved_chunks, "chunk"),
        words::bytes(report.moved_bytes),
    );
    let moved = format!("Moved {chunks}, {bytes}.");
    match report.complete {
        true => format!(
            "{moved}\nNo chunk is left on {}, which can be unmounted.",
            words::drives(&report.drives)
        ),
        false => moved,
    }
}
