//! The rows of an attention memory, and reads of them.

use super::{backend_named, Held};
use crate::sparse::SparseMatrix;
use crate::workers::{Control, Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, Float64Array, Uint32Array, Uint8Array};
use napi::Env;
use napi_derive::napi;
use nearlist_memories::attention::{
    self, Keys, Limits, Queries, Reading, Request, Select, Sequence, Shape, Tail, Training, Work,
};
use std::sync::{Arc, Mutex};

#[napi(object, object_to_js = false)]
pub struct AttentionShape {
    pub key_dimension: u32,
    pub value_dimension: u32,
    /// 0 if rows are routed by their keys.
    pub routing_dimension: u32,
    pub block_size: u32,
    pub sparse: bool,
}

/// Keys or queries: dense ones, or else sparse ones. `routing` is empty unless it is separate.
#[napi(object, object_to_js = false)]
pub struct AttentionVectors {
    pub dense: Float32Array,
    pub sparse: Option<SparseMatrix>,
    pub routing: Float32Array,
}

impl AttentionVectors {
    fn routes(&self) -> &[f32] {
        if self.routing.is_empty() {
            &self.dense
        } else {
            &self.routing
        }
    }

    fn queries(&self) -> Queries<'_> {
        self.sparse
            .as_ref()
            .map_or(Queries::Dense(&self.dense, self.routes()), |rows| {
                Queries::Sparse(rows.rows())
            })
    }
}

#[napi(object, object_to_js = false)]
pub struct AttentionRequest {
    pub scale: f64,
    pub prefix: u32,
    pub recent: u32,
    #[napi(ts_type = "'all' | 'mean' | 'bound' | 'centroid' | 'router' | 'votes'")]
    pub select: String,
    /// Of blocks or lists, or else the k, keep and span of votes.
    pub counts: Vec<u32>,
    pub skip: f64,
    pub skip_by_length: bool,
    #[napi(ts_type = "'drop' | 'monopole' | 'dipole'")]
    pub tail: String,
    pub sufficient: f64,
    pub reports_rows: bool,
    pub ends: Uint32Array,
    pub gates: Uint8Array,
}

impl AttentionRequest {
    fn parts(&self) -> (Request, Limits<'_>) {
        let (select, count) = (self.select.as_str(), |at: usize| self.counts[at] as usize);
        let request = Request {
            scale: self.scale,
            prefix: self.prefix as usize,
            recent: self.recent as usize,
            select: match select {
                "mean" | "bound" => Select::Blocks {
                    count: count(0),
                    by_bound: select == "bound",
                },
                "centroid" | "router" => Select::Lists {
                    count: count(0),
                    by_router: select == "router",
                },
                "votes" => Select::Votes {
                    k: count(0),
                    keep: count(1),
                    span: count(2),
                },
                _ => Select::All,
            },
            skip: self.skip,
            skip_by_length: self.skip_by_length,
            tail: match self.tail.as_str() {
                "monopole" => Tail::Monopole,
                "dipole" => Tail::Dipole,
                _ => Tail::Drop,
            },
            sufficient: self.sufficient,
            reports_rows: self.reports_rows,
        };
        (
            request,
            Limits {
                ends: &self.ends,
                gates: &self.gates,
            },
        )
    }
}

/// The answers, and then the revisions of earlier ones.
#[napi(object, object_from_js = false)]
pub struct AttentionAnswers {
    /// For each: the whole output, and that of its exact part.
    pub outputs: Float32Array,
    /// For each: the log-sum-exp of the whole and of the exact part, the bound on missed mass, 1 if it
    /// read beyond its window, and how many of `rows` are its own.
    pub numbers: Float64Array,
    pub rows: Uint32Array,
    /// For each revision, its step and its position there.
    pub origins: Vec<u32>,
    pub keys_read: f64,
    pub values_read: f64,
    pub products: f64,
}

impl AttentionAnswers {
    fn new(readings: &[Reading], revisions: &[((u32, u32), Reading)], work: Work) -> Self {
        let all = || {
            readings
                .iter()
                .chain(revisions.iter().map(|(_, reading)| reading))
        };
        let outputs =
            all().flat_map(|reading| reading.whole.output.iter().chain(&reading.exact.output));
        let numbers = all().flat_map(|reading| {
            let Reading {
                whole,
                exact,
                missed_mass_bound,
                is_open,
                rows,
                ..
            } = reading;
            [
                whole.log_sum_exp,
                exact.log_sum_exp,
                *missed_mass_bound,
                f64::from(*is_open),
                rows.len() as f64,
            ]
        });
        Self {
            outputs: Float32Array::new(outputs.map(|&value| value as f32).collect()),
            numbers: Float64Array::new(numbers.collect()),
            rows: Uint32Array::new(all().flat_map(|reading| &reading.rows).copied().collect()),
            origins: revisions
                .iter()
                .flat_map(|&((step, at), _)| [step, at])
                .collect(),
            keys_read: work.keys as f64,
            values_read: work.values as f64,
            products: work.products as f64,
        }
    }
}

#[napi]
pub struct AttentionStream {
    retained: Arc<Mutex<attention::Stream>>,
    window: u32,
}

#[napi]
impl AttentionStream {
    #[napi(constructor, catch_unwind)]
    pub fn new(window: u32) -> Self {
        Self {
            retained: Arc::default(),
            window,
        }
    }
}

#[napi(object, object_to_js = false)]
pub struct ListTraining {
    pub lists: u32,
    pub sample: AttentionVectors,
    pub scale: f64,
    pub with_router: bool,
    pub query_clusters: u32,
    pub prefix: u32,
    pub recent: u32,
}

#[napi(object, object_from_js = false)]
pub struct TrainedLists {
    pub model: Buffer,
    pub assigned: Uint32Array,
    pub has_router: bool,
}

#[napi]
pub struct AttentionRows(Held<Sequence>);

#[napi]
impl AttentionRows {
    #[napi(constructor, catch_unwind)]
    pub fn new(workers: &Workers, simd: String, given: AttentionShape) -> napi::Result<Self> {
        let shape = Shape {
            keys: given.key_dimension as usize,
            values: given.value_dimension as usize,
            routing: given.routing_dimension as usize,
            block: given.block_size as usize,
            is_sparse: given.sparse,
        };
        Ok(Self(Held::new(
            workers,
            Sequence::new(backend_named(&simd)?, shape),
        )?))
    }

    #[napi(catch_unwind)]
    pub fn memory_bytes(&self, env: &Env) -> napi::Result<Promise<f64>> {
        self.0
            .read(env, |sequence| Ok(sequence.memory_bytes() as f64))
    }

    /// Makes room for rows, and gives the list of each if there are lists.
    #[napi(catch_unwind)]
    pub fn prepare(
        &self,
        env: &Env,
        keys: AttentionVectors,
        rows: u32,
    ) -> napi::Result<Promise<Uint32Array>> {
        self.0.write(env, move |sequence| {
            sequence.reserve(rows as usize)?;
            Ok(Uint32Array::new(sequence.assign(keys.routes())))
        })
    }

    #[napi(catch_unwind)]
    pub fn append(
        &self,
        env: &Env,
        keys: AttentionVectors,
        values: Float32Array,
        assigned: Uint32Array,
    ) -> napi::Result<Promise<()>> {
        self.0.write(env, move |sequence| {
            let own = keys
                .sparse
                .as_ref()
                .map_or(Keys::Dense(&keys.dense), |rows| Keys::Sparse(rows.rows()));
            Ok(sequence.append(own, &values, &keys.routing, &assigned)?)
        })
    }

    #[napi(catch_unwind)]
    pub fn truncate(&self, env: &Env, rows: u32) -> napi::Result<Promise<()>> {
        self.0.write(env, move |sequence| {
            sequence.truncate(rows as usize);
            Ok(())
        })
    }

    /// The keys of some rows, or else their values.
    #[napi(catch_unwind)]
    pub fn gather(
        &self,
        env: &Env,
        rows: Uint32Array,
        of_keys: bool,
    ) -> napi::Result<Promise<Float32Array>> {
        let part = if of_keys {
            Sequence::key
        } else {
            Sequence::value
        };
        self.0.read(env, move |sequence| {
            Ok(Float32Array::new(
                rows.iter()
                    .flat_map(|&row| part(sequence, row as usize))
                    .copied()
                    .collect(),
            ))
        })
    }

    #[napi(catch_unwind)]
    pub fn train_lists(
        &self,
        env: &Env,
        given: ListTraining,
        control: &Control,
    ) -> napi::Result<Promise<TrainedLists>> {
        let progress = control.progress.clone();
        self.0.read_in_background(env, move |sequence| {
            let training = Training {
                lists: given.lists as usize,
                queries: &given.sample.dense,
                routes: given.sample.routes(),
                scale: given.scale as f32,
                with_router: given.with_router,
                query_centres: given.query_clusters as usize,
                prefix: given.prefix as usize,
                recent: given.recent as usize,
            };
            let (model, assigned, has_router) = sequence.train_lists(&training, &progress)?;
            Ok(TrainedLists {
                model: model.into(),
                assigned: Uint32Array::new(assigned),
                has_router,
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn set_lists(
        &self,
        env: &Env,
        model: Buffer,
        assigned: Uint32Array,
    ) -> napi::Result<Promise<()>> {
        self.0.write(env, move |sequence| {
            Ok(sequence.set_lists(&model, &assigned)?)
        })
    }

    /// The calls of one stream must come one at a time.
    #[napi(catch_unwind)]
    pub fn attend(
        &self,
        env: &Env,
        queries: AttentionVectors,
        given: AttentionRequest,
        control: &Control,
        stream: Option<&AttentionStream>,
    ) -> napi::Result<Promise<AttentionAnswers>> {
        let (progress, stream) = (
            control.progress.clone(),
            stream.map(|stream| (stream.retained.clone(), stream.window)),
        );
        self.0.read(env, move |sequence| {
            let (request, limits) = given.parts();
            let (readings, mut work) = sequence.attend(
                &request,
                queries.queries(),
                limits,
                stream.is_some(),
                &progress,
            )?;
            let revisions = match stream {
                Some((retained, window)) => retained
                    .lock()?
                    .advance(sequence, &request, window, &readings, &mut work),
                None => Vec::new(),
            };
            Ok(AttentionAnswers::new(&readings, &revisions, work))
        })
    }

    #[napi(catch_unwind)]
    pub fn skip_threshold(
        &self,
        env: &Env,
        queries: AttentionVectors,
        given: AttentionRequest,
        share: f64,
        control: &Control,
    ) -> napi::Result<Promise<Option<f64>>> {
        let progress = control.progress.clone();
        self.0.read_in_background(env, move |sequence| {
            let (request, limits) = given.parts();
            Ok(sequence.skip_threshold(&request, queries.queries(), limits, share, &progress)?)
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
