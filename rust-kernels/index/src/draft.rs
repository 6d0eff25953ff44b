//! A generation of an index under construction. It is fed rows to encode and codes to keep, while
//! the table that it is for goes on serving, and then takes the place of that table's index in one
//! step.

use crate::census::Census;
use crate::chunk::{self, STRAY_LIST};
use crate::index::Index;
use crate::model::Encoded;
use crate::online::Tally;
use crate::page::read_u32;
use crate::segment::{Form, Segments};
use crate::table::Bitmap;
use crate::Result;
use std::ops::Range;
use std::sync::Arc;

/// A stored chunk of a list is about this long at most.
const CHUNK_BYTES: usize = 64 << 10;

/// Among the rows that calibration will see, only those this many times beyond a list's limit
/// become strays.
const LENIENCY: f32 = 4.0;

/// The collection when the work began.
#[derive(Clone)]
pub struct Snapshot {
    pub slots: u32,
    pub live: Bitmap,
}

pub struct Draft {
    pub index: Index,
    pub snapshot: Snapshot,
    /// The snapshot's rows that need codes.
    to_encode: Bitmap,
    /// Present under online PQ: the rows encoded so far among the slots before the number.
    pub tally: Option<(Tally, u32)>,
    /// Like the index's, but it also counts what is pending.
    census: Census,
    /// The entries of each list that are in no chunk yet, with the strays' last.
    pending: Vec<Vec<u8>>,
    pub pending_bytes: usize,
    /// `Model::remoteness_sum` of the encoded rows: the snapshot's, and the later ones'.
    pub remoteness: [f64; 2],
}

impl Draft {
    pub fn new(index: Index, snapshot: Snapshot, to_encode: Bitmap) -> Self {
        Self {
            snapshot,
            to_encode,
            tally: None,
            census: index.census.clone(),
            pending: vec![Vec::new(); index.lists.count() + 1],
            pending_bytes: 0,
            remoteness: [0.0; 2],
            index,
        }
    }

    fn hold(&mut self, list: u32, entry: &[u8]) {
        let strays = self.pending.len() - 1;
        self.pending[(list as usize).min(strays)].extend_from_slice(entry);
        self.pending_bytes += entry.len();
    }

    /// Takes an entry as it is.
    pub fn keep(&mut self, list: u32, entry: &[u8]) {
        self.census.count(list, read_u32(entry, 0));
        self.hold(list, entry);
    }

    /// Takes in the rows of `slots`, which must lie all within the snapshot or all after it.
    pub fn take_rows(&mut self, segments: &Segments, slots: Range<u32>) -> Result<()> {
        match segments.form {
            Form::Codes { .. } => self.keep_records(segments, slots),
            _ => self.encode(segments, slots),
        }
    }

    fn keep_records(&mut self, segments: &Segments, slots: Range<u32>) -> Result<()> {
        let slots = Vec::from_iter(slots);
        let encoded = Encoded::from_records(&self.index.model, &segments.records(&slots)?, &slots)?;
        encoded
            .entries()
            .for_each(|(list, entry)| self.keep(list, entry));
        Ok(())
    }

    fn encode(&mut self, segments: &Segments, slots: Range<u32>) -> Result<()> {
        let model = self.index.model.clone();
        let is_later = slots.start >= self.snapshot.slots;
        let wanted = slots
            .clone()
            .filter(|&slot| is_later || self.to_encode.contains(slot));
        let rows = segments.prepared_rows(&model.space, wanted)?;
        let mut encoded = model.encode(&rows.values, &rows.slots);
        self.remoteness[usize::from(is_later)] += model.remoteness_sum(&encoded);
        if is_later {
            self.census.admit(&model, &mut encoded);
        } else {
            for ((list, &distance), &slot) in encoded
                .lists
                .iter_mut()
                .zip(&encoded.distances)
                .zip(&rows.slots)
            {
                let limit = model.values.stray_limits.get(*list as usize);
                if limit.is_some_and(|limit| distance > LENIENCY * limit) {
                    *list = STRAY_LIST;
                }
                self.census.count(*list, slot);
            }
        }
        if let Some((tally, _)) = self.tally.as_mut().filter(|(_, end)| slots.start < *end) {
            model.tally(&rows.values, &encoded, tally);
        }
        encoded
            .entries()
            .for_each(|(list, entry)| self.hold(list, entry));
        Ok(())
    }

    /// Moves about `limit` bytes of encoded rows into the lists, and gives the runs to store for
    /// them, end to end. Gives none once all have been moved.
    pub fn take_chunks(&mut self, limit: usize, now: &Snapshot) -> Result<Vec<u8>> {
        let entry_bytes = self.index.model.entry_bytes();
        let mut runs = Vec::new();
        for at in 0..self.pending.len() {
            if runs.len() >= limit {
                break;
            }
            let entries = std::mem::take(&mut self.pending[at]);
            self.pending_bytes -= entries.len();
            let list = if at == self.index.lists.count() {
                STRAY_LIST
            } else {
                at as u32
            };
            for part in entries.chunks(CHUNK_BYTES.next_multiple_of(entry_bytes)) {
                chunk::write_run(list, part, entry_bytes, &mut runs);
            }
        }
        self.index.add(&runs, &now.live, now.slots)?;
        Ok(runs)
    }

    /// Gives the strays so far their provisional lists, as far as `most_bytes` allows.
    pub fn place_strays(&mut self, segments: &Segments, most_bytes: usize) -> Result<()> {
        let index = &mut self.index;
        while let Some(slots) = index.strays_to_place(most_bytes).map(<[_]>::to_vec) {
            Arc::make_mut(&mut index.provisional).take(&index.model, segments, &slots)?;
        }
        Ok(())
    }
}
