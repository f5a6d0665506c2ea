//! What the store should hold: a map from each key to the writes that it has seen.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use hiercode_store::Condition;
use tokio::time::Instant;

/// How far the journal on the drives may be behind a replicated catalog.
const JOURNAL_LAG: Duration = Duration::from_secs(2);

/// An object. No two have the same tag.
#[derive(Clone)]
pub struct Content {
    pub etag: String,
    pub bytes: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Acknowledged,
    Refused,
    /// It is running, has failed or was cut off.
    Unknown,
}

/// A put, or without content a delete.
struct Write {
    content: Option<Content>,
    began: Moment,
    ended: Option<Moment>,
    fate: Fate,
    record: Record,
}

/// Whether the journal on the drives has a write.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Record {
    Sure,
    /// Once the store has run for so long.
    Due(Instant),
    Unsure,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment(u64);

#[derive(Default)]
pub struct Model {
    writes: BTreeMap<String, Vec<Write>>,
    now: Moment,
    /// The tags that a conditional write has replaced.
    swapped: BTreeSet<String>,
}

impl Model {
    pub fn now(&mut self) -> Moment {
        self.now.0 += 1;
        self.now
    }

    pub fn begin(&mut self, key: &str, content: Option<Content>) -> Moment {
        let began = self.now();
        let write = Write {
            content,
            began,
            ended: None,
            fate: Fate::Unknown,
            record: Record::Sure,
        };
        self.writes.entry(key.to_owned()).or_default().push(write);
        began
    }

    /// Ends the write that `began`, and checks that its condition can have led to its fate.
    pub fn end(&mut self, key: &str, began: Moment, condition: &Condition, fate: Fate) {
        let ended = Some(self.now());
        let others = self
            .candidates(key, began)
            .filter(|write| write.began != began);
        let verdicts: Vec<_> = others
            .map(|write| holds(condition, write.content.as_ref()))
            .collect();
        match fate {
            Fate::Acknowledged => assert!(
                verdicts.contains(&true),
                "{key}: {condition:?} did not hold"
            ),
            Fate::Refused => assert!(verdicts.contains(&false), "{key}: {condition:?} did hold"),
            Fate::Unknown => {}
        }
        if let (Fate::Acknowledged, Condition::Etag(etag)) = (fate, condition) {
            assert!(
                self.swapped.insert(etag.clone()),
                "{key}: two writes replaced {etag}"
            );
        }
        let write = self.write(key, began);
        (write.ended, write.fate) = (ended, fate);
    }

    fn write(&mut self, key: &str, began: Moment) -> &mut Write {
        let mut writes = self.writes.get_mut(key).unwrap().iter_mut();
        writes.find(|write| write.began == began).unwrap()
    }

    /// Follows `end` if the catalog is replicated. The journal then comes later, in time unless
    /// writes can fail; and a write that has failed may still be on its way to the log.
    pub fn note_replicated(&mut self, key: &str, began: Moment, may_fail: bool) {
        let write = self.write(key, began);
        write.record = match may_fail {
            true => Record::Unsure,
            false => Record::Due(Instant::now() + JOURNAL_LAG),
        };
        write.ended.take_if(|_| write.fate == Fate::Unknown);
    }

    pub fn stop_journal(&mut self, now: Instant) {
        for write in self.writes.values_mut().flatten() {
            write.record = match write.record {
                Record::Due(due) if due <= now => Record::Sure,
                Record::Due(_) => Record::Unsure,
                settled => settled,
            };
        }
    }

    /// Gives up the writes that a catalog which is rebuilt now may lack, and counts them.
    pub fn doubt_unrecorded_writes(&mut self) -> u64 {
        let mut count = 0;
        for write in self.writes.values_mut().flatten() {
            if (write.fate, write.record) == (Fate::Acknowledged, Record::Unsure) {
                write.fate = Fate::Unknown;
                count += 1;
            }
        }
        // What they, or writes without an answer, have replaced may be back.
        self.swapped.clear();
        count
    }

    pub fn cut_off_running_writes(&mut self) {
        let now = self.now();
        for write in self.writes.values_mut().flatten() {
            write.ended.get_or_insert(now);
        }
    }

    /// From now on the key has this content and no other. No write may be running.
    pub fn pin(&mut self, key: &str, content: Option<Content>) {
        let began = self.now();
        let write = Write {
            content,
            began,
            ended: Some(began),
            fate: Fate::Acknowledged,
            record: Record::Sure,
        };
        self.writes.insert(key.to_owned(), vec![write]);
    }

    /// Checks that a request that `began` may have found `etag`, and gives what that holds.
    pub fn explain(&self, key: &str, began: Moment, etag: Option<&str>) -> Option<Content> {
        let mut candidates = self.candidates(key, began);
        let Some(write) = candidates.find(|write| write.etag() == etag) else {
            let allowed: Vec<_> = self.candidates(key, began).map(Write::etag).collect();
            panic!("{key} is {etag:?}, and should be one of {allowed:?}");
        };
        write.content.clone()
    }

    /// The writes that no acknowledged one had overwritten for certain at `moment`.
    fn candidates(&self, key: &str, moment: Moment) -> impl Iterator<Item = &Write> {
        let writes = self.writes[key].iter();
        let done = writes
            .clone()
            .filter(|write| write.fate == Fate::Acknowledged && write.ended < Some(moment));
        let horizon = done.map(|write| write.began).max();
        writes.filter(move |write| {
            write.fate != Fate::Refused && (write.ended.is_none() || write.ended >= horizon)
        })
    }
}

impl Write {
    fn etag(&self) -> Option<&str> {
        self.content.as_ref().map(|content| content.etag.as_str())
    }
}

fn holds(condition: &Condition, content: Option<&Content>) -> bool {
    match condition {
        Condition::Always => true,
        Condition::Absent => content.is_none(),
        Condition::Present => content.is_some(),
        Condition::Etag(etag) => content.is_some_and(|content| content.etag == *etag),
    }
}
