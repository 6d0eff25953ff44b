//! Asks the disk for the parts of rows, ahead of reading them. See `Sections::fetch`.

use super::layout::{METADATA, METADATA_ENDS, VECTORS};
use super::{Id, Segment, Segments};

impl Segment {
    pub fn fetch_vector(&self, slot: u32) {
        if let Ok(extent) = self.vector_extent(slot) {
            self.sections.fetch(VECTORS, extent);
        }
    }

    fn fetch_metadata_extent(&self, slot: u32) {
        let end = size_of::<u64>() * (self.row(slot) + 1);
        let both_ends = end.saturating_sub(2 * size_of::<u64>())..end;
        self.sections.fetch(METADATA_ENDS, both_ends);
    }
}

impl Segments {
    /// For the ids of some slots, and the columns that are wanted. Where a row's text and metadata lie
    /// has to be read first, so that takes two rounds.
    pub fn fetch_rows(&self, slots: &[u32], with_metadata: bool, with_vectors: bool) {
        for &slot in slots {
            let segment = self.of(slot);
            segment.ids.fetch_key(&segment.sections, segment.row(slot));
            if with_metadata {
                segment.fetch_metadata_extent(slot);
            }
            if with_vectors {
                segment.fetch_vector(slot);
            }
        }
        for &slot in slots {
            let segment = self.of(slot);
            segment.ids.fetch_text(&segment.sections, segment.row(slot));
            if let Some(Ok(extent)) = with_metadata.then(|| segment.metadata_extent(slot)) {
                segment.sections.fetch(METADATA, extent);
            }
        }
    }

    /// For where the search for an id starts in each segment.
    pub fn fetch_slot_of(&self, id: Id) {
        for segment in self.all() {
            segment.ids.fetch_row(&segment.sections, id);
        }
    }
}
