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

pub struct Adam {
    means: Vec<f32>,
    squares: Vec<f32>,
    steps: i32,
}

impl Adam {
    pub fn new(parameters: usize) -> Self {
        Self {
            means: vec![0.0; parameters],
            squares: vec![0.0; parameters],
            steps: 0,
        }
    }

    pub fn step(&mut self, parameters: &mut [f32], slopes: impl Iterator<Item = f32>, rate: f32) {
        self.steps += 1;
        let step =
            rate * (1.0 - 0.999f32.powi(self.steps)).sqrt() / (1.0 - 0.9f32.powi(self.steps));
        let moments = self.means.iter_mut().zip(&mut self.squares);
        for ((parameter, (mean, square)), slope) in parameters.iter_mut().zip(moments).zip(slopes) {
            *mean = 0.9 * *mean + 0.1 * slope;
            *square = 0.999 * *square + 0.001 * slope * slope;
            *parameter -= step * *mean / (square.sqrt() + 1e-6);
        }
    }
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
    let mut adam = Adam::new(parameters.len());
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
            let slopes = first
                .iter()
                .zip(&second)
                .map(|(a, b)| (a + b) / batch.len() as f32);
            adam.step(&mut parameters, slopes, rate);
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
