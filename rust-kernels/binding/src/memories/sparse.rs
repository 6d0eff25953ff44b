//! The postings of a sparse collection, beside its table of ids.

use super::Held;
use crate::cores::on_own_core;
use crate::error::{Failure, Outcome};
use crate::hits::{PackedHits, Part};
use crate::search::Selection;
use crate::table::Table;
use crate::workers::{Control, Promise, Workers};
use napi::bindgen_prelude::{Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::search::{Hits, Work};
use nearlist_index::table::Bitmap;
use nearlist_memories::sparse::{self, Scores, Sparse, SparseRows};
use nearlist_simd::Backend;
use rayon::prelude::*;
use std::cell::Cell;
use std::time::Instant;

/// Sparse vectors one after another.
#[napi(object)]
pub struct SparseMatrix {
    pub counts: Uint32Array,
    pub indices: Uint32Array,
    pub values: Float32Array,
}

impl SparseMatrix {
    pub(super) fn rows(&self) -> SparseRows<'_> {
        SparseRows {
            counts: &self.counts,
            indices: &self.indices,
            values: &self.values,
        }
    }
}

/// The positions of the `count` values of largest magnitude, ascending, leaving zeros out.
#[napi(catch_unwind)]
pub fn largest_values(values: &[f32], count: u32) -> Uint32Array {
    Uint32Array::new(sparse::largest(values, count as usize))
}

/// The most queries that a thread takes at a time.
const GROUP_QUERIES: usize = 32;

thread_local!(static SCORES: Cell<Option<Scores>> = Cell::default());

/// The hits of some queries. `work.lists` counts the lists read, and `work.rows` their postings.
struct Found<'a> {
    backend: Backend,
    k: usize,
    admitted: &'a Bitmap,
    hits: Hits,
    work: Work,
}

impl<'a> Found<'a> {
    fn new(backend: Backend, k: u32, admitted: &'a Bitmap) -> Self {
        Self {
            backend,
            k: k as usize,
            admitted,
            hits: Hits::default(),
            work: Work::default(),
        }
    }

    fn add(&mut self, postings: &sparse::Postings, query: Sparse) {
        let (started, (lists, rows)) = (Instant::now(), postings.reach_of(query));
        // Taken out, so that a panic cannot leave stale scores for the next search.
        let mut scores = SCORES.take().unwrap_or_default();
        self.hits
            .add(postings.search(self.backend, query, self.k, self.admitted, &mut scores));
        SCORES.set(Some(scores));
        self.work.lists += lists;
        self.work.rows += rows;
        self.work.scan_time += started.elapsed();
    }
}

#[napi(object, object_from_js = false)]
pub struct PostingsUsage {
    pub memory_bytes: f64,
    pub lists: f64,
}

/// Unlike a memory's, its changes may overlap its searches.
#[napi]
pub struct Postings(Held<sparse::Postings>);

#[napi]
impl Postings {
    #[napi(constructor, catch_unwind)]
    pub fn new(workers: &Workers) -> napi::Result<Self> {
        Ok(Self(Held::new(workers, sparse::Postings::default())?))
    }

    #[napi(catch_unwind)]
    pub fn usage(&self, env: &Env) -> napi::Result<Promise<PostingsUsage>> {
        self.0.read(env, |postings| {
            Ok(PostingsUsage {
                memory_bytes: postings.memory_bytes() as f64,
                lists: postings.list_count() as f64,
            })
        })
    }

    /// The rows take the slots from `first` on, which must be later than any before.
    #[napi(catch_unwind)]
    pub fn append(&self, env: &Env, first: u32, rows: SparseMatrix) -> napi::Result<Promise<()>> {
        self.0.write(env, move |postings| {
            for (row, slot) in rows.rows().each().zip(first..) {
                postings.push(slot, row);
            }
            Ok(())
        })
    }

    /// Searches for one query on this thread. Gives nothing if it would have to wait, or could cost
    /// more than reading `most_postings`.
    #[napi(catch_unwind)]
    pub fn search_now(
        &self,
        table: &Table,
        among: &Selection,
        indices: &[u32],
        values: &[f32],
        k: u32,
        most_postings: u32,
    ) -> napi::Result<Option<PackedHits>> {
        let (Ok(postings), Ok(state)) = (self.0.state.try_read(), table.shared.0.try_read()) else {
            return Ok(None);
        };
        let (Some(postings), Some(state)) = (postings.as_ref(), state.as_ref()) else {
            return Ok(None);
        };
        let (query, among) = (Sparse { indices, values }, among.rows()?);
        if postings.cost_of(query) > most_postings as usize {
            return Ok(None);
        }
        let mut found = Found::new(table.space.backend, k, &among.slots);
        found.add(postings, query);
        let part = Part::new(&state.contents, &found.hits, found.work)?;
        Ok(Some([part].into_iter().collect()))
    }

    #[napi(catch_unwind)]
    pub fn search(
        &self,
        env: &Env,
        table: &Table,
        among: &Selection,
        queries: SparseMatrix,
        k: u32,
        control: &Control,
    ) -> napi::Result<Promise<PackedHits>> {
        let (backend, shared, among) = (table.space.backend, table.shared.clone(), among.rows()?);
        let (pool, progress) = (&self.0.pools()?.foreground, control.progress.clone());
        let state = self.0.state.clone();
        let group = (queries.counts.len() / (4 * pool.threads())).clamp(1, GROUP_QUERIES);
        pool.run(env, move || {
            let search_group = |queries: &[Sparse]| {
                let mut found = Found::new(backend, k, &among.slots);
                for &query in queries {
                    progress.check()?;
                    // Held for one query: a thread that waits for the others may be given a write.
                    found.add(state.read()?.as_ref().ok_or_else(Failure::closed)?, query);
                }
                shared.read(|state| Part::new(&state.contents, &found.hits, found.work))
            };
            let queries: Vec<_> = queries.rows().each().collect();
            let parts = queries.par_chunks(group).map(|queries| match group {
                GROUP_QUERIES => on_own_core(|| search_group(queries)),
                _ => search_group(queries),
            });
            Ok(parts.collect::<Outcome<Vec<Part>>>()?.into_iter().collect())
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
