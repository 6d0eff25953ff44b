//! An index under construction. It is fed every page of the collection, while the table that it is
//! for goes on serving, and then takes the place of that table's index in one step.

use crate::chunk::{self, STRAY_LIST};
use crate::index::Index;
use crate::model::Model;
use crate::page::Rows;
use crate::table::{Bitmap, Precision, RowStore};
use crate::{Error, Result};
use std::sync::Arc;

/// A stored chunk of a list is about this long at most.
const CHUNK_BYTES: usize = 64 << 10;

pub struct Draft {
    pub index: Index,
    pub rows: Option<RowStore>,
    /// The slots before this have been encoded.
    next_slot: u32,
    /// The first `end` that it was given. Later rows were written during the build.
    built_slots: Option<u32>,
    /// The entries of each list that are in no chunk yet, with the strays' last.
    pending: Vec<Vec<u8>>,
    pub distance_sum: f64,
}

impl Draft {
    pub fn new(model: Arc<Model>, rerank: Option<Precision>) -> Self {
        Self {
            rows: rerank
                .map(|precision| RowStore::new(model.space, precision, model.distant_mean())),
            next_slot: 0,
            built_slots: None,
            pending: vec![Vec::new(); model.lists() + 1],
            distance_sum: 0.0,
            index: Index::new(model),
        }
    }

    /// Encodes the rows of `pages` that it has not seen, up to slot `end`.
    pub fn add(&mut self, pages: &[u8], end: u32) -> Result<()> {
        let (space, wanted) = (self.index.model.space, self.next_slot..end);
        let rows = Rows::read(pages, space.dimension, |slot| wanted.contains(&slot))?;
        let consecutive = rows
            .slots
            .iter()
            .zip(wanted)
            .all(|(&slot, due)| slot == due);
        Error::unless(consecutive, "a page of vectors is missing")?;
        let rows = rows.prepared(&space);
        let encode = if *self.built_slots.get_or_insert(end) == end {
            Model::encode_for_build
        } else {
            Model::encode
        };
        let (encoded, stored) = rayon::join(
            || encode(&self.index.model, &rows.values, &rows.slots),
            || {
                self.rows
                    .as_mut()
                    .map_or(Ok(()), |store| store.extend(&rows.values))
            },
        );
        stored?;
        let strays = self.pending.len() - 1;
        for (list, entry) in encoded.entries() {
            self.pending[(list as usize).min(strays)].extend_from_slice(entry);
        }
        self.distance_sum += encoded.distance_sum;
        self.next_slot += rows.slots.len() as u32;
        Ok(())
    }

    /// Moves about `limit` bytes of encoded rows into the lists, and gives the chunks to store for
    /// them, each with its list. Gives none once all have been moved.
    pub fn take_chunks(&mut self, limit: usize, live: &Bitmap) -> Result<Vec<(u32, Vec<u8>)>> {
        let entry_bytes = self.index.model.entry_bytes();
        let (mut chunks, mut taken) = (Vec::new(), 0);
        for at in 0..self.pending.len() {
            if taken >= limit {
                break;
            }
            let entries = std::mem::take(&mut self.pending[at]);
            let list = if at == self.index.lists.len() {
                STRAY_LIST
            } else {
                at as u32
            };
            for part in entries.chunks(CHUNK_BYTES.next_multiple_of(entry_bytes)) {
                let mut run = Vec::new();
                chunk::write_run(list, part, entry_bytes, &mut run);
                self.index.add(&run, live)?;
                taken += run.len();
                chunks.push((list, run));
            }
        }
        Ok(chunks)
    }
}
