//! Inverted lists, in memory or paged.

use crate::census::Census;
use crate::chunk::{self, STRAY_LIST};
use crate::learned::Learned;
use crate::model::{Model, RowTerms};
use crate::online::OnlineState;
use crate::page::read_u32;
use crate::paging::Paging;
use crate::table::Bitmap;
use crate::{Error, Result};
use nearlist_cuda::{Device, ResidentLists};
use nearlist_simd::{Blocks, CodeWidth};
use std::sync::{Arc, Mutex, PoisonError};

/// The list of a slot that is in none: a stray, or a dead row.
pub const NO_LIST: u32 = STRAY_LIST;

pub struct Index {
    pub model: Arc<Model>,
    pub learned: Learned,
    /// Deleted rows stay until the next generation; a scan passes over them. With paging, these
    /// are all empty.
    pub lists: Vec<Blocks>,
    pub paging: Option<Paging>,
    /// Rows that are in no list, and are candidates of every search.
    pub strays: Vec<u32>,
    pub census: Census,
    /// Writes add to it while they are prepared, when the table is not locked.
    pub online: Option<Arc<Mutex<OnlineState>>>,
    /// The copy of the lists on the model's device, from the first search that wants one.
    resident: Mutex<Option<ResidentLists>>,
    /// Every entry is for a slot before this.
    pub(crate) slots: u32,
}

/// Appends stored entries of one list to its blocks.
pub(crate) fn fill<'a>(
    blocks: &mut Blocks,
    terms: &mut RowTerms,
    list: u32,
    entries: impl Iterator<Item = &'a [u8]> + Clone,
) {
    let count = entries.clone().count();
    if count > blocks.len() / 8 {
        blocks.reserve(count);
    }
    terms.enter(list as usize);
    for entry in entries {
        let (code, bias, factor) = terms.read(entry);
        blocks.push(read_u32(entry, 0), code, bias, factor);
    }
}

impl Index {
    /// The slots before `settled_slots` are those that the index is calibrated on.
    pub fn new(model: Arc<Model>, settled_slots: u32, paging: Option<Paging>) -> Self {
        let width = if model.values.bits == 4 {
            CodeWidth::Nibble
        } else {
            CodeWidth::Byte
        };
        let empty = Blocks::new(
            model.space.backend,
            width,
            model.values.quantizer.codebooks(),
        );
        Self {
            lists: vec![empty; model.lists()],
            census: Census::new(model.lists(), settled_slots),
            model,
            learned: Learned::default(),
            paging,
            strays: Vec::new(),
            online: None,
            resident: Mutex::default(),
            slots: 0,
        }
    }

    /// Adds the entries of stored runs, which must be for slots before `slots`. Those that are not
    /// `live` are only counted.
    pub fn add(&mut self, runs: &[u8], live: &Bitmap, slots: u32) -> Result<()> {
        let entry_bytes = self.model.entry_bytes();
        let mut terms = RowTerms::new(&self.model);
        self.slots = self.slots.max(slots);
        // Taken out, so that no failure here can leave it behind the lists.
        let resident = std::mem::take(&mut self.resident).into_inner();
        for (list, entries) in chunk::read_runs(runs, entry_bytes)? {
            let is_named = list == STRAY_LIST || (list as usize) < self.lists.len();
            Error::unless(is_named, "a run of codes names no list")?;
            let entries = entries.chunks_exact(entry_bytes);
            for slot in entries.clone().map(|entry| read_u32(entry, 0)) {
                Error::unless(slot < slots, "a code belongs to no row")?;
                self.census.count(list, slot);
                if let Some(paging) = &mut self.paging {
                    paging.place(slot, list);
                }
            }
            let alive = entries
                .clone()
                .filter(|entry| live.contains(read_u32(entry, 0)));
            match (list, &self.paging) {
                (STRAY_LIST, _) => self.strays.extend(alive.map(|entry| read_u32(entry, 0))),
                (_, None) => fill(&mut self.lists[list as usize], &mut terms, list, alive),
                (_, Some(paging)) => {
                    paging.update(list, |blocks| fill(blocks, &mut terms, list, entries))
                }
            }
        }
        if let Ok(Some(resident)) = resident {
            self.resident = Mutex::new(resident.caught_up(&self.lists));
        }
        Ok(())
    }

    /// Works on the device's copy of the lists. Gives nothing if there can be none.
    pub(crate) fn with_resident<T>(
        &self,
        work: impl FnOnce(&ResidentLists) -> Option<T>,
    ) -> Option<T> {
        let (model, values) = (&self.model, &self.model.values);
        let is_usable = |device: &&Device| self.paging.is_none() && !device.has_failed();
        let device = model.device.filter(is_usable)?;
        let mut resident = self.resident.lock().unwrap_or_else(PoisonError::into_inner);
        if resident.is_none() {
            let code = (values.quantizer.codebooks(), values.bits);
            *resident = ResidentLists::new(device, &self.lists, code, values.norms.is_some());
        }
        work(resident.as_ref()?)
    }

    /// How many rows a scan of a list goes through.
    #[inline]
    pub fn list_rows(&self, list: u32) -> usize {
        match self.paging {
            None => self.lists[list as usize].len(),
            Some(_) => self.census.size(list),
        }
    }

    /// The list of each of the first `slots` slots.
    pub fn list_of_each_slot(&self, slots: usize) -> Vec<u32> {
        let paged = self
            .paging
            .as_ref()
            .map(|paging| paging.list_of_slot.clone());
        let mut lists = paged.unwrap_or_default();
        lists.resize(slots, NO_LIST);
        for (blocks, list) in self.lists.iter().zip(0..) {
            let known = blocks.ids().filter(|&slot| (slot as usize) < slots);
            known.for_each(|slot| lists[slot as usize] = list);
        }
        lists
    }

    /// The list and the row in it of each slot, as far as the last slot that is in a list.
    pub fn places(&self) -> Vec<Option<(u32, u32)>> {
        let slots = self
            .lists
            .iter()
            .flat_map(Blocks::ids)
            .max()
            .map_or(0, |last| last as usize + 1);
        let mut places = vec![None; slots];
        for (blocks, list) in self.lists.iter().zip(0..) {
            blocks
                .ids()
                .zip(0..)
                .for_each(|(slot, row)| places[slot as usize] = Some((list, row)));
        }
        places
    }

    /// The size of the list that a random row is in, over the mean size: 1 when all are equal.
    pub fn balance(&self) -> f64 {
        let sizes = (0..self.lists.len() as u32).map(|list| self.list_rows(list) as f64);
        let (total, squares) = (
            sizes.clone().sum::<f64>(),
            sizes.map(|size| size * size).sum::<f64>(),
        );
        if total == 0.0 {
            1.0
        } else {
            squares * self.lists.len() as f64 / (total * total)
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let paged = |paging: &Paging| paging.cached_bytes() + size_of_val(&paging.list_of_slot[..]);
        self.model.memory_bytes()
            + self.lists.iter().map(Blocks::memory_bytes).sum::<usize>()
            + self.paging.as_ref().map_or(0, paged)
    }
}
