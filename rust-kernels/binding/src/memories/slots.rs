//! The slots of a slot memory.

use super::{backend_named, Held};
use crate::error::Failure;
use crate::workers::{Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_memories::slots::{Addresser, Addressing, Gates, Layout, Memory, Norm, Rule, Writes};

#[napi(object, object_to_js = false)]
pub struct SlotLayout {
    pub key_dimension: u32,
    pub value_dimension: u32,
    pub slots: u32,
    #[napi(ts_type = "'features' | 'product-keys' | 'router' | 'ring' | 'keep-best'")]
    pub addressing: String,
    #[napi(ts_type = "'add' | 'delta' | 'blend' | 'overwrite'")]
    pub rule: String,
    #[napi(ts_type = "'weighted' | 'softmax'")]
    pub reader: String,
    #[napi(ts_type = "'l2' | 'sum' | 'none'")]
    pub normalization: String,
    #[napi(ts_type = "'dot' | 'distance'")]
    pub scoring: String,
    pub k: u32,
    pub divisor: f64,
    pub chunk: u32,
    pub adapt_keys: bool,
    pub standardize: bool,
    pub page_slots: u32,
}

impl SlotLayout {
    fn layout(&self) -> Layout {
        let addressing = match (self.addressing.as_str(), self.normalization.as_str()) {
            ("features", "l2") => Addressing::Features(Norm::Length),
            ("features", "sum") => Addressing::Features(Norm::Sum),
            ("features", _) => Addressing::Features(Norm::None),
            ("product-keys", _) => Addressing::ProductKeys {
                by_distance: self.scoring == "distance",
            },
            ("router", _) => Addressing::Router {
                divisor: self.divisor,
            },
            ("ring", _) => Addressing::Ring,
            _ => Addressing::KeepBest,
        };
        Layout {
            addresser: Addresser {
                addressing,
                dimension: self.key_dimension as usize,
                slots: self.slots as usize,
            },
            values: self.value_dimension as usize,
            rule: match self.rule.as_str() {
                "add" => Rule::Add,
                "delta" => Rule::Delta,
                "blend" => Rule::Blend,
                _ => Rule::Overwrite,
            },
            holds_keys: self.reader == "softmax",
            k: self.k as usize,
            chunk: self.chunk as usize,
            adapts_keys: self.adapt_keys,
            standardizes: self.standardize,
            page_slots: self.page_slots as usize,
        }
    }
}

#[napi(catch_unwind)]
pub fn first_slot_weights(
    env: &Env,
    workers: &Workers,
    simd: String,
    given: SlotLayout,
    seed: u32,
    sample: Float32Array,
) -> napi::Result<Promise<Float32Array>> {
    let (backend, addresser) = (backend_named(&simd)?, given.layout().addresser);
    workers.pools()?.background.run(env, move || {
        Ok(Float32Array::new(addresser.first_weights(
            backend,
            seed.into(),
            &sample,
        )))
    })
}

#[napi(object, object_to_js = false)]
pub struct SlotWrites {
    pub keys: Float32Array,
    pub values: Float32Array,
    pub logits: Float32Array,
    pub beta: Float32Array,
    pub decay: Float32Array,
    pub log_decay: Float32Array,
}

#[napi(object, object_from_js = false)]
pub struct SlotChanges {
    pub pages: Uint32Array,
    pub values: Float32Array,
}

#[napi]
pub struct Slots(Held<Memory>);

#[napi]
impl Slots {
    #[napi(constructor, catch_unwind)]
    pub fn new(workers: &Workers, given: SlotLayout, weights: &[f32]) -> napi::Result<Self> {
        Ok(Self(Held::new(
            workers,
            Memory::new(given.layout(), weights.to_vec()).map_err(Failure::from)?,
        )?))
    }

    #[napi(catch_unwind)]
    pub fn load(&self, env: &Env, pages: Uint32Array, bytes: Buffer) -> napi::Result<Promise<()>> {
        self.0
            .write(env, move |memory| Ok(memory.load(&pages, &bytes)?))
    }

    /// Gives nothing if a value would outgrow `limit`. Otherwise `settle` must follow.
    #[napi(catch_unwind)]
    pub fn write(
        &self,
        env: &Env,
        given: SlotWrites,
        written: f64,
        limit: f64,
    ) -> napi::Result<Promise<Option<SlotChanges>>> {
        self.0.write(env, move |memory| {
            let gates = Gates {
                beta: &given.beta,
                decay: &given.decay,
                log_decay: &given.log_decay,
            };
            let writes = Writes {
                keys: &given.keys,
                values: &given.values,
                logits: &given.logits,
                gates,
                written: written as u64,
            };
            let changes = memory
                .write(&writes, limit as f32)
                .then(|| memory.changes());
            Ok(changes.map(|(pages, values)| SlotChanges {
                pages: Uint32Array::new(pages),
                values: Float32Array::new(values),
            }))
        })
    }

    #[napi(catch_unwind)]
    pub fn settle(&self, env: &Env, keeps: bool) -> napi::Result<Promise<()>> {
        self.0.write(env, move |memory| {
            memory.settle(keeps);
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn read(
        &self,
        env: &Env,
        queries: Float32Array,
        k: u32,
        scale: f64,
        masks_empty: bool,
    ) -> napi::Result<Promise<Float32Array>> {
        self.0.read(env, move |memory| {
            Ok(Float32Array::new(memory.read(
                &queries,
                k as usize,
                scale,
                masks_empty,
            )))
        })
    }

    #[napi(catch_unwind)]
    pub fn rows(&self, env: &Env) -> napi::Result<Promise<Float32Array>> {
        self.0
            .read(env, |memory| Ok(Float32Array::new(memory.rows.clone())))
    }

    #[napi(catch_unwind)]
    pub fn weights(&self, env: &Env) -> napi::Result<Promise<Float32Array>> {
        self.0
            .read(env, |memory| Ok(Float32Array::new(memory.weights.clone())))
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
