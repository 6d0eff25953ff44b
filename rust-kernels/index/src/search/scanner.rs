//! Scans lists for a group of queries, each into its own reservoir.

use super::list_view::ListView;
use super::routing::Visit;
use crate::model::Model;
use nearlist_simd::{prefetch, Backend, Depth, Probe, Reservoir, Scan, TableScale, NIBBLE_GROUP};
use std::ops::Range;

/// The most queries that share one pass over a list.
const SHARED: usize = 4;
/// Rows wait for a filter until there are this many, since testing them together is far quicker.
const TESTED_TOGETHER: usize = 32;

#[derive(Default)]
pub(super) struct Scanner {
    pub reservoirs: Vec<Reservoir>,
    /// The rows that have yet to be tested against a filter.
    untested: Reservoir,
    /// The quantized tables of every query.
    tables: Vec<u8>,
    scales: Vec<TableScale>,
    /// The tables that were built last.
    floats: Vec<f32>,
    residual: Vec<f32>,
    /// Visits sorted by list, each with its query, and where each list's visits end.
    sorted: Vec<(u32, f32)>,
    ends: Vec<u32>,
    pub lists_scanned: usize,
    pub rows_scanned: usize,
}

impl Scanner {
    /// Whether queries can share a pass: their tables must be small, and the same for every list.
    pub fn can_share(model: &Model) -> bool {
        model.values.bits == 4 && !model.has_local_tables()
    }

    /// Takes the depth of each query's reservoir.
    pub fn reset(&mut self, model: &Model, depths: impl ExactSizeIterator<Item = Depth>) {
        let queries = depths.len();
        if self.reservoirs.len() < queries {
            self.reservoirs.resize_with(queries, Reservoir::default);
        }
        self.reservoirs
            .iter_mut()
            .zip(depths)
            .for_each(|(reservoir, depth)| reservoir.reset(depth));
        let length = match model.values.bits {
            4 => model.table_length().next_multiple_of(16 * NIBBLE_GROUP),
            _ => model.table_length(),
        };
        self.floats.resize(length, 0.0);
        self.floats[model.table_length()..].fill(0.0);
        if self.tables.len() < queries * length {
            self.tables.resize(queries * length, 0);
        }
        self.scales.resize(queries, TableScale::default());
    }

    fn table_range(&self, query: usize) -> Range<usize> {
        query * self.floats.len()..(query + 1) * self.floats.len()
    }

    fn build_tables(&mut self, lists: ListView, query: usize, projected: &[f32]) {
        let model = &*lists.index.model;
        model.build_tables(projected, lists.table_columns(), &mut self.floats);
        if model.values.bits == 4 {
            let range = self.table_range(query);
            self.scales[query] = model
                .space
                .backend
                .quantize_tables(&mut self.floats, &mut self.tables[range]);
        }
    }

    /// Readies a query for scanning. Unless queries `can_share`, it must be scanned before the next.
    pub fn load(&mut self, lists: ListView, query: usize, projected: &[f32]) {
        if !lists.index.model.has_local_tables() {
            self.build_tables(lists, query, projected);
        }
    }

    /// Scans lists for one query, in the order given.
    pub fn scan_in_order(
        &mut self,
        lists: ListView,
        query: usize,
        projected: &[f32],
        visits: &[Visit],
    ) {
        let model = &*lists.index.model;
        let backend = model.space.backend;
        self.untested.gather_for(&self.reservoirs[query]);
        // Counting first brings the lists' headers into the cache together, not one miss at a time.
        for depth in 0..lists.depth() {
            let lengths = visits.iter().map(|own| lists.part(own.list, depth).len());
            self.rows_scanned += lengths.sum::<usize>();
        }
        for (at, visit) in visits.iter().enumerate() {
            let next = visits.get(at + 1).map(|next| next.list);
            let mut base = visit.base;
            if model.has_local_tables() {
                let mut residual = std::mem::take(&mut self.residual);
                let centroid = model.centroids.get(visit.list as usize);
                residual.clear();
                residual.extend(
                    projected
                        .iter()
                        .zip(centroid)
                        .map(|(value, centre)| value - centre),
                );
                self.build_tables(lists, query, &residual);
                base = backend.dot(&residual, &residual);
                self.residual = residual;
            }
            let (range, scale) = (self.table_range(query), self.scales[query]);
            for depth in 0..lists.depth() {
                let scan = lists.scan(visit.list, depth, next);
                let reservoir = match lists.test() {
                    Some(_) => &mut self.untested,
                    None => &mut self.reservoirs[query],
                };
                if model.values.bits == 4 {
                    let probe = Probe {
                        table: &self.tables[range.clone()],
                        base: base + scale.floor,
                        step: scale.step,
                        reservoir,
                    };
                    backend.scan_nibbles(scan, &mut [probe]);
                } else {
                    let mut probe = Probe {
                        table: &self.floats,
                        base,
                        step: 1.0,
                        reservoir,
                    };
                    backend.scan_bytes(scan, &mut probe);
                }
            }
            let is_due = next.is_none() || self.untested.held() >= TESTED_TOGETHER;
            if let Some(test) = lists.test().filter(|_| is_due) {
                let reservoir = &mut self.reservoirs[query];
                let (scores, slots) = self.untested.entries();
                test.for_each_passing(slots, |at| reservoir.push(scores[at], slots[at]));
                reservoir.tighten();
                self.untested.gather_for(reservoir);
            }
        }
        self.lists_scanned += visits.len();
    }

    /// Scans list by list, so that a list is read from memory once for all the queries that want it.
    pub fn scan_by_list<'v>(
        &mut self,
        lists: ListView,
        wanted: impl Iterator<Item = &'v [Visit]> + Clone,
    ) {
        self.ends.clear();
        self.ends.resize(lists.index.lists.count(), 0);
        wanted
            .clone()
            .flatten()
            .for_each(|visit| self.ends[visit.list as usize] += 1);
        let mut total = 0;
        for end in &mut self.ends {
            (*end, total) = (total, total + *end);
        }
        self.sorted.resize(total as usize, (0, 0.0));
        for (query, visits) in wanted.enumerate() {
            for visit in visits {
                let end = &mut self.ends[visit.list as usize];
                self.sorted[*end as usize] = (query as u32, visit.base);
                *end += 1;
            }
        }
        self.lists_scanned += total as usize;

        let (backend, mut start) = (lists.index.model.space.backend, 0);
        let next_list = |ends: &[u32], from: usize, start: usize| {
            (from..ends.len()).find(|&at| ends[at] as usize > start)
        };
        let mut upcoming = next_list(&self.ends, 0, 0);
        while let Some(list) = upcoming {
            let end = self.ends[list] as usize;
            upcoming = next_list(&self.ends, list + 1, end);
            for depth in 0..lists.depth() {
                let scan = lists.scan(list as u32, depth, upcoming.map(|next| next as u32));
                self.scan_for_visits(backend, scan, start..end);
            }
            start = end;
        }
    }

    /// Scans one part of a list for the sorted visits in a range.
    #[inline]
    fn scan_for_visits(&mut self, backend: Backend, last: Scan, visits: Range<usize>) {
        self.rows_scanned += last.blocks.len() * visits.len();
        let Range { mut start, end } = visits;
        while start < end && !last.blocks.is_empty() {
            let count = SHARED.min(end - start);
            self.prefetch_queries(start + count);
            let next = last.next.filter(|_| start + count == end);
            let scan =
                |probes: &mut [Probe<u8>]| backend.scan_nibbles(Scan { next, ..last }, probes);
            match count {
                1 => self.with_probes::<1>(start, scan),
                2 => self.with_probes::<2>(start, scan),
                3 => self.with_probes::<3>(start, scan),
                _ => self.with_probes::<SHARED>(start, scan),
            }
            start += count;
        }
    }

    /// Starts loading what the next visits need, which for a large batch has left the cache.
    #[inline]
    fn prefetch_queries(&self, start: usize) {
        for &(query, _) in self.sorted[start..].iter().take(SHARED) {
            let table = &self.tables[self.table_range(query as usize)];
            prefetch(&table[..table.len().min(512)]);
            self.reservoirs[query as usize].prefetch();
        }
    }

    #[inline]
    fn with_probes<const COUNT: usize>(
        &mut self,
        start: usize,
        scan: impl FnOnce(&mut [Probe<u8>]),
    ) {
        let length = self.floats.len();
        let queries: [usize; COUNT] = std::array::from_fn(|at| self.sorted[start + at].0 as usize);
        let reservoirs = self.reservoirs.get_disjoint_mut(queries);
        let mut visits = self.sorted[start..].iter();
        let mut probes = reservoirs
            .expect("a query visits a list once")
            .map(|reservoir| {
                let &(query, base) = visits.next().expect("there is a visit for each reservoir");
                let scale = self.scales[query as usize];
                let table = &self.tables[query as usize * length..][..length];
                Probe {
                    table,
                    base: base + scale.floor,
                    step: scale.step,
                    reservoir,
                }
            });
        scan(&mut probes);
    }
}
