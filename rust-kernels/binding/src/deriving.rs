//! Makes what a table derives from its rows, in steps that hold its lock only to add the result.

use crate::error::Outcome;
use crate::table::{index_of, index_of_mut, Shared};
use nearlist_index::provisional::Provisional;
use nearlist_index::table::COMPACTED_VALUES;
use std::sync::Arc;

impl Shared {
    /// Makes the compact rows of at least so many more values. Gives whether all rows have theirs.
    pub fn compact_rows(&self, values: usize) -> Outcome<bool> {
        for _ in 0..=values / COMPACTED_VALUES {
            let rows = self.read(|state| Ok(state.contents.uncompacted_rows()?))?;
            if rows.slots.is_empty() {
                return Ok(true);
            }
            self.write(|state| Ok(state.contents.add_compact_rows(&rows)?))?;
        }
        Ok(false)
    }

    /// Puts the next strays into provisional lists. Gives whether any were due.
    pub fn place_strays(&self) -> Outcome<bool> {
        let due = self.read(|state| {
            let Some(slots) = state.strays_to_place() else {
                return Ok(None);
            };
            let index = index_of(&state.contents)?;
            let source = (index.model.clone(), state.contents.segments.clone());
            Ok(Some((slots.to_vec(), index.provisional.clone(), source)))
        })?;
        let Some((slots, before, (model, segments))) = due else {
            return Ok(false);
        };
        let mut after = Provisional::clone(&before);
        after.take(&model, &segments, &slots)?;
        self.write(|state| {
            let index = index_of_mut(&mut state.contents)?;
            if Arc::ptr_eq(&index.provisional, &before) {
                index.provisional = Arc::new(after);
            }
            Ok(true)
        })
    }
}
