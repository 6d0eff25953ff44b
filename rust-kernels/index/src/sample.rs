//! Draws rows to train and to calibrate on, from pages that arrive in parts.

use crate::page::Rows;
use crate::table::Bitmap;
use crate::{Result, Space};

/// Two random sets of live rows. No row is in both: one that shaped the centroids would be easier
/// to route than a real query.
pub struct Sample {
    space: Space,
    training_slots: Bitmap,
    query_slots: Bitmap,
    /// Prepared.
    pub training: Vec<f32>,
    /// Prepared.
    pub queries: Rows,
}

impl Sample {
    /// Trains on rows of `pool`, which is all or part of `live`.
    pub fn new(
        space: Space,
        live: &Bitmap,
        pool: &Bitmap,
        training_rows: usize,
        queries: usize,
    ) -> Self {
        let mut random = fastrand::Rng::with_seed(live.count() as u64);
        let chosen = random.choose_multiple(live.slots_from(0), queries.min(live.count() / 2));
        let query_slots: Bitmap = chosen.into_iter().collect();
        let others = pool
            .slots_from(0)
            .filter(|&slot| !query_slots.contains(slot));
        let training_slots = random.choose_multiple(others, training_rows.min(pool.count()));
        Self {
            space,
            training: Vec::with_capacity(training_slots.len() * space.dimension),
            training_slots: training_slots.iter().copied().collect(),
            query_slots,
            queries: Rows::default(),
        }
    }

    /// The slots whose pages it needs.
    pub fn slots(&self) -> Bitmap {
        self.training_slots
            .slots_from(0)
            .chain(self.query_slots.slots_from(0))
            .collect()
    }

    pub fn offer(&mut self, pages: &[u8]) -> Result<()> {
        let read =
            |slots: &Bitmap| Rows::read(pages, self.space.dimension, |slot| slots.contains(slot));
        self.training
            .extend(read(&self.training_slots)?.prepared(&self.space).values);
        let queries = read(&self.query_slots)?.prepared(&self.space);
        self.queries.slots.extend(queries.slots);
        self.queries.values.extend(queries.values);
        Ok(())
    }
}
