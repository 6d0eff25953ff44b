//! Seeded inputs.

use fastrand::Rng;
use std::ops::RangeInclusive;

/// Every tail length of the widest kernel step, after none and after one whole step.
pub const LENGTHS: RangeInclusive<usize> = 0..=130;

/// Values between -1 and 1.
pub fn floats(rng: &mut Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| rng.f32() * 2.0 - 1.0).collect()
}

/// Small multiples of 1/4, whose sums and products are exact in single precision and often tie.
pub fn quarters(rng: &mut Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| rng.i32(-16..=16) as f32 / 4.0).collect()
}

pub fn bytes(rng: &mut Rng, count: usize, highest: u8) -> Vec<u8> {
    (0..count).map(|_| rng.u8(..=highest)).collect()
}

pub fn signed_bytes(rng: &mut Rng, count: usize) -> Vec<i8> {
    (0..count).map(|_| rng.i8(..)).collect()
}
