//! Finds the k, temperature and λ under which held-out tokens are likeliest.

use super::distribution::{Near, Neighbours};
use rayon::prelude::*;

/// So that a token to which the model gave nothing counts for much, but not for everything.
const LEAST_PROBABILITY: f64 = 1e-12;
const MOST_LAMBDA: f64 = 0.99;

pub struct Tuned {
    pub k: usize,
    pub temperature: f64,
    pub lambda: f64,
    pub model_perplexity: f64,
    pub perplexity: f64,
}

/// One held-out token, whose probability is `model + λ × gain`.
struct Case {
    model: f64,
    gain: f64,
}

fn perplexity(cases: &[Case], lambda: f64) -> f64 {
    let logs = cases
        .iter()
        .map(|case| (case.model + lambda * case.gain).ln());
    (-logs.sum::<f64>() / cases.len() as f64).exp()
}

/// The log-likelihood is concave in λ, so its slope changes sign once at most.
fn best_lambda(cases: &[Case]) -> f64 {
    let (mut low, mut high) = (0.0, MOST_LAMBDA);
    for _ in 0..12 {
        let middle = (low + high) / 2.0;
        let slope: f64 = cases
            .iter()
            .map(|case| case.gain / (case.model + middle * case.gain))
            .sum();
        *(if slope > 0.0 { &mut low } else { &mut high }) = middle;
    }
    low
}

/// Temperatures from far below the usual gap between neighbours to well above it.
fn temperatures(near: &[Near]) -> Vec<f64> {
    let widest = near
        .iter()
        .filter_map(|near| Some(near.gap(near.tokens.len().checked_sub(1)?)));
    let mut widest: Vec<f64> = widest.filter(|&gap| gap > 0.0).collect();
    widest.sort_by(f64::total_cmp);
    let usual = widest.get(widest.len() / 2).copied().unwrap_or(1.0);
    (-20..=6)
        .map(|step| usual * 2f64.powf(f64::from(step) / 2.0))
        .collect()
}

/// `model` is the probability that the model gave to each of the right `tokens`.
pub fn tune(
    neighbours: Neighbours,
    tokens: &[u32],
    model: &[f32],
    ks: &[usize],
    by_confidence: bool,
) -> Tuned {
    let near: Vec<Near> = neighbours.each().collect();
    let trial = |k: usize, temperature: f64| {
        let cases = near
            .iter()
            .zip(tokens)
            .zip(model)
            .map(|((near, &token), &model)| {
                let (mut right, mut total) = (0.0, f64::MIN_POSITIVE);
                for (rank, &found) in near.tokens.iter().take(k).enumerate() {
                    let weight = (-near.gap(rank) / temperature).exp();
                    (right, total) = (right + weight * f64::from(found == token), total + weight);
                }
                let model = f64::from(model).max(LEAST_PROBABILITY);
                let gain = near.share(k, 1.0, by_confidence) * (right / total - model);
                Case { model, gain }
            });
        let cases: Vec<Case> = cases.collect();
        let lambda = best_lambda(&cases);
        Tuned {
            k,
            temperature,
            lambda,
            model_perplexity: perplexity(&cases, 0.0),
            perplexity: perplexity(&cases, lambda),
        }
    };
    let temperatures = temperatures(&near);
    let grid: Vec<_> = ks
        .iter()
        .flat_map(|&k| {
            temperatures
                .iter()
                .map(move |&temperature| (k, temperature))
        })
        .collect();
    let trials: Vec<Tuned> = grid
        .par_iter()
        .map(|&(k, temperature)| trial(k, temperature))
        .collect();
    let best = trials
        .into_iter()
        .min_by(|a, b| a.perplexity.total_cmp(&b.perplexity));
    best.expect("there is a k to try")
}
