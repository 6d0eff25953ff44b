//! For each coordinate, the slots of the sparse vectors that have it and their values there.

use super::layout::{COORDINATES, POSTING_ENDS, POSTING_SLOTS, POSTING_VALUES};
use super::{SectionWriter, Segment};
use crate::sparse::SparseRows;
use crate::Result;
use std::sync::Arc;

pub(super) fn write_postings(
    first_slot: u32,
    rows: SparseRows,
    out: &mut SectionWriter,
) -> Result<()> {
    // First each coordinate's number of postings, and then where its next one goes.
    let mut places = foldhash::HashMap::<u32, usize>::default();
    for &coordinate in rows.indices {
        *places.entry(coordinate).or_default() += 1;
    }
    let mut coordinates = Vec::from_iter(places.keys().copied());
    coordinates.sort_unstable();
    let mut ends = Vec::with_capacity(coordinates.len());
    let mut total = 0;
    for &coordinate in &coordinates {
        total += places.insert(coordinate, total).unwrap_or(0);
        ends.push(total as u64);
    }
    let mut slots = vec![0; total];
    let mut values = vec![0.0; total];
    for (vector, slot) in rows.each().zip(first_slot..) {
        for (&coordinate, &value) in vector.indices.iter().zip(vector.values) {
            let place = places.entry(coordinate).or_default();
            slots[*place] = slot;
            values[*place] = value;
            *place += 1;
        }
    }
    out.section(COORDINATES, &coordinates)?;
    out.section(POSTING_ENDS, &ends)?;
    out.section(POSTING_SLOTS, &slots)?;
    out.section(POSTING_VALUES, &values)
}

pub(super) fn merge_postings(parts: &[Arc<Segment>], out: &mut SectionWriter) -> Result<()> {
    let mut lists = Vec::new();
    for part in parts {
        for (at, &coordinate) in part.coordinates()?.iter().enumerate() {
            lists.push((coordinate, part, part.sections.extent(POSTING_ENDS, at)?));
        }
    }
    // A stable sort keeps each coordinate's parts in the order of their slots.
    lists.sort_by_key(|&(coordinate, ..)| coordinate);
    let mut coordinates = Vec::new();
    let mut ends = Vec::new();
    let mut total = 0u64;
    for same in lists.chunk_by(|a, b| a.0 == b.0) {
        for (.., extent) in same {
            total = total.wrapping_add(extent.len() as u64);
        }
        coordinates.push(same[0].0);
        ends.push(total);
    }
    out.section(COORDINATES, &coordinates)?;
    out.section(POSTING_ENDS, &ends)?;
    for section in [POSTING_SLOTS, POSTING_VALUES] {
        for (_, part, extent) in &lists {
            out.write::<u32>(part.sections.slice(section, extent.clone())?)?;
        }
        out.end(section)?;
    }
    Ok(())
}

impl Segment {
    /// Those that some row has, ascending.
    pub fn coordinates(&self) -> Result<&[u32]> {
        self.sections.whole(COORDINATES)
    }

    pub fn posting_count(&self) -> usize {
        self.sections.count::<u32>(POSTING_SLOTS)
    }

    /// The ascending slots that have a coordinate, and their values there.
    pub fn postings(&self, coordinate: u32) -> Result<Option<(&[u32], &[f32])>> {
        let Ok(at) = self.coordinates()?.binary_search(&coordinate) else {
            return Ok(None);
        };
        let extent = self.sections.extent(POSTING_ENDS, at)?;
        let slots = self.sections.slice(POSTING_SLOTS, extent.clone())?;
        Ok(Some((slots, self.sections.slice(POSTING_VALUES, extent)?)))
    }
}
