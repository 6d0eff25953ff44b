//! Picks the low scores out of an array.

use crate::backends::scalar;
use crate::lanes::Lanes;
use crate::score_key;

/// A bit for each of the four registers' worth of scores at `from` that is at most `bound`.
#[inline(always)]
unsafe fn mask_at_most<L: Lanes>(from: *const f32, bound: f32) -> u64 {
    let mut mask = 0;
    for part in 0..4 {
        let lanes = L::at_most(L::load(from.add(part * L::FLOATS)), L::splat(bound));
        mask |= u64::from(lanes) << (part * L::FLOATS);
    }
    mask
}

#[inline(always)]
pub unsafe fn position_of_lowest<L: Lanes>(scores: &[f32]) -> usize {
    let whole = scores.len() - scores.len() % L::BYTES;
    let mut lows = [L::splat(f32::INFINITY); 4];
    for at in (0..whole).step_by(L::BYTES) {
        for part in 0..4 {
            let values = L::load(scores.as_ptr().add(at + part * L::FLOATS));
            lows[part] = L::min(values, lows[part]);
        }
    }
    let lowest = L::min_lane(L::min(L::min(lows[0], lows[1]), L::min(lows[2], lows[3])));
    let in_tail = whole + scalar::position_of_lowest(&scores[whole..]);
    if scores.get(in_tail).is_some_and(|&score| score < lowest) {
        return in_tail;
    }
    for at in (0..whole).step_by(L::BYTES) {
        let mask = mask_at_most::<L>(scores.as_ptr().add(at), lowest);
        if mask != 0 {
            return at + mask.trailing_zeros() as usize;
        }
    }
    0
}

#[inline(always)]
#[allow(clippy::extra_unused_type_parameters)]
pub unsafe fn count_at_most<L: Lanes>(scores: &[f32], bound: f32) -> usize {
    // A 32-bit count is what lets the compiler vectorise this at full width.
    let mut count = 0u32;
    for &score in scores {
        count = count.wrapping_add(u32::from(score <= bound));
    }
    count as usize
}

#[inline(always)]
pub unsafe fn collect_at_most<L: Lanes>(scores: &[f32], bound: f32, keys: &mut Vec<u64>) {
    let whole = scores.len() - scores.len() % L::BYTES;
    for first in (0..whole).step_by(L::BYTES) {
        let mut mask = mask_at_most::<L>(scores.as_ptr().add(first), bound);
        while mask != 0 {
            let at = first + mask.trailing_zeros() as usize;
            keys.push(score_key(scores[at], at as u32));
            mask &= mask - 1;
        }
    }
    for at in whole..scores.len() {
        if scores[at] <= bound {
            keys.push(score_key(scores[at], at as u32));
        }
    }
}
