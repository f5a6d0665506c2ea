//! `hiercode fail`, `revive` and `replace`.

use hiercode_server::DriveList;

use super::{Remote, words};
use crate::failure::Outcome;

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
        let remark = "\nNothing on them changes; `hiercode revive` or a restart undoes this.";
        self.send("fail", "Failed", remark)
    }

    pub fn revive(self) -> Outcome {
        self.send("revive", "Revived", "")
    }

    pub fn replace(self) -> Outcome {
        let remark = "\nHealing fills them; `hiercode heal` waits until they are whole.";
        self.send("replace", "Replaced", remark)
    }

    fn send(self, route: &str, verb: &str, remark: &str) -> Outcome {
        let mut wanted = DriveList::default();
        wanted.drives = self.drives;
        let done: DriveList = self.remote.endpoint.client()?.post(route, &wanted)?;
        let describe =
            |done: &DriveList| format!("{verb} {}.{remark}", words::drives(&done.drives));
        self.remote.format.print(&done, describe)
    }
}
