//! Works out what has entered and left the cells since the codewords were last published.

use super::{Budget, Cells, OnlineState, Tally};
use crate::model::quantizer::ProductQuantizer;
use crate::model::{Encoded, Model};
use crate::segment::Segments;
use crate::{Progress, Result};
use std::collections::HashMap;
use std::sync::Arc;

/// Vectors are read this many values at a time.
const TALLIED_VALUES: usize = 1 << 19;

/// Stored entries that wait for their vectors.
#[derive(Default)]
struct Waiting {
    /// By slot: the list, and where the entry starts.
    places: HashMap<u32, (u32, usize)>,
    entries: Vec<u8>,
}

impl Waiting {
    fn push(&mut self, list: u32, slot: u32, entry: &[u8]) {
        self.places.insert(slot, (list, self.entries.len()));
        self.entries.extend_from_slice(entry);
    }

    fn tally(
        &self,
        model: &Model,
        segments: &Segments,
        tally: &mut Tally,
        progress: &Progress,
    ) -> Result<()> {
        let mut slots = Vec::from_iter(self.places.keys().copied());
        slots.sort_unstable();
        for some in slots.chunks(TALLIED_VALUES.div_ceil(model.space.dimension)) {
            progress.check()?;
            let rows = segments.prepared_rows(&model.space, some.iter().copied())?;
            let mut encoded = Encoded::default();
            for slot in some {
                let (list, start) = self.places[slot];
                encoded.lists.push(list);
                encoded
                    .entries
                    .extend_from_slice(&self.entries[start..][..model.entry_bytes()]);
            }
            model.tally(&rows.values, &encoded, tally);
        }
        Ok(())
    }
}

pub struct Epoch {
    model: Arc<Model>,
    codebooks: ProductQuantizer,
    cells: Cells,
    /// The slots before this are in the cells. Absent if vectors are not stored, in which case
    /// writes have tallied their rows already.
    absorbed_slots: Option<u32>,
    arrivals: Tally,
    departures: Tally,
    arriving: Waiting,
    departing: Waiting,
    codes: Vec<u8>,
}

impl Epoch {
    pub fn new(model: Arc<Model>, state: OnlineState, absorbed_slots: Option<u32>) -> Option<Self> {
        let codebooks = model.values.moving_codebooks()?;
        let mut departures = Tally::new(&codebooks);
        if absorbed_slots.is_none() {
            // Every row is taken to have left, until its entry is seen.
            let held = state.cells.members.iter().zip(&state.pending.counts);
            departures.counts = held.map(|(members, pending)| members + pending).collect();
        }
        Some(Self {
            codes: vec![0; model.codebooks()],
            cells: state.cells.on(model.device),
            model,
            codebooks,
            absorbed_slots,
            arrivals: state.pending,
            departures,
            arriving: Waiting::default(),
            departing: Waiting::default(),
        })
    }

    /// Takes each stored entry of a list, and whether it stays as it is.
    pub fn observe(&mut self, (list, slot, entry): (u32, u32, &[u8]), stays: bool) {
        match (self.absorbed_slots.map(|absorbed| slot < absorbed), stays) {
            (Some(true), false) => self.departing.push(list, slot, entry),
            (Some(false), true) => self.arriving.push(list, slot, entry),
            (None, true) => {
                self.model.unpack(entry, &mut self.codes);
                let cells = self
                    .departures
                    .counts
                    .chunks_exact_mut(self.codebooks.size());
                cells
                    .zip(&self.codes)
                    .for_each(|(cells, &code)| cells[usize::from(code)] -= 1.0);
            }
            _ => {}
        }
    }

    /// Reads the vectors of the rows that have come and gone, once every entry has been observed.
    pub fn absorb(&mut self, segments: &Segments, progress: &Progress) -> Result<()> {
        self.arriving
            .tally(&self.model, segments, &mut self.arrivals, progress)?;
        self.departing
            .tally(&self.model, segments, &mut self.departures, progress)
    }

    /// The moved codebooks, their cells, and the mean squared distance that decoded rows move.
    pub fn finish(mut self, budget: Budget) -> (ProductQuantizer, Cells, f64) {
        // What a row gave a norm codebook depended on direction codewords that have moved since.
        let exact = match (self.absorbed_slots, budget) {
            (Some(_), Budget::All) => self.model.values.quantizer.codebooks(),
            _ => 0,
        };
        let mut moved = self.codebooks.clone();
        // Rows that came and went within the epoch are among both, when only codes are stored.
        let mut fleeting = Tally::new(&moved);
        let counts = fleeting.counts.iter_mut().zip(&self.departures.counts);
        for ((fleeting, departures), members) in counts.zip(&self.cells.members) {
            *fleeting = departures - members;
        }
        self.cells.remove(&mut moved, &self.departures, exact);
        self.cells.insert(&mut moved, &self.arrivals, budget);
        self.cells.remove(&mut moved, &fleeting, 0);
        let displacement = self.cells.displacement(&self.codebooks, &moved);
        (moved, self.cells, displacement)
    }
}
