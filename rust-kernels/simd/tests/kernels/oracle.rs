//! Expected values, worked out without the code under test.

use nearlist_simd::{key_id, key_score, Backend, Reservoir};

/// A sum in double precision, and how far rounding can take a single-precision sum from it.
pub struct Sum {
    value: f64,
    tolerance: f64,
}

impl Sum {
    pub fn of(terms: impl IntoIterator<Item = f64>) -> Self {
        Self::of_bounded(terms.into_iter().map(|term| (term, term.abs())))
    }

    /// Each term comes with the magnitude that its rounding error is relative to.
    pub fn of_bounded(terms: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (mut value, mut magnitude, mut roundings) = (0.0, 0.0, 4.0);
        for (term, bound) in terms {
            value += term;
            magnitude += bound;
            roundings += 1.0;
        }
        let tolerance = magnitude * roundings * f64::from(f32::EPSILON) / 2.0;
        Self { value, tolerance }
    }
}

/// Holds the results of each back end to `expected`, and to those of the scalar back end.
#[track_caller]
pub fn assert_sums(case: &str, expected: &[Sum], run: impl Fn(Backend) -> Vec<f32>) {
    let scalar = run(Backend::SCALAR);
    for backend in Backend::available() {
        let results = run(backend);
        assert_eq!(results.len(), expected.len(), "{backend:?}, {case}");
        for (at, sum) in expected.iter().enumerate() {
            let (result, scalar) = (f64::from(results[at]), f64::from(scalar[at]));
            assert!(
                (result - sum.value).abs() <= sum.tolerance
                    && (result - scalar).abs() <= 2.0 * sum.tolerance,
                "{backend:?}, {case}: result {at} is {result}, scalar {scalar}, exact {}",
                sum.value
            );
        }
    }
}

/// The value of a finite half-precision number, as IEEE 754 defines it.
pub fn half(bits: u16) -> f64 {
    let sign = if bits >> 15 == 1 { -1.0 } else { 1.0 };
    let fraction = f64::from(bits & 1023) / 1024.0;
    match i32::from(bits >> 10 & 31) {
        0 => sign * fraction * 2f64.powi(-14),
        exponent => sign * (1.0 + fraction) * 2f64.powi(exponent - 15),
    }
}

pub fn is_admitted(words: &[u64], id: u32) -> bool {
    let word = id as usize / 64;
    word < words.len() && words[word] & (1 << (id % 64)) != 0
}

/// The `depth` lowest of some scores with ids, in order of score and then of id.
pub fn lowest(mut scored: Vec<(f64, u32)>, depth: usize) -> Vec<(f64, u32)> {
    scored.sort_by(|a, b| a.partial_cmp(b).unwrap());
    scored.truncate(depth);
    scored
}

pub fn unpack(keys: &[u64]) -> Vec<(f64, u32)> {
    let unpack = |&key| (f64::from(key_score(key)), key_id(key));
    keys.iter().map(unpack).collect()
}

/// All that a reservoir kept, in the order of `lowest`.
pub fn kept(reservoir: &mut Reservoir) -> Vec<(f64, u32)> {
    let mut keys = Vec::new();
    reservoir.finish(&mut keys);
    lowest(unpack(&keys), usize::MAX)
}
