//! Exact inner products of sparse vectors, through a list of postings for each coordinate.

use foldhash::HashMap;
use nearlist_index::search::Neighbour;
use nearlist_index::table::Bitmap;
use nearlist_simd::{key_id, key_score, score_key, Backend};

/// Scores are summed for so many slots at a time, which stay in cache.
const TILE: usize = 1 << 15;
/// The threshold of a search is brought up to date this often within a tile.
const STRETCH: usize = 1 << 10;
/// Visiting one score by itself costs as much as sweeping this many in order.
const SWEPT_PER_VISIT: usize = 16;
/// A query is scaled up by a power of two to about this size, so that small products do not vanish.
const QUERY_MAGNITUDE: f64 = (1u64 << 39) as f64;

/// Coordinates that are all different, and their values.
#[derive(Clone, Copy)]
pub struct Sparse<'a> {
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

/// Sparse vectors one after another.
#[derive(Clone, Copy)]
pub struct SparseRows<'a> {
    pub counts: &'a [u32],
    pub indices: &'a [u32],
    pub values: &'a [f32],
}

impl<'a> SparseRows<'a> {
    pub fn each(self) -> impl Iterator<Item = Sparse<'a>> {
        self.counts.iter().scan(0, move |end, &count| {
            let own = *end..*end + count as usize;
            *end = own.end;
            Some(Sparse {
                indices: &self.indices[own.clone()],
                values: &self.values[own],
            })
        })
    }
}

/// The coordinates of the `count` values of largest magnitude, ascending, leaving zeros out. Among
/// equal magnitudes the lower coordinate stays.
pub fn largest(values: &[f32], count: usize) -> Vec<u32> {
    let mut kept: Vec<u32> = (0..values.len() as u32)
        .filter(|&at| values[at as usize] != 0.0)
        .collect();
    if kept.len() > count {
        let magnitude = |at: &u32| values[*at as usize].abs();
        kept.select_nth_unstable_by(count, |a, b| {
            magnitude(b).total_cmp(&magnitude(a)).then(a.cmp(b))
        });
        kept.truncate(count);
        kept.sort_unstable();
    }
    kept
}

/// In the order of their slots.
#[derive(Default)]
struct List {
    slots: Vec<u32>,
    values: Vec<f32>,
}

#[derive(Default)]
pub struct Postings {
    lists: HashMap<u32, List>,
    /// One more than the last slot.
    end: usize,
}

/// What a query has yet to read of one list, and its weight for that list.
struct Cursor<'a> {
    slots: &'a [u32],
    values: &'a [f32],
    weight: f32,
    /// The slots that it read last.
    read: &'a [u32],
}

impl Cursor<'_> {
    /// Takes its products with the slots before `end` from their scores.
    fn advance(&mut self, end: usize, tile: &mut [f32; TILE]) {
        let (weight, mut count) = (self.weight, 0);
        // The slots ascend, so one comparison serves several.
        for (slots, values) in self.slots.chunks_exact(8).zip(self.values.chunks_exact(8)) {
            if slots[7] as usize >= end {
                break;
            }
            for (&slot, value) in slots.iter().zip(values) {
                tile[slot as usize % TILE] -= weight * value;
            }
            count += 8;
        }
        while let Some(&slot) = self.slots.get(count).filter(|&&slot| (slot as usize) < end) {
            tile[slot as usize % TILE] -= weight * self.values[count];
            count += 1;
        }
        (self.read, self.slots) = self.slots.split_at(count);
        self.values = &self.values[count..];
    }
}

/// The k lowest scores so far, and some more.
struct Best {
    keys: Vec<u64>,
    k: usize,
    /// No later slot with a score above this can be among them.
    bound: f32,
}

impl Best {
    fn offer(&mut self, score: f32, slot: u32) {
        if score <= self.bound {
            self.keys.push(score_key(score, slot));
        }
    }

    /// From now on, only later slots may be offered.
    fn tighten(&mut self) {
        if self.keys.len() >= self.k + self.k / 2 {
            self.bound = key_score(*self.keys.select_nth_unstable(self.k - 1).1).next_down();
            self.keys.truncate(self.k);
        }
    }

    /// Offers the admitted among the scores of the slots from `first` on, and clears them all.
    fn sweep(&mut self, backend: Backend, scores: &mut [f32], first: usize, admitted: &Bitmap) {
        let (mut rest, mut start, mut found) = (scores, first, Vec::new());
        while !rest.is_empty() {
            // Until there is a threshold every slot is collected, so the stretches start short.
            let stretch;
            (stretch, rest) = rest.split_at_mut(rest.len().min(STRETCH).min(start.max(64)));
            backend.collect_at_most(stretch, self.bound, &mut found);
            let keys = found.drain(..).map(|key| key + start as u64);
            self.keys
                .extend(keys.filter(|&key| admitted.contains(key_id(key))));
            self.tighten();
            stretch.fill(0.0);
            start += stretch.len();
        }
    }
}

/// The working memory of a search. It is all zeros between searches.
pub struct Scores(Box<[f32; TILE]>);

impl Default for Scores {
    fn default() -> Self {
        Self(Box::new([0.0; TILE]))
    }
}

fn scale_of(query: Sparse) -> f64 {
    let largest = query
        .values
        .iter()
        .fold(0.0, |most, value| value.abs().max(most));
    let doublings = (QUERY_MAGNITUDE / f64::from(largest)).log2();
    2f64.powi(doublings.clamp(0.0, 200.0) as i32)
}

impl Postings {
    /// Slots must come in ascending order.
    pub fn push(&mut self, slot: u32, row: Sparse) {
        for (&index, &value) in row.indices.iter().zip(row.values) {
            let list = self.lists.entry(index).or_default();
            list.slots.push(slot);
            list.values.push(value);
        }
        self.end = slot as usize + 1;
    }

    pub fn truncate(&mut self, end: usize) {
        self.end = end;
        self.lists.retain(|_, list| {
            let kept = list.slots.partition_point(|&slot| (slot as usize) < end);
            list.slots.truncate(kept);
            list.values.truncate(kept);
            kept > 0
        });
    }

    pub fn memory_bytes(&self) -> usize {
        let lists: usize = self
            .lists
            .values()
            .map(|list| 8 * list.slots.capacity())
            .sum();
        lists + self.lists.capacity() * size_of::<(u32, List)>()
    }

    pub fn list_count(&self) -> usize {
        self.lists.len()
    }

    /// The lists that a query reads, and its weight for each.
    fn lists_of<'a>(
        &'a self,
        query: Sparse<'a>,
    ) -> impl Iterator<Item = (&'a [u32], &'a [f32], f32)> {
        let terms = query.indices.iter().zip(query.values);
        terms.filter_map(|(index, &weight)| {
            self.lists
                .get(index)
                .map(|list| (&list.slots[..], &list.values[..], weight))
        })
    }

    /// How many lists a query reads, and the postings in them.
    pub fn reach_of(&self, query: Sparse) -> (usize, usize) {
        self.lists_of(query)
            .fold((0, 0), |(lists, postings), (slots, ..)| {
                (lists + 1, postings + slots.len())
            })
    }

    /// The most that a search can cost, counted in postings.
    pub fn cost_of(&self, query: Sparse) -> usize {
        let (lists, postings) = self.reach_of(query);
        postings + SWEPT_PER_VISIT * lists * self.end.div_ceil(TILE) + self.end / 8
    }

    /// A query's inner product with every slot, times `scale`.
    pub fn products(&self, query: Sparse, scale: f64) -> Vec<f64> {
        let mut products = vec![0.0; self.end];
        for (slots, values, weight) in self.lists_of(query) {
            for (&slot, &value) in slots.iter().zip(values) {
                products[slot as usize] += scale * f64::from(weight) * f64::from(value);
            }
        }
        products
    }

    /// The admitted slots with the k highest products, best first and the earlier first among equals,
    /// each with its product negated. One that shares no coordinate with the query scores 0.
    pub fn search(
        &self,
        backend: Backend,
        query: Sparse,
        k: usize,
        admitted: &Bitmap,
        Scores(tile): &mut Scores,
    ) -> impl Iterator<Item = Neighbour> {
        let scale = scale_of(query);
        let cursor = |(slots, values, weight)| Cursor {
            slots,
            values,
            weight: (f64::from(weight) * scale) as f32,
            read: &[],
        };
        let mut cursors: Vec<_> = self.lists_of(query).map(cursor).collect();
        let mut best = Best {
            keys: Vec::new(),
            k: k.max(1),
            bound: f32::MAX,
        };
        let mut few_admitted = (admitted.count() * SWEPT_PER_VISIT < self.end)
            .then(|| admitted.slots_from(0).peekable());
        for first in (0..self.end).step_by(TILE) {
            let end = self.end.min(first + TILE);
            cursors
                .iter_mut()
                .for_each(|cursor| cursor.advance(end, tile));
            let touched: usize = cursors.iter().map(|cursor| cursor.read.len()).sum();
            if let Some(slots) = &mut few_admitted {
                while let Some(slot) = slots.next_if(|&slot| (slot as usize) < end) {
                    best.offer(tile[slot as usize % TILE], slot);
                }
                tile[..end - first].fill(0.0);
            } else if best.bound < 0.0 && touched * SWEPT_PER_VISIT < end - first {
                // A score of 0 is now too poor, so a slot that is in two lists is offered once.
                for &slot in cursors.iter().flat_map(|cursor| cursor.read) {
                    let score = std::mem::take(&mut tile[slot as usize % TILE]);
                    if score <= best.bound && admitted.contains(slot) {
                        best.offer(score, slot);
                    }
                }
            } else {
                best.sweep(backend, &mut tile[..end - first], first, admitted);
            }
            best.tighten();
        }
        best.keys.sort_unstable();
        best.keys.into_iter().take(k).map(move |key| Neighbour {
            slot: key_id(key),
            value: f64::from(key_score(key)) / scale,
        })
    }
}
