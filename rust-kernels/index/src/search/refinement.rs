//! Scores a query's best rows again from their codes, with tables that have not been rounded. The
//! fast scan's rounding hardly matters before a rerank, but where codes alone rank the rows it can
//! lose more than quantization does.

use super::list_view::ListView;
use super::routing::Visit;
use nearlist_simd::{key_id, score_key, Reservoir};

/// How many rows beyond those that are wanted get a second score.
pub const REFINED_MARGIN: usize = 24;

#[derive(Default)]
pub(super) struct Refiner {
    /// For each query, the `score_key`s that it has been given so far.
    refined: Vec<Vec<u64>>,
    best: Vec<u64>,
    tables: Vec<f32>,
}

impl Refiner {
    pub fn reset(&mut self, queries: usize) {
        self.refined.resize_with(queries, Vec::new);
        self.refined.iter_mut().for_each(Vec::clear);
    }

    /// Refines those of the reservoir's best `count` that lie in lists which have just been scanned.
    /// `energy` is the query's squared length, if that is part of its scores.
    pub fn refine(
        &mut self,
        lists: ListView,
        (query, projected, energy): (usize, &[f32], f32),
        visits: &[Visit],
        (reservoir, count): (&Reservoir, usize),
    ) {
        let model = &*lists.index.model;
        self.tables.resize(model.table_length(), 0.0);
        model.build_tables(projected, lists.table_columns(), &mut self.tables);
        reservoir.lowest(count, &mut self.best);
        self.best.sort_unstable_by_key(|&key| key_id(key));
        // Most rows are ruled out by this, without a search.
        let mut may_be_best = [false; 4096];
        for &key in &self.best {
            may_be_best[key_id(key) as usize % 4096] = true;
        }
        let mut left = self.best.len();
        let parts_of = |visit: &Visit| {
            let list = visit.list;
            (0..lists.depth()).map(move |depth| (list, lists.part(list, depth)))
        };
        for (list, blocks) in visits.iter().flat_map(parts_of) {
            let mut base = None;
            blocks.ids().enumerate().for_each(|(row, slot)| {
                let is_best = || self.best.binary_search_by_key(&slot, |&key| key_id(key));
                if may_be_best[slot as usize % 4096] && is_best().is_ok() {
                    // Routing has this product only as bytes give it.
                    let base = *base.get_or_insert_with(|| {
                        let centroid = model.centroids.get(list as usize);
                        let product = model.space.backend.dot(projected, centroid);
                        energy - 2.0 * product / model.list_length(list as usize)
                    });
                    let sum = base + blocks.nibble_sum(row, &self.tables);
                    let score = blocks.bias(row) + blocks.factor(row).unwrap_or(1.0) * sum;
                    self.refined[query].push(score_key(score, slot));
                    left = left.saturating_sub(1);
                }
            });
            if left == 0 {
                break;
            }
        }
        self.refined[query].sort_unstable_by_key(|&key| key_id(key));
    }

    /// Puts refined keys in the place of rounded ones, and keeps the lowest `count`.
    pub fn apply(&self, query: usize, keys: &mut Vec<u64>, count: usize) {
        let refined = &self.refined[query];
        for key in keys.iter_mut() {
            if let Ok(at) = refined.binary_search_by_key(&key_id(*key), |&key| key_id(key)) {
                *key = refined[at];
            }
        }
        if keys.len() > count {
            keys.select_nth_unstable(count);
            keys.truncate(count);
        }
    }
}
