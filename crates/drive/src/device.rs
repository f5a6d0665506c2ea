//! Which disk a file system lies on, as far as Linux tells.

use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{Dev, major, minor};

use crate::Device;
use crate::record::checksum;

/// More than a partition under encryption under a logical volume has.
const MAX_LAYERS: usize = 8;

/// The device of the file system with this number.
pub(crate) fn identify(file_system: Dev) -> Device {
    let boot = fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let on_this_machine = |name: &[u8]| checksum(&[&boot[..], name].concat());
    let numbers = format!("{}:{}", major(file_system), minor(file_system));
    let disk = lowest_layer(Path::new("/sys/dev/block").join(&numbers));
    Device {
        file_system: on_this_machine(numbers.as_bytes()),
        disk: on_this_machine(disk.as_os_str().as_encoded_bytes()),
    }
}

/// Follows partitions and mappings down in sysfs, while there is one way down.
fn lowest_layer(mut layer: PathBuf) -> PathBuf {
    for _ in 0..MAX_LAYERS {
        layer = layer.canonicalize().unwrap_or(layer);
        let below = fs::read_dir(layer.join("slaves")).into_iter().flatten();
        match &Vec::from_iter(below.flatten())[..] {
            [only] => layer = only.path(),
            _ if layer.join("partition").exists() => drop(layer.pop()),
            _ => break,
        }
    }
    layer
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn partitions_and_mappings_lead_to_their_disk_and_an_array_to_itself() {
        let sysfs = tempfile::tempdir().unwrap();
        let at = |name: &str| sysfs.path().canonicalize().unwrap().join(name);
        for folder in ["sda/sda1", "sdb", "dm-0/slaves", "md0/slaves"] {
            fs::create_dir_all(at(folder)).unwrap();
        }
        fs::write(at("sda/sda1/partition"), "1").unwrap();
        symlink(at("sda/sda1"), at("dm-0/slaves/sda1")).unwrap();
        symlink(at("sda"), at("md0/slaves/sda")).unwrap();
        symlink(at("sdb"), at("md0/slaves/sdb")).unwrap();

        for (top, bottom) in [
            ("dm-0", "sda"),
            ("sdb", "sdb"),
            ("md0", "md0"),
            ("0:9", "0:9"),
        ] {
            assert_eq!(lowest_layer(at(top)), at(bottom));
        }
    }
}
