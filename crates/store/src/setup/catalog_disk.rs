//! The disk of a catalog that this process keeps itself.

use std::path::Path;

use hiercode_drive::Disk;

use crate::config::Config;
use crate::trouble::{DriveCause, Trouble};

/// Twice what SQLite's log grows to between two checkpoints.
const LEAST_FREE_BYTES: u64 = 8 << 20;

/// What keeps the catalog from being changed, or soon will. It waits for as long as the disk hangs.
pub async fn catalog_trouble(config: &Config) -> Option<String> {
    let folder = match config.is_replicated {
        true => config.replica_folder(),
        false if config.catalog.is_in_process() => config.data_dir.clone(),
        false => return None,
    };
    let (disk, own) = (config.seams.disk.clone(), folder.clone());
    let problem = (config
        .seams
        .on_drive(&folder, move || problem(&*disk, &own)))
    .await?;
    Some(format!(
        "the catalog's folder {} has a problem: {problem}",
        folder.display()
    ))
}

fn problem(disk: &dyn Disk, folder: &Path) -> Option<String> {
    match (disk.check_writable(folder)).and_then(|()| disk.space(folder)) {
        Ok(space) if space.lacks_inodes => Some("its file system has no inodes left".to_owned()),
        Ok(space) => (space.free_bytes < LEAST_FREE_BYTES)
            .then(|| "its file system is full, or nearly".to_owned()),
        Err(error) => {
            let trouble = Trouble::from(&error);
            (trouble.cause != DriveCause::Missing).then_some(trouble.text)
        }
    }
}
