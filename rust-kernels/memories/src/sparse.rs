//! Exact inner products of sparse vectors, through a list of postings for each coordinate.

use foldhash::HashMap;
use nearlist_simd::{has_bit, key_id, key_score, Backend};

/// Scores are summed for so many slots at a time, which stay in cache.
const TILE: usize = 1 << 15;
/// The threshold of a search is brought up to date this often within a tile.
const STRETCH: usize = 1 << 10;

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

/// The working memory of a search. It is all zeros between searches.
pub struct Scores(Vec<f32>);

impl Default for Scores {
    fn default() -> Self {
        Self(vec![0.0; TILE])
    }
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

    pub fn postings_of(&self, query: Sparse) -> usize {
        self.lists_of(query).map(|(slots, ..)| slots.len()).sum()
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
        admitted: &[u64],
        scores: &mut Scores,
    ) -> Vec<(u32, f32)> {
        let mut lists: Vec<_> = self.lists_of(query).collect();
        let (mut best, mut found, mut bound) = (Vec::new(), Vec::new(), f32::MAX);
        for first in (0..self.end).step_by(TILE) {
            let mut is_touched = false;
            for (slots, values, weight) in &mut lists {
                let within = slots.partition_point(|&slot| (slot as usize) < first + TILE);
                let tile = &mut scores.0[..TILE];
                for (&slot, value) in slots[..within].iter().zip(*values) {
                    tile[slot as usize % TILE] -= *weight * value;
                }
                (*slots, *values, is_touched) = (
                    &slots[within..],
                    &values[within..],
                    is_touched | (within > 0),
                );
            }
            if !is_touched && bound < 0.0 {
                continue;
            }
            let (mut rest, mut start) = (&mut scores.0[..TILE.min(self.end - first)], first);
            while !rest.is_empty() {
                // Until there is a threshold every slot is collected, so the stretches start short.
                let stretch;
                (stretch, rest) = rest.split_at_mut(rest.len().min(STRETCH).min(start.max(32)));
                backend.collect_at_most(stretch, bound, &mut found);
                let keys = found.drain(..).map(|key| key + start as u64);
                best.extend(keys.filter(|&key| has_bit(admitted, key_id(key))));
                if best.len() >= 2 * k {
                    // A later slot must do better than the kth to take its place.
                    bound = key_score(*best.select_nth_unstable(k - 1).1)
                        .next_down()
                        .min(bound);
                    best.truncate(k);
                }
                stretch.fill(0.0);
                start += stretch.len();
            }
        }
        best.sort_unstable();
        best.iter()
            .take(k)
            .map(|&key| (key_id(key), key_score(key)))
            .collect()
    }
}
