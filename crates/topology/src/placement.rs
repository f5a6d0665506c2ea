//! Where a node lives: its drives and its address.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use crate::MAX_DRIVE_COUNT;
use crate::contents::{DraftNode, Drives, Given};
use crate::error::{quoted, steers_terminal};
use crate::problem::{Problem, Problems, Span};
use crate::value::Value;

pub(crate) fn drive_count(value: Value<'_>) -> Result<Drives, Problem> {
    let count = value.count(1..=MAX_DRIVE_COUNT).map_err(|problem| {
        problem.help(
            "give a count, drives = 10, or in a node its folders: drives = [\"/mnt/a\", \"/mnt/b\"]",
        )
    });
    count.map(Drives::Count)
}

pub(crate) fn drives(value: Value<'_>) -> Result<Drives, Problems> {
    let Ok(folders) = value.list() else {
        return Ok(drive_count(value)?);
    };
    let drive = |item: Value<'_>| {
        let folder = item.text()?;
        if folder.trim().is_empty() || folder.contains(steers_terminal) {
            return Err(
                Problem::new(format!("{} cannot be a drive", quoted(folder)))
                    .at(&item.span(), "blank, or has a control character")
                    .help("give a folder; put a path with backslashes in single quotes"),
            );
        }
        Ok((PathBuf::from(folder), item.span()))
    };
    Problems::gather(folders.into_iter().map(drive)).map(Drives::Folders)
}

pub(crate) fn address(value: Value<'_>) -> Result<(String, Span), Problem> {
    let address = value.text()?;
    if host(address).is_none() {
        return Err(
            Problem::new(format!("{} is not an address", quoted(address)))
                .at(&value.span(), "expected host:port")
                .help(
                    "write it as \"ams.example.com:9100\", \"10.0.0.1:9100\" or \"[fd00::1]:9100\"",
                ),
        );
    }
    Ok((address.to_owned(), value.span()))
}

fn host(address: &str) -> Option<&str> {
    let (host, port) = address.rsplit_once(':')?;
    let plain = |character: char| character.is_ascii_alphanumeric() || "-._".contains(character);
    let named = !host.is_empty() && host.chars().all(plain) && !port.starts_with('+');
    let valid = named || address.parse::<std::net::SocketAddrV6>().is_ok();
    (valid && port.parse::<std::num::NonZeroU16>().is_ok()).then_some(host)
}

/// Refuses an address or a folder that is used twice.
pub(crate) fn check(nodes: &[DraftNode], problems: &mut Problems) {
    let mut addresses = HashMap::new();
    for (address, span) in nodes.iter().filter_map(|node| node.address.get()) {
        if let Some(first) = addresses.insert(address.to_ascii_lowercase(), span) {
            problems.add(
                Problem::new(format!("two nodes have the address `{address}`"))
                    .at(span, "used again")
                    .at(first, "first used")
                    .help("give each node a host or a port of its own"),
            );
        }
    }
    check_folders(nodes, problems);
}

/// Machines of one make have the same mount points, so nodes on different hosts may repeat them.
fn check_folders(nodes: &[DraftNode], problems: &mut Problems) {
    let mut users: HashMap<PathBuf, HashMap<Option<&str>, &Span>> = HashMap::new();
    for node in nodes
        .iter()
        .filter(|node| !matches!(node.address, Given::Faulty))
    {
        let machine = node.address.get().and_then(|(address, _)| host(address));
        for (path, span) in node.folders().unwrap_or_default() {
            if problems.is_full() {
                return;
            }
            let users = users.entry(tidied(path)).or_default();
            let clash = match machine {
                Some(_) => users.get(&machine).or(users.get(&None)),
                None => users.values().min_by_key(|span| span.start),
            };
            if let Some(first) = clash {
                let folder = quoted(&path.to_string_lossy());
                problems.add(Problem::new(format!("the folder {folder} is used as two drives"))
                    .at(span, "used again")
                    .at(first, "first used")
                    .help("give each drive its own folder; only nodes whose `address` names different hosts may repeat one"));
            }
            users.insert(machine, span);
        }
    }
}

/// The path without `.`, `..` and spare slashes, worked out without asking the file system.
fn tidied(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if tidy.file_name().is_some() => {
                tidy.pop();
            }
            _ => tidy.push(component),
        }
    }
    tidy
}
