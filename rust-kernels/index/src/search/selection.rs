//! The rows that a filter has marked.

use crate::index::Index;
use crate::lists::Layer;
use crate::table::Bitmap;
use nearlist_simd::Blocks;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};

pub struct Selection {
    pub slots: Bitmap,
    /// The table's slots and live rows when it was made.
    pub(crate) moment: (u32, usize),
    by_list: Mutex<Option<Arc<SelectionByList>>>,
}

/// How a selection falls across the first layer of the lists. That is worked out list by list as
/// they are probed. The layer never changes, so this outlasts writes, but for rows that have died.
pub(super) struct SelectionByList {
    layer: Weak<Layer>,
    pub counts: Vec<OnceLock<u32>>,
    pub packed: Vec<OnceLock<Blocks>>,
}

impl Selection {
    /// Takes over what was worked out for an earlier selection of the same filter.
    pub(crate) fn following(earlier: Option<&Self>, slots: Bitmap, moment: (u32, usize)) -> Self {
        Self {
            slots,
            moment,
            by_list: Mutex::new(earlier.and_then(|earlier| earlier.known().clone())),
        }
    }

    fn known(&self) -> MutexGuard<'_, Option<Arc<SelectionByList>>> {
        self.by_list.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Nothing if the lists have no frozen layer.
    pub(super) fn by_list(&self, index: &Index) -> Option<Arc<SelectionByList>> {
        let layer = index.lists.frozen.first()?;
        let mut known = self.known();
        known.take_if(|known| known.layer.as_ptr() != Arc::as_ptr(layer));
        let fresh = || SelectionByList {
            layer: Arc::downgrade(layer),
            counts: vec![OnceLock::new(); index.lists.count()],
            packed: vec![OnceLock::new(); index.lists.count()],
        };
        Some(known.get_or_insert_with(|| Arc::new(fresh())).clone())
    }
}
