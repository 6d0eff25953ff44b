//! Plain arithmetic in double precision, which results are judged by.

use nearlist_index::Metric;

pub fn widened(values: &[f32]) -> Vec<f64> {
    values.iter().map(|&value| value.into()).collect()
}

fn sum_pairs(a: &[f32], b: &[f32], term: fn(f64, f64) -> f64) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter()
        .zip(b)
        .map(|(&a, &b)| term(a.into(), b.into()))
        .sum()
}

pub fn dot(a: &[f32], b: &[f32]) -> f64 {
    sum_pairs(a, b, |a, b| a * b)
}

pub fn squared_distance(a: &[f32], b: &[f32]) -> f64 {
    sum_pairs(a, b, |a, b| (a - b) * (a - b))
}

/// The positions of the nearest `k` rows, nearest first, each with its rank value.
pub fn nearest(metric: Metric, query: &[f32], rows: &[f32], k: usize) -> Vec<(u32, f64)> {
    let values = rows.chunks_exact(query.len()).map(|row| match metric {
        Metric::Dot => -dot(query, row),
        _ => squared_distance(query, row),
    });
    let mut all: Vec<(u32, f64)> = (0..).zip(values).collect();
    all.sort_by(|a, b| a.1.total_cmp(&b.1));
    all.truncate(k);
    all
}

pub fn log_sum_exp(logits: &[f64]) -> f64 {
    logits.iter().map(|logit| logit.exp()).sum::<f64>().ln()
}

#[track_caller]
pub fn assert_near(found: f64, due: f64, tolerance: f64, what: &str) {
    assert!(
        (found - due).abs() <= tolerance,
        "{what}: {found} is not within {tolerance} of {due}"
    );
}

/// Compares a gradient with central differences of `loss`, to 1e-4 of its largest entry.
#[track_caller]
pub fn assert_gradient(gradient: &[f32], parameters: &[f32], loss: impl Fn(&[f64]) -> f64) {
    const STEP: f64 = 1e-6;
    let largest = gradient
        .iter()
        .fold(0.0, |most, slope| slope.abs().max(most));
    assert!(largest > 0.0);
    let mut moved = widened(parameters);
    for (at, &slope) in gradient.iter().enumerate() {
        let [above, below, _] = [STEP, -STEP, 0.0].map(|step| {
            moved[at] = f64::from(parameters[at]) + step;
            loss(&moved)
        });
        let (due, tolerance) = ((above - below) / (2.0 * STEP), 1e-4 * f64::from(largest));
        assert_near(slope.into(), due, tolerance, &format!("parameter {at}"));
    }
}
