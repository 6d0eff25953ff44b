//! Scores the rows of a list from their codes.

use super::reservoir::offer;
use crate::lanes::{prefetch_line, Lanes};
use crate::{BareCodes, Probe, Scan};
use std::ops::Range;

/// How far ahead of the scan its bytes are requested: about one trip to memory.
const PREFETCH_BYTES: usize = 4096;
const TILE_BYTES: usize = 16 << 10;

/// The block to load while the one at `offset` is scanned. It runs on into the next list.
#[inline(always)]
fn ahead(scan: &Scan, offset: usize) -> *const u8 {
    let (bytes, wanted) = (scan.blocks.bytes(), offset + PREFETCH_BYTES);
    match scan.next {
        _ if wanted < bytes.len() => bytes.as_ptr().wrapping_add(wanted),
        Some(next) => next.bytes().as_ptr().wrapping_add(wanted - bytes.len()),
        None => bytes.as_ptr().wrapping_add(offset),
    }
}

/// The scores of one block, from the sums of its table entries. `biases` points into the block.
#[inline(always)]
unsafe fn score<L: Lanes, Entry>(
    scan: &Scan,
    block: usize,
    biases: *const f32,
    mut sums: [L::Float; 4],
    probe: &Probe<Entry>,
) -> [L::Float; 4] {
    let (step, base, factors) = (
        L::splat(probe.step),
        L::splat(probe.base),
        &scan.blocks.factors,
    );
    for part in 0..4 {
        let bias = L::load(biases.add(part * L::FLOATS));
        sums[part] = if factors.is_empty() {
            L::add(L::mul_add(sums[part], step, bias), base)
        } else {
            let factor = L::load(factors.as_ptr().add(block * L::BYTES + part * L::FLOATS));
            L::mul_add(L::mul_add(sums[part], step, base), factor, bias)
        };
    }
    sums
}

#[inline(always)]
unsafe fn lowest<L: Lanes>(values: [L::Float; 4]) -> L::Float {
    L::min(L::min(values[0], values[1]), L::min(values[2], values[3]))
}

/// Bytes are added as whole 16-bit words, and the odd bytes apart as well. The even bytes' sums are
/// the difference, which saves masking them in the loop.
#[inline(always)]
unsafe fn widen<L: Lanes>(words: L::Int, odd: L::Int) -> [L::Float; 4] {
    let (a, c) = L::split_u32(L::sub_u16(words, L::shift_up_u16(odd)));
    let (b, d) = L::split_u32(odd);
    [
        L::to_float(a),
        L::to_float(b),
        L::to_float(c),
        L::to_float(d),
    ]
}

/// Sums the table entries of one block's codes, as `widen` takes them, for probes that share each
/// load. It moves both pointers past the codes.
#[inline(always)]
unsafe fn sum_entries<L: Lanes, const QUERIES: usize>(
    tables: [*const u8; QUERIES],
    columns: usize,
    codes: &mut *const u8,
    ahead: &mut *const u8,
) -> ([L::Int; QUERIES], [L::Int; QUERIES]) {
    let mut words = [L::zero(); QUERIES];
    let mut odd = [L::zero(); QUERIES];
    for group in 0..columns / 2 {
        for line in 0..L::BYTES.div_ceil(32) {
            prefetch_line(ahead.wrapping_add(line * 64));
        }
        let (a, b) = L::split_bytes(L::load_bytes(*codes));
        let (c, d) = L::split_bytes(L::load_bytes(codes.add(L::BYTES)));
        (*codes, *ahead) = (codes.add(2 * L::BYTES), ahead.wrapping_add(2 * L::BYTES));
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
    (words, odd)
}

/// Scans for `QUERIES` probes, which share each load of codes.
#[inline(always)]
unsafe fn scan_together<L: Lanes, const QUERIES: usize, const FACTORS: bool>(
    scan: &Scan,
    probes: &mut [Probe<u8>],
) {
    let probes = probes.get_unchecked_mut(..QUERIES);
    let tables: [*const u8; QUERIES] = std::array::from_fn(|query| probes[query].table.as_ptr());
    let (bytes, stride) = (scan.blocks.bytes(), scan.blocks.block_bytes());
    let (mut offset, mut block) = (0, 0);
    while offset < bytes.len() {
        let (mut codes, mut ahead) = (bytes.as_ptr().add(offset), ahead(scan, offset));
        let (words, odd) =
            sum_entries::<L, QUERIES>(tables, scan.blocks.columns, &mut codes, &mut ahead);
        for line in 0..L::BYTES / 8 {
            prefetch_line(ahead.wrapping_add(line * 64));
        }

        // One comparison for each query rejects most blocks. This loop must stay small enough to be
        // unrolled, or the sums above would be kept in memory.
        let biases = codes.cast::<f32>();
        let (mut reached, mut sums) = (0u32, [(L::zero(), L::zero()); QUERIES]);
        for query in 0..QUERIES {
            let (probe, mut scores) = (&probes[query], widen::<L>(words[query], odd[query]));
            let low = if FACTORS {
                lowest::<L>(score::<L, u8>(scan, block, biases, scores, probe))
            } else {
                for part in 0..4 {
                    let bias = L::load(biases.add(part * L::FLOATS));
                    scores[part] = L::mul_add(scores[part], L::splat(probe.step), bias);
                }
                L::add(lowest::<L>(scores), L::splat(probe.base))
            };
            reached |=
                u32::from(L::at_most(low, L::splat(probe.reservoir.threshold)) != 0) << query;
            sums[query] = (words[query], odd[query]);
        }
        while reached != 0 {
            let query = reached.trailing_zeros() as usize;
            let (probe, (words, odd)) =
                (probes.get_unchecked_mut(query), *sums.get_unchecked(query));
            let scores = score::<L, u8>(scan, block, biases, widen::<L>(words, odd), probe);
            offer::<L>(
                probe.reservoir,
                scores,
                biases.add(L::BYTES).cast(),
                scan.admitted,
            );
            reached &= reached - 1;
        }
        (offset, block) = (offset + stride, block + 1);
    }
}

#[inline(always)]
unsafe fn scan_in_groups<L: Lanes, const FACTORS: bool>(scan: &Scan, probes: &mut [Probe<u8>]) {
    for together in probes.chunks_mut(4) {
        match together.len() {
            1 => scan_together::<L, 1, FACTORS>(scan, together),
            2 => scan_together::<L, 2, FACTORS>(scan, together),
            3 => scan_together::<L, 3, FACTORS>(scan, together),
            _ => scan_together::<L, 4, FACTORS>(scan, together),
        }
    }
}

#[inline(always)]
pub unsafe fn scan_nibbles<L: Lanes>(scan: Scan, probes: &mut [Probe<u8>]) {
    if let Some(next) = scan.next {
        // A short list ends before `ahead` has covered the start of the next.
        next.prefetch(
            PREFETCH_BYTES.saturating_sub(scan.blocks.bytes().len()) + scan.blocks.block_bytes(),
        );
    }
    match scan.blocks.factors.is_empty() {
        true => scan_in_groups::<L, false>(&scan, probes),
        false => scan_in_groups::<L, true>(&scan, probes),
    }
}

/// Takes the blocks of `rows` for `QUERIES` probes.
#[inline(always)]
unsafe fn scan_bare_together<L: Lanes, const QUERIES: usize>(
    codes: &BareCodes,
    rows: Range<usize>,
    admitted: &[u64],
    probes: &mut [Probe<u8>],
) {
    let probes = probes.get_unchecked_mut(..QUERIES);
    let tables: [*const u8; QUERIES] = std::array::from_fn(|query| probes[query].table.as_ptr());
    let mut next = codes.bytes().as_ptr().add(rows.start * codes.columns);
    let mut ahead = next.wrapping_add(PREFETCH_BYTES);
    for first in rows.step_by(L::BYTES) {
        let (words, odd) = sum_entries::<L, QUERIES>(tables, codes.columns, &mut next, &mut ahead);
        // As in `scan_together`, the rare work is kept out of the loop that must be unrolled.
        let (mut reached, mut sums) = (0u32, [(L::zero(), L::zero()); QUERIES]);
        for query in 0..QUERIES {
            let (probe, low) = (
                &probes[query],
                lowest::<L>(widen::<L>(words[query], odd[query])),
            );
            let low = L::mul_add(low, L::splat(probe.step), L::splat(probe.base));
            reached |=
                u32::from(L::at_most(low, L::splat(probe.reservoir.threshold)) != 0) << query;
            sums[query] = (words[query], odd[query]);
        }
        while reached != 0 {
            let query = reached.trailing_zeros() as usize;
            let (probe, (words, odd)) =
                (probes.get_unchecked_mut(query), *sums.get_unchecked(query));
            let (mut scores, mut ids) = (widen::<L>(words, odd), [0u32; 64]);
            for part in 0..4 {
                scores[part] = L::mul_add(scores[part], L::splat(probe.step), L::splat(probe.base));
            }
            for lane in 0..L::BYTES {
                ids[lane] = (first + lane) as u32;
            }
            offer::<L>(probe.reservoir, scores, ids.as_ptr(), Some(admitted));
            reached &= reached - 1;
        }
    }
}

#[inline(always)]
pub unsafe fn scan_bare<L: Lanes>(
    codes: &BareCodes,
    rows: Range<usize>,
    admitted: &[u64],
    probes: &mut [Probe<u8>],
) {
    // Every probe takes a tile while it is in the nearest cache, so memory is read once for all.
    let tile = (TILE_BYTES / codes.columns)
        .next_multiple_of(L::BYTES)
        .max(L::BYTES);
    for first in rows.clone().step_by(tile) {
        for together in probes.chunks_mut(4) {
            let own = first..rows.end.min(first + tile);
            match together.len() {
                1 => scan_bare_together::<L, 1>(codes, own, admitted, together),
                2 => scan_bare_together::<L, 2>(codes, own, admitted, together),
                3 => scan_bare_together::<L, 3>(codes, own, admitted, together),
                _ => scan_bare_together::<L, 4>(codes, own, admitted, together),
            }
        }
    }
}

#[inline(always)]
pub unsafe fn scan_bytes<L: Lanes>(scan: Scan, probe: &mut Probe<f32>) {
    let (blocks, size) = (scan.blocks, probe.table.len() / scan.blocks.columns);
    for (block, bytes) in blocks
        .bytes()
        .chunks_exact(blocks.block_bytes())
        .enumerate()
    {
        let (mut codes, ahead) = (bytes.as_ptr(), ahead(&scan, block * bytes.len()));
        let mut sums = [L::splat(0.0); 4];
        for column in 0..blocks.columns {
            prefetch_line(ahead.wrapping_add(column * L::BYTES));
            let table = probe.table.as_ptr().add(column * size);
            for sum in &mut sums {
                *sum = L::add(*sum, L::gather(table, codes));
                codes = codes.add(L::FLOATS);
            }
        }
        let scores = score::<L, f32>(&scan, block, codes.cast(), sums, probe);
        if L::at_most(lowest::<L>(scores), L::splat(probe.reservoir.threshold)) != 0 {
            offer::<L>(
                probe.reservoir,
                scores,
                codes.cast::<u32>().add(L::BYTES),
                scan.admitted,
            );
        }
    }
}
