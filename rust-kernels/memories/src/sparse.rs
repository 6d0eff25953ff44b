//! Exact inner products of sparse vectors, through a list of postings for each coordinate.

use foldhash::HashMap;
pub use nearlist_index::sparse::{Sparse, SparseRows};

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
}
