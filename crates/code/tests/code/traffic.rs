//! What a recovery reads, and what it sends over links.

use std::sync::Arc;

use hiercode_code::{ChunkId, Code, Level, Recovery, Request};
use hiercode_topology::NodeId;

use crate::support::{CHUNK_BYTES, Dice, checked_recovery, code_of, named_code};

const FIRST: NodeId = NodeId::new(0);

fn recover(code: &Code, request: &Request) -> Arc<Recovery> {
    let zero: Vec<_> = request.zero.iter().copied().collect();
    let stripe = Dice::new(1).stripe(code, CHUNK_BYTES, &zero);
    checked_recovery(code, request, &stripe).expect("the chunks can be recovered")
}

/// The name of each other node that is asked, with the rows it sends.
fn senders<'a>(code: &'a Code, recovery: &Recovery) -> Vec<(&'a str, usize)> {
    let others = recovery.parts().iter().filter(|part| part.node != FIRST);
    others
        .map(|part| (code.topology().node(part.node).name(), part.rows()))
        .collect()
}

#[test]
fn four_sites_send_three_rows_for_each_chunk_lost_beyond_two() {
    let code = named_code("four-sites");
    let stripe = Dice::new(1).stripe(&code, CHUNK_BYTES, &[]);
    for pattern in 0..1u32 << 10 {
        let erased = code
            .chunks(FIRST)
            .filter(|chunk| pattern >> chunk.index & 1 == 1);
        let request = Request::data_of(&code, FIRST).erasing(erased);
        let recovery = checked_recovery(&code, &request, &stripe).unwrap();
        let rows: usize = senders(&code, &recovery).iter().map(|(_, rows)| rows).sum();
        let lost = pattern.count_ones() as usize;
        assert!(
            rows <= (3 * lost.saturating_sub(2)).min(18),
            "{pattern:b}: {rows}"
        );
    }
}

#[test]
fn a_surviving_chunk_is_simply_read() {
    let code = named_code("four-sites");
    let wanted = [ChunkId::new(FIRST, 1), ChunkId::new(FIRST, 8)];
    let others = code.chunks(FIRST).filter(|chunk| !wanted.contains(chunk));
    for request in [
        Request::new(FIRST, wanted),
        Request::new(FIRST, wanted).erasing(others),
    ] {
        let recovery = recover(&code, &request);
        assert_eq!(recovery.level(), Level::LOCAL);
        assert!(recovery.reads().eq(wanted));
    }
}

#[test]
fn a_stripe_of_one_segment_repairs_more_alone_and_sends_less() {
    let code = named_code("four-sites");
    let others = code
        .topology()
        .ids()
        .skip(1)
        .flat_map(|id| code.data_chunks(id));
    let alone = Request::data_of(&code, FIRST).zeroing(others);

    let four_lost = recover(&code, &alone.clone().erasing(code.chunks(FIRST).take(4)));
    assert_eq!(
        (four_lost.level(), four_lost.reads().count()),
        (Level::LOCAL, 6)
    );
    let five_lost = recover(&code, &alone.clone().erasing(code.chunks(FIRST).take(5)));
    assert_eq!(senders(&code, &five_lost), [("fra", 1)]);
    let all_lost = recover(&code, &alone.erasing(code.chunks(FIRST)));
    assert_eq!(
        senders(&code, &all_lost),
        [("fra", 2), ("lon", 2), ("par", 2)]
    );
}

#[test]
fn an_empty_stripe_is_recovered_from_nothing() {
    let code = named_code("four-sites");
    let request = Request::new(FIRST, code.chunks(FIRST))
        .erasing(code.chunks(FIRST).step_by(2))
        .zeroing(code.topology().ids().flat_map(|id| code.data_chunks(id)));
    assert!(recover(&code, &request).parts().is_empty());
}

#[test]
fn the_cheapest_neighbours_are_asked() {
    let code = code_of(
        "defaults = { data = 3, parity = 2, shared = 1 }
         node = [{ name = 'hub' }, { name = 'far' }, { name = 'near' }, { name = 'mid' }]
         link = [
           { between = ['hub', 'far'], cost = 9 },
           { between = ['hub', 'near'], cost = 1 },
           { between = ['hub', 'mid'], cost = 4 },
         ]",
    );
    let losing = |count| Request::data_of(&code, FIRST).erasing(code.chunks(FIRST).take(count));
    assert_eq!(senders(&code, &recover(&code, &losing(2))), [("near", 1)]);
    assert_eq!(
        senders(&code, &recover(&code, &losing(3))),
        [("near", 1), ("mid", 1)]
    );
    let without_near = losing(2).erasing(code.chunks(NodeId::new(2)));
    assert_eq!(senders(&code, &recover(&code, &without_near)), [("mid", 1)]);
}

#[test]
fn plans_are_kept() {
    let code = named_code("four-sites");
    let request = Request::data_of(&code, FIRST).erasing(code.chunks(FIRST));
    assert!(Arc::ptr_eq(
        &recover(&code, &request),
        &recover(&code, &request)
    ));
}
