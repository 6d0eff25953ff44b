//! Fills a reservoir and cuts it back, a register at a time and with no branch on a score.

use super::select::count_at_most;
use crate::lanes::Lanes;
use crate::{has_bit, Reservoir};

/// Appends the lanes whose bits are set. There must be room for a whole register.
#[inline(always)]
unsafe fn append<L: Lanes>(
    to: &mut Reservoir,
    at: usize,
    scores: L::Float,
    ids: L::Float,
    lanes: u32,
) -> usize {
    L::store(to.scores.as_mut_ptr().add(at), L::compress(scores, lanes));
    L::store(to.ids.as_mut_ptr().add(at).cast(), L::compress(ids, lanes));
    at + lanes.count_ones() as usize
}

/// Offers the rows of one block.
#[inline(always)]
pub unsafe fn offer<L: Lanes>(
    reservoir: &mut Reservoir,
    scores: [L::Float; 4],
    ids: *const u32,
    admitted: Option<&[u64]>,
) {
    let mut lanes = 0;
    for part in 0..4 {
        let within = L::at_most(scores[part], L::splat(reservoir.threshold));
        lanes |= u64::from(within) << (part * L::FLOATS);
    }
    if let Some(words) = admitted {
        let mut untested = std::mem::take(&mut lanes);
        while untested != 0 {
            let lane = untested.trailing_zeros() as usize;
            lanes |= u64::from(has_bit(words, *ids.add(lane))) << lane;
            untested &= untested - 1;
        }
    }
    reservoir.make_room(L::BYTES);
    let mut held = reservoir.held;
    for part in 0..4 {
        let own = (lanes >> (part * L::FLOATS)) as u32 & ((1 << L::FLOATS) - 1);
        held = append::<L>(
            reservoir,
            held,
            scores[part],
            L::load(ids.add(part * L::FLOATS).cast()),
            own,
        );
    }
    reservoir.held = held;
    if reservoir.is_crowded() {
        cut::<L>(reservoir);
    }
}

/// Finds a threshold that a few more than `depth` scores reach, by counting, and drops the rest.
#[inline(always)]
unsafe fn cut<L: Lanes>(reservoir: &mut Reservoir) {
    reservoir.make_room(L::BYTES);
    let (held, depth) = (reservoir.held, reservoir.depth);
    let scores = reservoir.scores.as_mut_ptr();
    let padded = held.next_multiple_of(L::BYTES);
    for part in 0..4 {
        L::store(scores.add(held + part * L::FLOATS), L::splat(*scores));
    }
    let (mut lows, mut highs) = (L::load(scores), L::load(scores));
    for at in (0..padded).step_by(L::FLOATS) {
        lows = L::min(lows, L::load(scores.add(at)));
        highs = L::max(highs, L::load(scores.add(at)));
    }
    for part in 0..4 {
        L::store(scores.add(held + part * L::FLOATS), L::splat(f32::INFINITY));
    }

    let slack = depth / 8 + 4;
    let (mut low, mut high) = ((L::min_lane(lows), 0), (L::max_lane(highs), held));
    for _ in 0..8 {
        if high.1 <= depth + slack {
            break;
        }
        // Scores thin out towards the lowest, so the guess leans towards the high end.
        let share = (depth + slack / 2 - low.1) as f32 / (high.1 - low.1) as f32;
        let guess = low.0
            + (high.0 - low.0)
                * if low.1 == 0 {
                    share.sqrt().sqrt()
                } else {
                    share
                };
        let count = count_at_most::<L>(
            std::slice::from_raw_parts(scores, padded),
            guess.min(f32::MAX),
        );
        *(if count >= depth { &mut high } else { &mut low }) = (guess, count);
    }
    if high.1 > depth + depth / 2 + 8 || !high.0.is_finite() {
        // Ties or wild scores have defeated the counting.
        return reservoir.cut();
    }

    let mut kept = 0;
    for at in (0..held).step_by(L::FLOATS) {
        let scores = L::load(reservoir.scores.as_ptr().add(at));
        let ids = L::load(reservoir.ids.as_ptr().add(at).cast());
        kept = append::<L>(
            reservoir,
            kept,
            scores,
            ids,
            L::at_most(scores, L::splat(high.0)),
        );
    }
    (reservoir.held, reservoir.threshold) = (kept, high.0);
}
