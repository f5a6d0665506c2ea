//! For tests: writes down every field and variant that a message can hold, in their order.
//!
//! postcard sends no names, so that order and the fields' types are the whole wire format.
//! serde-reflection does a like job, but cannot tell two uses of a generic type such as `Result` apart.

mod probe;

use std::collections::BTreeSet;
use std::path::Path;

use serde::de::DeserializeOwned;

use probe::{Probe, Types};

const MAX_ROUNDS: usize = 100_000;

/// One line for each struct and each variant that can occur in a `T`.
pub fn shape_of<T: DeserializeOwned>() -> BTreeSet<String> {
    let mut types = Types::default();
    for _ in 0..MAX_ROUNDS {
        let probe = Probe {
            types: &mut types,
            found: &mut Vec::new(),
        };
        T::deserialize(probe).expect("the type accepts plain values");
        if types.has_all_variants() {
            return types.lines;
        }
    }
    panic!("some variants were never reached");
}

/// Fails unless `shapes` are as the file has them. With `HIERCODE_PIN` set, it writes the file.
#[track_caller]
pub fn assert_pinned(file: impl AsRef<Path>, shapes: impl IntoIterator<Item = BTreeSet<String>>) {
    let (file, lines) = (
        file.as_ref(),
        BTreeSet::from_iter(shapes.into_iter().flatten()),
    );
    if std::env::var_os("HIERCODE_PIN").is_some() {
        let text = String::from_iter(lines.iter().map(|line| format!("{line}\n")));
        std::fs::write(file, text).expect("the fixture can be written");
    }
    let pinned = std::fs::read_to_string(file).expect("the fixture can be read");
    let pinned = BTreeSet::from_iter(pinned.lines().map(str::to_owned));
    assert!(
        lines == pinned,
        "the wire format differs from {}.\nGone: {:#?}\nNew: {:#?}\nIf docs/upgrading.md allows the \
         change, run this test with HIERCODE_PIN=1.",
        file.display(),
        Vec::from_iter(pinned.difference(&lines)),
        Vec::from_iter(lines.difference(&pinned)),
    );
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use serde::Deserialize;

    #[derive(Deserialize)]
    #[expect(dead_code, reason = "only its shape is read")]
    enum Tree {
        Leaf,
        Fork { twigs: Vec<Tree>, id: Id },
        Either(Result<u8, String>, Option<Result<bool, [i64; 2]>>),
    }

    #[derive(Deserialize)]
    #[expect(dead_code, reason = "only its shape is read")]
    struct Id(BTreeMap<u32, ()>);

    #[test]
    fn recursive_and_generic_types_are_written_down_whole() {
        assert_eq!(
            Vec::from_iter(super::shape_of::<Tree>()),
            [
                "Id({u32: ()})",
                "Result<bool, [i64; 2]> 00 Ok(bool)",
                "Result<bool, [i64; 2]> 01 Err((i64, i64))",
                "Result<u8, String> 00 Ok(u8)",
                "Result<u8, String> 01 Err(text)",
                "Tree 00 Leaf()",
                "Tree 01 Fork(twigs: [Tree], id: Id)",
                "Tree 02 Either(Result<u8, String>, Result<bool, [i64; 2]>?)",
            ]
        );
    }
}
