//! The steps of building an index. The engine feeds each its pages, one call at a time.

use crate::calibration::{measure, Measurements};
use crate::error::{Failure, Outcome};
use crate::exact::ExactSearch;
use crate::search::Selection;
use crate::table::{precision, Counts, Shared, Table};
use crate::workers::{Control, Pool, Promise};
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::calibration::{Subject, TRUTH_DEPTH};
use nearlist_index::draft::Draft;
use nearlist_index::model::{self, Model, QuantizerKind};
use nearlist_index::sample::Sample;
use nearlist_index::table::Bitmap;
use std::sync::{Arc, Mutex};

#[napi(object, object_to_js = false)]
pub struct TrainingOptions {
    pub lists: u32,
    pub quantizer: Option<String>,
    pub codebooks: Option<u32>,
    pub norm_codebooks: u32,
    pub bits: u32,
    pub anisotropy: f64,
    pub router: String,
    pub rerank: String,
}

#[napi(object, object_from_js = false)]
pub struct Trained {
    pub model: Buffer,
    pub lists: u32,
    pub codebooks: u32,
    pub code_bytes: u32,
    /// How many coordinates are left for routing and codes.
    pub kept_dimension: u32,
    pub rotated: bool,
    pub quantization_error: f64,
    pub norm_error: f64,
}

#[napi(object, object_from_js = false)]
pub struct Chunks {
    /// The chunks end to end.
    pub bytes: Buffer,
    pub lists: Vec<u32>,
    pub ends: Vec<u32>,
    /// Over all the rows encoded so far.
    pub distance_sum: f64,
    pub strays: u32,
}

#[derive(Default)]
struct Steps {
    sample: Option<Sample>,
    draft: Option<Draft>,
}

fn step<T>(state: Option<T>) -> Outcome<T> {
    state.ok_or_else(|| Failure::internal("the steps of a build came out of order"))
}

fn live_slots(shared: &Shared) -> Outcome<Bitmap> {
    shared.read(|state| Ok(state.contents.live.clone()))
}

#[napi]
pub struct Build {
    shared: Shared,
    pool: Pool,
    steps: Arc<Mutex<Option<Steps>>>,
}

#[napi]
impl Build {
    #[napi(constructor, catch_unwind)]
    pub fn new(table: &Table) -> napi::Result<Self> {
        let steps = Arc::new(Mutex::new(Some(Steps::default())));
        Ok(Self {
            shared: table.shared.clone(),
            pool: table.pools()?.background.clone(),
            steps,
        })
    }

    /// Chooses which of the selected rows to train and to calibrate on.
    #[napi(catch_unwind)]
    pub fn choose(
        &self,
        env: &Env,
        selection: &Selection,
        training_rows: u32,
        queries: u32,
    ) -> napi::Result<Promise<()>> {
        let (shared, rows) = (self.shared.clone(), selection.rows()?);
        self.pool.run_on(env, &self.steps, move |steps| {
            let space = shared.read(|state| Ok(state.contents.space))?;
            steps.sample = Some(Sample::new(
                space,
                &rows.slots,
                training_rows as usize,
                queries as usize,
            ));
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn sample(&self, env: &Env, pages: Buffer) -> napi::Result<Promise<()>> {
        self.pool.run_on(env, &self.steps, move |steps| {
            Ok(step(steps.sample.as_mut())?.offer(&pages)?)
        })
    }

    #[napi(catch_unwind)]
    pub fn train(
        &self,
        env: &Env,
        options: TrainingOptions,
        control: &Control,
    ) -> napi::Result<Promise<Trained>> {
        let (shared, progress) = (self.shared.clone(), control.progress.clone());
        self.pool.run_on(env, &self.steps, move |steps| {
            let space = shared.read(|state| Ok(state.contents.space))?;
            let training = model::TrainingOptions {
                lists: options.lists as usize,
                quantizer: match options.quantizer.as_deref() {
                    Some("pq") => QuantizerKind::Product,
                    Some("opq") => QuantizerKind::Optimized,
                    Some("rq") => QuantizerKind::Residual,
                    Some("aq") => QuantizerKind::Additive,
                    _ => QuantizerKind::Automatic,
                },
                codebooks: options
                    .codebooks
                    .map(|count| (count - options.norm_codebooks) as usize),
                norm_codebooks: options.norm_codebooks as usize,
                anisotropy: options.anisotropy as f32,
                multi_index: options.router == "multi-index",
                bits: options.bits as usize,
                strays: options.rerank != "none",
            };
            let rows = std::mem::take(&mut step(steps.sample.as_mut())?.training);
            let model = Arc::new(Model::new(
                space,
                model::train(space, &rows, &training, &progress)?,
            ));
            steps.draft = Some(Draft::new(model.clone(), precision(&options.rerank)));
            Ok(Trained {
                model: model.values.to_bytes().into(),
                lists: model.lists() as u32,
                codebooks: model.codebooks() as u32,
                code_bytes: model.code_bytes() as u32,
                kept_dimension: model.projection.dimension as u32,
                rotated: model.projection.is_rotated(),
                quantization_error: model.values.quantization_error.into(),
                norm_error: model.values.norm_error.into(),
            })
        })
    }

    /// Starts the exact search that calibration needs: for `queries`, or else for the sampled rows.
    #[napi(catch_unwind)]
    pub fn start_truth(
        &self,
        table: &Table,
        selection: &Selection,
        queries: Option<&[f32]>,
    ) -> napi::Result<ExactSearch> {
        let prepared = match queries {
            Some(queries) => nearlist_index::page::Rows {
                slots: Vec::new(),
                values: queries.to_vec(),
            }
            .prepared(&table.space),
            None => {
                let mut steps = self.steps.lock().map_err(Failure::from)?;
                step(steps.as_mut().and_then(|steps| steps.sample.take()))?.queries
            }
        };
        Ok(ExactSearch::start(
            table,
            &self.pool,
            prepared,
            TRUTH_DEPTH,
            selection,
        )?)
    }

    /// Encodes the rows of `pages` that come next, up to slot `end`.
    #[napi(catch_unwind)]
    pub fn encode(&self, env: &Env, pages: Buffer, end: u32) -> napi::Result<Promise<()>> {
        self.pool.run_on(env, &self.steps, move |steps| {
            Ok(step(steps.draft.as_mut())?.add(&pages, end)?)
        })
    }

    /// Gives about `limit` bytes of the encoded rows to store, or none when all have been taken.
    #[napi(catch_unwind)]
    pub fn take_chunks(&self, env: &Env, limit: u32) -> napi::Result<Promise<Chunks>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_mut())?;
            let (mut bytes, mut lists, mut ends) = (Vec::new(), Vec::new(), Vec::new());
            for (list, chunk) in draft.take_chunks(limit as usize, &live_slots(&shared)?)? {
                bytes.extend(chunk);
                lists.push(list);
                ends.push(bytes.len() as u32);
            }
            let (distance_sum, strays) = (draft.distance_sum, draft.index.strays.len() as u32);
            Ok(Chunks {
                bytes: bytes.into(),
                lists,
                ends,
                distance_sum,
                strays,
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn calibrate(
        &self,
        env: &Env,
        truth: &ExactSearch,
        control: &Control,
    ) -> napi::Result<Promise<Measurements>> {
        let (truth, progress) = (truth.state.clone(), control.progress.clone());
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_ref())?;
            let (index, live) = (&draft.index, &draft.index.slots());
            let subject = Subject {
                index,
                learned: &index.learned,
                live,
                rows: draft.rows.as_ref(),
            };
            let mut truth = truth.lock()?.take().ok_or_else(Failure::closed)?;
            let hits = truth.search.finish();
            measure(
                &subject,
                truth.search.queries(),
                &truth.own_slots,
                &hits,
                &progress,
            )
        })
    }

    /// Puts the draft, which must have every slot, in the place of the table's index.
    #[napi(catch_unwind)]
    pub fn install(&self, env: &Env) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.take())?;
            // The old index is freed after the lock has been let go.
            let (counts, _old) = shared.write(|state| {
                let contents = &mut state.contents;
                let old = (
                    contents.index.replace(draft.index),
                    std::mem::replace(&mut contents.rows, draft.rows),
                );
                contents.shortlists = None;
                state.epoch += 1;
                Ok((state.counts(), old))
            })?;
            Ok(counts)
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&self, env: &Env) -> napi::Result<Promise<()>> {
        self.pool.free(env, &self.steps)
    }
}
