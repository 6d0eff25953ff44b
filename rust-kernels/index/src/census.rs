//! Counts the entries of each list, apart for the rows that calibration saw and those added since.

use crate::chunk::STRAY_LIST;
use crate::model::{Encoded, Model};
use serde::{Deserialize, Serialize};

/// A list may take this many rows more than its share, and this share of its own size.
const SLACK_ROWS: f32 = 24.0;
const SLACK_SHARE: f32 = 0.25;
/// A list's share of new rows is this many times its share of the settled ones.
const UNEVENNESS: f32 = 1.5;
/// The rows of a write have drifted if this share of them are unlike the settled ones.
const DRIFTED_SHARE: f32 = 0.25;

/// Entries count whether or not their rows are still live.
#[derive(Clone, Deserialize, Serialize)]
pub struct Census {
    /// The slots before this were there at calibration.
    pub settled_slots: u32,
    pub settled: Vec<u32>,
    added: Vec<u32>,
    /// With the strays.
    settled_total: usize,
    added_total: usize,
    added_strays: usize,
}

impl Census {
    pub fn new(lists: usize, settled_slots: u32) -> Self {
        Self {
            settled_slots,
            settled: vec![0; lists],
            added: vec![0; lists],
            settled_total: 0,
            added_total: 0,
            added_strays: 0,
        }
    }

    pub fn count(&mut self, list: u32, slot: u32) {
        let (sizes, total) = match slot < self.settled_slots {
            true => (&mut self.settled, &mut self.settled_total),
            false => (&mut self.added, &mut self.added_total),
        };
        *total += 1;
        match list {
            STRAY_LIST => self.added_strays += usize::from(slot >= self.settled_slots),
            _ => sizes[list as usize] += 1,
        }
    }

    pub fn entries(&self) -> usize {
        self.settled_total + self.added_total
    }

    /// Whether it counts the same lists and calibration as another.
    pub fn is_like(&self, other: &Self) -> bool {
        let shape = |own: &Self| (own.settled_slots, own.settled.len(), own.added.len());
        shape(self) == shape(other) && self.settled_total.checked_add(self.added_total).is_some()
    }

    pub fn added_strays(&self) -> usize {
        self.added_strays
    }

    /// How many rows a list of each settled size can take before it is unlike its calibrated self.
    fn capacity(&self, added_total: usize) -> impl Fn(u32) -> u32 {
        let share =
            SLACK_SHARE + UNEVENNESS * added_total as f32 / self.settled_total.max(1) as f32;
        move |settled| (SLACK_ROWS + share * settled as f32) as u32
    }

    /// The entries beyond their lists' capacities.
    pub fn overflow(&self) -> usize {
        let (capacity, sizes) = (
            self.capacity(self.added_total),
            self.added.iter().zip(&self.settled),
        );
        let excess = sizes.map(|(added, &settled)| added.saturating_sub(capacity(settled)));
        excess.sum::<u32>() as usize
    }

    /// Counts new rows, and makes strays of those that calibration does not vouch for: the ones far
    /// from their centroids, and the ones that crowd into a list. If many are, then these rows have
    /// drifted, and it vouches for none of them.
    pub fn admit(&mut self, model: &Model, encoded: &mut Encoded) {
        let rows = encoded.lists.len();
        let capacity = self.capacity(self.added_total + rows);
        let mut unlike = 0;
        for (list, &distance) in encoded.lists.iter_mut().zip(&encoded.distances) {
            let at = *list as usize;
            let is_unlike = model.values.stray_limits.get(at).is_some_and(|&limit| {
                distance > limit || self.added[at] >= capacity(self.settled[at])
            });
            if is_unlike {
                *list = STRAY_LIST;
                unlike += 1;
            }
            self.count(*list, u32::MAX);
        }
        if unlike as f32 >= SLACK_ROWS.max(DRIFTED_SHARE * rows as f32) {
            for list in encoded.lists.iter_mut().filter(|list| **list != STRAY_LIST) {
                self.added[*list as usize] -= 1;
                self.added_strays += 1;
                *list = STRAY_LIST;
            }
        }
    }
}
