//! Encoding against a codebook, and a query's ADC tables.

use crate::backends::scalar;
use crate::lanes::Lanes;
use crate::{TableScale, NIBBLE_GROUP};

/// Puts one point in each lane, so that no minimum is taken across lanes.
#[inline(always)]
pub unsafe fn nearest_codewords<L: Lanes>(columns: &[f32], codewords: &[f32], codes: &mut [u8]) {
    let points = codes.len();
    let dimension = columns.len() / points;
    let whole = points - points % L::BYTES;
    for first in (0..whole).step_by(L::BYTES) {
        let mut lowest = [L::splat(f32::INFINITY); 4];
        let mut best = [L::splat(0.0); 4];
        let mut code = L::splat(0.0);
        for codeword in codewords.chunks_exact(dimension) {
            let mut distances = [L::splat(0.0); 4];
            for at in 0..dimension {
                let column = columns.as_ptr().add(at * points + first);
                let value = L::splat(codeword[at]);
                for part in 0..4 {
                    let difference = L::sub(value, L::load(column.add(part * L::FLOATS)));
                    distances[part] = L::mul_add(difference, difference, distances[part]);
                }
            }
            for part in 0..4 {
                best[part] = L::select_less(distances[part], lowest[part], code, best[part]);
                lowest[part] = L::min(distances[part], lowest[part]);
            }
            code = L::add(code, L::splat(1.0));
        }
        for part in 0..4 {
            L::store_u8(codes.as_mut_ptr().add(first + part * L::FLOATS), best[part]);
        }
    }
    for point in whole..points {
        codes[point] = scalar::nearest_codeword(columns, points, codewords, point);
    }
}

#[inline(always)]
pub unsafe fn build_tables<L: Lanes>(
    query: &[f32],
    columns: &[f32],
    bounds: &[usize],
    out: &mut [f32],
) {
    let (size, parts) = (columns.len() / query.len(), 16 / L::FLOATS);
    for subspace in 0..bounds.len() - 1 {
        for first in (0..size).step_by(16) {
            let mut sums = [L::splat(0.0); 4];
            for at in bounds[subspace]..bounds[subspace + 1] {
                let value = L::splat(*query.get_unchecked(at));
                for part in 0..parts {
                    let column = columns.as_ptr().add(at * size + first + part * L::FLOATS);
                    sums[part] = L::mul_add(value, L::load(column), sums[part]);
                }
            }
            for part in 0..parts {
                let at = subspace * size + first + part * L::FLOATS;
                L::store(out.as_mut_ptr().add(at), sums[part]);
            }
        }
    }
}

/// The finest step at which a group's entries sum within a byte and all the tables' within 16
/// bits, though each entry may be rounded up by half a step.
#[inline(always)]
pub fn table_step(widest_group: f32, total_range: f32, tables: usize) -> f32 {
    let for_groups = widest_group / (254 - NIBBLE_GROUP / 2) as f32;
    let for_total = total_range / (65_000 - tables.min(60_000) / 2) as f32;
    for_groups.max(for_total).max(1e-30)
}

#[inline(always)]
pub unsafe fn quantize_tables<L: Lanes>(tables: &mut [f32], out: &mut [u8]) -> TableScale {
    let (mut floor, mut widest, mut total) = (0.0, 0.0f32, 0.0);
    for group in tables.chunks_exact_mut(16 * NIBBLE_GROUP) {
        let mut range = 0.0;
        for table in group.chunks_exact_mut(16) {
            let table = table.as_mut_ptr();
            let (mut low, mut high) = (L::load(table), L::load(table));
            for at in (L::FLOATS..16).step_by(L::FLOATS) {
                low = L::min(low, L::load(table.add(at)));
                high = L::max(high, L::load(table.add(at)));
            }
            let lowest = L::min_lane(low);
            for at in (0..16).step_by(L::FLOATS) {
                let entries = table.add(at);
                L::store(entries, L::sub(L::load(entries), L::splat(lowest)));
            }
            range += L::max_lane(high) - lowest;
            floor += lowest;
        }
        widest = widest.max(range);
        total += range;
    }
    let step = table_step(widest, total, tables.len() / 16);
    for at in (0..tables.len()).step_by(L::FLOATS) {
        let entries = L::mul(L::load(tables.as_ptr().add(at)), L::splat(step.recip()));
        L::store_u8(out.as_mut_ptr().add(at), entries);
    }
    TableScale { floor, step }
}
