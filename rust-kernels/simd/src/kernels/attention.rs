//! The three steps of a softmax read over scattered rows: scores, weights and the weighted sum.
//! A result does not depend on the tile that made it, so a query reads the same alone as in a batch.

use crate::lanes::Lanes;

#[inline(always)]
unsafe fn score_tile<L: Lanes, const QUERIES: usize, const ROWS: usize>(
    queries: &[&[f32]],
    rows: &[&[f32]],
    out: *mut f32,
    stride: usize,
) {
    let (queries, rows) = (queries.get_unchecked(..QUERIES), rows.get_unchecked(..ROWS));
    let (length, mut at) = (queries[0].len(), 0);
    let mut sums = [[L::splat(0.0); ROWS]; QUERIES];
    while at + L::FLOATS <= length {
        for row in 0..ROWS {
            let values = L::load(rows[row].as_ptr().add(at));
            for query in 0..QUERIES {
                let own = L::load(queries[query].as_ptr().add(at));
                sums[query][row] = L::mul_add(own, values, sums[query][row]);
            }
        }
        at += L::FLOATS;
    }
    for query in 0..QUERIES {
        for row in 0..ROWS {
            *out.add(query * stride + row) = L::sum_lanes(sums[query][row]);
        }
    }
    for at in at..length {
        for query in 0..QUERIES {
            for row in 0..ROWS {
                *out.add(query * stride + row) +=
                    queries[query].get_unchecked(at) * rows[row].get_unchecked(at);
            }
        }
    }
}

#[inline(always)]
unsafe fn score_strip<L: Lanes, const QUERIES: usize, const ROWS: usize>(
    queries: &[&[f32]],
    rows: &[&[f32]],
    out: *mut f32,
) {
    let whole = rows.len() / ROWS * ROWS;
    for first in (0..whole).step_by(ROWS) {
        score_tile::<L, QUERIES, ROWS>(queries, &rows[first..], out.add(first), rows.len());
    }
    for row in whole..rows.len() {
        score_tile::<L, QUERIES, 1>(queries, &rows[row..], out.add(row), rows.len());
    }
}

#[inline(always)]
pub unsafe fn score_rows<L: Lanes>(queries: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
    let mut done = 0;
    while done < queries.len() {
        let (rest, out) = (&queries[done..], out.as_mut_ptr().add(done * rows.len()));
        if rest.len() >= 3 {
            score_strip::<L, 3, 3>(rest, rows, out);
            done += 3;
        } else {
            score_strip::<L, 1, 4>(rest, rows, out);
            done += 1;
        }
    }
}

/// e^x for x ≤ 0, to within 2 units in the last place, and 0 where it would be under 2⁻¹²⁵.
#[inline(always)]
fn exp_of_negative(x: f32) -> f32 {
    // Adding 1.5 × 2²³ leaves the rounded power of two in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let bounded = if x > -86.0 { x } else { -86.0 };
    let rounded = bounded * std::f32::consts::LOG2_E + ROUNDER;
    let power = rounded - ROUNDER;
    // ln 2 in two parts, of which the first multiplies exactly.
    let rest = bounded - power * (355.0 / 512.0) + power * 2.121_944_4e-4;
    let mut series = 1.0f32 / 5040.0;
    for term in [
        1.0 / 720.0,
        1.0 / 120.0,
        1.0 / 24.0,
        1.0 / 6.0,
        0.5,
        1.0,
        1.0,
    ] {
        series = series.mul_add(rest, term);
    }
    let value = f32::from_bits(series.to_bits().wrapping_add(rounded.to_bits() << 23));
    if x > -86.0 {
        value
    } else {
        0.0
    }
}

/// The first loop is plain enough for the compiler to vectorise.
#[inline(always)]
pub unsafe fn exponentiate<L: Lanes>(values: &mut [f32], shift: f32) -> f32 {
    for value in values.iter_mut() {
        *value = exp_of_negative(*value - shift);
    }
    let (mut sums, whole) = (L::splat(0.0), values.len() / L::FLOATS * L::FLOATS);
    for at in (0..whole).step_by(L::FLOATS) {
        sums = L::add(sums, L::load(values.as_ptr().add(at)));
    }
    L::sum_lanes(sums) + values[whole..].iter().sum::<f32>()
}

#[inline(always)]
unsafe fn mix_tile<L: Lanes, const QUERIES: usize, const PARTS: usize>(
    weights: &[&[f32]],
    rows: &[&[f32]],
    at: usize,
    out: *mut f32,
) {
    let (weights, length) = (weights.get_unchecked(..QUERIES), rows[0].len());
    let mut sums = [[L::splat(0.0); PARTS]; QUERIES];
    for row in 0..rows.len() {
        for query in 0..QUERIES {
            let weight = L::splat(*weights[query].get_unchecked(row));
            for part in 0..PARTS {
                let values = L::load(rows[row].as_ptr().add(at + part * L::FLOATS));
                sums[query][part] = L::mul_add(weight, values, sums[query][part]);
            }
        }
    }
    for query in 0..QUERIES {
        for part in 0..PARTS {
            L::store(
                out.add(query * length + at + part * L::FLOATS),
                sums[query][part],
            );
        }
    }
}

#[inline(always)]
unsafe fn mix_strip<L: Lanes, const QUERIES: usize, const PARTS: usize>(
    weights: &[&[f32]],
    rows: &[&[f32]],
    out: *mut f32,
) {
    let (length, mut at) = (rows[0].len(), 0);
    while at + PARTS * L::FLOATS <= length {
        mix_tile::<L, QUERIES, PARTS>(weights, rows, at, out);
        at += PARTS * L::FLOATS;
    }
    while at + L::FLOATS <= length {
        mix_tile::<L, QUERIES, 1>(weights, rows, at, out);
        at += L::FLOATS;
    }
    for at in at..length {
        for query in 0..QUERIES {
            let mut sum = 0.0;
            for row in 0..rows.len() {
                sum += weights[query][row] * rows[row][at];
            }
            *out.add(query * length + at) = sum;
        }
    }
}

#[inline(always)]
pub unsafe fn mix_rows<L: Lanes>(weights: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
    let mut done = 0;
    while done < weights.len() {
        let (rest, out) = (&weights[done..], out.as_mut_ptr().add(done * rows[0].len()));
        if rest.len() >= 4 {
            mix_strip::<L, 4, 2>(rest, rows, out);
            done += 4;
        } else {
            mix_strip::<L, 1, 4>(rest, rows, out);
            done += 1;
        }
    }
}
