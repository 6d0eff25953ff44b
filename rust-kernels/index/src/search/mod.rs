//! Answers prepared queries from a table, on the calling thread.

mod candidates;
mod exact;
mod nearest;
mod on_device;
mod paged;
mod plan;
mod refinement;
mod rerank;
pub mod routing;
mod scanner;
mod selection;

pub use exact::ExactSearch;
pub use nearest::{Hits, Nearest, Neighbour};
pub use paged::{PagedSearch, Scope};
pub use plan::{ProbePlan, Settling};
pub use refinement::REFINED_MARGIN;
pub use selection::Selection;

use crate::index::Index;
use crate::learned::Learned;
use crate::page::Rows;
use crate::table::{Bitmap, Precision, RowQuery, Table};
use crate::{Metric, Result, Space};
use candidates::Finder;
use nearlist_simd::{key_id, key_score, Row};
use rerank::Reranker;
use selection::Lists;
use std::time::{Duration, Instant};

/// What searches did, summed over their queries.
#[derive(Default)]
pub struct Work {
    pub lists: usize,
    pub rows: usize,
    pub candidates: usize,
    /// The queries whose lists were scanned on a device.
    pub device_queries: usize,
    pub route_time: Duration,
    pub scan_time: Duration,
    pub rerank_time: Duration,
    last_lap: Option<Instant>,
}

impl Work {
    /// A record that also times the stages.
    pub fn timed() -> Self {
        Self {
            last_lap: Some(Instant::now()),
            ..Self::default()
        }
    }

    fn lap(&mut self, stage: impl FnOnce(&mut Self) -> &mut Duration) {
        if let Some(last) = self.last_lap {
            let now = Instant::now();
            *stage(self) += now - last;
            self.last_lap = Some(now);
        }
    }
}

/// Working memory. A search allocates nothing once this has grown to fit.
#[derive(Default)]
pub struct Searcher {
    finder: Finder,
    keys: Vec<u64>,
    slots: Vec<u32>,
    reranker: Reranker,
    query: RowQuery,
    nearest: Nearest,
}

impl Searcher {
    /// Scans an index, and calls `finish` with each query's position and candidates, unsorted.
    pub fn find_candidates(
        &mut self,
        (index, learned): (&Index, &Learned),
        admitted: Option<&Bitmap>,
        plan: &ProbePlan,
        queries: &[f32],
        mut finish: impl FnMut(usize, &mut [u64]),
    ) {
        let lists = Lists::unfiltered(index, learned, admitted);
        self.finder.find(lists, plan, queries, &mut Work::default());
        for query in 0..queries.len() / index.model.space.dimension {
            self.finder.candidates(query, &mut self.keys);
            finish(query, &mut self.keys);
        }
    }

    /// Searches the index. Where the table has no rows in memory, the hits are all the candidates,
    /// ranked by their codes, and then the strays.
    pub fn probe(
        &mut self,
        table: &Table,
        plan: &ProbePlan,
        selection: Option<&Selection>,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) {
        let index = table.index.as_ref().expect("only an index can be probed");
        let all_live = table.live.count() == index.census.entries();
        let admitted = selection
            .map(|chosen| &chosen.slots)
            .or((!all_live).then_some(&table.live));
        let by_list = selection.map(|chosen| chosen.by_list(index));
        let lists = Lists {
            by_list: by_list.as_deref(),
            packed: plan.packed,
            ..Lists::unfiltered(index, &index.learned, admitted)
        };
        self.finder.find(lists, plan, queries, work);

        if let Some(store) = &table.rows {
            let (strays, dimension) = (strays(index, admitted), table.space.dimension);
            let (count, mut first) = (queries.len() / dimension, 0);
            let by_row = Reranker::repays_sorting(store, queries, count * plan.candidates);
            for query in 0..count {
                self.finder.candidates(query, &mut self.keys);
                let found = self.keys.iter().map(|&key| key_id(key));
                self.reranker.add(found.chain(strays.clone()));
                if self.reranker.is_full(by_row) || query + 1 == count {
                    let own = &queries[first * dimension..(query + 1) * dimension];
                    work.candidates +=
                        self.reranker
                            .finish((table, store), own, plan.k, by_row, hits);
                    first = query + 1;
                }
            }
        } else {
            rank_by_codes(&self.finder, (index, admitted), queries, hits, work);
        }
        work.lap(|work| &mut work.rerank_time);
    }

    /// Answers the queries within `radius` of an anchor from its shortlist, and probes for the rest.
    pub fn probe_with_shortlists(
        &mut self,
        table: &Table,
        (plan, radius): (&ProbePlan, f32),
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) {
        let (Some(shortlists), Some(store)) = (&table.shortlists, &table.rows) else {
            return self.probe(table, plan, None, queries, hits, work);
        };
        let (mut listed, mut probed, mut others, mut covered) =
            (Hits::default(), Hits::default(), Vec::new(), Vec::new());
        for query in queries.chunks_exact(table.space.dimension) {
            self.slots.clear();
            covered.push(shortlists.route(table, query, radius, &mut self.slots));
            if self.slots.is_empty() {
                others.extend_from_slice(query);
            } else {
                self.reranker.add(self.slots.iter().copied());
                work.candidates +=
                    self.reranker
                        .finish((table, store), query, plan.k, false, &mut listed);
            }
        }
        work.lap(|work| &mut work.rerank_time);
        if !others.is_empty() {
            self.probe(table, plan, None, &others, &mut probed, work);
        }
        let mut sources = [probed.each(), listed.each()];
        for is_covered in covered {
            hits.add(
                sources[usize::from(is_covered)]
                    .next()
                    .into_iter()
                    .flatten()
                    .copied(),
            );
        }
    }

    /// Measures every live or selected row that the table holds in memory.
    pub fn measure_all(
        &mut self,
        table: &Table,
        k: usize,
        selection: Option<&Selection>,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) {
        let store = table
            .rows
            .as_ref()
            .expect("only rows in memory can be measured");
        self.slots.clear();
        self.slots.extend(
            selection
                .map_or(&table.live, |chosen| &chosen.slots)
                .slots_from(0),
        );
        let count = queries.len() / table.space.dimension;
        if store.precision() == Precision::F32 && count > 1 {
            let mut search = ExactSearch::new(table.space, queries.to_vec(), k);
            for slots in self.slots.chunks(4096) {
                let rows: Vec<&[f32]> = slots.iter().map(|&slot| store.floats(slot)).collect();
                search.offer(&rows, slots, false);
            }
            search
                .finish()
                .each()
                .for_each(|found| hits.add(found.iter().copied()));
        } else {
            for query in queries.chunks_exact(table.space.dimension) {
                store.load_query(query, &mut self.query);
                self.nearest.reset(k);
                let run = (&self.slots[..], self.slots.len());
                rerank::measure(store, &self.query, run, &mut self.nearest);
                hits.add(self.nearest.sorted());
            }
        }
        work.candidates += self.slots.len() * count;
        work.lap(|work| &mut work.rerank_time);
    }
}

fn strays<'a>(
    index: &'a Index,
    admitted: Option<&'a Bitmap>,
) -> impl Iterator<Item = u32> + Clone + 'a {
    let strays = index.strays.iter().copied();
    strays.filter(move |&slot| admitted.is_none_or(|admitted| admitted.contains(slot)))
}

/// Adds each query's candidates to `hits` in the order of their codes, and then the strays.
fn rank_by_codes(
    finder: &Finder,
    (index, admitted): (&Index, Option<&Bitmap>),
    queries: &[f32],
    hits: &mut Hits,
    work: &mut Work,
) {
    let (model, mut keys) = (&*index.model, Vec::new());
    let floor = if model.space.metric == Metric::Dot {
        f32::MIN
    } else {
        0.0
    };
    for (at, query) in queries.chunks_exact(model.space.dimension).enumerate() {
        finder.candidates(at, &mut keys);
        keys.sort_unstable();
        let (unit, offset) = (
            model.projection.score_unit(query),
            finder.score_offset(model, at),
        );
        let found = keys.iter().map(|&key| Neighbour {
            value: f64::from((key_score(key) + offset).max(floor)) * unit,
            slot: key_id(key),
        });
        let strays = strays(index, admitted).map(|slot| Neighbour {
            value: f64::MAX,
            slot,
        });
        hits.add(found.chain(strays));
        work.candidates += hits.counts[hits.counts.len() - 1] as usize;
    }
}

/// Finishes a search from disk: measures each query's `candidates` among prepared `rows`.
pub fn rerank_from<'a>(
    space: &Space,
    rows: &Rows,
    queries: &[f32],
    candidates: impl Iterator<Item = &'a [u32]>,
    k: usize,
) -> Result<Hits> {
    let (mut hits, mut nearest) = (Hits::default(), Nearest::default());
    for (query, slots) in queries.chunks_exact(space.dimension).zip(candidates) {
        nearest.reset(k);
        for &slot in slots {
            nearest.offer(
                space.rank_value(query, Row::F32(rows.find(slot)?), 1.0),
                slot,
            );
        }
        hits.add(nearest.sorted());
    }
    Ok(hits)
}
