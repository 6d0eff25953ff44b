//! The scan-ready copy of one collection.

mod bitmap;
mod ids;
mod row_store;

pub use bitmap::Bitmap;
pub use ids::{Id, IdTable};
pub use row_store::{Precision, RowQuery, RowStore};

use crate::filter::{self, FieldIndex};
use crate::index::Index;
use crate::learned::shortlists::Shortlists;
use crate::page::Rows;
use crate::{Result, Space};
use std::collections::HashMap;

pub struct Table {
    pub space: Space,
    pub ids: IdTable,
    /// The slots that have been neither deleted nor overwritten.
    pub live: Bitmap,
    /// The slots before this have expired.
    pub floor: u32,
    /// A vector for every slot, unless they are kept on disk alone.
    pub rows: Option<RowStore>,
    pub index: Option<Index>,
    pub shortlists: Option<Shortlists>,
    /// The metadata fields that have been filtered on, by path.
    pub fields: HashMap<String, FieldIndex>,
}

impl Table {
    /// An empty table, which keeps its vectors in memory as they are.
    pub fn new(space: Space) -> Self {
        Self {
            space,
            ids: IdTable::default(),
            live: Bitmap::default(),
            floor: 0,
            rows: Some(RowStore::new(space, Precision::F32, None)),
            index: None,
            shortlists: None,
            fields: HashMap::new(),
        }
    }

    /// Gives the ids the next slots. A slot that an id had before is dead from then on.
    pub fn add_ids(&mut self, encoded: &[u8]) -> Result<()> {
        let ids = Id::read_all(encoded)?;
        for (at, &id) in ids.iter().enumerate() {
            self.ids.expect(ids[(at + 8).min(ids.len() - 1)]);
            self.live.insert(self.ids.slots() as u32);
            if let Some(slot) = self.ids.push(id) {
                self.live.remove(slot);
            }
        }
        Ok(())
    }

    /// Adds to the row store, if there is one, the rows of `pages` that it does not have yet.
    pub fn add_vectors(&mut self, pages: &[u8]) -> Result<()> {
        let Some(store) = &mut self.rows else {
            return Ok(());
        };
        let first = store.rows() as u32;
        let rows = Rows::read(pages, self.space.dimension, |slot| slot >= first)?;
        rows.check_consecutive(first)?;
        let rows = rows.prepared(&self.space);
        store.extend(&rows.values)?;
        self.shortlists
            .iter_mut()
            .for_each(|shortlists| shortlists.add(&rows));
        Ok(())
    }

    /// Adds stored runs of codes to the index, for slots that already have their ids.
    pub fn add_codes(&mut self, runs: &[u8]) -> Result<()> {
        match &mut self.index {
            Some(index) => index.add(runs, &self.live, self.ids.slots() as u32),
            None => Ok(()),
        }
    }

    /// Adds the metadata records of the newest slots to every field index.
    pub fn add_metadata(&mut self, records: &[u8]) -> Result<()> {
        if !self.fields.is_empty() {
            for record in filter::read_records(records) {
                let (slot, metadata) = record?;
                self.fields
                    .values_mut()
                    .for_each(|field| field.add(slot, &metadata));
            }
        }
        let slots = self.ids.slots() as u32;
        self.fields
            .values_mut()
            .for_each(|field| field.slots = slots);
        Ok(())
    }

    /// Expires the slots before `floor`, and then the oldest until at most `rows` are live.
    pub fn expire(&mut self, floor: u32, rows: usize) {
        let floor = floor.min(self.ids.slots() as u32);
        while self.floor < floor || self.live.count() > rows {
            self.live.remove(self.floor);
            self.floor += 1;
        }
    }

    /// The live slot of an id.
    pub fn slot(&self, id: Id) -> Option<u32> {
        self.ids.slot(id).filter(|&slot| self.live.contains(slot))
    }

    pub fn memory_bytes(&self) -> usize {
        self.ids.memory_bytes()
            + size_of_val(self.live.words())
            + self.rows.as_ref().map_or(0, RowStore::memory_bytes)
            + self.index.as_ref().map_or(0, Index::memory_bytes)
            + self
                .fields
                .values()
                .map(FieldIndex::memory_bytes)
                .sum::<usize>()
    }
}
