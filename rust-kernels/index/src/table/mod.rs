//! One collection as it is read: its segments, a bitmap of the live rows, and its index.

mod bitmap;
mod coldness;
mod deaths;
mod rerank_rows;
mod row_store;

pub use bitmap::{set_bits, Bitmap};
pub use coldness::{is_cold, Coldness};
pub use rerank_rows::{RerankRows, RowQuery};
pub use row_store::{Precision, RowStore};

use crate::filter::Filter;
use crate::index::Index;
use crate::learned::shortlists::Shortlists;
use crate::page::Rows;
use crate::search::Selection;
use crate::segment::{Form, Id, NewRows, Sections, Segment, Segments};
use crate::text::Analyzer;
use crate::{Progress, Result, Space};
use std::path::Path;
use std::sync::Arc;

/// Compact rows are added about this many values at a time, so that no search waits long.
pub const COMPACTED_VALUES: usize = 1 << 16;

pub struct Table {
    pub space: Space,
    pub segments: Arc<Segments>,
    /// The slots that have been neither deleted nor overwritten.
    pub live: Bitmap,
    /// The slots before this have expired.
    pub floor: u32,
    /// Present if the index reranks on compact rows.
    pub rows: Option<RowStore>,
    pub index: Option<Index>,
    pub shortlists: Option<Shortlists>,
    /// Present if its text can be searched.
    pub text: Option<Arc<Analyzer>>,
    pub coldness: Arc<Coldness>,
}

impl Segments {
    /// The last slots that any of some encoded ids have had, which writing them again will kill.
    pub fn replaced_by(&self, encoded: &[u8]) -> Result<Vec<u32>> {
        let mut replaced = Vec::new();
        for id in Id::read_all(encoded)? {
            replaced.extend(self.slot(id)?);
        }
        Ok(replaced)
    }
}

impl Table {
    pub fn new(space: Space, form: Form) -> Self {
        Self {
            space,
            segments: Arc::new(Segments::new(form)),
            live: Bitmap::default(),
            floor: 0,
            rows: None,
            index: None,
            shortlists: None,
            text: None,
            coldness: Arc::default(),
        }
    }

    /// Its rows as they are now, without the index. Writes need not wait for whoever reads that.
    pub fn snapshot(&self) -> Self {
        Self {
            segments: self.segments.clone(),
            live: self.live.clone(),
            floor: self.floor,
            text: self.text.clone(),
            coldness: self.coldness.clone(),
            ..Self::new(self.space, self.segments.form)
        }
    }

    pub fn slots(&self) -> u32 {
        self.segments.slots()
    }

    pub fn segments_mut(&mut self) -> &mut Segments {
        Arc::make_mut(&mut self.segments)
    }

    /// Adds the segment of the next slots, and kills those that it `replaced`. The compact rows of a
    /// large one are left for `add_compact_rows`.
    pub fn add_segment(&mut self, segment: Segment, replaced: &[u32]) -> Result<()> {
        let slots = segment.slots.clone();
        self.segments_mut().push(segment);
        self.live.insert_new(slots.clone());
        replaced.iter().for_each(|&slot| self.live.remove(slot));
        let is_next = |store: &RowStore| store.rows() == slots.start as usize;
        let is_small = slots.len() * self.space.dimension <= COMPACTED_VALUES;
        if is_small && self.rows.as_ref().is_some_and(is_next) || self.shortlists.is_some() {
            let rows = self.segments.prepared_rows(&self.space, slots)?;
            self.add_compact_rows(&rows)?;
            self.shortlists
                .iter_mut()
                .for_each(|shortlists| shortlists.add(&rows));
        }
        Ok(())
    }

    /// Adds rows for the next slots. The engine does this in steps, to hold no lock for long.
    pub fn add_rows(&mut self, rows: NewRows) -> Result<()> {
        let mut replaced = self.segments.replaced_by(rows.ids)?;
        let (segment, repeated) = Segment::new(self.segments.form, rows)?;
        replaced.extend(repeated);
        self.add_segment(segment, &replaced)
    }

    /// Maps the file of the next slots. Its rows count as live until `apply_deaths`.
    pub fn adopt_segment(&mut self, path: &Path) -> Result<()> {
        let segment = Segment::open(path, self.segments.form, self.slots())?;
        self.add_segment(segment, &[])
    }

    /// Adds stored runs of codes to the index, for slots that already have their rows.
    pub fn add_codes(&mut self, runs: &[u8]) -> Result<()> {
        match &mut self.index {
            Some(index) => index.add(runs, &self.live, self.segments.slots()),
            None => Ok(()),
        }
    }

    /// The prepared vectors of the next few slots that lack their compact rows.
    pub fn uncompacted_rows(&self) -> Result<Rows> {
        let count = COMPACTED_VALUES.div_ceil(self.space.dimension) as u32;
        let first = self
            .rows
            .as_ref()
            .map_or(self.slots(), |store| store.rows() as u32);
        let end = self.slots().min(first.saturating_add(count));
        self.segments.prepared_rows(&self.space, first..end)
    }

    /// Adds such rows, unless they are no longer the next.
    pub fn add_compact_rows(&mut self, rows: &Rows) -> Result<()> {
        let is_next = |store: &&mut RowStore| rows.slots.first() == Some(&(store.rows() as u32));
        match self.rows.as_mut().filter(is_next) {
            Some(store) => store.extend(&rows.values),
            None => Ok(()),
        }
    }

    /// What candidates are measured on.
    pub fn rerank_rows(&self) -> RerankRows<'_> {
        RerankRows::new(self, self.rows.as_ref())
    }

    /// Expires the slots before `floor`, and then the oldest until at most `rows` are live.
    pub fn expire(&mut self, floor: u32, rows: usize) {
        let floor = floor.min(self.slots());
        while self.floor < floor || self.live.count() > rows {
            self.live.remove(self.floor);
            self.floor += 1;
        }
    }

    /// The live slot of an id.
    pub fn slot(&self, id: Id) -> Result<Option<u32>> {
        let last = self.segments.slot(id)?;
        Ok(last.filter(|&slot| self.live.contains(slot)))
    }

    /// The live rows that pass a filter, if there is one.
    pub fn selection(
        &self,
        filter: Option<&Filter>,
        progress: &Progress,
    ) -> Result<Option<Arc<Selection>>> {
        let select = |filter: &Filter| filter.selection(&self.segments, &self.live, progress);
        filter.map(select).transpose()
    }

    /// The files of its lists.
    pub fn list_files(&self) -> impl Iterator<Item = &Sections> {
        let layers = self.index.iter().flat_map(|index| &index.lists.frozen);
        layers.filter_map(|layer| layer.sections())
    }

    /// Its anonymous memory, which leaves out the mapped files.
    pub fn memory_bytes(&self) -> usize {
        let segments = self.segments.all().iter();
        let sizes = segments.map(|own| own.memory_bytes());
        sizes.sum::<usize>()
            + size_of_val(self.live.words())
            + self.rows.as_ref().map_or(0, RowStore::memory_bytes)
            + self.index.as_ref().map_or(0, Index::memory_bytes)
    }
}
