//! A search of lists that are not in memory. It stops whenever it needs some, and reads each once
//! for all the queries of a wave, so that it works with a cache of any size.

use super::candidates::Finder;
use super::plan::ProbePlan;
use super::routing::{Probes, Visit};
use super::selection::Lists;
use super::{rank_by_codes, Hits, Selection, Work};
use crate::chunk;
use crate::index::{fill, Index};
use crate::model::RowTerms;
use crate::table::Bitmap;
use crate::{Error, Result};
use nearlist_simd::Blocks;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

/// Lists are asked for about this many bytes at a time.
const FETCHED_BYTES: usize = 4 << 20;
const FETCHED_LISTS: usize = 256;

/// What a paged search is run on. It must be the same at every step, but for rows added since.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub index: &'a Index,
    /// The slots that the index has entries for, or has dropped.
    pub slots: u32,
    pub admitted: &'a Bitmap,
    /// The same rows, if a filter chose them.
    pub filtered: Option<&'a Selection>,
}

pub struct PagedSearch {
    finder: Finder,
    plan: ProbePlan,
    waves: usize,
    /// Each query's visits in this wave.
    visits: Vec<Vec<Visit>>,
    /// The lists that the wave still needs.
    missing: Vec<u32>,
    /// The lists that were asked for last, with their sizes then.
    wanted: Vec<(u32, usize)>,
}

impl Scope<'_> {
    fn with_lists<T>(self, work: impl FnOnce(Lists) -> T) -> T {
        let by_list = self.filtered.map(|chosen| chosen.by_list(self.index));
        work(Lists {
            by_list: by_list.as_deref(),
            ..Lists::unfiltered(self.index, &self.index.learned, Some(self.admitted))
        })
    }
}

impl PagedSearch {
    /// Routes prepared queries, each with the plan's probes unless `probes` has its own.
    pub fn new(scope: Scope, plan: ProbePlan, queries: &[f32], probes: &[Probes]) -> Self {
        let mut finder = Finder::default();
        scope.with_lists(|lists| finder.route(lists, &plan, queries, probes));
        Self {
            finder,
            plan,
            waves: 0,
            visits: Vec::new(),
            missing: Vec::new(),
            wanted: Vec::new(),
        }
    }

    fn scan(&mut self, lists: Lists, held: &HashMap<u32, Arc<Blocks>>) {
        let at_hand = |visits: &Vec<Visit>| {
            let visits = visits.iter().filter(|visit| held.contains_key(&visit.list));
            visits.copied().collect()
        };
        let visits: Vec<Vec<Visit>> = self.visits.iter().map(at_hand).collect();
        self.finder.scan_part(
            Lists {
                held: Some(held),
                ..lists
            },
            &visits,
        );
    }

    /// Makes blocks of the wanted lists, and caches those that no write has overtaken.
    fn receive(&mut self, scope: Scope, runs: &[u8]) -> Result<HashMap<u32, Arc<Blocks>>> {
        let (index, mut entries) = (scope.index, HashMap::<u32, Vec<&[u8]>>::new());
        for (list, slot, entry) in chunk::read_entries(runs, index.model.entry_bytes())? {
            if slot < scope.slots {
                entries.entry(list).or_default().push(entry);
            }
        }
        let (mut held, mut terms) = (HashMap::new(), RowTerms::new(&index.model));
        for (list, size) in self.wanted.drain(..) {
            let entries = entries.remove(&list).unwrap_or_default();
            Error::unless(
                entries.len() >= size,
                "a chunk of an inverted list is missing",
            )?;
            let mut blocks = index.lists[list as usize].clone();
            fill(&mut blocks, &mut terms, list, entries.iter().copied());
            let blocks = Arc::new(blocks);
            if let Some(paging) = index
                .paging
                .as_ref()
                .filter(|_| entries.len() == index.census.size(list))
            {
                paging.keep(list, blocks.clone());
            }
            held.insert(list, blocks);
        }
        Ok(held)
    }

    /// Starts a wave, and scans what the cache has of it. Gives false if there are no more.
    fn next_wave(&mut self, lists: Lists) -> bool {
        self.visits = self.finder.wave(lists, &self.plan, self.waves);
        self.waves += 1;
        let visited: BTreeSet<u32> = self
            .visits
            .iter()
            .flatten()
            .map(|visit| visit.list)
            .collect();
        let (mut held, goes_on) = (HashMap::new(), self.waves <= 2 || !visited.is_empty());
        for list in visited.into_iter().rev() {
            match lists
                .index
                .paging
                .as_ref()
                .and_then(|paging| paging.get(list))
            {
                Some(blocks) => _ = held.insert(list, blocks),
                None => self.missing.push(list),
            }
        }
        if !held.is_empty() {
            self.scan(lists, &held);
        }
        goes_on
    }

    /// Takes every stored run of the lists that the last step gave, and gives the next lists to
    /// fetch. There are none when the scan is done.
    pub fn step(&mut self, scope: Scope, runs: &[u8]) -> Result<Vec<u32>> {
        let held = self.receive(scope, runs)?;
        scope.with_lists(|lists| {
            if !held.is_empty() {
                self.scan(lists, &held);
            }
            while self.missing.is_empty() && self.next_wave(lists) {}
        });
        let mut bytes = 0;
        while bytes < FETCHED_BYTES && self.wanted.len() < FETCHED_LISTS {
            let Some(list) = self.missing.pop() else {
                break;
            };
            self.wanted.push((list, scope.index.census.size(list)));
            bytes += scope.index.census.size(list) * scope.index.model.entry_bytes();
        }
        Ok(self.wanted.iter().map(|&(list, _)| list).collect())
    }

    /// Sets `keys` to the `score_key`s of a query's candidates, in no order.
    pub fn candidates(&self, query: usize, keys: &mut Vec<u64>) {
        self.finder.candidates(query, keys);
    }

    /// Each query's candidates, ranked by their codes, and then the strays.
    pub fn finish(&mut self, scope: Scope, queries: &[f32], work: &mut Work) -> Hits {
        let mut hits = Hits::default();
        self.finder.account(work);
        rank_by_codes(
            &self.finder,
            (scope.index, Some(scope.admitted)),
            queries,
            &mut hits,
            work,
        );
        hits
    }
}
