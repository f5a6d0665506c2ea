//! What unequal drives can hold, when each chunk of a stripe needs a drive of its own.

/// The most bytes on each of `width` chunks that drives with so much room take.
pub fn depth(rooms: &[u64], width: usize) -> u64 {
    let mut rooms = rooms.to_vec();
    rooms.sort_unstable_by(|a, b| b.cmp(a));
    let mut rest: u128 = rooms.iter().map(|&room| u128::from(room)).sum();
    // A drive with more than an even part has a chunk of every stripe, and still room to spare.
    for (room, chunks_left) in rooms.into_iter().zip((1..=width as u128).rev()) {
        let even = rest / chunks_left;
        if u128::from(room) <= even {
            return even.try_into().unwrap_or(u64::MAX);
        }
        rest -= u128::from(room);
    }
    0
}

/// Draws `width` different drives, or all if there are no more. Each one's chance follows its room
/// as far as it can, so that they fill together and the whole [`depth`] is reached.
pub fn draw(rooms: &[u64], width: usize, dice: u64) -> Vec<usize> {
    if rooms.len() <= width || width == 0 {
        return (0..rooms.len().min(width)).collect();
    }
    let rooms = Vec::from_iter(rooms.iter().map(|&room| room.max(1)));
    let step = u128::from(depth(&rooms, width));
    // The rooms lie end to end, none longer than a step, and a comb of `width` teeth falls on them.
    let (mut tooth, mut end) = ((u128::from(dice) * step) >> u64::BITS, 0);
    let is_hit = |&drive: &usize| {
        end += u128::from(rooms[drive]).min(step);
        let is_hit = tooth < end;
        tooth += if is_hit { step } else { 0 };
        is_hit
    };
    (0..rooms.len()).filter(is_hit).take(width).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_drive_counts_only_as_far_as_the_others_can_match_it() {
        let three_sizes = [[100; 4], [200; 4], [400; 4]].concat();
        assert_eq!(
            [8, 10, 12, 13].map(|width| depth(&three_sizes, width)),
            [300, 200, 100, 0]
        );
        assert_eq!(depth(&[u64::MAX; 3], 2), u64::MAX);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..Default::default() })]

        #[test]
        fn drawing_by_room_reaches_the_depth(
            mut rooms in prop::collection::vec(200_u64..1600, 3..14),
            spare in 0_usize..3,
        ) {
            let width = rooms.len() - spare;
            let possible = depth(&rooms, width);
            let mut stripes = 0_u64;
            while depth(&rooms, width) > 0 {
                rooms.retain(|&room| room > 0);
                let drawn = draw(&rooms, width, stripes.wrapping_mul(0x9E37_79B9_7F4A_7C15));
                prop_assert!(drawn.len() == width && drawn.is_sorted_by(|a, b| a < b));
                drawn.iter().for_each(|&drive| rooms[drive] -= 1);
                stripes += 1;
            }
            prop_assert!((possible * 99 / 100..=possible).contains(&stripes));
        }
    }
}
