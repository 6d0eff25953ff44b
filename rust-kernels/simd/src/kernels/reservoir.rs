//! Fills a reservoir and cuts it back, a register at a time and with no branch on a score.

use super::select::count_at_most;
use crate::lanes::Lanes;
use crate::{has_bit, Depth, Reservoir};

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

/// A score, and how many of those that are held reach it.
type Level = (f32, usize);

/// Finds a level that a few more than `wanted` scores reach, by counting. It lies between the two
/// that are given. Gives nothing if ties or wild scores defeat that.
#[inline(always)]
unsafe fn level_of<L: Lanes>(
    scores: &[f32],
    wanted: usize,
    mut low: Level,
    mut high: Level,
) -> Option<Level> {
    let slack = wanted / 8 + 3;
    for _ in 0..8 {
        if high.1 <= wanted + slack {
            break;
        }
        // Scores thin out towards the lowest, so the guess leans towards the high end.
        let share = (wanted + slack / 2 - low.1) as f32 / (high.1 - low.1) as f32;
        let step = if low.1 == 0 {
            share.sqrt().sqrt()
        } else {
            share
        };
        let guess = low.0 + (high.0 - low.0) * step;
        let count = count_at_most::<L>(scores, guess.min(f32::MAX));
        *(if count >= wanted { &mut high } else { &mut low }) = (guess, count);
    }
    (high.1 <= wanted + wanted / 2 + 8 && high.0.is_finite()).then_some(high)
}

/// A threshold a little above the highest score that `depth` keeps.
#[inline(always)]
unsafe fn threshold_for<L: Lanes>(
    scores: &[f32],
    depth: Depth,
    lowest: Level,
    highest: Level,
) -> Option<f32> {
    let least = level_of::<L>(scores, depth.least, lowest, highest)?;
    let Some(margin) = depth.margin else {
        return Some(least.0);
    };
    let bound = margin.above(level_of::<L>(scores, margin.rank, lowest, least)?.0);
    let threshold = bound.max(least.0);
    if highest.1 <= depth.most {
        return Some(threshold);
    }
    Some(threshold.min(level_of::<L>(scores, depth.most, lowest, highest)?.0))
}

/// Lowers the threshold, and drops the scores above it.
#[inline(always)]
unsafe fn cut<L: Lanes>(reservoir: &mut Reservoir) {
    reservoir.make_room(L::BYTES);
    let held = reservoir.held;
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

    let all = std::slice::from_raw_parts(scores, padded);
    let lowest = (L::min_lane(lows), 0);
    let highest = (L::max_lane(highs), held);
    let Some(threshold) = threshold_for::<L>(all, reservoir.depth, lowest, highest) else {
        return reservoir.cut(&mut Vec::new());
    };
    let threshold = threshold.min(reservoir.threshold);

    let mut kept = 0;
    for at in (0..held).step_by(L::FLOATS) {
        let scores = L::load(reservoir.scores.as_ptr().add(at));
        let ids = L::load(reservoir.ids.as_ptr().add(at).cast());
        kept = append::<L>(
            reservoir,
            kept,
            scores,
            ids,
            L::at_most(scores, L::splat(threshold)),
        );
    }
    reservoir.keep(kept, threshold);
}
