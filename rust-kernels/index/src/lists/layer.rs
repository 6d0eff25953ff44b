//! A part of every inverted list, which never changes: in memory, or in a mapped file.

use crate::segment::{Destination, SectionWriter, Sections};
use crate::{Progress, Result};
use nearlist_simd::Blocks;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// Each list's blocks and then its factors, both padded to whole cache lines.
const BLOCKS: usize = 0;
/// A `Place` for each list.
const PLACES: usize = 1;
/// What the index has to know of these rows without reading them, in MessagePack.
const NOTES: usize = 2;
const SECTIONS: usize = 3;

/// A list's rows, where its blocks start, where its factors start, and where those end.
type Place = [u64; 4];

// A layer is always behind an `Arc`, and a box would add a step to every scan.
#[allow(clippy::large_enum_variant)]
pub enum Layer {
    Memory(Vec<Blocks>),
    Mapped(MappedLayer),
}

pub struct MappedLayer {
    sections: Sections,
    empty: Blocks,
    /// A copy, so that a cold search need not wait for the disk to know what to ask it for.
    places: Vec<Place>,
    /// Each is checked when it is first asked for, and is nothing if it is damaged.
    parts: Vec<OnceLock<Option<Blocks>>>,
    /// Every row is for a slot before this.
    slots: u32,
    is_damaged: AtomicBool,
}

/// Blocks are as wide as a register, so a file suits only processors with registers of that size.
fn purpose_of(empty: &Blocks, slots: u32) -> String {
    format!("lists of {slots} slots in blocks of {}", empty.block_rows())
}

impl MappedLayer {
    #[cold]
    fn load(&self, list: u32) -> Option<Blocks> {
        let [rows, start, factors, end] = self.places[list as usize].map(|number| number as usize);
        let (owner, codes) = self.sections.share(BLOCKS, start..factors).ok()?;
        let (_, factors) = self.sections.share(BLOCKS, factors..end).ok()?;
        let blocks = self.empty.shared(&owner, [codes, factors], rows)?;
        let last_slot = blocks.ids().max();
        last_slot
            .is_none_or(|slot| slot < self.slots)
            .then_some(blocks)
    }
}

impl Layer {
    fn mapped(sections: Sections, empty: &Blocks, lists: usize, slots: u32) -> Result<Self> {
        let places = sections.whole::<Place>(PLACES)?.to_vec();
        let is_possible = |&[rows, ..]: &Place| rows <= slots.into();
        sections.ensure(sections.count::<u8>(PLACES) == lists * size_of::<Place>())?;
        sections.ensure(places.iter().all(is_possible))?;
        Ok(Self::Mapped(MappedLayer {
            sections,
            empty: empty.clone(),
            places,
            parts: vec![OnceLock::new(); lists],
            slots,
            is_damaged: AtomicBool::new(false),
        }))
    }

    /// Maps a file that was written for `slots` slots. Also gives its notes.
    pub fn open(path: &Path, empty: &Blocks, lists: usize, slots: u32) -> Result<(Self, Vec<u8>)> {
        let sections = Sections::open(path, &purpose_of(empty, slots), SECTIONS)?;
        let notes = sections.whole(NOTES)?.to_vec();
        Ok((Self::mapped(sections, empty, lists, slots)?, notes))
    }

    /// Writes layers as one file, list by list.
    pub fn merge(
        layers: &[Arc<Self>],
        (empty, lists, slots): (&Blocks, usize, u32),
        notes: &[u8],
        destination: &Destination,
        progress: &Progress,
    ) -> Result<Self> {
        let mut out = SectionWriter::to_file(destination, &purpose_of(empty, slots), progress)?;
        let mut places = Vec::<Place>::new();
        for list in 0..lists as u32 {
            let mut parts = layers.iter().filter_map(|layer| layer.part(list));
            let mut joined = parts.next().unwrap_or(empty).clone();
            parts.for_each(|part| joined.extend_from(part, |_| true));
            let [codes, factors] = joined.stored();
            let start = out.section_bytes();
            out.write(codes)?;
            out.write(factors)?;
            let place = [
                joined.len(),
                start,
                start + codes.len(),
                out.section_bytes(),
            ];
            places.push(place.map(|number| number as u64));
            out.pad()?;
        }
        layers.iter().try_for_each(|layer| layer.check())?;
        out.end(BLOCKS)?;
        out.section(PLACES, &places)?;
        out.section(NOTES, notes)?;
        Self::mapped(out.finish()?, empty, lists, slots)
    }

    /// Nothing if it is damaged.
    #[inline]
    pub fn part(&self, list: u32) -> Option<&Blocks> {
        match self {
            Self::Memory(parts) => Some(&parts[list as usize]),
            Self::Mapped(layer) => {
                let load = || {
                    let loaded = layer.load(list);
                    layer.is_damaged.fetch_or(loaded.is_none(), Relaxed);
                    loaded
                };
                layer.parts[list as usize].get_or_init(load).as_ref()
            }
        }
    }

    /// See `Sections::fetch`.
    pub fn fetch(&self, list: u32) {
        if let Self::Mapped(layer) = self {
            let [_, start, _, end] = layer.places[list as usize];
            layer.sections.fetch(BLOCKS, start as usize..end as usize);
        }
    }

    /// Fails if any part that has been asked for was damaged.
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Memory(_) => Ok(()),
            Self::Mapped(layer) => layer.sections.ensure(!layer.is_damaged.load(Relaxed)),
        }
    }

    /// Nothing if it is in memory.
    pub fn sections(&self) -> Option<&Sections> {
        match self {
            Self::Memory(_) => None,
            Self::Mapped(layer) => Some(&layer.sections),
        }
    }

    /// The rows of each part.
    pub fn sizes(&self) -> Vec<u32> {
        match self {
            Self::Memory(parts) => parts.iter().map(|part| part.len() as u32).collect(),
            Self::Mapped(layer) => layer.places.iter().map(|&[rows, ..]| rows as u32).collect(),
        }
    }

    pub fn rows_in_memory(&self) -> usize {
        match self {
            Self::Memory(parts) => parts.iter().map(Blocks::len).sum(),
            Self::Mapped(_) => 0,
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match self {
            Self::Memory(parts) => parts.iter().map(Blocks::memory_bytes).sum(),
            Self::Mapped(layer) => size_of_val(&layer.parts[..]) + size_of_val(&layer.places[..]),
        }
    }
}
