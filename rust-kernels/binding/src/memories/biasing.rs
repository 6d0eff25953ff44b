//! The codes of a biasing catalogue.

use super::{backend_named, Held};
use crate::error::Failure;
use crate::workers::{Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, Float64Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_memories::biasing::{self, Catalogue, Design, GroupedProjections};

#[napi(object, object_to_js = false)]
pub struct PhraseDesign {
    pub dimension: u32,
    pub groups: u32,
    pub levels: Vec<u8>,
    pub quantizer: String,
}

#[napi(catch_unwind)]
pub fn fit_phrase_quantizer(
    env: &Env,
    workers: &Workers,
    simd: String,
    given: PhraseDesign,
    embeddings: Float32Array,
    frames: Float32Array,
) -> napi::Result<Promise<Buffer>> {
    workers.pools()?.background.run(env, move || {
        let design = Design {
            dimension: given.dimension as usize,
            groups: given.groups as usize,
            levels: &given.levels,
            is_product: given.quantizer == "pq",
        };
        Ok(biasing::fit(
            backend_named(&simd)?,
            &design,
            embeddings.to_vec(),
            frames.to_vec(),
        )
        .into())
    })
}

#[napi(catch_unwind)]
pub fn load_phrase_quantizer(
    design: PhraseDesign,
    input_weights: &[f32],
    input_biases: &[f32],
    output_weights: &[f32],
    output_biases: &[f32],
) -> Buffer {
    let projections = GroupedProjections {
        input_weights,
        input_biases,
        output_weights,
        output_biases,
    };
    projections
        .to_bytes(design.groups as usize, &design.levels)
        .into()
}

#[napi(object, object_from_js = false)]
pub struct CrossAttention {
    pub weights: Float32Array,
    pub outputs: Float32Array,
}

#[napi(catch_unwind)]
pub fn cross_attend(
    env: &Env,
    workers: &Workers,
    frames: Float32Array,
    entries: Float32Array,
    dimension: u32,
    scale: f64,
) -> napi::Result<Promise<CrossAttention>> {
    workers.pools()?.foreground.run(env, move || {
        let (weights, outputs) =
            biasing::cross_attend(&frames, &entries, dimension as usize, scale);
        Ok(CrossAttention {
            weights: Float32Array::new(weights),
            outputs: Float32Array::new(outputs),
        })
    })
}

#[napi]
pub struct PhraseCodes(Held<Catalogue>);

#[napi]
impl PhraseCodes {
    #[napi(constructor, catch_unwind)]
    pub fn new(
        workers: &Workers,
        simd: String,
        dimension: u32,
        quantizer: Option<Buffer>,
        slots: u32,
    ) -> napi::Result<Self> {
        let catalogue = Catalogue::new(
            backend_named(&simd)?,
            dimension as usize,
            quantizer.as_deref(),
            slots as usize,
        );
        Ok(Self(Held::new(workers, catalogue.map_err(Failure::from)?)?))
    }

    #[napi(getter, catch_unwind)]
    pub fn code_bytes(&self) -> napi::Result<u32> {
        self.0.now(|catalogue| catalogue.code_bytes() as u32)
    }

    #[napi(getter, catch_unwind)]
    pub fn memory_bytes(&self) -> napi::Result<f64> {
        self.0.now(|catalogue| catalogue.memory_bytes() as f64)
    }

    #[napi(catch_unwind)]
    pub fn encode(&self, env: &Env, embeddings: Float32Array) -> napi::Result<Promise<Buffer>> {
        self.0.read(env, move |catalogue| {
            Ok(catalogue.encode(&embeddings).into())
        })
    }

    #[napi(catch_unwind)]
    pub fn put(&self, env: &Env, slots: Uint32Array, codes: Buffer) -> napi::Result<Promise<()>> {
        self.0
            .write(env, move |catalogue| Ok(catalogue.put(&slots, &codes)?))
    }

    #[napi(catch_unwind)]
    pub fn remove(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<()>> {
        self.0.write(env, move |catalogue| {
            catalogue.remove(&slots);
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn distinct_codes(&self, env: &Env) -> napi::Result<Promise<u32>> {
        self.0
            .read(env, |catalogue| Ok(catalogue.distinct_codes() as u32))
    }

    /// The best phrases of each frame by their codes.
    #[napi(catch_unwind)]
    pub fn search(
        &self,
        env: &Env,
        frames: Float32Array,
        candidates: u32,
        back_off: Option<Float32Array>,
    ) -> napi::Result<Promise<PhraseCandidates>> {
        self.0.read(env, move |catalogue| {
            let found = catalogue.search(&frames, candidates as usize, back_off.as_deref());
            let slots = biasing::union(&found)
                .into_iter()
                .map(|(slot, _)| slot)
                .collect();
            Ok(PhraseCandidates { found, slots })
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}

#[napi]
pub struct PhraseCandidates {
    found: Vec<Vec<biasing::Retrieved>>,
    slots: Vec<u32>,
}

#[napi]
impl PhraseCandidates {
    #[napi(getter, catch_unwind)]
    pub fn slots(&self) -> Vec<u32> {
        self.slots.clone()
    }

    /// The union of each frame's best k, as pairs of a slot and its highest score there. With the
    /// embeddings of `slots`, they are picked by those, and otherwise by their codes.
    #[napi(catch_unwind)]
    pub fn pick(&mut self, frames: &[f32], k: u32, embeddings: &[f32]) -> Float64Array {
        let slots = if embeddings.is_empty() {
            &[]
        } else {
            &self.slots[..]
        };
        biasing::rescore(&mut self.found, frames, slots, embeddings, k as usize);
        let union = biasing::union(&self.found);
        Float64Array::new(
            union
                .iter()
                .flat_map(|&(slot, score)| [f64::from(slot), score])
                .collect(),
        )
    }
}
