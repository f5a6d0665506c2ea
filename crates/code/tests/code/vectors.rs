//! Bytes and levels from a separate reference implementation.

use std::collections::BTreeMap;

use hiercode_code::{ChunkId, Code, Level, Request, Stripe};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::{CHUNK_BYTES, Dice, checked_recovery, named_code, vector_file};

#[derive(Deserialize)]
struct Vectors {
    codewords: Vec<BTreeMap<String, String>>,
    drills: Vec<Drill>,
}

#[derive(Deserialize)]
struct Drill {
    erase: BTreeMap<String, Vec<u8>>,
    level: BTreeMap<String, Value>,
}

fn all_vectors() -> [(Code, Vectors); 6] {
    [
        "one-node",
        "four-sites",
        "five-sites",
        "five-sites-seeded",
        "twelve-nodes",
        "uneven",
    ]
    .map(|name| {
        let vectors = serde_json::from_str(&vector_file(&format!("{name}.json")));
        (named_code(name), vectors.expect("the vectors are valid"))
    })
}

#[test]
fn codewords_match() {
    for (code, vectors) in all_vectors() {
        let topology = code.topology();
        for codeword in vectors.codewords {
            let mut stripe = Stripe::new(&code, 1);
            for (name, hex) in &codeword {
                let data = stripe.data_mut(topology.find(name).unwrap());
                for (index, byte) in data.iter_mut().enumerate() {
                    *byte = u8::from_str_radix(&hex[2 * index..][..2], 16).unwrap();
                }
            }
            code.encode_stripe(&mut stripe);
            for (name, hex) in &codeword {
                let chunks = code.chunks(topology.find(name).unwrap());
                let ours: String = chunks
                    .map(|id| format!("{:02x}", stripe.chunk(id)[0]))
                    .collect();
                assert_eq!(&ours, hex, "{name}");
            }
        }
    }
}

#[test]
fn drills_match() {
    for (code, vectors) in all_vectors() {
        let find = |name: &str| code.topology().find(name).unwrap();
        let stripe = Dice::new(1).stripe(&code, CHUNK_BYTES, &[]);
        for drill in vectors.drills {
            let erased = drill.erase.iter().flat_map(|(name, indices)| {
                indices.iter().map(|&index| ChunkId::new(find(name), index))
            });
            for (name, expected) in &drill.level {
                let request = Request::data_of(&code, find(name)).erasing(erased.clone());
                let recovery = checked_recovery(&code, &request, &stripe);
                let level = recovery.map_or(json!("lost"), |recovery| json!(recovery.level()));
                assert_eq!(&level, expected, "{name} after {:?}", drill.erase);
            }
        }
    }
}

#[test]
fn five_sites_survive_any_two_and_four_sites_any_one() {
    for (name, tolerated) in [("five-sites", 2), ("four-sites", 1)] {
        let code = named_code(name);
        for set in 0..1u32 << code.topology().nodes().len() {
            let ids = code.topology().ids();
            let lost: Vec<_> = ids.filter(|id| set >> id.index() & 1 == 1).collect();
            assert_eq!(code.survives(&lost), lost.len() <= tolerated, "{lost:?}");
        }
    }
}

#[test]
fn levels_are_numbers_or_global() {
    let levels = [Level::LOCAL, Level::Cooperation(3), Level::Global];
    assert!(levels.is_sorted());
    assert_eq!(levels.map(|level| level.to_string()), ["0", "3", "global"]);
    assert_eq!(json!(levels), json!([0, 3, "global"]));
    assert_eq!(
        serde_json::from_value::<[Level; 3]>(json!(levels)).unwrap(),
        levels
    );
    for wrong in [json!(-1), json!(256), json!("lost"), json!(1.5)] {
        assert!(serde_json::from_value::<Level>(wrong).is_err());
    }
}
