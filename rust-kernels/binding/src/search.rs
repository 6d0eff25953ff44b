//! Runs plans: one short search on the calling thread, or a batch on the pool.

use crate::cores::on_own_core;
use crate::error::{Failure, Outcome};
use crate::hits::{self, PackedHits, Part};
use crate::table::{read_slots, Table};
use crate::workers::{Control, Promise};
use napi::bindgen_prelude::{Buffer, Float32Array, Float64ArraySlice, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::search::routing::{Probes, Routing};
use nearlist_index::search::{self, Hits, ProbePlan, Searcher, Work};
use nearlist_index::table::{Bitmap, Table as Contents};
use rayon::prelude::*;
use std::cell::RefCell;
use std::sync::{Arc, Mutex};

/// Fewer are done before a thread could be moved to another core.
const SPREAD_QUERIES: usize = 32;

type Rows = Arc<search::Selection>;

/// The live rows that passed a filter when it was evaluated.
#[napi]
pub struct Selection {
    rows: Mutex<Option<Rows>>,
    #[napi(readonly)]
    pub count: u32,
}

impl Selection {
    pub fn new(slots: Bitmap) -> Self {
        Self {
            count: slots.count() as u32,
            rows: Mutex::new(Some(Arc::new(search::Selection::new(slots)))),
        }
    }

    pub fn rows(&self) -> Outcome<Rows> {
        self.rows.lock()?.clone().ok_or_else(Failure::closed)
    }
}

#[napi]
impl Selection {
    /// Up to `limit` of the slots from `first` on.
    #[napi(catch_unwind)]
    pub fn slots(&self, first: u32, limit: u32) -> napi::Result<Uint32Array> {
        Ok(Uint32Array::new(
            self.rows()?
                .slots
                .slots_from(first)
                .take(limit as usize)
                .collect(),
        ))
    }

    /// Frees the memory once running searches are done with it.
    #[napi(catch_unwind)]
    pub fn free(&self) -> napi::Result<()> {
        *self.rows.lock().map_err(Failure::from)? = None;
        Ok(())
    }
}

#[napi(object, object_to_js = false)]
pub struct Settling {
    pub tolerance: u32,
    pub displaced_rows: u32,
    pub displaced_candidates: u32,
}

#[napi(object, object_to_js = false)]
pub struct Probing {
    pub candidates: u32,
    /// Whether no rerank follows.
    pub ranks_by_codes: bool,
    pub reach_weight: f64,
    pub rank_weight: f64,
    /// A fixed number of lists. Without it, `remoteness` and `widen` decide for each query.
    pub lists: Option<u32>,
    pub remoteness: Option<f64>,
    pub widen: Option<f64>,
    pub packed: bool,
    pub settling: Option<Settling>,
    /// The squared distance from an anchor within which a query takes its shortlist.
    pub shortlist_radius: Option<f64>,
    /// A batch of at least this many queries is scanned on the GPU.
    pub device_queries: Option<u32>,
}

/// A plan, converted once for any number of searches.
#[napi]
#[derive(Clone, Copy)]
pub struct Plan {
    pub(crate) epoch: u32,
    k: usize,
    pub(crate) probing: Option<ProbePlan>,
    shortlist_radius: Option<f32>,
    device_queries: Option<u32>,
}

#[napi]
impl Plan {
    /// Without `probing`, every row is measured in memory.
    #[napi(constructor, catch_unwind)]
    pub fn new(epoch: u32, k: u32, probing: Option<Probing>) -> Self {
        let shortlist_radius = probing
            .as_ref()
            .and_then(|probing| probing.shortlist_radius)
            .map(|radius| radius as f32);
        let device_queries = probing.as_ref().and_then(|probing| probing.device_queries);
        let probing = probing.map(|probing| ProbePlan {
            k: k as usize,
            candidates: probing.candidates as usize,
            refined: match probing.ranks_by_codes {
                true => probing.candidates as usize + search::REFINED_MARGIN,
                false => 0,
            },
            routing: Routing {
                reach_weight: probing.reach_weight as f32,
                rank_weight: probing.rank_weight as f32,
            },
            probes: match probing.lists {
                Some(count) => Probes::Nearest(count as usize),
                None => Probes::Within {
                    remoteness: probing.remoteness.unwrap_or(0.0) as f32,
                    widen: probing.widen.unwrap_or(1.0) as f32,
                },
            },
            packed: probing.packed,
            on_device: false,
            settling: probing.settling.map(|settling| search::Settling {
                tolerance: settling.tolerance as usize,
                displaced_rows: settling.displaced_rows as usize,
                displaced_candidates: settling.displaced_candidates as usize,
            }),
        });
        Self {
            epoch,
            k: k as usize,
            probing,
            shortlist_radius,
            device_queries,
        }
    }
}

#[derive(Default)]
struct Scratch {
    searcher: Searcher,
    hits: Hits,
    numbers: Vec<f64>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Scratch {
    fn search(
        &mut self,
        table: &Contents,
        plan: &Plan,
        rows: Option<&Rows>,
        queries: &[f32],
        work: &mut Work,
    ) {
        let queries = table.space.prepare(queries);
        self.hits.clear();
        let (rows, hits) = (rows.map(Arc::as_ref), &mut self.hits);
        match (&plan.probing, plan.shortlist_radius) {
            (Some(probing), Some(radius)) => {
                self.searcher
                    .probe_with_shortlists(table, (probing, radius), &queries, hits, work)
            }
            (Some(probing), None) => self
                .searcher
                .probe(table, probing, rows, &queries, hits, work),
            (None, _) => self
                .searcher
                .measure_all(table, plan.k, rows, &queries, hits, work),
        }
    }
}

#[napi]
impl Table {
    /// The rows that pass a compiled filter, whose fields must all have indexes.
    #[napi(catch_unwind)]
    pub fn select(&self, env: &Env, filter: Buffer) -> napi::Result<Promise<Selection>> {
        self.run_reading(env, move |contents| {
            let slots = nearlist_index::filter::evaluate(contents, &filter);
            let slots = slots.ok_or_else(|| Failure::internal("the filter cannot be evaluated"))?;
            Ok(Selection::new(slots))
        })
    }

    /// Searches on this thread, writes the numbers of the hits to `out` and gives their text. Gives
    /// nothing if it would have to wait, the plan is outdated, a query is invalid, or `out` is too short.
    #[napi(catch_unwind)]
    pub fn search_now(
        &self,
        plan: &Plan,
        query: &[f32],
        mut out: Float64ArraySlice,
        selection: Option<&Selection>,
    ) -> napi::Result<Option<String>> {
        let Ok(guard) = self.shared.0.try_read() else {
            return Ok(None);
        };
        let Some(state) = guard.as_ref().filter(|state| state.epoch == plan.epoch) else {
            return Ok(None);
        };
        let is_cosine = self.space.metric == nearlist_index::Metric::Cosine;
        if crate::first_invalid_row(query, self.space.dimension as u32, is_cosine).is_some() {
            return Ok(None);
        }
        let rows = selection.map(Selection::rows).transpose()?;
        SCRATCH.with_borrow_mut(|scratch| {
            scratch.search(
                &state.contents,
                plan,
                rows.as_ref(),
                query,
                &mut Work::default(),
            );
            let mut text = String::new();
            scratch.numbers.clear();
            hits::pack(
                &state.contents,
                &scratch.hits,
                &mut scratch.numbers,
                &mut text,
            )?;
            // SAFETY: no JavaScript runs, and so nothing else touches the array, during this call.
            #[allow(unsafe_code)]
            let out = unsafe { out.as_mut() };
            let Some(out) = out.get_mut(..scratch.numbers.len()) else {
                return Ok(None);
            };
            out.copy_from_slice(&scratch.numbers);
            Ok(Some(text))
        })
    }

    /// Searches for valid queries, at most `group` at a time on each thread. Gives nothing if the
    /// plan is outdated.
    #[napi(catch_unwind)]
    pub fn search(
        &self,
        env: &Env,
        plan: &Plan,
        queries: Float32Array,
        group: u32,
        control: &Control,
        selection: Option<&Selection>,
    ) -> napi::Result<Promise<Option<PackedHits>>> {
        let (shared, mut plan, progress) = (self.shared.clone(), *plan, control.progress.clone());
        let (pool, dimension) = (&self.pools()?.foreground, self.space.dimension);
        let rows = selection.map(Selection::rows).transpose()?;
        let count = queries.len() / dimension;
        let mut threads = pool.threads();
        let device_batches = plan
            .device_queries
            .map(|least| count / least.max(1) as usize);
        if let (Some(probing), Some(batches @ 1..)) = (&mut plan.probing, device_batches) {
            // Each thread's share must still be worth the device.
            (probing.on_device, threads) = (true, threads.min(batches));
        }
        let groups = count.div_ceil(group as usize).next_multiple_of(threads);
        let length = count.div_ceil(groups.max(1)).max(1) * dimension;
        let is_spread = pool.threads() > 1 && count >= SPREAD_QUERIES;
        pool.run(env, move || {
            // The lock is taken for each group, so that a write waits for one group at most.
            let search_group = |queries: &[f32]| {
                progress.check()?;
                shared.read(|state| {
                    let search = |scratch: &mut Scratch| {
                        let mut work = Work::timed();
                        scratch.search(&state.contents, &plan, rows.as_ref(), queries, &mut work);
                        Part::new(&state.contents, &scratch.hits, work)
                    };
                    (state.epoch == plan.epoch)
                        .then(|| SCRATCH.with_borrow_mut(search))
                        .transpose()
                })
            };
            let parts = queries.par_chunks(length).map(|queries| match is_spread {
                true => on_own_core(|| search_group(queries)),
                false => search_group(queries),
            });
            Ok(parts.collect::<Outcome<Vec<_>>>()?.into_iter().collect())
        })
    }

    /// Finishes a search from disk. `slots` holds each query's candidates in turn, `counts` how
    /// many each has, and `pages` their vectors.
    #[napi(catch_unwind)]
    pub fn rerank(
        &self,
        env: &Env,
        queries: Float32Array,
        slots: Uint32Array,
        counts: Uint32Array,
        pages: Buffer,
        k: u32,
    ) -> napi::Result<Promise<PackedHits>> {
        let (shared, space) = (self.shared.clone(), self.space);
        self.pools()?.foreground.run(env, move || {
            let rows = read_slots::<f32>(&pages, space.dimension, &slots)?.prepared(&space);
            let mut rest = &slots[..];
            let candidates = counts
                .iter()
                .filter_map(|&count| rest.split_off(..count as usize));
            let hits = search::rerank_from(
                &space,
                &rows,
                &space.prepare(&queries[..]),
                candidates,
                k as usize,
            )?;
            let part = shared.read(|state| Part::new(&state.contents, &hits, Work::default()))?;
            Ok([part].into_iter().collect())
        })
    }
}
