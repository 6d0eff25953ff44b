//! Measures candidates on a table's rows. Waiting for those rows is most of
//! the cost, so they are asked for ahead of time, and a large batch reads each only once.

use super::nearest::{Hits, Nearest};
use crate::table::{RerankRows, RowQuery};
use crate::Result;
use std::slice::ChunksExact;

/// Enough candidates that loading ahead hardly ever pauses.
const LONG_RUN: usize = 2048;
/// Bounds the working memory.
const MOST_SORTED: usize = 1 << 18;
/// A shorter row is read again in less time than sorting takes.
const LEAST_SORTED_ROW_BYTES: usize = 512;
/// Going by row takes the queries in no order, so they have to stay in the shared cache.
const CACHED_QUERY_BYTES: usize = 4 << 20;

/// Rows are gathered into stretches of at most this size, which stay in a core's own cache.
const STRETCH_BYTES: usize = 64 << 10;

/// A candidate of one query, and its position among all the candidates.
#[derive(Clone, Copy, Default)]
struct Pair {
    slot: u32,
    query: u32,
    position: u32,
}

#[derive(Default)]
pub(super) struct Reranker {
    /// The candidates of the queries that wait, one query after another.
    slots: Vec<u32>,
    /// Where each query's share of `slots` ends.
    ends: Vec<usize>,
    queries: Vec<RowQuery>,
    nearest: Nearest,
    pairs: Vec<Pair>,
    starts: Vec<u32>,
    values: Vec<f64>,
}

impl Reranker {
    /// Whether so many candidates name the same rows often enough to repay sorting them by row.
    pub fn repays_sorting(rows: RerankRows, queries: &[f32], candidates: usize) -> bool {
        candidates >= rows.segments.slots() as usize
            && rows.row_bytes() >= LEAST_SORTED_ROW_BYTES
            && size_of_val(queries) <= CACHED_QUERY_BYTES
    }

    /// Lets a query wait with its candidates.
    pub fn add(&mut self, slots: impl Iterator<Item = u32>) {
        self.slots.extend(slots);
        self.ends.push(self.slots.len());
    }

    pub fn is_full(&self, by_row: bool) -> bool {
        self.slots.len() >= if by_row { MOST_SORTED } else { LONG_RUN }
    }

    /// Adds the nearest `k` of each waiting query to `hits`, and gives the number of candidates.
    pub fn finish(
        &mut self,
        rows: RerankRows,
        queries: ChunksExact<f32>,
        k: usize,
        by_row: bool,
        hits: &mut Hits,
    ) -> Result<usize> {
        rows.fetch(&self.slots);
        let loaded = if by_row { queries.len() } else { 1 };
        if self.queries.len() < loaded {
            self.queries.resize_with(loaded, RowQuery::default);
        }
        if by_row {
            for (query, own) in queries.clone().zip(&mut self.queries) {
                rows.load_query(query, own);
            }
            self.sort_by_row(rows);
            self.measure_by_row(rows)?;
        } else {
            let first = self.slots.iter().take(rows.rows_ahead());
            first.for_each(|&slot| rows.prefetch(slot));
        }
        let mut start = 0;
        for (query, &end) in queries.zip(&self.ends) {
            self.nearest.reset(k);
            if by_row {
                for (&value, &slot) in self.values[start..end].iter().zip(&self.slots[start..]) {
                    self.nearest.offer(value, slot);
                }
            } else {
                rows.load_query(query, &mut self.queries[0]);
                let run = (&self.slots[start..], end - start);
                measure(rows, &mut self.queries[0], run, &mut self.nearest)?;
            }
            hits.add(self.nearest.sorted());
            start = end;
        }
        self.clear();
        Ok(start)
    }

    /// Forgets the queries that wait, as a search that failed may have left some.
    pub fn clear(&mut self) {
        self.slots.clear();
        self.ends.clear();
    }

    fn sort_by_row(&mut self, rows: RerankRows) {
        let shift = (STRETCH_BYTES / rows.row_bytes()).max(1).ilog2();
        self.starts.clear();
        self.starts
            .resize((rows.segments.slots() as usize >> shift) + 1, 0);
        for &slot in &self.slots {
            self.starts[slot as usize >> shift] += 1;
        }
        let mut total = 0;
        for start in &mut self.starts {
            (*start, total) = (total, total + *start);
        }
        self.pairs.resize(self.slots.len(), Pair::default());
        let mut start = 0;
        for (query, &end) in (0..).zip(&self.ends) {
            for (position, &slot) in (start as u32..).zip(&self.slots[start..end]) {
                let next = &mut self.starts[slot as usize >> shift];
                self.pairs[*next as usize] = Pair {
                    slot,
                    query,
                    position,
                };
                *next += 1;
            }
            start = end;
        }
    }

    fn measure_by_row(&mut self, rows: RerankRows) -> Result<()> {
        self.values.resize(self.pairs.len(), 0.0);
        let rows_ahead = rows.rows_ahead();
        for (at, pair) in self.pairs.iter().enumerate() {
            if let Some(ahead) = self.pairs.get(at + rows_ahead) {
                rows.prefetch(ahead.slot);
            }
            self.values[pair.position as usize] =
                rows.rank_value(&mut self.queries[pair.query as usize], pair.slot)?;
        }
        Ok(())
    }
}

/// Offers the first `count` of `slots` to `nearest`. The rest are those that will be measured next.
pub(super) fn measure(
    rows: RerankRows,
    query: &mut RowQuery,
    (slots, count): (&[u32], usize),
    nearest: &mut Nearest,
) -> Result<()> {
    let rows_ahead = rows.rows_ahead();
    for (at, &slot) in slots[..count].iter().enumerate() {
        if let Some(&ahead) = slots.get(at + rows_ahead) {
            rows.prefetch(ahead);
        }
        let value = rows.rank_value_within(query, slot, nearest.threshold())?;
        nearest.offer(value, slot);
    }
    Ok(())
}

/// The same for a few rows that nothing has asked for ahead. It leaves the threshold tight.
pub(super) fn measure_scattered(
    rows: RerankRows,
    query: &mut RowQuery,
    slots: &[u32],
    nearest: &mut Nearest,
) -> Result<()> {
    rows.fetch(slots);
    let first = slots.iter().take(rows.rows_ahead());
    first.for_each(|&slot| rows.prefetch(slot));
    measure(rows, query, (slots, slots.len()), nearest)?;
    nearest.tighten();
    Ok(())
}
