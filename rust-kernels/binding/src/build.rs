//! The steps of building a generation of an index. The engine takes them one call at a time.

use crate::error::{Failure, Outcome};
use crate::files::{spill_lists, NewFile};
use crate::filter::Selection;
use crate::table::{index_of, row_store_for, Counts, Shared, Table};
use crate::workers::{Control, Pool, Promise};
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::draft::{Draft, Snapshot};
use nearlist_index::index::Index;
use nearlist_index::model::{self, Model, QuantizerKind};
use nearlist_index::online::{Cells, OnlineState, Tally};
use nearlist_index::revision::Revision;
use nearlist_index::sample::Sample;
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
    pub online: bool,
    pub store_vectors: bool,
}

#[napi(object, object_from_js = false)]
pub struct Trained {
    pub model: Buffer,
    pub lists: u32,
    pub codebooks: u32,
    pub code_bytes: u32,
    pub entry_bytes: u32,
    /// How many coordinates are left for routing and codes.
    pub kept_dimension: u32,
    pub rotated: bool,
    pub quantization_error: f64,
    pub norm_error: f64,
}

/// What a draft is to be stored with, once it has every row.
#[napi(object, object_from_js = false)]
pub struct Sealed {
    pub entries: u32,
    /// Of the rows that were encoded: those that were there at the start, and the later ones.
    pub remoteness_sum: f64,
    pub later_remoteness_sum: f64,
    /// The state of online PQ, or nothing without it.
    pub online: Buffer,
}

#[derive(Default)]
pub struct Steps {
    /// Until a draft or a revision takes it.
    pub snapshot: Option<Snapshot>,
    pub sample: Option<Sample>,
    pub revision: Option<Revision>,
    pub draft: Option<Draft>,
    /// In a revision under online PQ: the cells, and the pending rows that they have taken in.
    pub online: Option<OnlineState>,
}

pub fn step<T>(state: Option<T>) -> Outcome<T> {
    state.ok_or_else(|| Failure::internal("the steps of a build came out of order"))
}

#[napi]
pub struct Build {
    pub(crate) shared: Shared,
    pub(crate) pool: Pool,
    pub(crate) steps: Arc<Mutex<Option<Steps>>>,
}

#[napi]
impl Build {
    /// Starts from the selected rows, which are the live ones among the first `slots`.
    #[napi(constructor, catch_unwind)]
    pub fn new(table: &Table, selection: &Selection, slots: u32) -> napi::Result<Self> {
        let live = selection.bitmap()?.clone();
        let steps = Steps {
            snapshot: Some(Snapshot { slots, live }),
            ..Steps::default()
        };
        Ok(Self {
            shared: table.shared.clone(),
            pool: table.pools()?.background.clone(),
            steps: Arc::new(Mutex::new(Some(steps))),
        })
    }

    /// Reads rows to calibrate on, and rows to train on: in a revision, among the new strays and the
    /// lists to be `split`.
    #[napi(catch_unwind)]
    pub fn sample(
        &self,
        env: &Env,
        training_rows: u32,
        queries: u32,
        split: Vec<u32>,
        control: &Control,
    ) -> napi::Result<Promise<()>> {
        let shared = self.shared.clone();
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let table = shared.snapshot()?;
            let (live, pool) = match &steps.revision {
                Some(revision) => (&revision.snapshot.live, &revision.pool(&split)),
                None => (
                    &step(steps.snapshot.as_ref())?.live,
                    &step(steps.snapshot.as_ref())?.live,
                ),
            };
            let source = (&table.space, &*table.segments);
            let counts = (training_rows as usize, queries as usize);
            let sample = Sample::draw(source, live, pool, counts, &progress)?;
            steps.sample = Some(sample);
            Ok(())
        })
    }

    /// Some of its steps take seconds and cannot stop, so it holds no lock while it works. A caller
    /// that has cancelled it can free the build without waiting for it.
    #[napi(catch_unwind)]
    pub fn train(
        &self,
        env: &Env,
        options: TrainingOptions,
        control: &Control,
    ) -> napi::Result<Promise<Trained>> {
        let shared = self.shared.clone();
        let progress = control.progress.clone();
        let steps = self.steps.clone();
        self.pool.run(env, move || {
            let (space, device) = shared.read(|state| Ok((state.contents.space, state.device)))?;
            let training = model::TrainingOptions {
                lists: options.lists as usize,
                quantizer: match options.quantizer.as_deref() {
                    Some("pq") => QuantizerKind::Product,
                    Some("opq") => QuantizerKind::Optimized,
                    Some("rq") => QuantizerKind::Residual,
                    Some("aq") => QuantizerKind::Additive,
                    Some(other) => return Err(Failure::unknown("quantizer", other)),
                    None => QuantizerKind::Automatic,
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
            let mut sample = steps.lock()?;
            let held = sample.as_mut().ok_or_else(Failure::closed)?;
            let rows = std::mem::take(&mut step(held.sample.as_mut())?.training);
            drop(sample);
            let values = model::train_on(device, space, &rows, &training, &progress)?;
            let model = Arc::new(Model::new(space, values).on(device));
            let mut steps = steps.lock()?;
            let steps = steps.as_mut().ok_or_else(Failure::closed)?;
            let snapshot = step(steps.snapshot.take())?;
            let index = Index::new(model.clone(), snapshot.slots);
            let all = snapshot.live.clone();
            let draft = steps.draft.insert(Draft::new(index, snapshot, all));
            // The first epoch reads the vectors of later rows, if they are kept.
            let tallied_slots = if options.store_vectors {
                draft.snapshot.slots
            } else {
                u32::MAX
            };
            let codebooks = model.values.moving_codebooks().filter(|_| options.online);
            draft.tally = codebooks.map(|codebooks| (Tally::new(&codebooks), tallied_slots));
            Ok(Trained {
                model: model.values.to_bytes().into(),
                lists: model.lists() as u32,
                codebooks: model.codebooks() as u32,
                code_bytes: model.code_bytes() as u32,
                entry_bytes: model.entry_bytes() as u32,
                kept_dimension: model.projection.dimension as u32,
                rotated: model.projection.is_rotated(),
                quantization_error: model.values.quantization_error.into(),
                norm_error: model.values.norm_error.into(),
            })
        })
    }

    /// Takes in the rows from slot `first` up to `end`. Gives the bytes that wait for `take_chunks`.
    #[napi(catch_unwind)]
    pub fn encode(&self, env: &Env, first: u32, end: u32) -> napi::Result<Promise<f64>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let segments = shared.read(|state| Ok(state.contents.segments.clone()))?;
            let draft = step(steps.draft.as_mut())?;
            draft.take_rows(&segments, first..end)?;
            Ok(draft.pending_bytes as f64)
        })
    }

    /// Moves the lists that are in memory to a temporary file.
    #[napi(catch_unwind)]
    pub fn spill_lists(&self, env: &Env, file: NewFile) -> napi::Result<Promise<()>> {
        self.pool.run_on(env, &self.steps, move |steps| {
            spill_lists(&mut step(steps.draft.as_mut())?.index, file)
        })
    }

    /// Gives about `limit` bytes of runs to store as chunks, or none when all have been taken.
    #[napi(catch_unwind)]
    pub fn take_chunks(&self, env: &Env, limit: u32) -> napi::Result<Promise<Buffer>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_mut())?;
            let (table, most_bytes) =
                shared.read(|state| Ok((state.contents.snapshot(), state.provisional_bytes)))?;
            let now = Snapshot {
                slots: table.slots(),
                live: table.live,
            };
            let runs = draft.take_chunks(limit as usize, &now)?;
            draft.place_strays(&table.segments, most_bytes)?;
            Ok(runs.into())
        })
    }

    /// Writes must be held back from here until `install`.
    #[napi(catch_unwind)]
    pub fn seal(&self, env: &Env) -> napi::Result<Promise<Sealed>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_mut())?;
            let online = match (draft.tally.take(), steps.online.take()) {
                (
                    Some((encoded, _)),
                    Some(OnlineState {
                        mut cells,
                        pending: taken,
                    }),
                ) => {
                    let running =
                        shared.read(|state| step(index_of(&state.contents)?.online.clone()))?;
                    let mut pending = running.lock()?.pending.clone();
                    pending.subtract(&taken);
                    cells.hold(&encoded);
                    Some(OnlineState { cells, pending })
                }
                (Some((encoded, _)), None) => Some(OnlineState {
                    pending: Tally::new(&step(draft.index.model.values.moving_codebooks())?),
                    cells: Cells::new(encoded),
                }),
                (None, _) => None,
            };
            let stored = online.as_ref().map_or(Vec::new(), OnlineState::to_bytes);
            draft.index.online = online.map(|online| Arc::new(Mutex::new(online)));
            Ok(Sealed {
                entries: draft.index.census.entries() as u32,
                remoteness_sum: draft.remoteness[0],
                later_remoteness_sum: draft.remoteness[1],
                online: stored.into(),
            })
        })
    }

    /// Puts the draft, which must have every slot, in the place of the table's index.
    #[napi(catch_unwind)]
    pub fn install(&self, env: &Env, rerank: String) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let mut index = step(steps.draft.take())?.index;
            index.lists.freeze();
            let mut rows = row_store_for(&index.model, &rerank)?;
            // What is replaced is freed after the lock has been let go.
            let (counts, _old_index) = shared.write(|state| {
                let contents = &mut state.contents;
                let old_index = contents.index.replace(index);
                let both = contents.rows.as_ref().zip(rows.as_ref());
                if !both.is_some_and(|(old, new)| old.is_like(new)) {
                    std::mem::swap(&mut contents.rows, &mut rows);
                }
                if steps.revision.is_none() {
                    contents.shortlists = None;
                }
                state.revision += 1;
                Ok((state.counts(), old_index))
            })?;
            Ok(counts)
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&self, env: &Env) -> napi::Result<Promise<()>> {
        self.pool.free(env, &self.steps)
    }
}
