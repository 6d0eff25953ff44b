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
    pub fn new(space: Space, live: &Bitmap, training_rows: usize, queries: usize) -> Self {
        let mut random = fastrand::Rng::with_seed(live.count() as u64);
        let mut chosen = random.choose_multiple(live.slots_from(0), training_rows + queries);
        random.shuffle(&mut chosen);
        let (query_slots, training_slots) = chosen.split_at(queries.min(chosen.len() / 2));
        Self {
            space,
            training: Vec::with_capacity(training_slots.len() * space.dimension),
            training_slots: training_slots.iter().copied().collect(),
            query_slots: query_slots.iter().copied().collect(),
            queries: Rows::default(),
        }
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
