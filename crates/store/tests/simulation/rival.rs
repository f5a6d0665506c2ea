//! A second catalog of the same store, which an operator serves by mistake. It must get no drive.

use std::sync::Arc;

use hiercode_store::{Config, DriveState, Drives, ErrorKind, Store};
use tempfile::TempDir;

use crate::daemons::rebuild_into;
use crate::database::Database;
use crate::fuse::Fuse;
use crate::world::World;

pub struct Rival {
    database: Database,
    data_dir: TempDir,
}

impl Rival {
    /// With no catalog yet.
    pub fn blank(world: &World) -> Self {
        let data_dir = tempfile::tempdir().unwrap();
        let file = data_dir.path().join("catalog.db");
        Self {
            database: Database::new(&file, world.dice.clone(), false),
            data_dir,
        }
    }

    pub fn copied(world: &World) -> Self {
        world.note("catalogs copied", "");
        let data_dir = tempfile::tempdir().unwrap();
        let file = data_dir.path().join("catalog.db");
        Self {
            database: world.database.copy_to(&file),
            data_dir,
        }
    }

    /// The store must be stopped.
    pub fn rebuilt(world: &World) -> Self {
        world.note("catalogs rebuilt beside the first", "");
        let (rival, mains) = (Self::blank(world), Fuse::new(None));
        let rebuilding = rebuild_into(world, &mains, |node| rival.config(world, node, &mains));
        world.power_on(&mains, rebuilding).unwrap().unwrap();
        rival
    }

    pub fn config(&self, world: &World, node: &str, fuse: &Arc<Fuse>) -> Config {
        let mut config = world.config(node, fuse);
        config.catalog = Arc::new(self.database.behind(fuse.clone()));
        // The topology's paths are relative to the data folder, and must lead to the same drives.
        config.data_dir = self.data_dir.path().to_owned();
        world.disk.link(self.data_dir.path(), world.data_dir());
        config
    }

    /// While the store runs, neither a server nor a rebuild gets a drive.
    pub async fn intrude(&self, world: &World) {
        let node = world.dice.pick(&world.daemon_nodes()).clone();
        let config = self.config(world, &node, &Fuse::new(None));
        let refusals = [
            Drives::open(config.clone()).await.err(),
            Store::open(config).await.err(),
        ];
        for refusal in refusals {
            let refusal = refusal.expect("a drive has two owners").to_string();
            assert!(refusal.contains("another hiercode process"), "{refusal}");
        }
        world.note("intruders refused", node);
    }

    /// Once the store has run again, no daemon gets a drive on this catalog.
    pub fn come_late(&self, world: &World) {
        let mains = Fuse::new(None);
        world.power_on(&mains, async {
            for node in world.daemon_nodes() {
                match Store::open(self.config(world, &node, &mains)).await {
                    Err(refusal) => assert_eq!(refusal.kind(), ErrorKind::BadInput, "{refusal}"),
                    // All drives of its node have been replaced, so it knows none of them.
                    Ok(store) => {
                        let nodes = store.status().await.unwrap().nodes;
                        let mut drives = nodes.iter().flat_map(|node| &node.drives);
                        let has_none = drives.all(|drive| drive.state == DriveState::Offline);
                        assert!(has_none, "two catalogs have served one drive");
                    }
                }
            }
        });
        world.note("late catalogs refused", "");
    }
}
