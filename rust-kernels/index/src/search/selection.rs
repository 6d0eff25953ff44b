//! The rows that a filter lets through.

use crate::index::{Index, NO_LIST};
use crate::learned::Learned;
use crate::model::Model;
use crate::table::Bitmap;
use nearlist_simd::{Blocks, Scan};
use std::collections::HashMap;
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

    fn counts(&self, list_of_slot: &[u32], lists: usize) -> Vec<OnceLock<u32>> {
        let mut counts = vec![0; lists];
        let listed = self
            .slots
            .slots_from(0)
            .filter_map(|slot| list_of_slot.get(slot as usize));
        listed
            .filter(|&&list| list != NO_LIST)
            .for_each(|&list| counts[list as usize] += 1);
        counts.into_iter().map(OnceLock::from).collect()
    }

    pub(super) fn by_list(&self, index: &Index) -> Arc<SelectionByList> {
        let mut cached = self.by_list.lock().unwrap_or_else(PoisonError::into_inner);
        cached.take_if(|known| known.model.as_ptr() != Arc::as_ptr(&index.model));
        let fresh = || SelectionByList {
            model: Arc::downgrade(&index.model),
            counts: match &index.paging {
                Some(paging) => self.counts(&paging.list_of_slot, index.lists.len()),
                None => vec![OnceLock::new(); index.lists.len()],
            },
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
    /// Under paging, the lists that are at hand. No other may be scanned.
    pub held: Option<&'a HashMap<u32, Arc<Blocks>>>,
}

impl<'a> Lists<'a> {
    pub fn unfiltered(
        index: &'a Index,
        learned: &'a Learned,
        admitted: Option<&'a Bitmap>,
    ) -> Self {
        Self {
            index,
            learned,
            admitted,
            by_list: None,
            packed: false,
            held: None,
        }
    }

    /// The codewords that tables are built from.
    #[inline]
    pub fn table_columns(&self) -> &'a [f32] {
        let tuned = self.learned.table_columns.as_ref();
        tuned.unwrap_or(&self.index.model.table_columns)
    }

    /// How many rows of a list pass the filter.
    pub fn matching(&self, list: u32) -> usize {
        let blocks = &self.index.lists[list as usize];
        let (Some(by_list), Some(admitted)) = (self.by_list, self.admitted) else {
            return self.index.list_rows(list);
        };
        let count = || blocks.ids().filter(|&slot| admitted.contains(slot)).count() as u32;
        *by_list.counts[list as usize].get_or_init(count) as usize
    }

    #[inline]
    pub fn blocks(&self, list: u32) -> &'a Blocks {
        if let Some(held) = self.held {
            return &held[&list];
        }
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
