//! The codec and the cache of an embedding table.

use super::{backend_named, Held};
use crate::error::Failure;
use crate::workers::{Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, Float64Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_memories::tables::{self, Cache, Choice, Codec, Likeness, LinkModel, Mixing, Ranking};
use nearlist_simd::Backend;
use std::sync::{Arc, Mutex};

#[napi(object, object_to_js = false)]
pub struct TableLayout {
    pub dimension: u32,
    pub sub_rows: u32,
    #[napi(ts_type = "'f32' | 'f16' | 'int8' | 'pq'")]
    pub codec: String,
    pub codebooks: u32,
    pub bits: u32,
    pub cache_bytes: f64,
}

#[napi(catch_unwind)]
pub fn train_table_codebooks(
    env: &Env,
    workers: &Workers,
    simd: String,
    layout: TableLayout,
    rows: Float32Array,
) -> napi::Result<Promise<Buffer>> {
    let (backend, [dimension, codebooks, bits]) = (
        backend_named(&simd)?,
        [layout.dimension, layout.codebooks, layout.bits].map(|count| count as usize),
    );
    workers.pools()?.background.run(env, move || {
        Ok(Codec::train(backend, &rows, dimension, codebooks, bits).into())
    })
}

/// Sub-rows are mixed by `logits` and `k`, or by `subRows` and `weights`. What is not wanted is empty.
#[napi(object, object_to_js = false)]
pub struct RowMixing {
    pub sub_rows: Uint32Array,
    pub weights: Float32Array,
    pub logits: Float32Array,
    pub k: u32,
    pub epsilon: Option<f64>,
    pub scale: Float32Array,
    pub bias: Float32Array,
}

#[napi]
pub struct Gathering(Arc<Mutex<tables::Gathering>>);

#[napi]
impl Gathering {
    /// The encoded ids of the rows to fetch.
    #[napi(getter, catch_unwind)]
    pub fn missing(&self) -> napi::Result<Buffer> {
        Ok(self.0.lock().map_err(Failure::from)?.missing.clone().into())
    }
}

#[napi(object, object_to_js = false)]
pub struct LinkRequest {
    #[napi(ts_type = "'TransE' | 'DistMult' | 'ComplEx' | 'RotatE'")]
    pub model: String,
    pub finds_head: bool,
    pub norm: u32,
    pub relations: Float32Array,
    pub k: u32,
    pub excluded: Buffer,
    pub excluded_counts: Uint32Array,
}

#[napi(object, object_from_js = false)]
pub struct RankedLinks {
    pub counts: Vec<u32>,
    pub ids: Buffer,
    pub scores: Float64Array,
}

#[napi]
pub struct LinkRanking(Arc<Mutex<Ranking>>);

struct State {
    backend: Backend,
    dimension: usize,
    sub_rows: usize,
    codec: Codec,
    cache: Mutex<Cache>,
}

impl State {
    fn row_bytes(&self) -> usize {
        self.sub_rows * self.codec.row_bytes(self.dimension)
    }
}

#[napi]
pub struct TableRows(Held<State>);

#[napi]
impl TableRows {
    /// `codebooks` is for PQ alone.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        workers: &Workers,
        simd: String,
        layout: TableLayout,
        codebooks: &[u8],
    ) -> napi::Result<Self> {
        let dimension = layout.dimension as usize;
        let codec = match layout.codec.as_str() {
            "f32" => Codec::F32,
            "f16" => Codec::F16,
            "int8" => Codec::Int8,
            _ => {
                Codec::product(codebooks, dimension, layout.bits as usize).map_err(Failure::from)?
            }
        };
        let (sub_rows, cache) = (
            layout.sub_rows as usize,
            Mutex::new(Cache::new(layout.cache_bytes as usize)),
        );
        Ok(Self(Held::new(
            workers,
            State {
                backend: backend_named(&simd)?,
                dimension,
                sub_rows,
                codec,
                cache,
            },
        )?))
    }

    #[napi(getter, catch_unwind)]
    pub fn row_bytes(&self) -> napi::Result<u32> {
        self.0.now(|state| state.row_bytes() as u32)
    }

    #[napi(catch_unwind)]
    pub fn cached_bytes(&self, env: &Env) -> napi::Result<Promise<f64>> {
        self.0
            .read(env, |state| Ok(state.cache.lock()?.bytes as f64))
    }

    #[napi(catch_unwind)]
    pub fn encode(&self, env: &Env, rows: Float32Array) -> napi::Result<Promise<Buffer>> {
        self.0.read(env, move |state| {
            Ok(state
                .codec
                .encode(state.backend, &rows, state.dimension)
                .into())
        })
    }

    #[napi(catch_unwind)]
    pub fn forget(&self, env: &Env, ids: Buffer) -> napi::Result<Promise<()>> {
        self.0
            .read(env, move |state| Ok(state.cache.lock()?.forget(&ids)?))
    }

    #[napi(catch_unwind)]
    pub fn begin(&self, env: &Env, ids: Buffer) -> napi::Result<Promise<Gathering>> {
        self.0.read(env, move |state| {
            Ok(Gathering(Arc::new(Mutex::new(
                state.cache.lock()?.begin(&ids)?,
            ))))
        })
    }

    /// Caches the missing rows, and gives every row mixed. With no mixing, it gives nothing.
    #[napi(catch_unwind)]
    pub fn finish(
        &self,
        env: &Env,
        gathering: &Gathering,
        fetched: Buffer,
        given: Option<RowMixing>,
    ) -> napi::Result<Promise<Float32Array>> {
        let gathering = gathering.0.clone();
        self.0.read(env, move |state| {
            // Taken out, so that its rows are let go without waiting for the garbage collector.
            let mut gathering = std::mem::take(&mut *gathering.lock()?);
            state
                .cache
                .lock()?
                .complete(&mut gathering, &fetched, state.row_bytes())?;
            let Some(given) = given else {
                return Ok(Float32Array::new(Vec::new()));
            };
            let choice = match (given.logits.is_empty(), given.weights.is_empty()) {
                (false, _) => Choice::Routed {
                    logits: &given.logits,
                    k: given.k as usize,
                },
                (_, false) => Choice::Weighted {
                    sub_rows: &given.sub_rows,
                    weights: &given.weights,
                },
                _ => Choice::Each,
            };
            let mixing = Mixing {
                dimension: state.dimension,
                sub_rows: state.sub_rows,
                choice,
                epsilon: given.epsilon,
                scale: &given.scale,
                bias: &given.bias,
            };
            Ok(Float32Array::new(mixing.apply(&state.codec, &gathering)))
        })
    }

    #[napi(catch_unwind)]
    pub fn begin_links(
        &self,
        env: &Env,
        entities: Float32Array,
        given: LinkRequest,
    ) -> napi::Result<Promise<LinkRanking>> {
        self.0.read(env, move |state| {
            let (model, likeness) = match (given.model.as_str(), given.norm) {
                ("TransE", 1) => (LinkModel::Translation, Likeness::Manhattan),
                ("TransE", _) => (LinkModel::Translation, Likeness::Euclidean),
                ("DistMult", _) => (LinkModel::RealProduct, Likeness::InnerProduct),
                ("ComplEx", _) => (LinkModel::ComplexProduct, Likeness::InnerProduct),
                (_, 1) => (LinkModel::ComplexProduct, Likeness::Moduli),
                _ => (LinkModel::ComplexProduct, Likeness::Euclidean),
            };
            let queries = tables::link_queries(
                model,
                given.finds_head,
                &entities,
                &given.relations,
                state.dimension,
            );
            let ranking = Ranking::new(
                state.backend,
                likeness,
                &queries,
                given.k as usize,
                &given.excluded,
                &given.excluded_counts,
            )?;
            Ok(LinkRanking(Arc::new(Mutex::new(ranking))))
        })
    }

    /// The calls on one ranking must come one at a time.
    #[napi(catch_unwind)]
    pub fn offer_links(
        &self,
        env: &Env,
        ranking: &LinkRanking,
        ids: Buffer,
        rows: Buffer,
    ) -> napi::Result<Promise<()>> {
        let ranking = ranking.0.clone();
        self.0.read(env, move |state| {
            Ok(ranking.lock()?.offer(&ids, &rows, &state.codec)?)
        })
    }

    #[napi(catch_unwind)]
    pub fn finish_links(
        &self,
        env: &Env,
        ranking: &LinkRanking,
    ) -> napi::Result<Promise<RankedLinks>> {
        let ranking = ranking.0.clone();
        self.0.read(env, move |_| {
            let (counts, ids, scores) = ranking.lock()?.finish();
            Ok(RankedLinks {
                counts,
                ids: ids.into(),
                scores: Float64Array::new(scores),
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
