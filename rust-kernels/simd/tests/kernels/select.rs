use crate::oracle::{lowest, unpack};
use crate::random::{quarters, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{score_key, Backend};

fn numbered(scores: &[f32]) -> Vec<(f64, u32)> {
    scores.iter().map(|&score| score.into()).zip(0..).collect()
}

#[test]
fn the_lowest_score_is_found_at_any_position() {
    for backend in Backend::available() {
        for length in LENGTHS {
            for position in 0..length {
                let mut scores = vec![f32::INFINITY; length];
                scores[length / 2] = 2.0;
                scores[position] = 1.0;
                assert_eq!(backend.position_of_lowest(&scores), position, "{backend:?}");
            }
        }
    }
}

#[test]
fn the_first_of_equal_lowest_scores_wins() {
    let mut rng = Rng::with_seed(1);
    for length in LENGTHS.skip(1).chain([1000]) {
        let random = quarters(&mut rng, length);
        for scores in [random, vec![-3.0; length], vec![f32::INFINITY; length]] {
            let expected = lowest(numbered(&scores), 1)[0].1 as usize;
            for backend in Backend::available() {
                assert_eq!(backend.position_of_lowest(&scores), expected, "{backend:?}");
            }
        }
    }
}

#[test]
fn a_nan_never_puts_the_lowest_position_out_of_range() {
    let mut rng = Rng::with_seed(2);
    for length in LENGTHS.skip(1) {
        let mut scores = quarters(&mut rng, length);
        scores[rng.usize(..length)] = f32::NAN;
        for backend in Backend::available() {
            assert!(backend.position_of_lowest(&scores) < length);
            assert!(backend.position_of_lowest(&vec![f32::NAN; length]) < length);
        }
    }
}

#[test]
fn exactly_the_scores_at_most_a_bound_are_counted_and_appended() {
    let mut rng = Rng::with_seed(3);
    for length in LENGTHS.chain([1000]) {
        let mut scores = quarters(&mut rng, length);
        for special in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, -0.0] {
            if let Some(score) = scores.get_mut(rng.usize(..=length)) {
                *score = special;
            }
        }
        for bound in [-5.0, -1.25, 0.0, 4.0, f32::INFINITY, f32::NAN] {
            let mut expected = numbered(&scores);
            expected.retain(|&(score, _)| score <= f64::from(bound));
            for backend in Backend::available() {
                let case = format!("{backend:?}, length {length}, bound {bound}");
                let count = backend.count_at_most(&scores, bound);
                assert_eq!(count, expected.len(), "{case}");
                let mut keys = vec![score_key(9.0, 7)];
                backend.collect_at_most(&scores, bound, &mut keys);
                assert_eq!(unpack(&keys[..1]), [(9.0, 7)], "{case}");
                assert_eq!(unpack(&keys[1..]), expected, "{case}");
            }
        }
    }
}
