//! Draws rows to train and to calibrate on.

use crate::page::Rows;
use crate::segment::Segments;
use crate::table::Bitmap;
use crate::{Progress, Result, Space};

/// The rows may be on the disk, so drawing can be cancelled after this many.
const READ_TOGETHER: usize = 128;

/// Two random sets of live rows. No row is in both: one that shaped the centroids would be easier
/// to route than a real query.
pub struct Sample {
    /// Prepared.
    pub training: Vec<f32>,
    /// Prepared.
    pub queries: Rows,
}

impl Sample {
    /// Trains on rows of `pool`, which is all or part of `live`.
    pub fn draw(
        (space, segments): (&Space, &Segments),
        live: &Bitmap,
        pool: &Bitmap,
        (training_rows, queries): (usize, usize),
        progress: &Progress,
    ) -> Result<Self> {
        let mut random = fastrand::Rng::with_seed(live.count() as u64);
        let chosen = random.choose_multiple(live.slots_from(0), queries.min(live.count() / 2));
        let query_slots: Bitmap = chosen.into_iter().collect();
        let others = pool
            .slots_from(0)
            .filter(|&slot| !query_slots.contains(slot));
        let mut training_slots = random.choose_multiple(others, training_rows.min(pool.count()));
        training_slots.sort_unstable();
        let mut training = Vec::with_capacity(training_slots.len() * space.dimension);
        for slots in training_slots.chunks(READ_TOGETHER) {
            progress.check()?;
            training.extend(segments.prepared_rows(space, slots.iter().copied())?.values);
        }
        Ok(Self {
            training,
            queries: segments.prepared_rows(space, query_slots.slots_from(0))?,
        })
    }
}
