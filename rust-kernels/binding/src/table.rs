//! A collection's native state, and the lock around it.

use crate::error::{Failure, Outcome};
use crate::text::{analyzer_of, TextSettings};
use crate::workers::{Pools, Promise, Workers};
use napi::bindgen_prelude::ToNapiValue;
use napi::Env;
use napi_derive::napi;
use nearlist_index::compute::Device;
use nearlist_index::index::Index;
use nearlist_index::model::Model;
use nearlist_index::segment::Form;
use nearlist_index::table::{Precision, RowStore, Table as Contents};
use nearlist_index::{Metric, Space};
use std::sync::{Arc, PoisonError, RwLock};

/// Handing memory back goes through the whole heap, which a smaller table does not repay.
const RELEASED_BYTES: usize = 4 << 20;

pub struct State {
    pub contents: Contents,
    /// Goes up when the index is replaced, which outdates every plan.
    pub revision: u32,
    pub device: Option<&'static Device>,
    /// The memory that the index's provisional lists may take.
    pub provisional_bytes: usize,
}

/// The event loop only ever tries this lock; whatever would wait for it runs on a pool.
#[derive(Clone)]
pub struct Shared(Arc<RwLock<Option<State>>>);

impl Shared {
    pub fn read<T>(&self, reader: impl FnOnce(&State) -> Outcome<T>) -> Outcome<T> {
        reader(self.0.read()?.as_ref().ok_or_else(Failure::closed)?)
    }

    /// Gives nothing if it would have to wait, or the reader fails. The caller then takes the long
    /// way, which reports the failure.
    pub fn try_read<T>(&self, reader: impl FnOnce(&State) -> Outcome<T>) -> Option<T> {
        reader(self.0.try_read().ok()?.as_ref()?).ok()
    }

    pub fn write<T>(&self, writer: impl FnOnce(&mut State) -> Outcome<T>) -> Outcome<T> {
        writer(self.0.write()?.as_mut().ok_or_else(Failure::closed)?)
    }

    /// Gives nothing if it would have to wait.
    pub fn try_write<T>(&self, writer: impl FnOnce(&mut State) -> T) -> Option<T> {
        Some(writer(self.0.try_write().ok()?.as_mut()?))
    }

    pub fn snapshot(&self) -> Outcome<Contents> {
        self.read(|state| Ok(state.contents.snapshot()))
    }

    pub fn take(&self) -> Outcome<State> {
        self.0.write()?.take().ok_or_else(Failure::closed)
    }
}

#[napi(object, object_from_js = false)]
pub struct Counts {
    pub slots: u32,
    pub live: u32,
    /// The slots before this have expired.
    pub floor: u32,
    /// Under a window of time, when the slot at the floor was written.
    pub oldest_time: Option<f64>,
    /// In the index, with those of dead rows.
    pub entries: u32,
    pub strays: u32,
    /// Those of the strays that are in no provisional list either, and are not about to be.
    pub loose_strays: u32,
    /// Since calibration: the rows made strays, and those beyond the capacities of their lists.
    pub added_strays: u32,
    pub overflow: u32,
    /// Whether each list needs tables of its own, so that rows cannot be scored one by one.
    pub has_local_tables: bool,
    /// The segments in memory that could be sealed, and their size.
    pub tail_segments: u32,
    pub tail_bytes: f64,
    /// The rows of the lists that are in no file.
    pub unsealed_entries: u32,
    pub revision: u32,
}

impl State {
    pub fn strays_to_place(&self) -> Option<&[u32]> {
        let index = self.contents.index.as_ref()?;
        index.strays_to_place(self.provisional_bytes)
    }

    pub fn counts(&self) -> Counts {
        let contents = &self.contents;
        let index = contents.index.as_ref();
        let tail = contents.segments.sealable();
        let staying = index.filter(|_| self.strays_to_place().is_none());
        // If the time cannot be read it counts as up, and expiring then finds the damage.
        let time_of_floor = || {
            contents
                .segments
                .time_of(contents.floor)
                .unwrap_or(Some(0.0))
        };
        Counts {
            slots: contents.slots(),
            live: contents.live.count() as u32,
            floor: contents.floor,
            oldest_time: (contents.floor < contents.slots())
                .then(time_of_floor)
                .flatten(),
            entries: index.map_or(0, |index| index.census.entries() as u32),
            strays: index.map_or(0, |index| index.strays.len() as u32),
            loose_strays: staying.map_or(0, |index| index.loose_stray_count() as u32),
            added_strays: index.map_or(0, |index| index.census.added_strays() as u32),
            overflow: index.map_or(0, |index| index.census.overflow() as u32),
            has_local_tables: index.is_some_and(|index| index.model.has_local_tables()),
            tail_segments: tail.len() as u32,
            tail_bytes: tail.iter().map(|own| own.sections().size() as f64).sum(),
            unsealed_entries: index.map_or(0, |index| index.lists.rows_in_memory() as u32),
            revision: self.revision,
        }
    }
}

#[napi(object, object_from_js = false)]
pub struct Usage {
    pub memory_bytes: f64,
    /// The mapped files of rows and lists, their size, and the part of that which every search reads.
    pub files: u32,
    pub file_bytes: f64,
    pub index_bytes: f64,
    pub balance: f64,
    /// In a sparse collection: the coordinates that any row has, and all the rows' values.
    pub coordinates: f64,
    pub postings: f64,
}

fn usage_of(contents: &Contents) -> Outcome<Usage> {
    let segments = contents.segments.all();
    let sealed = &segments[..segments.len() - contents.segments.tail().len()];
    let list_bytes: usize = contents.list_files().map(|file| file.size()).sum();
    let row_bytes: usize = sealed.iter().map(|own| own.sections().size()).sum();
    let read_bytes: usize = sealed.iter().map(|own| own.index_bytes()).sum();
    let texts = sealed.iter().filter_map(|own| own.text.get());
    let text_bytes: usize = texts.map(|index| index.sections().size()).sum();
    let mut coordinates = Vec::new();
    let mut postings = 0;
    for segment in segments {
        let own = segment.postings()?;
        coordinates.extend_from_slice(own.keys);
        postings += own.count();
    }
    // They are sorted runs, which a stable sort merges.
    coordinates.sort();
    coordinates.dedup();
    Ok(Usage {
        memory_bytes: contents.memory_bytes() as f64,
        files: (sealed.len() + contents.list_files().count()) as u32,
        file_bytes: (row_bytes + list_bytes + text_bytes) as f64,
        index_bytes: (read_bytes + list_bytes + text_bytes) as f64,
        balance: contents.index.as_ref().map_or(1.0, |index| index.balance()),
        coordinates: coordinates.len() as f64,
        postings: postings as f64,
    })
}

pub fn no_index() -> Failure {
    Failure::internal("there is no index")
}

pub fn index_of(contents: &Contents) -> Outcome<&Index> {
    contents.index.as_ref().ok_or_else(no_index)
}

pub fn index_of_mut(contents: &mut Contents) -> Outcome<&mut Index> {
    contents.index.as_mut().ok_or_else(no_index)
}

/// An empty store for the compact rows that an index reranks on, if it does.
pub fn row_store_for(model: &Model, rerank: &str) -> Outcome<Option<RowStore>> {
    let precision = match rerank {
        "f32" => Precision::F32,
        "f16" => Precision::F16,
        "int8" => Precision::Int8,
        "disk" | "none" => return Ok(None),
        other => return Err(Failure::unknown("rerank", other)),
    };
    Ok(Some(RowStore::new(
        model.space,
        precision,
        model.distant_mean(),
    )))
}

#[napi(object, object_to_js = false)]
pub struct TableShape {
    pub dimension: u32,
    pub metric: String,
    pub simd: String,
    pub is_sparse: bool,
    /// If it keeps only codes, the size of a row's record.
    pub record_bytes: Option<u32>,
    /// The memory that the provisional lists of its strays may take, if that is limited.
    pub provisional_bytes: Option<f64>,
    pub text: Option<TextSettings>,
}

#[napi]
pub struct Table {
    pub(crate) space: Space,
    pub(crate) form: Form,
    pub(crate) shared: Shared,
    pools: Option<Pools>,
}

impl Table {
    pub fn pools(&self) -> Outcome<&Pools> {
        self.pools.as_ref().ok_or_else(Failure::closed)
    }

    pub fn run_reading<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&Contents) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        let shared = self.shared.clone();
        self.pools()?
            .foreground
            .run(env, move || shared.read(|state| job(&state.contents)))
    }

    pub fn run_writing(
        &self,
        env: &Env,
        job: impl FnOnce(&mut State) -> Outcome<()> + Send + 'static,
    ) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pools()?.foreground.run(env, move || {
            shared.write(|state| job(state).map(|()| state.counts()))
        })
    }

    /// For long work that needs no index, and so need not keep writes waiting.
    pub fn run_on_snapshot<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(Contents) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        let shared = self.shared.clone();
        self.pools()?
            .foreground
            .run(env, move || job(shared.snapshot()?))
    }

    pub fn run_with_files<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&Shared) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        let shared = self.shared.clone();
        self.pools()?.files.run(env, move || job(&shared))
    }
}

#[napi]
impl Table {
    #[napi(constructor, catch_unwind)]
    pub fn new(workers: &Workers, shape: TableShape) -> napi::Result<Self> {
        let dimension = shape.dimension as usize;
        let space = Space {
            backend: crate::backend_named(&shape.simd)?,
            dimension,
            metric: match shape.metric.as_str() {
                "l2" => Metric::L2,
                "cosine" => Metric::Cosine,
                "dot" => Metric::Dot,
                other => return Err(Failure::unknown("metric", other).into()),
            },
        };
        let form = match shape.record_bytes {
            _ if shape.is_sparse => Form::Sparse,
            Some(bytes) => Form::Codes {
                record_bytes: bytes as usize,
            },
            None => Form::Dense { dimension },
        };
        let mut contents = Contents::new(space, form);
        contents.text = analyzer_of(shape.text)?;
        let state = State {
            contents,
            revision: 0,
            device: workers.device,
            provisional_bytes: shape.provisional_bytes.unwrap_or(f64::INFINITY) as usize,
        };
        Ok(Self {
            space,
            form,
            shared: Shared(Arc::new(RwLock::new(Some(state)))),
            pools: Some(workers.pools()?),
        })
    }

    #[napi(catch_unwind)]
    pub fn counts(&self, env: &Env) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pools()?
            .foreground
            .run(env, move || shared.read(|state| Ok(state.counts())))
    }

    #[napi(catch_unwind)]
    pub fn usage(&self, env: &Env) -> napi::Result<Promise<Usage>> {
        self.run_reading(env, usage_of)
    }

    /// Frees the memory now, without waiting for the garbage collector.
    #[napi(catch_unwind)]
    pub fn free(&mut self, env: &Env) -> napi::Result<Promise<()>> {
        let (shared, pools) = (
            self.shared.clone(),
            self.pools.take().ok_or_else(Failure::closed)?,
        );
        pools.foreground.run(env, move || {
            let guard = shared.0.write();
            let state = guard.unwrap_or_else(PoisonError::into_inner).take();
            let bytes = state.map_or(0, |state| state.contents.memory_bytes());
            if bytes >= RELEASED_BYTES {
                crate::release_free_memory();
            }
            Ok(())
        })
    }
}
