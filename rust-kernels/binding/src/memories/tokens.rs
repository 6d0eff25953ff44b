//! What a token memory computes beside its searches.

use super::{backend_named, Held};
use crate::error::Failure;
use crate::workers::{Control, Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, Float64Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_memories::tokens::contrast::{Contrast, Network};
use nearlist_memories::tokens::{adapter, distribution, tuning};
use rayon::prelude::*;

#[napi(object, object_to_js = false)]
pub struct TokenNeighbours {
    pub counts: Uint32Array,
    pub tokens: Uint32Array,
    pub distances: Float64Array,
    pub is_cosine: bool,
}

impl TokenNeighbours {
    fn view(&self) -> distribution::Neighbours<'_> {
        distribution::Neighbours {
            counts: &self.counts,
            tokens: &self.tokens,
            distances: &self.distances,
            is_cosine: self.is_cosine,
        }
    }
}

#[napi(object, object_to_js = false)]
pub struct Mixing {
    pub temperature: f64,
    pub lambda: f64,
    pub by_confidence: bool,
}

/// For each query: its number of tokens, its share of the mixture, its tokens and their probabilities.
#[napi(catch_unwind)]
pub fn token_distributions(neighbours: TokenNeighbours, mixing: Mixing) -> Vec<f64> {
    let mut numbers = Vec::new();
    for near in neighbours.view().each() {
        let tokens = near.log_probabilities(mixing.temperature);
        numbers.extend([
            tokens.len() as f64,
            near.share(usize::MAX, mixing.lambda, mixing.by_confidence),
        ]);
        numbers.extend(tokens.iter().map(|&(token, _)| f64::from(token)));
        numbers.extend(tokens.iter().map(|&(_, logarithm)| logarithm.exp()));
    }
    numbers
}

#[napi(catch_unwind)]
pub fn interpolate_tokens(
    env: &Env,
    workers: &Workers,
    neighbours: TokenNeighbours,
    mixing: Mixing,
    model: Float32Array,
    is_log: bool,
) -> napi::Result<Promise<Float32Array>> {
    workers.pools()?.foreground.run(env, move || {
        let (mut mixed, near) = (model.to_vec(), neighbours.view().each().collect::<Vec<_>>());
        let rows = mixed
            .par_chunks_exact_mut(model.len() / near.len())
            .zip(near);
        rows.with_min_len(8).for_each(|(row, near)| {
            let share = near.share(usize::MAX, mixing.lambda, mixing.by_confidence);
            distribution::interpolate(
                row,
                &near.log_probabilities(mixing.temperature),
                share,
                is_log,
            );
        });
        Ok(Float32Array::new(mixed))
    })
}

#[napi(object, object_from_js = false)]
pub struct TunedMixing {
    pub k: u32,
    pub temperature: f64,
    pub lambda: f64,
    pub model_perplexity: f64,
    pub perplexity: f64,
}

#[napi(catch_unwind)]
pub fn tune_mixing(
    env: &Env,
    workers: &Workers,
    neighbours: TokenNeighbours,
    tokens: Uint32Array,
    model: Float32Array,
    ks: Vec<u32>,
    by_confidence: bool,
) -> napi::Result<Promise<TunedMixing>> {
    workers.pools()?.background.run(env, move || {
        let ks: Vec<usize> = ks.iter().map(|&k| k as usize).collect();
        let best = tuning::tune(neighbours.view(), &tokens, &model, &ks, by_confidence);
        Ok(TunedMixing {
            k: best.k as u32,
            temperature: best.temperature,
            lambda: best.lambda,
            model_perplexity: best.model_perplexity,
            perplexity: best.perplexity,
        })
    })
}

#[napi(object, object_to_js = false)]
pub struct AdapterRecipe {
    pub hidden: u32,
    pub output: u32,
    pub dimension: u32,
    pub positives: u32,
    pub negatives: u32,
    pub centres: u32,
    pub temperature: f64,
    pub steps: u32,
    pub rate: f64,
}

#[napi(object, object_from_js = false)]
pub struct TrainedAdapter {
    pub adapter: Buffer,
    pub loss_before: f64,
    pub loss_after: f64,
}

#[napi(catch_unwind)]
pub fn train_adapter(
    env: &Env,
    workers: &Workers,
    keys: Float32Array,
    tokens: Uint32Array,
    given: AdapterRecipe,
    control: &Control,
) -> napi::Result<Promise<Option<TrainedAdapter>>> {
    let progress = control.progress.clone();
    workers.pools()?.background.run(env, move || {
        let recipe = adapter::Recipe {
            network: Network {
                inputs: keys.len() / tokens.len(),
                hidden: given.hidden as usize,
                outputs: given.output as usize,
            },
            contrast: Contrast {
                positives: given.positives as usize,
                temperature: given.temperature,
            },
            negatives: given.negatives as usize,
            centres: given.centres as usize,
            dimension: given.dimension as usize,
            steps: given.steps as usize,
            rate: given.rate as f32,
        };
        let trained = adapter::train(keys.to_vec(), &tokens, &recipe, &progress)?;
        Ok(trained.map(|trained| TrainedAdapter {
            adapter: trained.adapter.into(),
            loss_before: trained.loss_before,
            loss_after: trained.loss_after,
        }))
    })
}

#[napi]
pub struct Adapter(Held<adapter::Adapter>);

#[napi]
impl Adapter {
    #[napi(constructor, catch_unwind)]
    pub fn new(
        workers: &Workers,
        simd: String,
        stored: &[u8],
        inputs: u32,
        outputs: u32,
    ) -> napi::Result<Self> {
        let adapter = adapter::Adapter::from_bytes(
            backend_named(&simd)?,
            stored,
            inputs as usize,
            outputs as usize,
        );
        Ok(Self(Held::new(workers, adapter.map_err(Failure::from)?)?))
    }

    #[napi(catch_unwind)]
    pub fn apply(&self, env: &Env, rows: Float32Array) -> napi::Result<Promise<Float32Array>> {
        self.0.read(env, move |adapter| {
            Ok(Float32Array::new(adapter.apply(&rows)))
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
