//! The postings of a sparse collection, beside its table of ids.

use super::Held;
use crate::error::Outcome;
use crate::hits::{PackedHits, Part};
use crate::search::Selection;
use crate::table::Table;
use crate::workers::{Control, Promise, Workers};
use napi::bindgen_prelude::{Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::search::{Hits, Neighbour, Work};
use nearlist_memories::sparse::{self, Scores, SparseRows};
use rayon::prelude::*;
use std::cell::RefCell;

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

thread_local!(static SCORES: RefCell<Scores> = RefCell::default());

#[napi]
pub struct Postings(Held<sparse::Postings>);

#[napi]
impl Postings {
    #[napi(constructor, catch_unwind)]
    pub fn new(workers: &Workers) -> napi::Result<Self> {
        Ok(Self(Held::new(workers, sparse::Postings::default())?))
    }

    #[napi(catch_unwind)]
    pub fn memory_bytes(&self, env: &Env) -> napi::Result<Promise<f64>> {
        self.0
            .read(env, |postings| Ok(postings.memory_bytes() as f64))
    }

    /// The slots must be later than any before, and ascending.
    #[napi(catch_unwind)]
    pub fn append(
        &self,
        env: &Env,
        slots: Uint32Array,
        rows: SparseMatrix,
    ) -> napi::Result<Promise<()>> {
        self.0.write(env, move |postings| {
            slots
                .iter()
                .zip(rows.rows().each())
                .for_each(|(&slot, row)| postings.push(slot, row));
            Ok(())
        })
    }

    /// `work.lists` counts the queries' coordinates, and `work.rows` their postings.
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
        let (backend, shared, among, progress) = (
            table.space.backend,
            table.shared.clone(),
            among.rows()?,
            control.progress.clone(),
        );
        self.0.read(env, move |postings| {
            let queries: Vec<_> = queries.rows().each().collect();
            let parts = queries.par_chunks(16).map(|queries| {
                progress.check()?;
                let (mut hits, mut work) = (Hits::default(), Work::default());
                for &query in queries {
                    let found = SCORES.with_borrow_mut(|scores| {
                        postings.search(backend, query, k as usize, among.slots.words(), scores)
                    });
                    hits.add(found.into_iter().map(|(slot, value)| Neighbour {
                        slot,
                        value: value.into(),
                    }));
                    work.lists += query.indices.len();
                    work.rows += postings.postings_of(query);
                }
                shared.read(|state| Part::new(&state.contents, &hits, work))
            });
            Ok(parts.collect::<Outcome<Vec<Part>>>()?.into_iter().collect())
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.0.free();
    }
}
