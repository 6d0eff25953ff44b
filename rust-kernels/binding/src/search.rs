//! Runs plans: one short search on the calling thread, or a batch on the pool. Either way, one call
//! filters, scans, reranks, and gathers the ids and columns of the hits.

use crate::cores::on_own_core;
use crate::error::Outcome;
use crate::filter::Filter;
use crate::packing::{Columns, Packed, Packer};
use crate::plan::Plan;
use crate::sparse::SparseMatrix;
use crate::table::{Shared, Table};
use crate::workers::{Control, Promise, INLINE};
use napi::bindgen_prelude::{Either, Float32Array, Uint8ArraySlice};
use napi::Env;
use napi_derive::napi;
use nearlist_index::search::{Hits, Method, Request, Searcher, Work};
use nearlist_index::segment::Form;
use nearlist_index::sparse::Sparse;
use nearlist_index::table::Table as Contents;
use nearlist_index::{filter, Metric, Progress};
use rayon::prelude::*;
use std::cell::RefCell;
use std::sync::Arc;

/// Fewer are done before a thread could be moved to another core.
const SPREAD_QUERIES: usize = 32;

#[derive(Clone, Copy)]
enum Queries<'a> {
    Dense(&'a [f32]),
    Sparse(&'a [Sparse<'a>]),
}

#[derive(Default)]
pub struct Scratch {
    pub searcher: Searcher,
    pub hits: Hits,
    pub packer: Packer,
}

thread_local! {
    pub static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl Scratch {
    fn search(
        &mut self,
        request: Request,
        queries: Queries,
        columns: Columns,
        work: &mut Work,
    ) -> Outcome<&mut Packer> {
        let hits = &mut self.hits;
        match queries {
            Queries::Dense(queries) => self.searcher.search(request, queries, hits, work)?,
            Queries::Sparse(queries) => {
                self.searcher.search_sparse(request, queries, hits, work)?
            }
        }
        self.packer.pack(request.table, hits, columns)
    }
}

/// Summed over the queries.
#[napi(object, object_from_js = false)]
#[derive(Default)]
pub struct WorkDone {
    pub lists: f64,
    pub rows: f64,
    pub candidates: f64,
    pub device_queries: f64,
    pub filter_milliseconds: f64,
    pub route_milliseconds: f64,
    pub scan_milliseconds: f64,
    pub rerank_milliseconds: f64,
}

#[napi(object, object_from_js = false)]
#[derive(Default)]
pub struct Found {
    /// One for each group of queries.
    pub parts: Vec<Packed>,
    pub work: WorkDone,
}

impl FromIterator<(Packed, Work)> for Found {
    fn from_iter<Groups: IntoIterator<Item = (Packed, Work)>>(groups: Groups) -> Self {
        let mut found = Self::default();
        for (part, work) in groups {
            found.parts.push(part);
            found.work.lists += work.lists as f64;
            found.work.rows += work.rows as f64;
            found.work.candidates += work.candidates as f64;
            found.work.device_queries += work.device_queries as f64;
            found.work.filter_milliseconds += work.filter_time.as_secs_f64() * 1e3;
            found.work.route_milliseconds += work.route_time.as_secs_f64() * 1e3;
            found.work.scan_milliseconds += work.scan_time.as_secs_f64() * 1e3;
            found.work.rerank_milliseconds += work.rerank_time.as_secs_f64() * 1e3;
        }
        found
    }
}

#[napi(object, object_to_js = false)]
pub struct BatchOptions {
    /// The most queries that a thread takes at a time.
    pub group: u32,
    pub max_distance: Option<f64>,
    /// See `Columns::new`.
    pub include: u32,
    /// The most that the columns of all the hits may take, beyond which they are left out.
    pub most_bytes: u32,
    /// Whether no caller waits for it, so that it must not keep any other search waiting.
    pub is_check: Option<bool>,
}

/// What the threads of one batch share.
struct Batch {
    shared: Shared,
    plan: Plan,
    filter: Option<Arc<filter::Filter>>,
    max_distance: Option<f64>,
    columns: Columns,
    progress: Arc<Progress>,
    is_spread: bool,
}

impl Batch {
    fn search_in(&self, table: &Contents, queries: Queries) -> Outcome<(Packed, Work)> {
        let request = Request {
            table,
            plan: &self.plan.inner,
            unusual: self.plan.unusual.as_deref(),
            filter: self.filter.as_deref(),
            max_distance: self.max_distance,
            progress: &self.progress,
        };
        let mut work = Work::timed();
        let count = match queries {
            Queries::Dense(values) => values.len() / table.space.dimension,
            Queries::Sparse(each) => each.len(),
        };
        SCRATCH.with_borrow_mut(|scratch| {
            let packed = table.coldness.watch(count, || {
                let packer = scratch.search(request, queries, self.columns, &mut work);
                packer.map(Packer::take)
            })?;
            Ok((packed, work))
        })
    }

    /// Gives nothing if the plan is outdated. A write waits for one group at most, and for none
    /// that needs no index.
    fn search_group(&self, queries: Queries) -> Outcome<Option<(Packed, Work)>> {
        self.progress.check()?;
        if matches!(self.plan.inner.method, Method::Measure { is_precise: true }) {
            return self.search_in(&self.shared.snapshot()?, queries).map(Some);
        }
        self.shared.read(|state| {
            let is_current = state.revision == self.plan.revision;
            is_current
                .then(|| self.search_in(&state.contents, queries))
                .transpose()
        })
    }

    fn run(&self, groups: Vec<Queries>) -> Outcome<Option<Found>> {
        let parts = groups.into_par_iter().map(|queries| match self.is_spread {
            true => on_own_core(|| self.search_group(queries)),
            false => self.search_group(queries),
        });
        Ok(parts.collect::<Outcome<Vec<_>>>()?.into_iter().collect())
    }
}

#[napi]
impl Table {
    /// Searches on this thread: for dense queries, or with `indices` for one sparse query. Packs the
    /// hits into `out`, and gives their text. Gives nothing if the search has to take the long way: it
    /// would have to wait, the plan is outdated, a query is invalid, or anything fails. A table that
    /// `may_be_cold` is searched only while its last searches show that it is not.
    #[napi(catch_unwind)]
    #[allow(clippy::too_many_arguments)]
    pub fn search_now(
        &self,
        plan: &Plan,
        values: &[f32],
        out: Uint8ArraySlice,
        include: u32,
        most_bytes: u32,
        filter: Option<&Filter>,
        max_distance: Option<f64>,
        indices: Option<&[u32]>,
        may_be_cold: Option<bool>,
    ) -> Option<String> {
        let sparse = indices.map(|indices| [Sparse { indices, values }]);
        let is_cosine = self.space.metric == Metric::Cosine;
        let queries = match &sparse {
            Some(sparse) => Queries::Sparse(sparse),
            None if crate::first_invalid_row(values, self.space.dimension as u32, is_cosine)
                .is_some() =>
            {
                return None
            }
            None => Queries::Dense(values),
        };
        self.shared.try_read(|state| {
            let coldness = (may_be_cold == Some(true)).then_some(&state.contents.coldness);
            if state.revision != plan.revision || coldness.is_some_and(|own| !own.is_resident()) {
                return Ok(None);
            }
            let request = Request {
                table: &state.contents,
                plan: &plan.inner,
                unusual: plan.unusual.as_deref(),
                filter: filter.map(|filter| &*filter.0),
                max_distance,
                progress: &INLINE,
            };
            let columns = Columns::new(include, most_bytes);
            let search = || {
                SCRATCH.with_borrow_mut(|scratch| {
                    let packer = scratch.search(request, queries, columns, &mut Work::default())?;
                    Ok(packer.copy_to(out))
                })
            };
            match coldness {
                Some(coldness) => coldness.watch(1, search),
                None => search(),
            }
        })?
    }

    /// Searches for valid queries. Gives nothing if the plan is outdated.
    #[napi(catch_unwind)]
    pub fn search(
        &self,
        env: &Env,
        plan: &Plan,
        queries: Either<Float32Array, SparseMatrix>,
        options: BatchOptions,
        control: &Control,
        filter: Option<&Filter>,
    ) -> napi::Result<Promise<Option<Found>>> {
        let pool = match options.is_check {
            Some(true) => &self.pools()?.checks,
            _ => &self.pools()?.foreground,
        };
        let dimension = self.space.dimension;
        let count = match &queries {
            Either::A(dense) => dense.len() / dimension,
            Either::B(sparse) => sparse.counts.len(),
        };
        assert_eq!(self.form == Form::Sparse, matches!(queries, Either::B(_)));
        let mut plan = plan.clone();
        let mut threads = pool.threads();
        let device_batches = plan
            .device_queries
            .map(|least| count / least.max(1) as usize);
        if let (Method::Probe { plan, .. }, Some(batches @ 1..)) =
            (&mut plan.inner.method, device_batches)
        {
            // Each thread's share must still be worth the device.
            plan.on_device = true;
            threads = threads.min(batches);
        }
        let groups = count
            .div_ceil(options.group as usize)
            .next_multiple_of(threads);
        let length = count.div_ceil(groups.max(1)).max(1);
        let batch = Batch {
            shared: self.shared.clone(),
            plan,
            filter: filter.map(|filter| filter.0.clone()),
            max_distance: options.max_distance,
            columns: Columns::new(
                options.include,
                options.most_bytes / count.div_ceil(length).max(1) as u32,
            ),
            progress: control.progress.clone(),
            is_spread: pool.threads() > 1 && count >= SPREAD_QUERIES,
        };
        pool.run(env, move || match &queries {
            Either::A(dense) => batch.run(
                dense
                    .chunks(length * dimension)
                    .map(Queries::Dense)
                    .collect(),
            ),
            Either::B(sparse) => {
                let sparse = Vec::from_iter(sparse.rows().each());
                batch.run(sparse.chunks(length).map(Queries::Sparse).collect())
            }
        })
    }
}
