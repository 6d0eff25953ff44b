//! Inverted lists in memory.

use crate::chunk::{self, STRAY_LIST};
use crate::learned::Learned;
use crate::model::{Model, RowTerms};
use crate::page::read_u32;
use crate::table::Bitmap;
use crate::{Error, Result};
use nearlist_simd::{Blocks, CodeWidth};
use std::sync::Arc;

pub struct Index {
    pub model: Arc<Model>,
    pub learned: Learned,
    /// Deleted rows stay until the next rebuild; a scan passes over them.
    pub lists: Vec<Blocks>,
    /// Rows that are in no list, and are candidates of every search.
    pub strays: Vec<u32>,
    /// How many entries have been added, those of rows that were dead by then included.
    pub entries: usize,
}

impl Index {
    pub fn new(model: Arc<Model>) -> Self {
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
            model,
            learned: Learned::default(),
            strays: Vec::new(),
            entries: 0,
        }
    }

    /// Adds the entries of stored runs whose slots are `live`.
    pub fn add(&mut self, runs: &[u8], live: &Bitmap) -> Result<()> {
        let entry_bytes = self.model.entry_bytes();
        let mut terms = RowTerms::new(&self.model);
        for (list, entries) in chunk::read_runs(runs, entry_bytes)? {
            let entries = entries.chunks_exact(entry_bytes);
            self.entries += entries.len();
            let entries = entries.map(|entry| (read_u32(entry, 0), entry));
            let entries = entries.filter(|&(slot, _)| live.contains(slot));
            if list == STRAY_LIST {
                self.strays.extend(entries.map(|(slot, _)| slot));
                continue;
            }
            Error::unless(
                (list as usize) < self.lists.len(),
                "a run of codes names no list",
            )?;
            let blocks = &mut self.lists[list as usize];
            let count = entries.clone().count();
            if count > blocks.len() / 8 {
                blocks.reserve(count);
            }
            terms.enter(list as usize);
            for (slot, entry) in entries {
                let (code, bias, factor) = terms.read(entry);
                blocks.push(slot, code, bias, factor);
            }
        }
        Ok(())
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

    /// Every slot that the index holds.
    pub fn slots(&self) -> Bitmap {
        let listed = self.lists.iter().flat_map(Blocks::ids);
        listed.chain(self.strays.iter().copied()).collect()
    }

    /// The size of the list that a random row is in, over the mean size: 1 when all are equal.
    pub fn balance(&self) -> f64 {
        let sizes = self.lists.iter().map(|list| list.len() as f64);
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
        self.model.memory_bytes() + self.lists.iter().map(Blocks::memory_bytes).sum::<usize>()
    }
}
