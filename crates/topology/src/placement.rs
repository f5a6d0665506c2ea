//! Where a node lives: its drives and its address.

use std::collections::HashMap;
use std::path::{Component, Path, PathBuf};

use crate::draft::{Contents, DraftNode};
use crate::error::{Problem, Span, quoted, steers_terminal};
use crate::value::Value;

pub(crate) fn drives(list: Value<'_>) -> Result<Vec<(PathBuf, Span)>, Problem> {
    let folders = list.list().map_err(|problem| {
        problem.help("list one folder for each drive: drives = [\"/mnt/a\", \"/mnt/b\"]")
    })?;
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
    folders.into_iter().map(drive).collect()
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
pub(crate) fn check(contents: &Contents) -> Result<(), Problem> {
    let mut addresses = HashMap::new();
    for (address, span) in contents.nodes.iter().flat_map(|node| &node.address) {
        if let Some(first) = addresses.insert(address.to_ascii_lowercase(), span) {
            return Err(
                Problem::new(format!("two nodes have the address `{address}`"))
                    .at(span, "used again")
                    .at(first, "first used")
                    .help("give each node a host or a port of its own"),
            );
        }
    }
    check_folders(&contents.nodes)
}

/// Machines of one make have the same mount points, so nodes on different hosts may repeat them.
fn check_folders(nodes: &[DraftNode]) -> Result<(), Problem> {
    let mut users: HashMap<PathBuf, HashMap<Option<&str>, &Span>> = HashMap::new();
    for node in nodes {
        let machine = node.address.as_ref().and_then(|(address, _)| host(address));
        for (path, span) in node.drives.iter().flatten() {
            let users = users.entry(tidied(path)).or_default();
            let clash = match machine {
                Some(_) => users.get(&machine).or(users.get(&None)),
                None => users.values().min_by_key(|span| span.start),
            };
            if let Some(first) = clash {
                let folder = quoted(&path.to_string_lossy());
                return Err(Problem::new(format!("the folder {folder} is used as two drives"))
                    .at(span, "used again")
                    .at(first, "first used")
                    .help("give each drive its own folder; only nodes whose `address` names different hosts may repeat one"));
            }
            users.insert(machine, span);
        }
    }
    Ok(())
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
