//! Exact search over stored pages.

use crate::error::{Failure, Outcome};
use crate::hits::{PackedHits, Part};
use crate::search::Selection;
use crate::table::{Shared, Table};
use crate::workers::{Pool, Promise};
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::page::Rows;
use nearlist_index::search::{self, Work};
use nearlist_index::Space;
use std::sync::{Arc, Mutex};

pub struct Progressing {
    pub search: search::ExactSearch,
    /// The rows that the queries were taken from, if they were.
    pub own_slots: Vec<u32>,
    rows: Arc<search::Selection>,
}

#[napi]
pub struct ExactSearch {
    space: Space,
    shared: Shared,
    pool: Pool,
    pub(crate) state: Arc<Mutex<Option<Progressing>>>,
}

impl ExactSearch {
    pub fn start(
        table: &Table,
        pool: &Pool,
        prepared: Rows,
        k: usize,
        selection: &Selection,
    ) -> Outcome<Self> {
        let state = Progressing {
            search: search::ExactSearch::new(table.space, prepared.values, k),
            own_slots: prepared.slots,
            rows: selection.rows()?,
        };
        Ok(Self {
            space: table.space,
            shared: table.shared.clone(),
            pool: pool.clone(),
            state: Arc::new(Mutex::new(Some(state))),
        })
    }
}

#[napi]
impl ExactSearch {
    /// Starts a search among the selected rows. One that is `for_upkeep` keeps no other waiting.
    #[napi(constructor, catch_unwind)]
    pub fn new(
        table: &Table,
        queries: &[f32],
        k: u32,
        selection: &Selection,
        for_upkeep: Option<bool>,
    ) -> napi::Result<Self> {
        let pools = table.pools()?;
        let pool = if for_upkeep == Some(true) {
            &pools.background
        } else {
            &pools.foreground
        };
        let queries = Rows {
            slots: Vec::new(),
            values: queries.to_vec(),
        }
        .prepared(&table.space);
        Ok(Self::start(table, pool, queries, k as usize, selection)?)
    }

    /// Considers the selected rows of some pages. Wait for one call before making the next.
    #[napi(catch_unwind)]
    pub fn offer(&self, env: &Env, pages: Buffer) -> napi::Result<Promise<()>> {
        let space = self.space;
        self.pool.run_on(env, &self.state, move |state| {
            let rows = Rows::read(&pages, space.dimension, |slot| {
                state.rows.slots.contains(slot)
            })?
            .prepared(&space);
            let vectors: Vec<&[f32]> = rows.values.chunks_exact(space.dimension).collect();
            state.search.offer(&vectors, &rows.slots, true);
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn finish(&self, env: &Env) -> napi::Result<Promise<PackedHits>> {
        let (shared, state) = (self.shared.clone(), self.state.clone());
        self.pool.run(env, move || {
            let hits = state
                .lock()?
                .take()
                .ok_or_else(Failure::closed)?
                .search
                .finish();
            let part = shared.read(|table| Part::new(&table.contents, &hits, Work::default()))?;
            Ok([part].into_iter().collect())
        })
    }
}
