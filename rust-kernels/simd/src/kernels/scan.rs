//! Scores the rows of a list from their codes.

use crate::lanes::{prefetch_line, Lanes};
use crate::{Blocks, Probe};

/// How far ahead of the scan codes are requested, in bytes.
const PREFETCH_DISTANCE: usize = 1024;

/// Turns the table sums of the block that starts at row `first` into scores, and offers those that
/// reach the threshold. One comparison rejects nearly every block.
#[inline(always)]
unsafe fn finish_block<L: Lanes, Entry>(
    blocks: &Blocks,
    first: usize,
    mut scores: [L::Float; 4],
    probe: &mut Probe<Entry>,
    admitted: Option<&[u64]>,
) {
    let (step, base) = (L::splat(probe.step), L::splat(probe.base));
    for part in 0..4 {
        let at = first + part * L::FLOATS;
        let product = L::mul_add(scores[part], step, base);
        let bias = L::load(blocks.biases.as_ptr().add(at));
        scores[part] = if blocks.factors.is_empty() {
            L::add(product, bias)
        } else {
            L::mul_add(product, L::load(blocks.factors.as_ptr().add(at)), bias)
        };
    }
    let threshold = L::splat(probe.reservoir.threshold());
    let lowest = L::min(L::min(scores[0], scores[1]), L::min(scores[2], scores[3]));
    if L::at_most(lowest, threshold) == 0 {
        return;
    }
    let mut spilled = [0.0; 64];
    let mut lanes = 0;
    for part in 0..4 {
        L::store(spilled.as_mut_ptr().add(part * L::FLOATS), scores[part]);
        lanes |= u64::from(L::at_most(scores[part], threshold)) << (part * L::FLOATS);
    }
    probe.offer(lanes, &spilled, &blocks.ids[first..], admitted);
}

/// Scans for `QUERIES` probes, which share each load of codes.
#[inline(always)]
unsafe fn scan_together<L: Lanes, const QUERIES: usize>(
    blocks: &Blocks,
    probes: &mut [Probe<u8>],
    admitted: Option<&[u64]>,
) {
    let tables: [*const u8; QUERIES] = std::array::from_fn(|query| probes[query].table.as_ptr());
    let mut codes = blocks.codes().as_ptr();
    for first in (0..blocks.biases.len()).step_by(L::BYTES) {
        prefetch_line(blocks.biases.as_ptr().wrapping_add(first + L::BYTES).cast());
        // Bytes are added as whole 16-bit words, and the odd bytes apart as well. The even bytes'
        // sums are the difference, which saves masking them in the loop.
        let mut words = [L::zero(); QUERIES];
        let mut odd = [L::zero(); QUERIES];
        for group in 0..blocks.columns / 2 {
            for line in 0..L::BYTES.div_ceil(32) {
                prefetch_line(codes.wrapping_add(PREFETCH_DISTANCE + line * 64));
            }
            let (a, b) = L::split_bytes(L::load_bytes(codes));
            let (c, d) = L::split_bytes(L::load_bytes(codes.add(L::BYTES)));
            codes = codes.add(2 * L::BYTES);
            for query in 0..QUERIES {
                let table = tables[query].add(group * 64);
                let a = L::look_up(L::load_table(table), a);
                let b = L::look_up(L::load_table(table.add(16)), b);
                let c = L::look_up(L::load_table(table.add(32)), c);
                let d = L::look_up(L::load_table(table.add(48)), d);
                // The tables were quantized so that a group of four cannot wrap a byte.
                let bytes = L::add_u8(L::add_u8(a, b), L::add_u8(c, d));
                words[query] = L::add_u16(words[query], bytes);
                odd[query] = L::add_u16(odd[query], L::shift_down_u16(bytes));
            }
        }
        for query in 0..QUERIES {
            let (a, c) = L::split_u32(L::sub_u16(words[query], L::shift_up_u16(odd[query])));
            let (b, d) = L::split_u32(odd[query]);
            let sums = [
                L::to_float(a),
                L::to_float(b),
                L::to_float(c),
                L::to_float(d),
            ];
            finish_block::<L, u8>(blocks, first, sums, &mut probes[query], admitted);
        }
    }
}

#[inline(always)]
pub unsafe fn scan_nibbles<L: Lanes>(
    blocks: &Blocks,
    probes: &mut [Probe<u8>],
    admitted: Option<&[u64]>,
) {
    for together in probes.chunks_mut(4) {
        match together.len() {
            1 => scan_together::<L, 1>(blocks, together, admitted),
            2 => scan_together::<L, 2>(blocks, together, admitted),
            3 => scan_together::<L, 3>(blocks, together, admitted),
            _ => scan_together::<L, 4>(blocks, together, admitted),
        }
    }
}

#[inline(always)]
pub unsafe fn scan_bytes<L: Lanes>(
    blocks: &Blocks,
    probe: &mut Probe<f32>,
    admitted: Option<&[u64]>,
) {
    let size = probe.table.len() / blocks.columns;
    let mut codes = blocks.codes().as_ptr();
    for first in (0..blocks.biases.len()).step_by(L::BYTES) {
        let mut sums = [L::splat(0.0); 4];
        for column in 0..blocks.columns {
            prefetch_line(codes.wrapping_add(PREFETCH_DISTANCE));
            let table = probe.table.as_ptr().add(column * size);
            for sum in &mut sums {
                *sum = L::add(*sum, L::gather(table, codes));
                codes = codes.add(L::FLOATS);
            }
        }
        finish_block::<L, f32>(blocks, first, sums, probe, admitted);
    }
}
