//! Searches of paged lists, which stop for JavaScript to fetch them.

use crate::error::Failure;
use crate::hits::{PackedHits, Part};
use crate::search::{Plan, Selection};
use crate::table::{index_of, Shared, Table};
use crate::workers::{Pool, Promise};
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::paging;
use nearlist_index::search::{self, Scope, Work};
use std::sync::{Arc, Mutex};

/// Shared by the tables of one database.
#[napi]
pub struct ListCache(pub(crate) Arc<paging::ListCache>);

#[napi]
impl ListCache {
    #[napi(constructor, catch_unwind)]
    pub fn new(bytes: f64) -> Self {
        Self(Arc::new(paging::ListCache::new(bytes as usize)))
    }

    #[napi(catch_unwind)]
    pub fn set_limit(&self, bytes: f64) {
        self.0.set_limit(bytes as usize);
    }
}

/// The lists to fetch for the next step. Without any, the search has its result, or else its plan
/// is outdated.
#[napi(object, object_from_js = false)]
#[derive(Default)]
pub struct SearchStep {
    pub wanted: Vec<u32>,
    pub result: Option<PackedHits>,
}

struct Progressing {
    plan: Plan,
    queries: Vec<f32>,
    rows: Arc<search::Selection>,
    is_filtered: bool,
    search: Option<search::PagedSearch>,
    work: Work,
}

#[napi]
pub struct PagedSearch {
    shared: Shared,
    pool: Pool,
    state: Arc<Mutex<Option<Progressing>>>,
}

#[napi]
impl PagedSearch {
    /// Starts a search among the selected rows, which are all the live ones unless `is_filtered`.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        table: &Table,
        plan: &Plan,
        queries: &[f32],
        selection: &Selection,
        is_filtered: bool,
    ) -> napi::Result<Self> {
        let state = Progressing {
            plan: *plan,
            queries: table.space.prepare(queries).into_owned(),
            rows: selection.rows()?,
            is_filtered,
            search: None,
            work: Work::timed(),
        };
        Ok(Self {
            shared: table.shared.clone(),
            pool: table.pools()?.foreground.clone(),
            state: Arc::new(Mutex::new(Some(state))),
        })
    }

    /// Takes the stored runs of the lists that the last step wanted.
    #[napi(catch_unwind)]
    pub fn step(&self, env: &Env, runs: Buffer) -> napi::Result<Promise<SearchStep>> {
        let (shared, held) = (self.shared.clone(), self.state.clone());
        self.pool.run(env, move || {
            // It is put back only if there is more to do, so that its memory is freed at once.
            let mut own = held.lock()?.take().ok_or_else(Failure::closed)?;
            let step = shared.read(|state| {
                let Some(plan) = own.plan.probing.filter(|_| own.plan.epoch == state.epoch) else {
                    return Ok(SearchStep::default());
                };
                let scope = Scope {
                    index: index_of(&state.contents)?,
                    slots: state.contents.ids.slots() as u32,
                    admitted: &own.rows.slots,
                    filtered: own.is_filtered.then_some(&*own.rows),
                };
                let start = || search::PagedSearch::new(scope, plan, &own.queries, &[]);
                let search = own.search.get_or_insert_with(start);
                let wanted = search.step(scope, &runs)?;
                let mut result = None;
                if wanted.is_empty() {
                    let hits = search.finish(scope, &own.queries, &mut own.work);
                    let part = Part::new(&state.contents, &hits, std::mem::take(&mut own.work))?;
                    result = Some([part].into_iter().collect());
                }
                Ok(SearchStep { wanted, result })
            })?;
            *held.lock()? = (!step.wanted.is_empty()).then_some(own);
            Ok(step)
        })
    }
}
