//! From rows to stored entries, and from stored entries to what a scan needs.

use super::assigner::Assigner;
use super::projection::Projected;
use super::{knob, Model};
use crate::chunk::{self, STRAY_LIST};
use crate::page::read_u16;
use crate::Metric;
use half::bf16;
use rayon::prelude::*;

const ROWS_PER_TASK: usize = 960;

/// The entries of some rows, in the order of the rows.
#[derive(Default)]
pub struct Encoded {
    pub lists: Vec<u32>,
    pub entries: Vec<u8>,
    /// The sum of the rows' squared distances from their centroids, which shows drift.
    pub distance_sum: f64,
}

impl Encoded {
    pub fn entries(&self) -> impl Iterator<Item = (u32, &[u8])> {
        let entry_bytes = (self.entries.len() / self.lists.len().max(1)).max(1);
        self.lists
            .iter()
            .copied()
            .zip(self.entries.chunks_exact(entry_bytes))
    }

    /// The entries as runs, one for each list.
    pub fn to_runs(&self) -> Vec<u8> {
        let mut entries: Vec<_> = self.entries().collect();
        entries.sort_by_key(|&(list, _)| list);
        let mut runs = Vec::new();
        for run in entries.chunk_by(|a, b| a.0 == b.0) {
            let bytes: Vec<&[u8]> = run.iter().map(|&(_, entry)| entry).collect();
            chunk::write_run(run[0].0, &bytes.concat(), bytes[0].len(), &mut runs);
        }
        runs
    }
}

impl Model {
    /// Whether an entry ends with the row's squared length along the axes that were cut.
    fn keeps_dropped_energy(&self) -> bool {
        self.projection.dimension < self.space.dimension && self.space.metric != Metric::Dot
    }

    pub fn entry_bytes(&self) -> usize {
        4 + self.code_bytes() + if self.keeps_dropped_energy() { 2 } else { 0 }
    }

    /// Encodes prepared rows.
    pub fn encode(&self, values: &[f32], slots: &[u32]) -> Encoded {
        // Made outside the cell: a thread that waits for parallel work may be handed another
        // call of this method, and would then wait for itself.
        if self.assigner.get().is_none() {
            let _ = self.assigner.set(Assigner::new(&self.centroids));
        }
        let tasks = values.par_chunks(ROWS_PER_TASK * self.space.dimension);
        let tasks = tasks.zip(slots.par_chunks(ROWS_PER_TASK));
        let parts: Vec<Encoded> = tasks
            .map(|(values, slots)| self.encode_part(values, slots))
            .collect();
        parts.into_iter().fold(Encoded::default(), |mut all, part| {
            all.lists.extend(part.lists);
            all.entries.extend(part.entries);
            all.distance_sum += part.distance_sum;
            all
        })
    }

    fn encode_part(&self, values: &[f32], slots: &[u32]) -> Encoded {
        let (backend, dimension) = (self.space.backend, self.projection.dimension);
        let mut projected = Projected::default();
        self.projection.apply(values, &mut projected);
        let rows: Vec<&[f32]> = projected.values.chunks_exact(dimension).collect();
        let assigner = self.assigner.get().unwrap_or(&Assigner::FLAT);
        let mut lists = assigner.assign(&self.centroids, &rows);

        let (mut residuals, dropped) = (projected.values, projected.dropped);
        let mut distance_sum = 0.0;
        for ((row, list), dropped) in residuals
            .chunks_exact_mut(dimension)
            .zip(&mut lists)
            .zip(&dropped)
        {
            let centroid = self.centroids.get(*list as usize);
            row.iter_mut()
                .zip(centroid)
                .for_each(|(value, centre)| *value -= centre);
            let distance = backend.dot(row, row) + dropped;
            let limit = self.values.stray_limits.get(*list as usize).copied();
            // One wild row must not look like a drift of them all.
            distance_sum += f64::from(distance.min(limit.unwrap_or(100.0)));
            if limit.is_some_and(|limit| distance > limit) {
                *list = STRAY_LIST;
            }
        }

        let codes = self.values.quantizer.encode(backend, &residuals);
        let mut entries = Vec::with_capacity(slots.len() * self.entry_bytes());
        for ((slot, codes), &dropped) in slots
            .iter()
            .zip(codes.chunks_exact(self.codebooks()))
            .zip(&dropped)
        {
            entries.extend(slot.to_le_bytes());
            chunk::pack_codes(codes, self.values.bits, &mut entries);
            if self.keeps_dropped_energy() {
                entries.extend(bf16::from_f32(dropped).to_le_bytes());
            }
        }
        Encoded {
            lists,
            entries,
            distance_sum,
        }
    }
}

/// Derives the terms of rows from their entries. They follow from the codewords, so they are never
/// stored.
pub struct RowTerms<'a> {
    model: &'a Model,
    /// Entries that sum, with `constant`, to a row's bias.
    table: Vec<f32>,
    constant: f32,
    codes: Vec<u8>,
    dropped_weight: f32,
}

impl<'a> RowTerms<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            table: model.codeword_norms.clone(),
            constant: 0.0,
            codes: vec![0; model.codebooks()],
            dropped_weight: knob("DROPW", 0.5),
        }
    }

    /// Sets the list that the next entries are in.
    pub fn enter(&mut self, list: usize) {
        let model = self.model;
        if model.space.metric != Metric::Dot && !model.has_local_tables() {
            // ‖c + r‖² = ‖c‖² + ‖r‖² + 2c·r
            model.build_tables(model.centroids.get(list), &mut self.table);
            let pairs = self.table.iter_mut().zip(&model.codeword_norms);
            pairs.for_each(|(entry, norm)| *entry = norm - *entry);
            self.constant = model.centroids.squared_norms[list];
        }
    }

    /// An entry's code as a scan takes it, and its bias.
    pub fn read<'b>(&'b mut self, entry: &'b [u8]) -> (&'b [u8], f32) {
        let (model, bits) = (self.model, self.model.values.bits);
        let packed = &entry[4..4 + model.code_bytes()];
        chunk::unpack_codes(packed, bits, &mut self.codes);
        let mut bias = 0.0;
        if model.space.metric != Metric::Dot {
            let tables = self.table.chunks_exact(1 << bits).zip(&self.codes);
            bias = self.constant
                + tables
                    .map(|(table, &code)| table[usize::from(code)])
                    .sum::<f32>();
        }
        if model.keeps_dropped_energy() {
            let dropped = bf16::from_bits(read_u16(entry, entry.len() - 2));
            bias += self.dropped_weight * dropped.to_f32();
        }
        (if bits == 4 { packed } else { &self.codes }, bias)
    }
}
