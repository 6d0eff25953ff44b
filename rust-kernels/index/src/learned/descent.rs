//! Gradient descent with Adam, which stops when examples that it does not train on stop gaining.

use crate::{Progress, Result};
use rayon::prelude::*;

pub trait Objective: Sync {
    type Example: Sync;

    /// The summed loss of some examples. Its gradient is added to `gradient`.
    fn evaluate(
        &self,
        parameters: &[f32],
        examples: &[&Self::Example],
        gradient: &mut [f32],
    ) -> f64;

    fn loss(&self, parameters: &[f32], examples: &[&Self::Example]) -> f64 {
        let parts = examples
            .par_chunks(BATCH)
            .map(|part| self.evaluate(parameters, part, &mut vec![0.0; parameters.len()]));
        parts.collect::<Vec<f64>>().iter().sum()
    }
}

const BATCH: usize = 128;
const MOST_EPOCHS: usize = 30;
const PATIENCE: usize = 3;
/// One example in this many is kept back, to tell when to stop.
const KEPT_BACK: usize = 8;

/// Turns logits into their softmax, and gives their log-sum-exp.
pub fn softmax(logits: &mut [f32]) -> f64 {
    let highest = logits.iter().copied().fold(f32::MIN, f32::max);
    logits.iter_mut().for_each(|logit| {
        *logit = if *logit - highest < -30.0 {
            0.0
        } else {
            (*logit - highest).exp()
        }
    });
    let total: f32 = logits.iter().sum();
    logits.iter_mut().for_each(|weight| *weight /= total);
    f64::from(highest) + f64::from(total).ln()
}

/// Gives the parameters of the best epoch, which may be those that it started with.
pub fn minimize<O: Objective>(
    objective: &O,
    mut parameters: Vec<f32>,
    examples: &[O::Example],
    rate: f32,
    progress: &Progress,
) -> Result<Vec<f32>> {
    let mut random = fastrand::Rng::with_seed(2);
    let mut examples: Vec<&O::Example> = examples.iter().collect();
    random.shuffle(&mut examples);
    let mut training = examples.split_off(examples.len() / KEPT_BACK);
    let mut best = (
        objective.loss(&parameters, &examples),
        parameters.clone(),
        0,
    );
    let (mut means, mut squares, mut steps) =
        (vec![0.0; parameters.len()], vec![0.0; parameters.len()], 0);
    for epoch in 1..=MOST_EPOCHS {
        random.shuffle(&mut training);
        for batch in training.chunks(BATCH) {
            progress.reach((100 * (epoch - 1) / MOST_EPOCHS) as u32)?;
            let half = |examples| {
                let mut gradient = vec![0.0; parameters.len()];
                objective.evaluate(&parameters, examples, &mut gradient);
                gradient
            };
            let (first, second) = batch.split_at(batch.len() / 2);
            let (first, second) = rayon::join(|| half(first), || half(second));
            steps += 1;
            let step = rate * (1.0 - 0.999f32.powi(steps)).sqrt() / (1.0 - 0.9f32.powi(steps));
            for at in 0..parameters.len() {
                let slope = (first[at] + second[at]) / batch.len() as f32;
                means[at] = 0.9 * means[at] + 0.1 * slope;
                squares[at] = 0.999 * squares[at] + 0.001 * slope * slope;
                parameters[at] -= step * means[at] / (f32::sqrt(squares[at]) + 1e-6);
            }
        }
        let loss = objective.loss(&parameters, &examples);
        if loss < best.0 {
            best = (loss, parameters.clone(), epoch);
        } else if epoch >= best.2 + PATIENCE {
            break;
        }
    }
    Ok(best.1)
}
