//! From a query's neighbours to probabilities of tokens.

use crate::matrices::log_add;

/// The neighbours of several queries, each one's nearest first.
#[derive(Clone, Copy)]
pub struct Neighbours<'a> {
    pub counts: &'a [u32],
    pub tokens: &'a [u32],
    /// Euclidean, or 1 − cos behind an adapter.
    pub distances: &'a [f64],
    pub is_cosine: bool,
}

impl<'a> Neighbours<'a> {
    pub fn each(self) -> impl Iterator<Item = Near<'a>> {
        self.counts.iter().scan(0, move |end, &count| {
            let own = *end..*end + count as usize;
            *end = own.end;
            Some(Near {
                tokens: &self.tokens[own.clone()],
                distances: &self.distances[own],
                is_cosine: self.is_cosine,
            })
        })
    }
}

/// The neighbours of one query.
#[derive(Clone, Copy)]
pub struct Near<'a> {
    pub tokens: &'a [u32],
    distances: &'a [f64],
    is_cosine: bool,
}

impl Near<'_> {
    /// How much worse a neighbour scores than the nearest. Weights are taken from this, so that
    /// they do not vanish however far the query is.
    pub fn gap(&self, rank: usize) -> f64 {
        let (own, nearest) = (self.distances[rank], self.distances[0]);
        (own - nearest).max(0.0) * if self.is_cosine { 1.0 } else { own + nearest }
    }

    /// What CLKNN scales λ by: the mean cosine of the first neighbours. It is 0 if there are none.
    pub fn confidence(&self, k: usize) -> f64 {
        let own = &self.distances[..k.min(self.distances.len())];
        match (own.len(), self.is_cosine) {
            (0, _) => 0.0,
            (count, true) => (1.0 - own.iter().sum::<f64>() / count as f64).clamp(0.0, 1.0),
            _ => 1.0,
        }
    }

    /// The share of a mixture that the neighbours get.
    pub fn share(&self, k: usize, lambda: f64, by_confidence: bool) -> f64 {
        match by_confidence || self.tokens.is_empty() {
            true => lambda * self.confidence(k),
            false => lambda,
        }
    }

    /// Each token once with its log-probability, the likeliest first.
    pub fn log_probabilities(&self, temperature: f64) -> Vec<(u32, f64)> {
        let logits =
            (0..self.tokens.len()).map(|rank| (self.tokens[rank], -self.gap(rank) / temperature));
        let mut logits: Vec<(u32, f64)> = logits.collect();
        let total = logits
            .iter()
            .map(|(_, logit)| logit.exp())
            .sum::<f64>()
            .ln();
        logits.sort_by_key(|&(token, _)| token);
        let merged = logits.chunk_by(|a, b| a.0 == b.0).map(|same| {
            let sum = same
                .iter()
                .fold(f64::NEG_INFINITY, |sum, &(_, logit)| log_add(sum, logit));
            (same[0].0, sum - total)
        });
        let mut merged: Vec<(u32, f64)> = merged.collect();
        merged.sort_by(|a, b| b.1.total_cmp(&a.1));
        merged
    }
}

/// Makes one row of the model's probabilities, or of their logarithms, into the mixture.
pub fn interpolate(model: &mut [f32], retrieved: &[(u32, f64)], share: f64, is_log: bool) {
    let (kept, log_kept) = (1.0 - share, (-share).ln_1p());
    let mixed = retrieved.iter().map(|&(token, log_probability)| {
        let own = f64::from(model[token as usize]);
        match is_log {
            true => log_add(own + log_kept, log_probability + share.ln()),
            false => own * kept + share * log_probability.exp(),
        }
    });
    let mixed: Vec<f64> = mixed.collect();
    match is_log {
        true => model.iter_mut().for_each(|value| *value += log_kept as f32),
        false => model.iter_mut().for_each(|value| *value *= kept as f32),
    }
    for (&(token, _), value) in retrieved.iter().zip(mixed) {
        model[token as usize] = value as f32;
    }
}
