//! What the clients have seen of one key, and the search for an order that explains it.

use std::collections::BTreeSet;

/// No two writes have the same. A key without an object has 0.
pub type Value = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Read(Value),
    /// It has a condition if it names an `old` value.
    Write {
        old: Option<Value>,
        new: Value,
    },
    /// A write found that the key did not have this value.
    Refusal(Value),
}

#[derive(Clone, Copy, Debug)]
pub struct Operation {
    pub effect: Effect,
    pub began: usize,
    /// A write without an answer may take effect at any later time, or never.
    pub ended: Option<usize>,
}

impl Operation {
    fn needs(&self) -> Option<Value> {
        match self.effect {
            Effect::Read(value) => Some(value),
            Effect::Write { old, .. } => old,
            Effect::Refusal(_) => None,
        }
    }
}

/// Whether each operation can have happened at one moment between its beginning and its end.
pub fn is_linearizable(first: Value, operations: &[Operation]) -> bool {
    let mut search = Search {
        operations,
        dead_ends: BTreeSet::new(),
    };
    search.explains(first, Vec::from_iter(0..operations.len()))
}

struct Search<'a> {
    operations: &'a [Operation],
    dead_ends: BTreeSet<(Value, Vec<usize>)>,
}

impl Search<'_> {
    /// Whether the operations that are `left` have an order that begins with `value`.
    fn explains(&mut self, value: Value, mut left: Vec<usize>) -> bool {
        let all = self.operations;
        // What changes nothing may as well come at once.
        let first_end = loop {
            let Some(first_end) = left.iter().filter_map(|&at| all[at].ended).min() else {
                return true;
            };
            let count = left.len();
            left.retain(|&at| match all[at].effect {
                _ if all[at].began > first_end => true,
                Effect::Read(seen) => seen != value,
                Effect::Refusal(old) => old == value,
                Effect::Write { .. } => true,
            });
            if left.len() == count {
                break first_end;
            }
        };
        if !self.dead_ends.insert((value, left.clone())) {
            return false;
        }
        left.iter().any(|&at| {
            let Effect::Write { old, new } = all[at].effect else {
                return false;
            };
            if all[at].began > first_end || old.is_some_and(|old| old != value) {
                return false;
            }
            let rest = Vec::from_iter(left.iter().copied().filter(|&other| other != at));
            let mut others = rest.iter().map(|&other| &all[other]);
            // A value never comes back.
            let is_early =
                (others.clone()).any(|other| other.ended.is_some() && other.needs() == Some(value));
            // A write without an answer is tried only where it explains something.
            let is_of_use = all[at].ended.is_some()
                || others.any(|other| {
                    other.needs() == Some(new)
                        || (other.effect == Effect::Refusal(value) && other.began < first_end)
                });
            !is_early && is_of_use && self.explains(new, rest)
        })
    }
}

#[test]
fn only_histories_with_an_order_pass() {
    let operation = |effect, began, ended| Operation {
        effect,
        began,
        ended,
    };
    let write = |old, new, began, ended| operation(Effect::Write { old, new }, began, ended);
    let read = |value, began| operation(Effect::Read(value), began, Some(began + 1));
    let refusal = |old, began| operation(Effect::Refusal(old), began, Some(began + 1));
    let (done, open) = (write(None, 1, 1, Some(2)), write(None, 2, 3, None));
    let swap = |new, began| write(Some(1), new, began, Some(began + 10));
    for (operations, has_order) in [
        (vec![done, read(1, 4)], true),
        (vec![done, read(0, 4)], false),
        (vec![done, open, read(1, 4), read(2, 6)], true),
        (vec![done, open, read(2, 4), read(1, 6)], false),
        (vec![read(2, 1), open], false),
        (vec![done, refusal(1, 4)], false),
        (vec![done, open, refusal(1, 4)], true),
        (vec![done, open, refusal(1, 4), read(1, 6)], false),
        (vec![done, swap(2, 3), refusal(1, 4)], true),
        (vec![done, swap(2, 3), swap(3, 4)], false),
    ] {
        assert_eq!(is_linearizable(0, &operations), has_order, "{operations:?}");
    }
}
