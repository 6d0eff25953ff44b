//! Rows against a panel, a tile of registers at a time. A result does not depend on the tile that
//! made it, so a query scores the same alone as in a batch.

use crate::lanes::Lanes;
use crate::panel::STRIP_GROUP;
use crate::{BytePanel, FloatPanel};

#[inline(always)]
unsafe fn float_tiles<L: Lanes, const ROWS: usize, const STRIPS: usize>(
    panel: &FloatPanel,
    rows: &[&[f32]],
    out: *mut f32,
) {
    let (width, dimension) = (panel.width(), panel.dimension);
    let rows: [*const f32; ROWS] = std::array::from_fn(|row| rows[row].as_ptr());
    for first in (0..width).step_by(STRIPS * L::FLOATS) {
        let values = panel.values.as_ptr().add(first * dimension);
        let mut sums = [[L::splat(0.0); STRIPS]; ROWS];
        for at in 0..dimension {
            let mut columns = [L::splat(0.0); STRIPS];
            for strip in 0..STRIPS {
                columns[strip] = L::load(values.add((strip * dimension + at) * L::FLOATS));
            }
            for row in 0..ROWS {
                let value = L::splat(*rows[row].add(at));
                for strip in 0..STRIPS {
                    sums[row][strip] = L::mul_add(value, columns[strip], sums[row][strip]);
                }
            }
        }
        for strip in 0..STRIPS {
            let at = first + strip * L::FLOATS;
            let offsets = L::load(panel.offsets.as_ptr().add(at));
            for row in 0..ROWS {
                L::store(out.add(row * width + at), L::add(sums[row][strip], offsets));
            }
        }
    }
}

#[inline(always)]
pub unsafe fn multiply_floats<L: Lanes>(panel: &FloatPanel, rows: &[&[f32]], out: &mut [f32]) {
    let mut done = 0;
    while done < rows.len() {
        let (rest, out) = (&rows[done..], out.as_mut_ptr().add(done * panel.width()));
        if rest.len() >= 6 {
            float_tiles::<L, 6, 2>(panel, rest, out);
            done += 6;
        } else if rest.len() >= 2 {
            float_tiles::<L, 2, STRIP_GROUP>(panel, rest, out);
            done += 2;
        } else {
            float_tiles::<L, 1, STRIP_GROUP>(panel, rest, out);
            done += 1;
        }
    }
}

#[inline(always)]
unsafe fn byte_tiles<L: Lanes, const ROWS: usize, const STRIPS: usize>(
    panel: &BytePanel,
    rows: &[(&[i16], f32)],
    out: *mut f32,
) {
    let (width, pairs) = (panel.width(), panel.pairs);
    let starts: [*const i16; ROWS] = std::array::from_fn(|row| rows[row].0.as_ptr());
    for first in (0..width).step_by(STRIPS * L::FLOATS) {
        let values = panel.values.as_ptr().add(first * pairs * 2);
        let mut sums = [[L::zero(); STRIPS]; ROWS];
        for at in 0..pairs {
            let mut columns = [L::zero(); STRIPS];
            for strip in 0..STRIPS {
                columns[strip] = L::widen_i8(values.add((strip * pairs + at) * 2 * L::FLOATS));
            }
            for row in 0..ROWS {
                let pair = L::splat_pair(starts[row].add(at * 2));
                for strip in 0..STRIPS {
                    sums[row][strip] = L::add_pair_products(sums[row][strip], pair, columns[strip]);
                }
            }
        }
        for strip in 0..STRIPS {
            let at = first + strip * L::FLOATS;
            let scales = L::load(panel.scales.as_ptr().add(at));
            let offsets = L::load(panel.offsets.as_ptr().add(at));
            for row in 0..ROWS {
                let products = L::mul(L::to_float(sums[row][strip]), L::splat(rows[row].1));
                let results = L::mul_add(products, scales, offsets);
                L::store(out.add(row * width + at), results);
            }
        }
    }
}

#[inline(always)]
pub unsafe fn multiply_bytes<L: Lanes>(panel: &BytePanel, rows: &[(&[i16], f32)], out: &mut [f32]) {
    let mut done = 0;
    while done < rows.len() {
        let (rest, out) = (&rows[done..], out.as_mut_ptr().add(done * panel.width()));
        if rest.len() >= 4 && L::BYTES == 64 {
            // AVX-512 has the registers for twice the sums.
            byte_tiles::<L, 4, STRIP_GROUP>(panel, rest, out);
            done += 4;
        } else if rest.len() >= 4 {
            byte_tiles::<L, 4, 2>(panel, rest, out);
            done += 4;
        } else {
            byte_tiles::<L, 1, STRIP_GROUP>(panel, rest, out);
            done += 1;
        }
    }
}

/// Both loops are plain enough for the compiler to vectorise.
#[inline(always)]
#[allow(clippy::extra_unused_type_parameters)]
pub unsafe fn round_row<L: Lanes>(
    values: &[f32],
    weights: &[f32],
    limit: f32,
    out: &mut [i16],
) -> f32 {
    // Magnitudes order as their bits do.
    let mut largest = 1e-30f32.to_bits();
    for (value, weight) in values.iter().zip(weights) {
        largest = largest.max((value * weight).abs().to_bits());
    }
    let largest = f32::from_bits(largest);
    let factor = limit / largest;
    for ((value, weight), out) in values.iter().zip(weights).zip(out) {
        // Adding 1.5 × 2²³ leaves the rounded value in the low bits.
        *out = (value * weight * factor + 12_582_912.0).to_bits() as i16;
    }
    largest / limit
}
