//! Inputs are quarters, so sums of their products are exact.

use crate::random::quarters;
use fastrand::Rng;
use nearlist_simd::Backend;

fn matrix(rng: &mut Rng, rows: usize, columns: usize) -> Vec<Vec<f32>> {
    (0..rows).map(|_| quarters(rng, columns)).collect()
}

fn slices(matrix: &[Vec<f32>]) -> Vec<&[f32]> {
    matrix.iter().map(Vec::as_slice).collect()
}

#[test]
fn scores_and_weighted_sums_are_exact_for_every_shape_of_tile() {
    let mut rng = Rng::with_seed(1);
    for length in (1..=37).chain([64, 81, 130]) {
        let (queries, count) = (length % 9 + 1, length % 11 + 1);
        let rows = matrix(&mut rng, count, length);
        let (asked, weights) = (
            matrix(&mut rng, queries, length),
            matrix(&mut rng, queries, count),
        );
        let (mut scores, mut sums) = (Vec::new(), Vec::new());
        for query in 0..queries {
            scores.extend(rows.iter().map(|row| {
                (0..length)
                    .map(|at| row[at] * asked[query][at])
                    .sum::<f32>()
            }));
            sums.extend((0..length).map(|at| {
                (0..count)
                    .map(|row| rows[row][at] * weights[query][row])
                    .sum::<f32>()
            }));
        }
        for backend in Backend::available() {
            let (mut found, mut mixed) = (vec![f32::NAN; scores.len()], vec![f32::NAN; sums.len()]);
            backend.score_rows(&slices(&asked), &slices(&rows), &mut found);
            backend.mix_rows(&slices(&weights), &slices(&rows), &mut mixed);
            assert_eq!((&found, &mixed), (&scores, &sums), "{backend:?} {length}");
        }
    }
}

#[test]
fn exponentials_are_within_a_few_units_in_the_last_place_and_vanish_far_down() {
    let mut logits: Vec<f32> = (0..=1283).map(|step| 1000.0 - step as f32 / 16.0).collect();
    logits.extend([800.0, -1e30, f32::NEG_INFINITY]);
    let due: Vec<f64> = logits
        .iter()
        .map(|&logit| (f64::from(logit) - 1000.0).exp())
        .collect();
    for backend in Backend::available() {
        let mut weights = logits.clone();
        let sum = f64::from(backend.exponentiate(&mut weights, 1000.0));
        assert!(
            (sum / due.iter().sum::<f64>() - 1.0).abs() < 2e-6,
            "{backend:?}"
        );
        for (&weight, due) in weights.iter().zip(&due) {
            assert!(
                (f64::from(weight) - due).abs() <= 3e-7 * due + 1e-60,
                "{backend:?} {weight} {due}"
            );
        }
    }
}
