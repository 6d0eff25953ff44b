//! One generation of an index: a model, and the inverted lists of its codes.

use crate::census::Census;
use crate::chunk::{self, STRAY_LIST};
use crate::learned::Learned;
use crate::lists::{CodesBySlot, Layer, Lists};
use crate::model::{Encoded, Model, RowTerms};
use crate::online::OnlineState;
use crate::page::read_u32;
use crate::provisional::{Provisional, PLACED_TOGETHER};
use crate::segment::Destination;
use crate::table::Bitmap;
use crate::{Error, Progress, Result};
use nearlist_cuda::ResidentLists;
use nearlist_simd::{Blocks, CodeWidth};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The list of a slot that is in none: a stray, or a dead row.
pub const NO_LIST: u32 = STRAY_LIST;

/// About what it takes to copy one row's code to its slot, in nanoseconds.
const COPY_COST: usize = 40;
/// Strays are placed about this many values at a time.
const PLACED_VALUES: usize = 1 << 20;

pub struct Index {
    pub model: Arc<Model>,
    pub learned: Learned,
    /// Deleted rows stay until the next generation; a scan passes over them.
    pub lists: Lists,
    /// Rows that are in none of those, in the order in which they came.
    pub strays: Vec<u32>,
    /// Holds the first of the strays.
    pub provisional: Arc<Provisional>,
    pub census: Census,
    /// Writes add to it while they are prepared, when the table is not locked.
    pub online: Option<Arc<Mutex<OnlineState>>>,
    /// The copy of the lists on the model's device, from the first search that wants one.
    resident: Mutex<Option<ResidentLists>>,
    /// Likewise made by the first search that wants it.
    by_slot: OnceLock<Result<CodesBySlot>>,
    /// Every entry is for a slot before this.
    pub slots: u32,
}

/// Frozen layers of an index, with all that it takes to write them as one file.
pub struct FrozenLists {
    layers: Vec<Arc<Layer>>,
    empty: Blocks,
    count: usize,
    pub slots: u32,
    notes: Vec<u8>,
}

impl FrozenLists {
    pub fn write(&self, destination: &Destination, progress: &Progress) -> Result<Layer> {
        let shape = (&self.empty, self.count, self.slots);
        Layer::merge(&self.layers, shape, &self.notes, destination, progress)
    }
}

impl Index {
    /// The slots before `settled_slots` are those that the index is calibrated on.
    pub fn new(model: Arc<Model>, settled_slots: u32) -> Self {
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
            lists: Lists::new(empty, model.lists()),
            census: Census::new(model.lists(), settled_slots),
            provisional: Arc::default(),
            model,
            learned: Learned::default(),
            strays: Vec::new(),
            online: None,
            resident: Mutex::default(),
            by_slot: OnceLock::new(),
            slots: 0,
        }
    }

    /// The runs in some bytes, once each is known to name a list and only slots before `slots`.
    pub fn checked_runs<'a>(&self, runs: &'a [u8], slots: u32) -> Result<Vec<(u32, &'a [u8])>> {
        let entry_bytes = self.model.entry_bytes();
        let runs = chunk::read_runs(runs, entry_bytes)?;
        for &(list, entries) in &runs {
            let is_named = list == STRAY_LIST || (list as usize) < self.lists.count();
            Error::unless(is_named, "a run of codes names no list")?;
            let mut entries = entries.chunks_exact(entry_bytes);
            let have_rows = entries.all(|entry| read_u32(entry, 0) < slots);
            Error::unless(have_rows, "a code belongs to no row")?;
        }
        Ok(runs)
    }

    /// Adds the entries of stored runs, which must be for slots before `slots`. Those that are not
    /// `live` are only counted.
    pub fn add(&mut self, runs: &[u8], live: &Bitmap, slots: u32) -> Result<()> {
        let runs = self.checked_runs(runs, slots)?;
        let mut terms = RowTerms::new(&self.model);
        self.slots = self.slots.max(slots);
        // Taken out, so that no failure here can leave it behind the lists.
        let resident = std::mem::take(&mut self.resident).into_inner();
        for (list, entries) in runs {
            let entries = entries.chunks_exact(self.model.entry_bytes());
            for entry in entries.clone() {
                self.census.count(list, read_u32(entry, 0));
            }
            let alive = entries.filter(|entry| live.contains(read_u32(entry, 0)));
            if list == STRAY_LIST {
                self.strays.extend(alive.map(|entry| read_u32(entry, 0)));
                continue;
            }
            self.lists.extend(list, |part| {
                let first_row = part.len();
                let count = alive.clone().count();
                if count > first_row / 8 {
                    part.reserve(count);
                }
                terms.enter(list as usize);
                for entry in alive {
                    let (code, bias, factor) = terms.read(entry);
                    part.push(read_u32(entry, 0), code, bias, factor);
                }
                if let Some(Ok(by_slot)) = self.by_slot.get_mut() {
                    if by_slot.add(list, part, first_row).is_err() {
                        self.by_slot.take();
                    }
                }
            });
        }
        if let Ok(Some(resident)) = resident {
            let lists = self.lists.whole().ok();
            self.resident = Mutex::new(lists.and_then(|lists| resident.caught_up(&lists)));
        }
        Ok(())
    }

    /// Whether `add` takes no long step for a few rows before `slots`.
    pub fn can_add_quickly(&self, slots: u32) -> bool {
        let by_slot = self.by_slot.get().and_then(|copy| copy.as_ref().ok());
        self.model.device.is_none() && by_slot.is_none_or(|copy| copy.has_room(slots))
    }

    /// The strays that every search has to measure.
    pub fn loose_strays(&self) -> impl Iterator<Item = u32> + '_ {
        let Provisional { wild, taken, .. } = &*self.provisional;
        wild.iter().chain(&self.strays[*taken..]).copied()
    }

    pub fn loose_stray_count(&self) -> usize {
        self.provisional.wild.len() + self.strays.len() - self.provisional.taken
    }

    /// The next strays for the provisional lists. There are none unless enough wait, and the lists
    /// take less than `most_bytes`.
    pub fn strays_to_place(&self, most_bytes: usize) -> Option<&[u32]> {
        let waiting = &self.strays[self.provisional.taken..];
        let step = PLACED_VALUES.div_ceil(self.model.space.dimension);
        let is_due = waiting.len() >= PLACED_TOGETHER && self.provisional.memory_bytes < most_bytes;
        is_due.then(|| &waiting[..waiting.len().min(step)])
    }

    /// Tells this model's lists from those of another that a repair has given the same generation.
    fn fingerprint(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(bytemuck::cast_slice(&self.model.table_columns))
    }

    /// Freezes the tail. Gives all the layers, or else just the last ones that are in memory.
    pub fn freeze(&mut self, takes_all: bool) -> FrozenLists {
        self.lists.freeze();
        let is_left = |layer: &&Arc<Layer>| !takes_all && layer.sections().is_some();
        let notes = rmp_serde::to_vec(&(&self.census, &self.strays, self.fingerprint()));
        FrozenLists {
            layers: self
                .lists
                .frozen
                .iter()
                .skip_while(is_left)
                .cloned()
                .collect(),
            empty: self.lists.empty().clone(),
            count: self.lists.count(),
            slots: self.slots,
            notes: notes.expect("plain data always serializes"),
        }
    }

    /// Puts a file in the place of the layers that it was written from, if they are still there.
    pub fn seal(&mut self, frozen: &FrozenLists, written: Layer) -> bool {
        self.lists.replace(&frozen.layers, written)
    }

    /// Starts an index that has no rows from a file of all its layers when it had `slots` slots.
    pub fn adopt(&mut self, path: &Path, slots: u32) -> Result<()> {
        let (layer, notes) = Layer::open(path, self.lists.empty(), self.lists.count(), slots)?;
        let is_sound = |(census, strays, fingerprint): &(Census, Vec<u32>, u64)| {
            *fingerprint == self.fingerprint()
                && census.is_like(&self.census)
                && strays.iter().all(|&slot| slot < slots)
        };
        let notes = rmp_serde::from_slice(&notes).ok().filter(is_sound);
        (self.census, self.strays, _) = notes.ok_or_else(|| Error::damaged(path))?;
        self.lists.adopt(layer);
        self.slots = slots;
        Ok(())
    }

    /// Takes the lists of another copy of the same generation, and drops what was made of its own.
    pub fn take_lists_of(&mut self, other: Self) {
        *self = Self {
            model: self.model.clone(),
            learned: std::mem::take(&mut self.learned),
            online: self.online.take(),
            ..other
        };
    }

    /// Works on the device's copy of the lists. Gives nothing if there can be none.
    pub(crate) fn with_resident<T>(
        &self,
        work: impl FnOnce(&ResidentLists) -> Option<T>,
    ) -> Option<T> {
        let values = &self.model.values;
        let device = self.model.device.filter(|device| !device.has_failed())?;
        let mut resident = self.resident.lock().unwrap_or_else(PoisonError::into_inner);
        if resident.is_none() {
            let code = (values.quantizer.codebooks(), values.bits);
            let lists = self.lists.whole().ok()?;
            *resident = ResidentLists::new(device, &lists, code, values.norms.is_some());
        }
        work(resident.as_ref()?)
    }

    pub(crate) fn codes_by_slot(&self, progress: &Progress) -> Result<&CodesBySlot> {
        if self.by_slot.get().is_none() {
            progress.afford(COPY_COST * self.slots as usize)?;
        }
        let copy = || CodesBySlot::new(&self.lists, self.slots);
        self.by_slot
            .get_or_init(copy)
            .as_ref()
            .map_err(Error::clone)
    }

    /// The entries of the rows at some slots, for the slots from `first_slot` on. Also gives the
    /// positions of the rows that are in no list, and so have no entry here.
    pub fn copy_entries(&self, sources: &[u32], first_slot: u32) -> Result<(Encoded, Vec<u32>)> {
        let by_slot = self.codes_by_slot(&Progress::default())?;
        let mut listed = Vec::new();
        let mut unlisted = Vec::new();
        for (&source, position) in sources.iter().zip(0..) {
            match by_slot.get(source) {
                Some(row) => listed.push((row, first_slot + position)),
                None => unlisted.push(position),
            }
        }
        listed.sort_by_key(|(row, _)| row.list);
        let mut copies = Encoded::default();
        let mut terms = RowTerms::new(&self.model);
        for same_list in listed.chunk_by(|a, b| a.0.list == b.0.list) {
            terms.enter(same_list[0].0.list as usize);
            for (row, slot) in same_list {
                self.model.copy_entry(row, *slot, &mut terms, &mut copies);
            }
        }
        Ok((copies, unlisted))
    }

    /// The list of each of the first `slots` slots.
    pub fn list_of_each_slot(&self, slots: usize) -> Result<Vec<u32>> {
        let mut lists = vec![NO_LIST; slots];
        for list in 0..self.lists.count() as u32 {
            let known = self
                .lists
                .slots(list)
                .filter(|&slot| (slot as usize) < slots);
            known.for_each(|slot| lists[slot as usize] = list);
        }
        self.lists.check()?;
        Ok(lists)
    }

    /// The list and the row in it of each slot.
    pub fn places(&self) -> Vec<Option<(u32, u32)>> {
        let mut places = vec![None; self.slots as usize];
        for list in 0..self.lists.count() as u32 {
            for (slot, row) in self.lists.slots(list).zip(0..) {
                places[slot as usize] = Some((list, row));
            }
        }
        places
    }

    /// The size of the list that a random row is in, over the mean size: 1 when all are equal.
    pub fn balance(&self) -> f64 {
        let sizes = (0..self.lists.count() as u32).map(|list| self.lists.rows(list) as f64);
        let (total, squares) = (
            sizes.clone().sum::<f64>(),
            sizes.map(|size| size * size).sum::<f64>(),
        );
        if total == 0.0 {
            1.0
        } else {
            squares * self.lists.count() as f64 / (total * total)
        }
    }

    pub fn memory_bytes(&self) -> usize {
        let by_slot = self.by_slot.get().and_then(|copy| copy.as_ref().ok());
        self.model.memory_bytes()
            + self.lists.memory_bytes()
            + self.provisional.memory_bytes
            + by_slot.map_or(0, CodesBySlot::memory_bytes)
    }
}
