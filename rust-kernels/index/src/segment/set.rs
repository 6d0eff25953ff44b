//! All the segments of a collection: first the files, and then the tail in memory.

use super::{Form, Id, Segment};
use crate::page::Rows;
use crate::{Result, Space};
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::Arc;

/// A write joins its segment to those before it that are at most this many times as large. So
/// small writes leave few segments, and a row is copied only a few times.
const ABSORBED_RATIO: usize = 3;
/// Segments smaller than the first size are always joined. No write joins more than the second.
const ABSORBED_BYTES: Range<usize> = 16 << 10..2 << 20;

static VERSIONS: AtomicU64 = AtomicU64::new(0);

/// A clone is a snapshot, which can be read for any length of time without a lock.
#[derive(Clone)]
pub struct Segments {
    pub form: Form,
    all: Vec<Arc<Segment>>,
    /// The slot after each segment's last.
    ends: Vec<u32>,
    /// No other set of segments has this number.
    version: u64,
    /// The segments before this slot are files, are being sealed or lack their metadata, and writes leave them alone.
    pub claimed_slots: u32,
}

impl Segments {
    pub fn new(form: Form) -> Self {
        Self {
            form,
            all: Vec::new(),
            ends: Vec::new(),
            version: VERSIONS.fetch_add(1, Relaxed),
            claimed_slots: 0,
        }
    }

    pub fn all(&self) -> &[Arc<Segment>] {
        &self.all
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    /// How many slots have been given out.
    pub fn slots(&self) -> u32 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// Those that are in memory.
    pub fn tail(&self) -> &[Arc<Segment>] {
        let is_file = |segment: &Arc<Segment>| segment.sections().path().is_some();
        &self.all[self.all.partition_point(is_file)..]
    }

    /// The tail, as far as it has its metadata.
    pub fn sealable(&self) -> &[Arc<Segment>] {
        let mut stretches = self.tail().split(|segment| segment.lacks_metadata);
        stretches.next().unwrap_or_default()
    }

    /// Puts a segment in the place of the one that stood in for it, if that is still there.
    pub fn describe(&mut self, segment: Segment) {
        let at = self.position(segment.slots.start);
        if self.all[at].lacks_metadata && self.all[at].slots == segment.slots {
            self.splice(at..at + 1, segment);
        }
    }

    fn splice(&mut self, positions: Range<usize>, segment: Segment) {
        if segment.sections().path().is_some() || segment.lacks_metadata {
            self.claimed_slots = self.claimed_slots.max(segment.slots.end);
        }
        self.ends.splice(positions.clone(), [segment.slots.end]);
        self.all.splice(positions, [Arc::new(segment)]);
        self.version = VERSIONS.fetch_add(1, Relaxed);
    }

    /// Adds the segment of the next slots.
    pub fn push(&mut self, segment: Segment) {
        assert_eq!(segment.slots.start, self.slots(), "segments leave no gap");
        self.splice(self.all.len()..self.all.len(), segment);
    }

    /// Puts a merged segment in the place of its parts. Gives false if they are no longer there.
    pub fn replace(&mut self, parts: &[Arc<Segment>], merged: Segment) -> bool {
        let first = self.position(merged.slots.start);
        let present = self.all.get(first..first + parts.len()).unwrap_or_default();
        let is_same = |(own, part)| Arc::ptr_eq(own, part);
        let are_there = !present.is_empty() && present.iter().zip(parts).all(is_same);
        if are_there {
            self.splice(first..first + parts.len(), merged);
        }
        are_there
    }

    /// The newest segments, if they are small enough for a write to join.
    pub fn absorbable(&self) -> Option<&[Arc<Segment>]> {
        let mut first = self.all.len().checked_sub(1)?;
        let mut bytes = self.all[first].sections().size();
        while let Some(earlier) = self.all[..first].last() {
            let size = earlier.sections().size();
            let is_worthwhile = earlier.slots.start >= self.claimed_slots
                && size <= ABSORBED_BYTES.start.max(ABSORBED_RATIO * bytes)
                && size + bytes <= ABSORBED_BYTES.end;
            if !is_worthwhile {
                break;
            }
            first -= 1;
            bytes += size;
        }
        Some(&self.all[first..]).filter(|parts| parts.len() > 1)
    }

    /// The position of the segment that holds a slot.
    #[inline(always)]
    pub fn position(&self, slot: u32) -> usize {
        self.ends.partition_point(|&end| end <= slot)
    }

    /// The segment that holds a slot.
    #[inline(always)]
    pub fn of(&self, slot: u32) -> &Segment {
        &self.all[self.position(slot)]
    }

    /// The last slot that was given to an id.
    pub fn slot(&self, id: Id) -> Result<Option<u32>> {
        for segment in self.all.iter().rev() {
            if let Some(slot) = segment.slot(id)? {
                return Ok(Some(slot));
            }
        }
        Ok(None)
    }

    /// The dense vectors of some slots, in the form that `space` compares.
    pub fn prepared_rows(&self, space: &Space, slots: impl Iterator<Item = u32>) -> Result<Rows> {
        let slots = Vec::from_iter(slots);
        let mut values = Vec::with_capacity(slots.len() * space.dimension);
        let mut room = Vec::new();
        for &slot in &slots {
            values.extend_from_slice(self.of(slot).vectors(slot..slot + 1, &mut room)?);
        }
        Ok(Rows { slots, values }.prepared(space))
    }

    /// The records of codes of some slots, end to end.
    pub fn records(&self, slots: &[u32]) -> Result<Vec<u8>> {
        let mut records = Vec::new();
        for &slot in slots {
            records.extend_from_slice(self.of(slot).stored_vector(slot)?);
        }
        Ok(records)
    }

    /// When a slot was written. Nothing without a window of time.
    pub fn time_of(&self, slot: u32) -> Result<Option<f64>> {
        let times = self.of(slot).times()?;
        let begun = times.partition_point(|&[first, _]| first <= f64::from(slot));
        Ok(times[..begun].last().map(|&[_, time]| time))
    }

    /// The first slot that was written after a time, or else the next slot.
    pub fn first_after(&self, time: f64) -> Result<u32> {
        for segment in &self.all {
            let times = segment.times()?;
            if let Some(&[slot, _]) = times.get(times.partition_point(|pair| pair[1] <= time)) {
                return Ok(slot as u32);
            }
        }
        Ok(self.slots())
    }
}
