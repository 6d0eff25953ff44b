//! Answers queries from a table, on the calling thread.

mod candidates;
mod effort;
mod exact;
mod list_view;
mod listed;
mod nearest;
mod on_device;
mod plan;
mod probing;
mod prospects;
mod provisional;
mod range;
mod refinement;
mod rerank;
pub mod routing;
mod scanner;
mod selection;
mod sparse;
mod strays;
mod unusual;
mod work;

pub use exact::ExactSearch;
pub use nearest::{Hits, Nearest, Neighbour};
pub use plan::{Contenders, Matches, Method, Plan, ProbePlan, Raise, Settling};
pub use refinement::REFINED_MARGIN;
pub use selection::Selection;
pub use unusual::{Division, Leaning, Unusual};
pub use work::Work;

use crate::filter::Filter;
use crate::index::Index;
use crate::postings::Accumulator;
use crate::segment::Form;
use crate::sparse::Sparse;
use crate::table::{Precision, RerankRows, RowQuery, Table};
use crate::{Progress, Result};
use candidates::Finder;
use rerank::Reranker;

/// Rows are measured this many at a time, between which a search can be cancelled.
const MEASURED_ROWS: usize = 4096;
/// Rows that are this far apart gain nothing from the kernel's reading ahead.
const SCATTERED: usize = 32;
/// From this many queries on, preparing each row once for all of them pays.
const SHARING_QUERIES: usize = 4;

/// What all the queries of one call have in common.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub table: &'a Table,
    pub plan: &'a Plan,
    pub unusual: Option<&'a Unusual>,
    pub filter: Option<&'a Filter>,
    pub max_distance: Option<f64>,
    pub progress: &'a Progress,
}

/// Working memory, which grows to fit and is used again.
#[derive(Default)]
pub struct Searcher {
    finder: Finder,
    keys: Vec<u64>,
    slots: Vec<u32>,
    reranker: Reranker,
    provisional: provisional::ProvisionalReader,
    /// The hits that the lists give, before the strays are added.
    listed_hits: Hits,
    query: RowQuery,
    nearest: Nearest,
    pub scores: Option<Accumulator>,
}

impl Request<'_> {
    /// Sets `slots` to those of the live rows that pass the filter, in any order.
    fn list_matches(&self, slots: &mut Vec<u32>, work: &mut Work) -> Result<()> {
        slots.clear();
        match self.filter {
            Some(filter) => {
                let matcher = filter.matcher(&self.table.segments, self.progress)?;
                matcher.for_each_match(&self.table.live, self.progress, |slot| slots.push(slot))?;
            }
            None => {
                self.progress.afford(self.table.live.count())?;
                slots.extend(self.table.live.slots_from(0));
            }
        }
        work.lap(|work| &mut work.filter_time);
        Ok(())
    }

    fn cut_to_range(&self, hits: &mut Hits) {
        if let Some(edge) = self.max_distance {
            hits.retain(|hit| self.table.space.metric.distance(hit.value) <= edge);
        }
    }
}

impl Searcher {
    /// Sets `hits` to those of valid dense queries.
    pub fn search(
        &mut self,
        request: Request,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let table = request.table;
        let queries = table.space.prepare(queries);
        let is_precise = matches!(request.plan.method, Method::Measure { is_precise: true });
        let rows = RerankRows::new(table, table.rows.as_ref().filter(|_| !is_precise));
        hits.clear();
        self.reranker.clear();
        match &request.plan.method {
            Method::Measure { .. } => {
                request.list_matches(&mut self.slots, work)?;
                self.measure_slots(request, rows, &queries, hits, work)?;
            }
            Method::Probe {
                plan,
                matches,
                shortlist_radius,
            } => {
                let loose = table.index.as_ref().map_or(0, Index::loose_stray_count);
                let count = queries.len() / table.space.dimension;
                request.progress.afford(count * loose * rows.row_cost())?;
                match request.filter {
                    Some(filter) => {
                        self.probe_matches(request, (plan, *matches), filter, &queries, hits, work)?
                    }
                    None => {
                        let plan = (plan, *shortlist_radius);
                        self.probe_unfiltered(request, plan, &queries, hits, work)?
                    }
                }
                self.complete(request, &queries, hits, work)?;
            }
        }
        let row_error = rows.compact.map_or(0.0, |store| store.row_error());
        if let Some(edge) = request
            .max_distance
            .filter(|edge| edge.is_finite() && row_error > 0.0)
        {
            range::settle_edge(table, &queries, hits, edge, row_error)?;
        }
        request.cut_to_range(hits);
        Ok(())
    }

    /// Sets `hits` to those of sparse queries.
    pub fn search_sparse(
        &mut self,
        request: Request,
        queries: &[Sparse],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let table = request.table;
        let selection = table.selection(request.filter, request.progress)?;
        let admitted = selection.as_ref().map_or(&table.live, |own| &own.slots);
        work.lap(|work| &mut work.filter_time);
        hits.clear();
        for &query in queries {
            sparse::search(request, query, admitted, &mut self.scores, hits, work)?;
        }
        work.lap(|work| &mut work.scan_time);
        request.cut_to_range(hits);
        Ok(())
    }

    /// Measures every one of `self.slots` for each prepared query.
    fn measure_slots(
        &mut self,
        request: Request,
        rows: RerankRows,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let space = &request.table.space;
        let count = queries.len() / space.dimension;
        request
            .progress
            .afford(count * self.slots.len() * rows.row_cost())?;
        if self.slots.len() * SCATTERED < rows.segments.slots() as usize {
            rows.fetch(&self.slots);
        }
        let is_float = rows
            .compact
            .is_none_or(|store| store.precision() == Precision::F32);
        if is_float && count >= SHARING_QUERIES {
            let mut search = ExactSearch::new(*space, queries.to_vec(), request.plan.k);
            search.offer_slots(
                rows.segments,
                self.slots.iter().copied(),
                false,
                request.progress,
            )?;
            search
                .finish()
                .each()
                .for_each(|found| hits.add(found.iter().copied()));
        } else {
            for query in queries.chunks_exact(space.dimension) {
                rows.load_query(query, &mut self.query);
                self.nearest.reset(request.plan.k);
                for first in (0..self.slots.len()).step_by(MEASURED_ROWS) {
                    request.progress.check()?;
                    let rest = &self.slots[first..];
                    let run = (rest, rest.len().min(MEASURED_ROWS));
                    rerank::measure(rows, &mut self.query, run, &mut self.nearest)?;
                }
                hits.add(self.nearest.sorted());
            }
        }
        work.candidates += self.slots.len() * count;
        work.lap(|work| &mut work.rerank_time);
        Ok(())
    }

    /// A query whose values are far out of the data's scale cannot be ranked by codes, and gets too
    /// few hits. Such queries are answered again from the stored vectors.
    fn complete(
        &mut self,
        request: Request,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let table = request.table;
        let fewest = hits
            .counts
            .iter()
            .min()
            .map_or(usize::MAX, |&count| count as usize);
        let has_vectors = matches!(table.segments.form, Form::Dense { .. });
        if fewest >= request.plan.k.min(table.live.count()) || !has_vectors {
            return Ok(());
        }
        request.list_matches(&mut self.slots, work)?;
        let due = request.plan.k.min(self.slots.len());
        let found = std::mem::take(hits);
        for (query, own) in queries
            .chunks_exact(table.space.dimension)
            .zip(found.each())
        {
            match own.len() < due {
                true => {
                    self.measure_slots(request, RerankRows::new(table, None), query, hits, work)?
                }
                false => hits.add(own.iter().copied()),
            }
        }
        Ok(())
    }
}
