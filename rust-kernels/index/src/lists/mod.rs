//! The inverted lists of an index, ready to scan. A list has a part in each frozen layer, of which
//! there is normally one, and a last part in the tail, which writes add to.

mod by_slot;
mod layer;

pub use by_slot::{CodesBySlot, RowCode};
pub use layer::Layer;

use crate::table::is_cold;
use crate::Result;
use nearlist_cuda::ListRows;
use nearlist_simd::Blocks;
use std::sync::Arc;

pub struct Lists {
    pub frozen: Vec<Arc<Layer>>,
    tail: Vec<Blocks>,
    tail_rows: usize,
    /// The rows of each list, in all its parts.
    sizes: Vec<u32>,
    /// Has the shape of every part, and no rows.
    empty: Blocks,
}

/// One list, as the device reads it.
pub struct WholeList<'a>(&'a Lists, u32);

impl ListRows for WholeList<'_> {
    fn rows(&self) -> usize {
        self.0.rows(self.1)
    }

    fn find(&self, row: usize) -> (&Blocks, usize) {
        self.0.find(self.1, row)
    }
}

impl Lists {
    pub fn new(empty: Blocks, count: usize) -> Self {
        Self {
            frozen: Vec::new(),
            tail: vec![empty.clone(); count],
            tail_rows: 0,
            sizes: vec![0; count],
            empty,
        }
    }

    /// How many lists there are.
    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    pub fn empty(&self) -> &Blocks {
        &self.empty
    }

    /// How many rows a scan of a list goes through.
    #[inline]
    pub fn rows(&self, list: u32) -> usize {
        self.sizes[list as usize] as usize
    }

    /// The rows that are in no file.
    pub fn rows_in_memory(&self) -> usize {
        let layers = self.frozen.iter().map(|layer| layer.rows_in_memory());
        self.tail_rows + layers.sum::<usize>()
    }

    /// Lets `add` push rows to a list.
    pub fn extend(&mut self, list: u32, add: impl FnOnce(&mut Blocks)) {
        let part = &mut self.tail[list as usize];
        let before = part.len();
        add(part);
        self.tail_rows += part.len() - before;
        self.sizes[list as usize] += (part.len() - before) as u32;
    }

    /// Makes a layer of the tail.
    pub fn freeze(&mut self) {
        if std::mem::take(&mut self.tail_rows) > 0 {
            let fresh = vec![self.empty.clone(); self.count()];
            let parts = std::mem::replace(&mut self.tail, fresh);
            self.frozen.push(Arc::new(Layer::Memory(parts)));
        }
    }

    /// Starts lists that have no rows from a stored layer.
    pub fn adopt(&mut self, layer: Layer) {
        self.sizes = layer.sizes();
        self.frozen = vec![Arc::new(layer)];
    }

    /// Puts a merged layer in the place of its parts. Gives false if they are no longer there.
    pub fn replace(&mut self, parts: &[Arc<Layer>], merged: Layer) -> bool {
        let kept = self.frozen.len().saturating_sub(parts.len());
        let own = self.frozen[kept..].iter().map(Arc::as_ptr);
        let are_there = own.eq(parts.iter().map(Arc::as_ptr));
        if are_there {
            self.frozen.splice(kept.., [Arc::new(merged)]);
        }
        are_there
    }

    /// How many parts each list has.
    #[inline]
    pub fn depth(&self) -> usize {
        self.frozen.len() + usize::from(self.tail_rows > 0)
    }

    /// A part that is damaged reads as empty, and `check` then fails.
    #[inline]
    pub fn part(&self, list: u32, depth: usize) -> &Blocks {
        match self.frozen.get(depth) {
            Some(layer) => layer.part(list).unwrap_or(&self.empty),
            None => &self.tail[list as usize],
        }
    }

    /// In a cold table, asks the disk for some lists all at once.
    #[inline]
    pub fn fetch(&self, lists: impl Iterator<Item = u32>) {
        if is_cold() {
            lists.for_each(|list| self.frozen.iter().for_each(|layer| layer.fetch(list)));
        }
    }

    pub fn parts(&self, list: u32) -> impl Iterator<Item = &Blocks> {
        (0..self.depth()).map(move |depth| self.part(list, depth))
    }

    /// Fails if any part that has been asked for was damaged. Whatever reads lists ends with this.
    pub fn check(&self) -> Result<()> {
        self.frozen.iter().try_for_each(|layer| layer.check())
    }

    /// The part that holds a row of a list, and the row's position there.
    pub fn find(&self, list: u32, mut row: usize) -> (&Blocks, usize) {
        for part in self.parts(list) {
            if row < part.len() {
                return (part, row);
            }
            row -= part.len();
        }
        panic!("list {list} lacks a row, and was not checked")
    }

    pub fn slots(&self, list: u32) -> impl Iterator<Item = u32> + '_ {
        self.parts(list).flat_map(Blocks::ids)
    }

    /// Every list, once all of its parts have been found sound.
    pub fn whole(&self) -> Result<Vec<WholeList<'_>>> {
        let lists = 0..self.count() as u32;
        lists
            .clone()
            .for_each(|list| self.parts(list).for_each(drop));
        self.check()?;
        Ok(lists.map(|list| WholeList(self, list)).collect())
    }

    pub fn memory_bytes(&self) -> usize {
        let layers = self.frozen.iter().map(|layer| layer.memory_bytes());
        layers
            .chain(self.tail.iter().map(Blocks::memory_bytes))
            .sum()
    }
}
