//! Checks every row of the catalog, in each of its replicas.

use hiercode_catalog::{Bookmark, Check, Command};

use super::job::Job;
use crate::error::Result;

const MAX_ROWS_NAMED: usize = 20;

impl Job {
    /// Gives the number of bad rows. A replica that is down is left out.
    pub(super) async fn scrub_catalog(&mut self) -> Result<u64> {
        let mesh = self.upkeep.mesh.clone();
        let mut count = self.check_rows(None).await?;
        let health = mesh.health();
        for site in mesh
            .layout()
            .sites
            .iter()
            .filter(|_| mesh.config.is_replicated)
        {
            let node = site.name.as_str();
            if !mesh.config.runs(node) && !health.drives_of(node).is_empty() {
                let checked = self.check_rows(Some(node)).await;
                let what = format!("checking the replica at {node}");
                count += self.tolerate(what, checked)?.unwrap_or(0);
            }
        }
        let noting = self.submit(Command::SetBookmarks(vec![(Bookmark::BadRows, count)]));
        noting.await.map(|()| count)
    }

    /// Those of another node's replica, or else those that this daemon reads.
    async fn check_rows(&mut self, other_node: Option<&str>) -> Result<u64> {
        let mesh = self.upkeep.mesh.clone();
        let (mut next, mut count, mut named) = (Some(Check::default()), 0, Vec::new());
        while let Some(check) = next {
            let bad;
            (bad, next) = match other_node {
                Some(node) => mesh.control(node).check_replica(check).await?,
                None => self.read(move |tables| tables.check_page(&check)).await?,
            };
            count += bad.len() as u64;
            named.extend(bad.into_iter().take(MAX_ROWS_NAMED - named.len()));
            self.pace().await;
        }
        if count > 0 {
            let replica = other_node.or(mesh.config.own_node());
            let problem = describe(&named, replica.filter(|_| mesh.config.is_replicated));
            tracing::error!("{problem}");
            self.problems.push(problem);
        }
        Ok(count)
    }
}

fn describe(rows: &[String], replica: Option<&str>) -> String {
    let (place, cure) = match replica {
        Some(node) => (
            format!("the replica of the catalog at {node}"),
            format!(
                "stop that daemon, move `{node}/catalog` out of its --data-dir, start it, and scrub \
                 again. If every replica has them, run `hiercode rebuild-catalog`"
            ),
        ),
        None => (
            "the catalog".to_owned(),
            "stop the server, move the catalog away and run `hiercode rebuild-catalog`".to_owned(),
        ),
    };
    format!(
        "{place} has bad rows ({}). Reads that need them fail, and nothing is freed on their word. \
         To recover, {cure}",
        rows.join("; ")
    )
}
