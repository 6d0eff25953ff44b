//! The rows of neighbouring slots, laid out for reading. A segment never changes. Each write makes
//! one in memory, and those of the tail are sealed into one that is a mapped file.

mod building;
mod fetching;
mod ids;
mod sections;
mod set;
mod writer;

pub use building::NewRows;
pub use ids::Id;
pub use sections::Sections;
pub use set::Segments;
pub use writer::{Destination, SectionWriter};

use crate::filter::FieldIndexes;
use crate::page::Value;
use crate::postings::Postings;
use crate::sparse::Sparse;
use crate::text::KeptTextIndex;
use crate::{Error, Result};
use ids::IdReader;
use layout::*;
use std::ops::Range;
use std::path::Path;

/// The sections of a segment of rows. Those that a collection has no use for are empty.
mod layout {
    /// The first slot, the number of rows and the bytes in a value of a vector (u64).
    pub const FACTS: usize = 0;
    pub const ID_FACTS: usize = 1;
    pub const ID_KEYS: usize = 2;
    pub const ID_TEXTS: usize = 3;
    pub const ID_BUCKETS: usize = 4;
    /// Where each sparse vector ends (u64).
    pub const VECTOR_ENDS: usize = 5;
    /// Dense vectors or codes at a fixed stride, or each sparse vector's indices and then its values.
    pub const VECTORS: usize = 6;
    /// Where each row's metadata ends (u64), unless no row has any.
    pub const METADATA_ENDS: usize = 7;
    pub const METADATA: usize = 8;
    /// The sorted hashes (u64) of the paths that lead anywhere in that metadata.
    pub const PATHS: usize = 9;
    /// Pairs of a slot and when it and those after it were written (f64).
    pub const TIMES: usize = 10;
    /// The first of the sections of the sparse vectors' postings.
    pub const POSTINGS: usize = 11;
    pub const SECTIONS: usize = POSTINGS + crate::postings::POSTING_SECTIONS;
}

const PURPOSE: &str = "rows";

/// What a collection stores in the place of each row's vector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Dense {
        dimension: usize,
    },
    /// A record of the row's list and code.
    Codes {
        record_bytes: usize,
    },
    Sparse,
}

impl Form {
    /// How many values each row has at a fixed stride.
    fn row_values(self) -> usize {
        match self {
            Self::Dense { dimension } => dimension,
            Self::Codes { record_bytes } => record_bytes,
            Self::Sparse => 0,
        }
    }
}

pub struct Segment {
    sections: Sections,
    pub slots: Range<u32>,
    form: Form,
    /// The bytes in a value of a vector: the fewest that hold every one exactly.
    width: usize,
    ids: IdReader,
    pub fields: FieldIndexes,
    pub text: KeptTextIndex,
    /// Whether it only stands in for a segment with metadata, until that has been read.
    pub lacks_metadata: bool,
}

impl Segment {
    fn from_sections(sections: Sections, form: Form) -> Result<Self> {
        let [first, rows, width] = sections.facts(FACTS)?;
        sections.ensure(rows > 0 && first.saturating_add(rows) < u32::MAX.into())?;
        let widths = match form {
            Form::Dense { .. } => f32::WIDTHS,
            _ => u8::WIDTHS,
        };
        let width = width as usize;
        sections.ensure(widths.contains(&width))?;
        Ok(Self {
            slots: first as u32..(first + rows) as u32,
            form,
            width,
            ids: IdReader::new(&sections, rows as usize)?,
            fields: FieldIndexes::default(),
            text: KeptTextIndex::default(),
            lacks_metadata: false,
            sections,
        })
    }

    /// Maps a file whose rows must start at `first_slot`.
    pub fn open(path: &Path, form: Form, first_slot: u32) -> Result<Self> {
        let segment = Self::from_sections(Sections::open(path, PURPOSE, SECTIONS)?, form)?;
        segment.sections.ensure(segment.slots.start == first_slot)?;
        Ok(segment)
    }

    pub fn sections(&self) -> &Sections {
        &self.sections
    }

    pub fn rows(&self) -> usize {
        self.slots.len()
    }

    /// The size of what a search reads whatever it includes.
    pub fn index_bytes(&self) -> usize {
        let read = (ID_FACTS..=ID_BUCKETS).chain(POSTINGS..SECTIONS);
        read.map(|section| self.sections.count::<u8>(section)).sum()
    }

    #[inline(always)]
    fn row(&self, slot: u32) -> usize {
        (slot - self.slots.start) as usize
    }

    #[inline]
    pub fn id(&self, slot: u32) -> Result<Id<'_>> {
        self.ids.id(&self.sections, self.row(slot))
    }

    #[inline]
    pub fn prefetch_id(&self, slot: u32) {
        self.ids.prefetch(&self.sections, self.row(slot));
    }

    /// Starts loading what says where a row's metadata is.
    #[inline]
    pub fn prefetch_metadata_extent(&self, slot: u32) {
        let end = size_of::<u64>() * self.row(slot);
        self.sections
            .prefetch(METADATA_ENDS, end.saturating_sub(1)..end + 1);
    }

    #[inline]
    pub fn prefetch_slot_of(&self, id: Id) {
        self.ids.prefetch_row(&self.sections, id);
    }

    /// The last of its slots that has an id.
    #[inline]
    pub fn slot(&self, id: Id) -> Result<Option<u32>> {
        let row = self.ids.row(&self.sections, id)?;
        Ok(row.map(|row| self.slots.start + row))
    }

    #[inline(always)]
    fn vector_extent(&self, slot: u32) -> Result<Range<usize>> {
        let row = self.row(slot);
        match self.form.row_values() * self.width {
            0 => self.sections.extent(VECTOR_ENDS, row),
            stride => Ok(row * stride..(row + 1) * stride),
        }
    }

    /// A row's dense vector, record of codes or sparse vector.
    #[inline]
    pub fn stored_vector(&self, slot: u32) -> Result<&[u8]> {
        self.sections.slice(VECTORS, self.vector_extent(slot)?)
    }

    /// Starts loading up to `most_bytes` of that.
    #[inline]
    pub fn prefetch_vector(&self, slot: u32, most_bytes: usize) {
        if let Ok(Range { start, end }) = self.vector_extent(slot) {
            let end = end.min(start.saturating_add(most_bytes));
            self.sections.prefetch(VECTORS, start..end);
        }
    }

    /// The dense vectors of neighbouring slots. They are read in place unless they have to be
    /// widened, which takes `room`.
    #[inline]
    pub fn vectors<'a>(&'a self, slots: Range<u32>, room: &'a mut Vec<f32>) -> Result<&'a [f32]> {
        let dimension = self.form.row_values();
        let values = self.row(slots.start) * dimension..self.row(slots.end) * dimension;
        if self.width == size_of::<f32>() {
            return self.sections.slice(VECTORS, values);
        }
        let bytes = values.start * self.width..values.end * self.width;
        room.clear();
        f32::load(self.sections.slice(VECTORS, bytes)?, self.width, room);
        Ok(room)
    }

    pub fn sparse_vector(&self, slot: u32) -> Result<Sparse<'_>> {
        let words = bytemuck::try_cast_slice::<u8, u32>(self.stored_vector(slot)?);
        let words = words.map_err(|_| self.sections.damaged())?;
        self.sections.ensure(words.len().is_multiple_of(2))?;
        let (indices, values) = words.split_at(words.len() / 2);
        Ok(Sparse {
            indices,
            values: bytemuck::cast_slice(values),
        })
    }

    /// Those of its sparse vectors.
    pub fn postings(&self) -> Result<Postings<'_>> {
        Postings::new(&self.sections, POSTINGS)
    }

    pub fn all_metadata_bytes(&self) -> usize {
        self.sections.count::<u8>(METADATA)
    }

    /// Its anonymous memory, with that of the indexes beside it.
    pub fn memory_bytes(&self) -> usize {
        let text = self.text.get();
        self.sections.memory_bytes()
            + self.fields.memory_bytes()
            + text.map_or(0, |index| index.sections().memory_bytes())
    }

    #[inline]
    fn metadata_extent(&self, slot: u32) -> Result<Range<usize>> {
        match self.sections.count::<u64>(METADATA_ENDS) {
            0 if self.lacks_metadata => Err(Error::Unread),
            0 => Ok(0..0),
            _ => self.sections.extent(METADATA_ENDS, self.row(slot)),
        }
    }

    /// How long a row's metadata is. Its first `prefetched` bytes start to load.
    #[inline]
    pub fn metadata_bytes(&self, slot: u32, prefetched: usize) -> Result<usize> {
        let extent = self.metadata_extent(slot)?;
        let end = extent.end.min(extent.start.saturating_add(prefetched));
        self.sections.prefetch(METADATA, extent.start..end);
        Ok(extent.len())
    }

    /// In MessagePack. Empty if the row has none.
    #[inline]
    pub fn metadata(&self, slot: u32) -> Result<&[u8]> {
        self.sections.slice(METADATA, self.metadata_extent(slot)?)
    }

    /// Whether a path with this hash may lead anywhere in some row's metadata.
    pub fn has_path(&self, hash: u64) -> Result<bool> {
        if self.lacks_metadata {
            return Err(Error::Unread);
        }
        let paths: &[u64] = self.sections.whole(PATHS)?;
        Ok(paths.binary_search(&hash).is_ok())
    }

    /// Pairs of a slot and when it and those after it were written. Empty without a window of time.
    pub fn times(&self) -> Result<&[[f64; 2]]> {
        self.sections.whole(TIMES)
    }

    /// Fails as damaged unless it holds the same as another segment does for that one's slots.
    pub fn compare_with(&self, other: &Self) -> Result<()> {
        let shared = self.slots.start.max(other.slots.start)..self.slots.end.min(other.slots.end);
        let width = self.width.max(other.width);
        for slot in shared {
            let [own, due] = [self, other].map(|segment| -> Result<_> {
                let vector =
                    crate::page::widened(segment.stored_vector(slot)?, segment.width, width);
                Ok((segment.id(slot)?, vector, segment.metadata(slot)?))
            });
            self.sections.ensure(own? == due?)?;
        }
        Ok(())
    }
}
