//! The rows that a filter lets through.

use crate::index::Index;
use crate::learned::Learned;
use crate::model::Model;
use crate::table::Bitmap;
use nearlist_simd::{Blocks, Scan};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

/// A set of slots, with what searches have learned about how it falls across the lists. That is
/// worked out list by list as they are probed, and serves every later search with the same filter.
pub struct Selection {
    pub slots: Bitmap,
    by_list: Mutex<Option<Arc<SelectionByList>>>,
}

pub struct SelectionByList {
    model: Weak<Model>,
    counts: Vec<OnceLock<u32>>,
    packed: Vec<OnceLock<Blocks>>,
}

impl Selection {
    pub fn new(slots: Bitmap) -> Self {
        Self {
            slots,
            by_list: Mutex::default(),
        }
    }

    pub(super) fn by_list(&self, index: &Index) -> Arc<SelectionByList> {
        let mut cached = self.by_list.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|known| known.model.as_ptr() != Arc::as_ptr(&index.model));
        let fresh = || SelectionByList {
            model: Arc::downgrade(&index.model),
            counts: vec![OnceLock::new(); index.lists.len()],
            packed: vec![OnceLock::new(); index.lists.len()],
        };
        cached.get_or_insert_with(|| Arc::new(fresh())).clone()
    }
}

/// The lists as one search sees them.
#[derive(Clone, Copy)]
pub(super) struct Lists<'a> {
    pub index: &'a Index,
    /// The index's own, unless others are on trial.
    pub learned: &'a Learned,
    /// Absent when every row in the lists counts.
    pub admitted: Option<&'a Bitmap>,
    /// Present with a filter.
    pub by_list: Option<&'a SelectionByList>,
    /// Whether to scan copies that hold the admitted rows alone.
    pub packed: bool,
}

impl<'a> Lists<'a> {
    /// How many rows of a list pass the filter.
    pub fn matching(&self, list: u32) -> usize {
        let blocks = &self.index.lists[list as usize];
        let (Some(by_list), Some(admitted)) = (self.by_list, self.admitted) else {
            return blocks.len();
        };
        let count = || blocks.ids().filter(|&slot| admitted.contains(slot)).count() as u32;
        *by_list.counts[list as usize].get_or_init(count) as usize
    }

    #[inline]
    pub fn blocks(&self, list: u32) -> &'a Blocks {
        let blocks = &self.index.lists[list as usize];
        match (self.by_list, self.admitted) {
            (Some(by_list), Some(admitted)) if self.packed => {
                by_list.packed[list as usize].get_or_init(|| blocks.subset(admitted.words()))
            }
            _ => blocks,
        }
    }

    /// What to scan for a list, given the list that will follow it.
    #[inline]
    pub fn scan(&self, list: u32, next: Option<u32>) -> Scan<'a> {
        let is_packed = self.packed && self.by_list.is_some();
        Scan {
            blocks: self.blocks(list),
            admitted: self.admitted.filter(|_| !is_packed).map(Bitmap::words),
            next: next.map(|next| self.blocks(next)),
        }
    }
}
