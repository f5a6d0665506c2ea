//! The store's figures as reports print them.

use std::collections::BTreeMap;

use hiercode_store::{LevelCount, LinkBytes};
use indicatif::{HumanBytes, HumanCount};

use crate::output::{self, printable};

/// "1 stripe", "1,024 stripes".
pub fn count(number: u64, noun: &str) -> String {
    format!(
        "{} {noun}{}",
        HumanCount(number),
        if number == 1 { "" } else { "s" }
    )
}

pub fn bytes(number: u64) -> String {
    HumanBytes(number).to_string()
}

/// "40 at level 0, 2 at level 1".
pub fn by_level(counts: &[LevelCount]) -> String {
    let part =
        |counted: &LevelCount| format!("{} at level {}", HumanCount(counted.count), counted.level);
    match counts {
        [] => "none".into(),
        _ => counts.iter().map(part).collect::<Vec<_>>().join(", "),
    }
}

/// The bytes on each link, whatever they were for.
pub fn traffic(links: &[LinkBytes]) -> String {
    let mut sums = BTreeMap::new();
    for link in links {
        *sums.entry((&link.from, &link.to)).or_insert(0) += link.bytes;
    }
    if sums.is_empty() {
        return "Nothing crossed a link.".into();
    }
    let mut table = output::table(["from", "to", "sent"]);
    for (&(from, to), &sum) in &sums {
        table.add_row([printable(from), printable(to), bytes(sum)]);
    }
    format!(
        "{} crossed links:\n{}",
        bytes(sums.values().sum()),
        table.trim_fmt()
    )
}

/// One indented line for each item.
pub fn bullets(items: &[String]) -> String {
    items
        .iter()
        .map(|item| format!("\n  {}", printable(item)))
        .collect()
}

/// Ascending slots with their runs shortened: "0-2,4,5".
pub fn slots(slots: &[u32]) -> String {
    let runs = slots.chunk_by(|before, after| before + 1 == *after);
    let words = runs.map(|run| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u32::to_string).collect::<Vec<_>>().join(","),
    });
    words.collect::<Vec<_>>().join(",")
}

/// Names such as `ams:0`, joined as a command would take them: "ams:0,1 fra:2".
pub fn drives(names: &[String]) -> String {
    let names: Vec<_> = names
        .iter()
        .filter_map(|name| name.rsplit_once(':'))
        .collect();
    let of_one_node = |drives: &[(&str, &str)]| {
        let slots: Vec<_> = drives.iter().map(|&(_, slot)| slot).collect();
        argument(&format!("{}:{}", drives[0].0, slots.join(",")))
    };
    let words: Vec<_> = names.chunk_by(|a, b| a.0 == b.0).map(of_one_node).collect();
    printable(&words.join(" "))
}

/// Drives as one word for a shell. Of all that a node's name may hold, only spaces need quotes.
pub fn argument(drives: &str) -> String {
    if drives.contains(' ') {
        format!("'{drives}'")
    } else {
        drives.into()
    }
}

/// Groups slots by what is said of them, in the order in which each is first said.
pub fn group<K: PartialEq>(items: impl IntoIterator<Item = (K, u32)>) -> Vec<(K, Vec<u32>)> {
    let mut groups: Vec<(K, Vec<u32>)> = Vec::new();
    for (key, slot) in items {
        match groups.iter_mut().find(|(known, _)| *known == key) {
            Some((_, slots)) => slots.push(slot),
            None => groups.push((key, vec![slot])),
        }
    }
    groups
}

/// The name of a state, as JSON has it.
pub fn state(state: impl serde::Serialize) -> String {
    let name = serde_json::to_value(state).unwrap_or_default();
    name.as_str().unwrap_or_default().to_owned()
}
