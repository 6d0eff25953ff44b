//! Adds an index's strays to the hits that its lists gave.

use super::list_view::ListView;
use super::provisional::Search;
use super::{rerank, Hits, ProbePlan, Searcher, Work};
use crate::lists::CodesBySlot;
use crate::provisional::Partition;
use crate::table::RerankRows;
use crate::Result;

/// The strays that a search has to consider.
pub(super) struct Strays<'a> {
    pub lists: ListView<'a>,
    /// Those that every query measures.
    loose: Vec<u32>,
    partition: Option<&'a Partition>,
}

impl<'a> Strays<'a> {
    /// All those that a view admits.
    pub fn all(lists: ListView<'a>) -> Self {
        let loose = lists.index.loose_strays();
        Self {
            lists,
            loose: loose.filter(|&slot| lists.admits(slot)).collect(),
            partition: lists.index.provisional.partition.as_ref(),
        }
    }

    /// Those among the matches of a filter.
    pub fn among(lists: ListView<'a>, codes: &CodesBySlot, matches: &[u32]) -> Self {
        let mut loose = Vec::new();
        if !lists.index.strays.is_empty() {
            loose.extend(matches.iter().filter(|&&slot| codes.get(slot).is_none()));
        }
        Self {
            lists,
            loose,
            partition: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.loose.is_empty() && self.partition.is_none()
    }
}

impl Searcher {
    /// Adds to `hits` the nearest `k` of each prepared query, among its `listed_hits` and the strays.
    pub(super) fn add_strays(
        &mut self,
        (strays, rows): (&Strays, RerankRows),
        plan: &ProbePlan,
        queries: &[f32],
        hits: &mut Hits,
        work: &mut Work,
    ) -> Result<()> {
        let queries = queries.chunks_exact(rows.space.dimension);
        for (query, listed) in queries.zip(self.listed_hits.each()) {
            self.nearest.reset(plan.k);
            for hit in listed {
                self.nearest.push(hit.value, hit.slot);
            }
            rows.load_query(query, &mut self.query);
            rerank::measure_scattered(rows, &mut self.query, &strays.loose, &mut self.nearest)?;
            work.candidates += strays.loose.len();
            if let Some(partition) = strays.partition {
                let mut search = Search {
                    partition,
                    lists: strays.lists,
                    rows,
                    plan,
                    query: &mut self.query,
                    nearest: &mut self.nearest,
                    work,
                };
                self.provisional.read(&mut search, query)?;
            }
            hits.add(self.nearest.sorted());
        }
        Ok(())
    }
}
