//! A collection's native memory, and the lock around it.

use crate::error::{Failure, Outcome};
use crate::paging::ListCache;
use crate::workers::{Pools, Promise, Workers};
use napi::bindgen_prelude::{Buffer, Float32Array, ToNapiValue, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::compute::Device;
use nearlist_index::index::Index;
use nearlist_index::model::Encoded;
use nearlist_index::page::{PageRows, Value};
use nearlist_index::paging::{self, Paging};
use nearlist_index::table::{Id, Precision, Table as Contents};
use nearlist_index::{Metric, Space};
use nearlist_simd::Backend;
use std::sync::{Arc, RwLock};

pub struct State {
    pub contents: Contents,
    /// Goes up when the index or the rows in memory are replaced, which outdates every plan.
    pub epoch: u32,
    /// Present if lists are paged.
    cache: Option<Arc<paging::ListCache>>,
    pub device: Option<&'static Device>,
}

/// The event loop only ever tries this lock; whatever would wait for it runs on a pool.
#[derive(Clone)]
pub struct Shared(pub Arc<RwLock<Option<State>>>);

impl Shared {
    pub fn read<T>(&self, reader: impl FnOnce(&State) -> Outcome<T>) -> Outcome<T> {
        reader(self.0.read()?.as_ref().ok_or_else(Failure::closed)?)
    }

    pub fn write<T>(&self, writer: impl FnOnce(&mut State) -> Outcome<T>) -> Outcome<T> {
        writer(self.0.write()?.as_mut().ok_or_else(Failure::closed)?)
    }
}

#[napi(object)]
pub struct Counts {
    pub slots: u32,
    pub live: u32,
    /// The rows that have a vector in memory, or -1 if none are kept there.
    pub resident: f64,
    /// The slots before this have expired.
    pub floor: u32,
    /// In the index, with those of dead rows.
    pub entries: u32,
    pub strays: u32,
    /// Since calibration: the rows made strays, and those beyond the capacities of their lists.
    pub added_strays: u32,
    pub overflow: u32,
    /// The memory that ids take, which paging cannot spare.
    pub id_bytes: f64,
    pub epoch: u32,
}

impl State {
    /// For a new index of the table.
    pub fn paging(&self) -> Option<Paging> {
        Some(Paging::new(self.cache.clone()?, self.contents.ids.slots()))
    }

    pub fn counts(&self) -> Counts {
        let (contents, index) = (&self.contents, self.contents.index.as_ref());
        Counts {
            slots: contents.ids.slots() as u32,
            live: contents.live.count() as u32,
            resident: contents
                .rows
                .as_ref()
                .map_or(-1.0, |rows| rows.rows() as f64),
            floor: contents.floor,
            entries: index.map_or(0, |index| index.census.entries() as u32),
            added_strays: index.map_or(0, |index| index.census.added_strays() as u32),
            overflow: index.map_or(0, |index| index.census.overflow() as u32),
            id_bytes: contents.ids.memory_bytes() as f64,
            strays: index.map_or(0, |index| index.strays.len() as u32),
            epoch: self.epoch,
        }
    }
}

#[napi(object)]
pub struct Usage {
    pub memory_bytes: f64,
    pub balance: f64,
}

pub fn index_of(contents: &Contents) -> Outcome<&Index> {
    contents
        .index
        .as_ref()
        .ok_or_else(|| Failure::internal("there is no index"))
}

pub fn precision(rerank: &str) -> Option<Precision> {
    match rerank {
        "f32" => Some(Precision::F32),
        "f16" => Some(Precision::F16),
        "int8" => Some(Precision::Int8),
        _ => None,
    }
}

#[napi]
pub struct Table {
    pub(crate) space: Space,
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
}

#[napi]
impl Table {
    #[napi(constructor, catch_unwind)]
    pub fn new(
        workers: &Workers,
        dimension: u32,
        metric: String,
        simd: String,
        cache: Option<&ListCache>,
    ) -> napi::Result<Self> {
        let backend = Backend::available()
            .into_iter()
            .find(|backend| backend.name() == simd);
        let space = Space {
            backend: backend.ok_or_else(|| Failure::internal("no such instruction set"))?,
            dimension: dimension as usize,
            metric: match metric.as_str() {
                "cosine" => Metric::Cosine,
                "dot" => Metric::Dot,
                _ => Metric::L2,
            },
        };
        let state = State {
            contents: Contents::new(space),
            epoch: 0,
            cache: cache.map(|cache| cache.0.clone()),
            device: workers.device,
        };
        Ok(Self {
            space,
            shared: Shared(Arc::new(RwLock::new(Some(state)))),
            pools: Some(workers.pools()?),
        })
    }

    /// The live slots of those of the encoded ids that have one, and 2³² − 1 for the others.
    #[napi(catch_unwind)]
    pub fn find_slots(&self, env: &Env, ids: Buffer) -> napi::Result<Promise<Uint32Array>> {
        self.run_reading(env, move |contents| {
            let slots = Id::read_all(&ids)?
                .into_iter()
                .map(|id| contents.slot(id).unwrap_or(u32::MAX));
            Ok(Uint32Array::new(slots.collect()))
        })
    }

    /// The encoded ids of slots.
    #[napi(catch_unwind)]
    pub fn find_ids(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<Buffer>> {
        self.run_reading(env, move |contents| {
            let mut ids = Vec::new();
            slots
                .iter()
                .for_each(|&slot| contents.ids.id(slot).write(&mut ids));
            Ok(ids.into())
        })
    }

    /// Picks the vectors of `slots`, as they were stored, out of pages in ascending order.
    #[napi(catch_unwind)]
    pub fn read_vectors(
        &self,
        env: &Env,
        pages: Buffer,
        slots: Uint32Array,
    ) -> napi::Result<Promise<Float32Array>> {
        let dimension = self.space.dimension;
        self.pools()?.foreground.run(env, move || {
            Ok(Float32Array::new(
                read_slots(&pages, dimension, &slots)?.gather(&slots)?,
            ))
        })
    }

    /// The same for pages of records.
    #[napi(catch_unwind)]
    pub fn read_records(
        &self,
        env: &Env,
        pages: Buffer,
        slots: Uint32Array,
    ) -> napi::Result<Promise<Buffer>> {
        self.run_reading(env, move |contents| {
            let record_bytes = index_of(contents)?.model.entry_bytes();
            Ok(read_slots::<u8>(&pages, record_bytes, &slots)?
                .gather(&slots)?
                .into())
        })
    }

    /// The vectors that records stand for.
    #[napi(catch_unwind)]
    pub fn reconstruct(&self, env: &Env, records: Buffer) -> napi::Result<Promise<Float32Array>> {
        let shared = self.shared.clone();
        self.pools()?.foreground.run(env, move || {
            let model = shared.read(|state| Ok(index_of(&state.contents)?.model.clone()))?;
            let slots = vec![0; records.len() / model.entry_bytes()];
            Ok(Float32Array::new(model.reconstruct(
                &Encoded::from_records(&model, &records, &slots)?,
            )))
        })
    }

    /// The positions of those of the slots that are dead.
    #[napi(catch_unwind)]
    pub fn find_dead(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<Uint32Array>> {
        self.run_reading(env, move |contents| {
            let dead = slots
                .iter()
                .zip(0..)
                .filter(|&(&slot, _)| !contents.live.contains(slot));
            Ok(Uint32Array::new(dead.map(|(_, at)| at).collect()))
        })
    }

    #[napi(catch_unwind)]
    pub fn usage(&self, env: &Env) -> napi::Result<Promise<Usage>> {
        self.run_reading(env, |contents| {
            Ok(Usage {
                memory_bytes: contents.memory_bytes() as f64,
                balance: contents.index.as_ref().map_or(1.0, |index| index.balance()),
            })
        })
    }

    #[napi(catch_unwind)]
    pub fn release_free_memory(&self, env: &Env) -> napi::Result<Promise<()>> {
        self.pools()?.background.run(env, || {
            crate::release_free_memory();
            Ok(())
        })
    }

    /// Frees the memory now, without waiting for the garbage collector.
    #[napi(catch_unwind)]
    pub fn free(&mut self, env: &Env) -> napi::Result<Promise<()>> {
        let (shared, pools) = (
            self.shared.clone(),
            self.pools.take().ok_or_else(Failure::closed)?,
        );
        pools.foreground.run(env, move || {
            *shared
                .0
                .write()
                .unwrap_or_else(std::sync::PoisonError::into_inner) = None;
            crate::release_free_memory();
            Ok(())
        })
    }
}

/// Decodes the rows of `pages` that are among `slots`, which may be in any order.
pub fn read_slots<V: Value>(pages: &[u8], dimension: usize, slots: &[u32]) -> Outcome<PageRows<V>> {
    let mut wanted = slots.to_vec();
    wanted.sort_unstable();
    Ok(PageRows::read(pages, dimension, |slot| {
        wanted.binary_search(&slot).is_ok()
    })?)
}
