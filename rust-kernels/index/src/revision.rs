//! Derives a generation of an index from the last one. Dead entries go, some lists may be replaced,
//! online codewords move, and every other code is kept as it is.

use crate::chunk::{self, STRAY_LIST};
use crate::draft::{Draft, Snapshot};
use crate::index::{Index, NO_LIST};
use crate::model::{self, Model, ModelValues};
use crate::online::Epoch;
use crate::table::Bitmap;
use crate::{Error, Progress, Result};
use std::sync::Arc;

/// An entry's list, its slot and its bytes.
type ListedEntry<'a> = (u32, u32, &'a [u8]);

pub struct Revision {
    old: Arc<Model>,
    pub snapshot: Snapshot,
    list_of_slot: Vec<u32>,
    settled_slots: u32,
    pub values: ModelValues,
    /// The new number of each list whose codes are kept.
    renumbered: Vec<u32>,
    /// The live rows that are assigned and encoded again.
    pub moved: Bitmap,
    pub epoch: Option<Epoch>,
}

impl Revision {
    pub fn new(index: &Index, snapshot: Snapshot) -> Result<Self> {
        Ok(Self {
            old: index.model.clone(),
            list_of_slot: index.list_of_each_slot(snapshot.slots as usize)?,
            settled_slots: index.census.settled_slots,
            snapshot,
            values: index.model.values.clone(),
            renumbered: (0..index.lists.count() as u32).collect(),
            moved: Bitmap::default(),
            epoch: None,
        })
    }

    /// Each live slot and its list, but for the strays that calibration has seen, which are wild.
    fn movable(&self) -> impl Iterator<Item = (u32, u32)> + '_ {
        let rows = self
            .snapshot
            .live
            .slots_from(0)
            .map(|slot| (slot, self.list_of_slot[slot as usize]));
        rows.filter(|&(slot, list)| list != NO_LIST || slot >= self.settled_slots)
    }

    /// The live rows of each list, and then the new strays.
    pub fn sizes(&self) -> Vec<u32> {
        let mut sizes = vec![0; self.old.lists() + 1];
        self.movable()
            .for_each(|(_, list)| sizes[(list as usize).min(self.old.lists())] += 1);
        sizes
    }

    /// The new strays, and the live rows of the lists that are `chosen`.
    fn rows_of(&self, chosen: impl Fn(usize) -> bool) -> Bitmap {
        let rows = self
            .movable()
            .filter(|&(_, list)| list == NO_LIST || chosen(list as usize));
        rows.map(|(slot, _)| slot).collect()
    }

    /// The rows that new lists are made for, when these are split.
    pub fn pool(&self, split: &[u32]) -> Bitmap {
        let split: Bitmap = split.iter().copied().collect();
        self.rows_of(|list| split.contains(list as u32))
    }

    /// Replaces the `removed` lists by `count` new ones, for a sample of the pool. Gives how badly
    /// the codebooks fit those, or nothing if the lists cannot be changed so.
    pub fn regroup(
        &mut self,
        removed: &[u32],
        pool: (&[f32], usize),
        progress: &Progress,
    ) -> Result<Option<f32>> {
        let Some(regrouped) = model::regroup(&self.old, removed, pool, progress)? else {
            return Ok(None);
        };
        (self.values, self.renumbered) = (regrouped.values, regrouped.renumbered);
        self.moved = self.rows_of(|list| self.renumbered[list] == NO_LIST);
        Ok(Some(regrouped.misfit))
    }

    /// The snapshot's entries among stored runs, each with whether it stays as it is.
    fn entries<'a>(&self, runs: &'a [u8]) -> Result<Vec<(ListedEntry<'a>, bool)>> {
        let mut entries = Vec::new();
        for (list, slot, entry) in chunk::read_entries(runs, self.old.entry_bytes())? {
            let is_named = list == STRAY_LIST || (list as usize) < self.renumbered.len();
            Error::unless(is_named, "a run of codes names no list")?;
            if slot < self.snapshot.slots {
                let stays = self.snapshot.live.contains(slot) && !self.moved.contains(slot);
                entries.push(((list, slot, entry), stays));
            }
        }
        Ok(entries)
    }

    /// Shows the epoch the old generation's stored runs.
    pub fn observe(&mut self, runs: &[u8]) -> Result<()> {
        for (entry, stays) in self.entries(runs)? {
            if let Some(epoch) = self.epoch.as_mut().filter(|_| entry.0 != STRAY_LIST) {
                epoch.observe(entry, stays);
            }
        }
        Ok(())
    }

    /// Gives the draft those of the old generation's stored entries that stay.
    pub fn carry(&self, runs: &[u8], draft: &mut Draft) -> Result<()> {
        for ((list, _, entry), stays) in self.entries(runs)? {
            if stays {
                draft.keep(
                    self.renumbered
                        .get(list as usize)
                        .copied()
                        .unwrap_or(STRAY_LIST),
                    entry,
                );
            }
        }
        Ok(())
    }
}
