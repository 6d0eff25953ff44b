//! Searches of the index: finding candidates by their codes, and then ranking those.

use super::candidates::Routed;
use super::list_view::{Filtering, ListView};
use super::rerank::Reranker;
use super::strays::Strays;
use super::{Hits, Matches, Neighbour, ProbePlan, Request, Searcher, Work};
use crate::filter::Filter;
use crate::index::Index;
use crate::learned::Learned;
use crate::table::{Bitmap, RerankRows, Table};
use crate::{Metric, Result};
use nearlist_simd::{key_id, key_score};

/// The table's own lists, less the dead rows.
fn live_lists(table: &Table) -> ListView<'_> {
    let index = table.index.as_ref().expect("only an index can be probed");
    let are_all_live = table.live.count() == index.census.entries();
    ListView::unfiltered(
        index,
        &index.learned,
        (!are_all_live).then_some(&table.live),
    )
}

impl<'a> Request<'a> {
    fn lists(&self) -> ListView<'a> {
        ListView {
            unusual: self.unusual,
            progress: Some(self.progress),
            ..live_lists(self.table)
        }
    }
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
        let lists = ListView::unfiltered(index, learned, admitted);
        // Only a filter that tests rows can be displaced, and only a request can be too slow.
        let _ = self.finder.find(lists, plan, queries, &mut Work::default());
        for query in 0..queries.len() / index.model.space.dimension {
            self.finder.candidates(query, &mut self.keys);
            finish(query, &mut self.keys);
        }
    }

    /// Adds the hits of prepared queries among the live rows.
    pub fn probe(
        &mut self,
        table: &Table,
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        self.probe_lists((table, live_lists(table)), plan, queries, hits, work)
    }

    fn probe_lists(
        &mut self,
        (table, lists): (&Table, ListView),
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        self.finder.find(lists, plan, queries, work)?;
        self.rank((table, Strays::all(lists)), plan, queries, hits, work)
    }

    /// The same among the rows that pass a filter.
    pub(super) fn probe_matches(
        &mut self,
        request: Request,
        (plan, matches): (&ProbePlan, Matches),
        filter: &Filter,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let Request {
            table, progress, ..
        } = request;
        let live = request.lists();
        if matches != Matches::Marked && matches != Matches::Packed && !plan.on_device {
            let matcher = filter.matcher(&table.segments, progress)?;
            let tested = |share| ListView {
                filtering: Filtering::Tested {
                    test: &matcher,
                    share,
                },
                ..live
            };
            if let Matches::Tested { share } = matches {
                if self.finder.find(tested(share), plan, queries, work)? == Routed::Whole {
                    let strays = Strays::all(tested(share));
                    return self.rank((table, strays), plan, queries, hits, work);
                }
            } else {
                let codes = live.index.codes_by_slot(progress)?;
                request.list_matches(&mut self.slots, work)?;
                self.finder
                    .find_among(live, plan, (codes, &self.slots), queries, work);
                let strays = Strays::among(live, codes, &self.slots);
                return self.rank((table, strays), plan, queries, hits, work);
            }
        }
        let selection = filter.selection(&table.segments, &table.live, progress)?;
        let by_list = selection.by_list(live.index);
        work.lap(|work| &mut work.filter_time);
        let marked = ListView {
            admitted: Some(&selection.slots),
            filtering: Filtering::Marked {
                by_list: by_list.as_deref(),
                is_packed: matches == Matches::Packed,
            },
            ..live
        };
        self.probe_lists((table, marked), plan, queries, hits, work)
    }

    /// Ranks the candidates that the finder holds, and the strays.
    fn rank(
        &mut self,
        (table, strays): (&Table, Strays),
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let index = strays.lists.index;
        let rows = table.rerank_rows();
        index.lists.check()?;
        if plan.refined > 0 {
            self.rank_by_codes(index, plan, queries, hits, work);
        } else if strays.is_empty() {
            self.rerank(rows, plan, queries, hits, work)?;
        } else {
            let mut listed = std::mem::take(&mut self.listed_hits);
            listed.clear();
            self.rerank(rows, plan, queries, &mut listed, work)?;
            self.listed_hits = listed;
            self.add_strays((&strays, rows), plan, queries, hits, work)?;
        }
        work.lap(|work| &mut work.rerank_time);
        Ok(())
    }

    fn rerank(
        &mut self,
        rows: RerankRows,
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let dimension = rows.space.dimension;
        let count = queries.len() / dimension;
        let by_row = Reranker::repays_sorting(rows, queries, self.finder.held(count));
        let mut first = 0;
        for query in 0..count {
            self.finder.candidates(query, &mut self.keys);
            self.reranker.add(self.keys.iter().map(|&key| key_id(key)));
            if self.reranker.is_full(by_row) || query + 1 == count {
                let own =
                    queries[first * dimension..(query + 1) * dimension].chunks_exact(dimension);
                work.candidates += self.reranker.finish(rows, own, plan.k, by_row, hits)?;
                first = query + 1;
            }
        }
        Ok(())
    }

    /// An index that does not rerank makes no strays.
    fn rank_by_codes(
        &mut self,
        index: &Index,
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) {
        let model = &*index.model;
        let floor = match model.space.metric {
            Metric::Dot => f32::MIN,
            _ => 0.0,
        };
        for (at, query) in queries.chunks_exact(model.space.dimension).enumerate() {
            self.finder.candidates(at, &mut self.keys);
            self.keys.sort_unstable();
            let unit = model.projection.score_unit(query);
            let offset = self.finder.score_offset(model, at);
            hits.add(self.keys.iter().take(plan.k).map(|&key| Neighbour {
                value: f64::from((key_score(key) + offset).max(floor)) * unit,
                slot: key_id(key),
            }));
            work.candidates += self.keys.len();
        }
    }

    /// Answers the queries within `radius` of an anchor from its shortlist, and probes for the rest.
    pub(super) fn probe_unfiltered(
        &mut self,
        request: Request,
        (plan, radius): (&ProbePlan, Option<f32>),
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let table = request.table;
        let source = (table, request.lists());
        let (Some(shortlists), Some(radius)) = (&table.shortlists, radius) else {
            return self.probe_lists(source, plan, queries, hits, work);
        };
        let mut listed = Hits::default();
        let mut probed = Hits::default();
        let mut others = Vec::new();
        let mut covered = Vec::new();
        for query in queries.chunks_exact(table.space.dimension) {
            self.slots.clear();
            covered.push(shortlists.route(table, query, radius, &mut self.slots));
            if self.slots.is_empty() {
                others.extend_from_slice(query);
            } else {
                self.reranker.add(self.slots.iter().copied());
                let own = query.chunks_exact(query.len());
                work.candidates +=
                    self.reranker
                        .finish(table.rerank_rows(), own, plan.k, false, &mut listed)?;
            }
        }
        work.lap(|work| &mut work.rerank_time);
        if !others.is_empty() {
            self.probe_lists(source, plan, &others, &mut probed, work)?;
        }
        let mut sources = [probed.each(), listed.each()];
        for is_covered in covered {
            let own = sources[usize::from(is_covered)].next();
            hits.add(own.into_iter().flatten().copied());
        }
        Ok(())
    }
}
