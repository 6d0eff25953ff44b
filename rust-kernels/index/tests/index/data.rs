//! Seeded vectors.

use fastrand::Rng;

pub const DIMENSION: usize = 12;

/// How many times the usual amount of fuzzing to do.
pub fn fuzz_rounds() -> usize {
    std::env::var("NEARLIST_FUZZ_ROUNDS").map_or(1, |text| text.parse().unwrap())
}

pub fn normals(random: &mut Rng, count: usize) -> Vec<f32> {
    let mut normal = || {
        let radius = (-2.0 * (1.0 - random.f64()).ln()).sqrt();
        (radius * (std::f64::consts::TAU * random.f64()).cos()) as f32
    };
    (0..count).map(|_| normal()).collect()
}

pub fn gaussian(seed: u64, rows: usize) -> Vec<f32> {
    normals(&mut Rng::with_seed(seed), rows * DIMENSION)
}

/// Rows around each of the centres in turn.
pub fn around(seed: u64, centres: &[f32], spread: f32, rows: usize) -> Vec<f32> {
    let pairs = gaussian(seed, rows).into_iter().zip(centres.iter().cycle());
    pairs
        .map(|(noise, centre)| centre + spread * noise)
        .collect()
}

/// Rows whose lengths differ severalfold.
pub fn of_varied_length(seed: u64, rows: usize) -> Vec<f32> {
    let (mut values, mut random) = (gaussian(seed, rows), Rng::with_seed(!seed));
    for row in values.chunks_exact_mut(DIMENSION) {
        let length = 0.5 + 1.5 * random.f32();
        row.iter_mut().for_each(|value| *value *= length);
    }
    values
}

/// Rows whose second half nearly repeats their first.
pub fn correlated(seed: u64, rows: usize) -> Vec<f32> {
    let mut values = gaussian(seed, rows);
    for row in values.chunks_exact_mut(DIMENSION) {
        for at in DIMENSION / 2..DIMENSION {
            row[at] = row[at - DIMENSION / 2] + 0.1 * row[at];
        }
    }
    values
}

pub fn each(values: &[f32]) -> std::slice::ChunksExact<'_, f32> {
    values.chunks_exact(DIMENSION)
}
