//! From rows to stored entries, and from stored entries to what a scan needs.

use super::assigner::Assigner;
use super::centroids::Centroids;
use super::correction::ErrorGauge;
use super::projection::Projected;
use super::quantizer::{AnisotropicEncoder, Quantizer};
use super::{norms, Model};
use crate::chunk;
use crate::page::{read_u16, read_u32};
use crate::{Error, Metric, Result};
use half::bf16;
use nearlist_cuda::{Device, Residuals};
use rayon::prelude::*;

const ROWS_PER_TASK: usize = 960;
/// Enough to fill a large GPU.
const DEVICE_ROWS_PER_TASK: usize = 16 * ROWS_PER_TASK;
/// One wild row must not look like a drift of them all.
const MOST_REMOTENESS: f32 = 16.0;

/// The entries of some rows, in the order of the rows.
#[derive(Default)]
pub struct Encoded {
    pub lists: Vec<u32>,
    pub entries: Vec<u8>,
    /// Each row's squared distance from its centroid, if it was encoded from a vector.
    pub distances: Vec<f32>,
}

impl Encoded {
    pub fn entries(&self) -> impl Iterator<Item = (u32, &[u8])> {
        let entry_bytes = (self.entries.len() / self.lists.len().max(1)).max(1);
        self.lists
            .iter()
            .copied()
            .zip(self.entries.chunks_exact(entry_bytes))
    }

    /// Gives the stored records of rows their slots.
    pub fn from_records(model: &Model, records: &[u8], slots: &[u32]) -> Result<Self> {
        let mut encoded = Self::default();
        for (record, slot) in records.chunks_exact(model.entry_bytes()).zip(slots) {
            let list = read_u32(record, 0);
            Error::unless(
                (list as usize) < model.lists(),
                "a stored code names no list",
            )?;
            encoded.lists.push(list);
            encoded.entries.extend(slot.to_le_bytes());
            encoded.entries.extend_from_slice(&record[4..]);
        }
        Ok(encoded)
    }

    /// The entries as a page of `Records` holds them.
    pub fn to_records(&self) -> Vec<u8> {
        let mut records = Vec::with_capacity(self.entries.len());
        for (list, entry) in self.entries() {
            records.extend(list.to_le_bytes());
            records.extend_from_slice(&entry[4..]);
        }
        records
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
    /// Whether an entry ends with a term for what its code leaves out: see `Correction`.
    pub(super) fn has_terms(&self) -> bool {
        self.projection.dimension < self.space.dimension && self.space.metric != Metric::Dot
    }

    pub fn entry_bytes(&self) -> usize {
        4 + self.code_bytes() + if self.has_terms() { 2 } else { 0 }
    }

    /// The sum of the rows' squared distances from their centroids, each over its list's spread.
    /// Its mean shows drift.
    pub fn remoteness_sum(&self, encoded: &Encoded) -> f64 {
        let rows = encoded.lists.iter().zip(&encoded.distances);
        let ratios =
            rows.map(|(&list, distance)| distance / self.values.spreads[list as usize].max(1e-12));
        ratios
            .map(|ratio| f64::from(ratio.min(MOST_REMOTENESS)))
            .sum()
    }

    /// About how many nanoseconds encoding a row takes. Nothing unless a few rows can be encoded
    /// with no other thread, and with nothing to be set up first.
    pub fn encoding_cost(&self) -> Option<usize> {
        let is_direct = self.assigner.get().is_some()
            && self.centroids.multi_index().is_none()
            && matches!(self.values.quantizer, Quantizer::Product(_));
        let products = self.space.dimension + self.lists() + (16 << self.values.bits);
        is_direct.then_some(products * self.projection.dimension / 16)
    }

    /// Encodes prepared rows, each for the list of its nearest centroid.
    pub fn encode(&self, values: &[f32], slots: &[u32]) -> Encoded {
        // Made outside the cell: a thread that waits for parallel work may be handed another
        // call of this method, and would then wait for itself.
        if self.assigner.get().is_none() {
            let _ = self.assigner.set(Assigner::new(&self.centroids));
        }
        let task_rows = match self.compute().device_for(slots.len()) {
            Some(_) => DEVICE_ROWS_PER_TASK,
            None => ROWS_PER_TASK,
        };
        if (1..=task_rows).contains(&slots.len()) {
            return self.encode_part(values, slots);
        }
        let tasks = values
            .par_chunks(task_rows * self.space.dimension)
            .zip(slots.par_chunks(task_rows));
        let parts: Vec<Encoded> = tasks
            .map(|(values, slots)| self.encode_part(values, slots))
            .collect();
        parts.into_iter().fold(Encoded::default(), |mut all, part| {
            all.lists.extend(part.lists);
            all.entries.extend(part.entries);
            all.distances.extend(part.distances);
            all
        })
    }

    fn encode_part(&self, values: &[f32], slots: &[u32]) -> Encoded {
        let (backend, dimension) = (self.space.backend, self.projection.dimension);
        let mut projected = Projected::default();
        self.projection.apply(values, &mut projected);
        let rows: Vec<&[f32]> = projected.values.chunks_exact(dimension).collect();
        let lists = self.assigner.get().unwrap_or(&Assigner::FLAT).assign(
            self.compute(),
            &self.centroids,
            &rows,
        );
        let codes = self.codes(&projected.values, &lists);

        let mut encoded = Encoded::default();
        let mut errors = ErrorGauge::new(self);
        for (at, codes) in codes.chunks_exact(self.codebooks()).enumerate() {
            let (list, dropped) = (lists[at] as usize, projected.dropped[at]);
            let distance = backend.squared_distance(rows[at], self.centroids.get(list)) + dropped;
            encoded.distances.push(distance);
            encoded.lists.push(lists[at]);
            encoded.entries.extend(slots[at].to_le_bytes());
            chunk::pack_codes(codes, self.values.bits, &mut encoded.entries);
            if self.has_terms() {
                let term = match self.values.correction {
                    Some(correction) => {
                        let errors = errors.measure(rows[at], dropped, list, codes);
                        correction.term(errors, self.values.quantization_error) / TERM_WEIGHT
                    }
                    None => dropped,
                };
                encoded.entries.extend(bf16::from_f32(term).to_le_bytes());
            }
        }
        encoded
    }

    /// Projected rows in their lists, for a device to take the residuals of.
    pub(super) fn device_residuals<'a>(
        &'a self,
        device: &'static Device,
        rows: &'a [f32],
        lists: &'a [u32],
    ) -> Option<Residuals<'a>> {
        let norms = self.values.norms.as_ref();
        Some(Residuals {
            rows,
            lists: Some((self.centroids.resident(device)?, lists)),
            list_lengths: norms.map(|norms| &norms.list_lengths[..]),
        })
    }

    /// Nothing for additive or anisotropic codes, which need a search that only the CPU has.
    fn codes_on_device(&self, rows: &[f32], lists: &[u32]) -> Option<Vec<u8>> {
        let device = self.compute().device_for(lists.len())?;
        let codebooks = self.values.moving_codebooks();
        let codebooks = codebooks.filter(|_| self.values.anisotropy <= 1.0)?;
        device.encode(
            self.device_residuals(device, rows, lists)?,
            codebooks.parts(),
        )
    }

    /// The codes of projected rows in their lists, with each row's norm codes last.
    pub fn codes(&self, rows: &[f32], lists: &[u32]) -> Vec<u8> {
        if let Some(codes) = self.codes_on_device(rows, lists) {
            return codes;
        }
        let (backend, dimension, values) =
            (self.space.backend, self.projection.dimension, &self.values);
        let list_lengths = values.norms.as_ref().map(|norms| &norms.list_lengths[..]);
        let (residuals, lengths) = residuals(&self.centroids, list_lengths, rows, lists);
        let mut codes = values.quantizer.encode(self.compute(), &residuals);
        let each_row = codes.chunks_exact_mut(values.quantizer.codebooks());
        let mut direction = vec![0.0; dimension];

        if let (Quantizer::Product(quantizer), true) = (&values.quantizer, values.anisotropy > 1.0)
        {
            let mut encoder = AnisotropicEncoder::new(backend, quantizer, values.anisotropy);
            for ((row, residual), codes) in rows
                .chunks_exact(dimension)
                .zip(residuals.chunks_exact(dimension))
                .zip(each_row)
            {
                let inverse = backend.dot(row, row).sqrt().max(1e-18).recip();
                direction
                    .iter_mut()
                    .zip(row)
                    .for_each(|(unit, value)| *unit = value * inverse);
                encoder.improve(residual, &direction, codes);
            }
        }
        let Some(norms) = &values.norms else {
            return codes;
        };
        let mut all = Vec::with_capacity(lists.len() * self.codebooks());
        for ((codes, &list), length) in codes
            .chunks_exact(values.quantizer.codebooks())
            .zip(lists)
            .zip(lengths)
        {
            self.decode_unscaled(list as usize, codes, &mut direction);
            all.extend_from_slice(codes);
            norms.encode(
                norms::relative_norm(
                    backend,
                    length,
                    &direction,
                    norms.list_lengths[list as usize],
                ),
                &mut all,
            );
        }
        all
    }

    /// What a code stands for in the projected space, but for its norm codes.
    pub(super) fn decode_unscaled(&self, list: usize, codes: &[u8], out: &mut [f32]) {
        self.values.quantizer.decode(codes, out);
        norms::add_centre(out, self.centroids.get(list), self.list_length(list));
    }

    /// What a whole code stands for in the projected space.
    pub fn decode(&self, list: usize, codes: &[u8], out: &mut [f32]) {
        self.decode_unscaled(list, codes, out);
        if let Some(factor) = self.factor(list, codes) {
            out.iter_mut().for_each(|value| *value *= factor);
        }
    }

    /// The vectors that entries stand for, end to end.
    pub fn reconstruct(&self, encoded: &Encoded) -> Vec<f32> {
        let (mut codes, mut projected) = (
            vec![0; self.codebooks()],
            vec![0.0; self.projection.dimension],
        );
        let mut vectors = Vec::with_capacity(encoded.lists.len() * self.space.dimension);
        for (list, entry) in encoded.entries() {
            self.unpack(entry, &mut codes);
            self.decode(list as usize, &codes, &mut projected);
            self.values.projection.invert(&projected, &mut vectors);
        }
        vectors
    }

    pub fn unpack(&self, entry: &[u8], codes: &mut [u8]) {
        chunk::unpack_codes(&entry[4..4 + self.code_bytes()], self.values.bits, codes);
    }

    fn factor(&self, list: usize, codes: &[u8]) -> Option<f32> {
        let norms = self.values.norms.as_ref()?;
        Some(norms.factor(list, &codes[self.values.quantizer.codebooks()..]))
    }
}

/// What the quantizer encodes for rows in their lists. With `list_lengths` those are the residuals
/// of their directions, and the rows' lengths are given too.
pub(super) fn residuals(
    centroids: &Centroids,
    list_lengths: Option<&[f32]>,
    rows: &[f32],
    lists: &[u32],
) -> (Vec<f32>, Vec<f32>) {
    let (mut residuals, mut lengths) = (rows.to_vec(), Vec::new());
    for (row, &list) in residuals.chunks_exact_mut(centroids.dimension).zip(lists) {
        let centroid = centroids.get(list as usize);
        match list_lengths {
            Some(known) => lengths.push(norms::direction_residual(
                centroids.backend,
                row,
                centroid,
                known[list as usize],
            )),
            None => row
                .iter_mut()
                .zip(centroid)
                .for_each(|(value, centre)| *value -= centre),
        }
    }
    (residuals, lengths)
}

/// This share of an entry's term is added to its score. It suits a term that is just the energy along
/// the axes that were cut, where two neighbours agree about half.
pub(super) const TERM_WEIGHT: f32 = 0.5;

/// Derives the biases and factors of rows from their entries. They follow from the codewords, so
/// they are never stored.
pub struct RowTerms<'a> {
    model: &'a Model,
    list: usize,
    /// Where codewords allow it, entries that sum to a row's bias, which is quicker than decoding.
    table: Option<Vec<f32>>,
    codes: Vec<u8>,
    decoded: Vec<f32>,
}

impl<'a> RowTerms<'a> {
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            list: 0,
            table: model.codeword_norms.clone(),
            codes: vec![0; model.codebooks()],
            decoded: vec![0.0; model.projection.dimension],
        }
    }

    /// Sets the list that the next entries are in.
    pub fn enter(&mut self, list: usize) {
        let model = self.model;
        self.list = list;
        if let (Some(table), Some(norms), false) = (
            &mut self.table,
            &model.codeword_norms,
            model.has_local_tables(),
        ) {
            // ‖c + r‖² = ‖c‖² + ‖r‖² + 2c·r
            model.build_tables(model.centroids.get(list), &model.table_columns, table);
            table
                .iter_mut()
                .zip(norms)
                .for_each(|(entry, norm)| *entry = norm - *entry);
            let first = &mut table[..1 << model.values.bits];
            first
                .iter_mut()
                .for_each(|entry| *entry += model.centroids.squared_norms[list]);
        }
    }

    fn bias(&mut self) -> f32 {
        let model = self.model;
        if let Some(table) = &self.table {
            let tables = table.chunks_exact(1 << model.values.bits).zip(&self.codes);
            return tables.map(|(table, &code)| table[usize::from(code)]).sum();
        }
        match model.has_local_tables() {
            true => model
                .values
                .quantizer
                .decode(&self.codes, &mut self.decoded),
            false => model.decode(self.list, &self.codes, &mut self.decoded),
        }
        model.space.backend.dot(&self.decoded, &self.decoded)
    }

    /// An entry's code as a scan takes it, its bias and its factor.
    pub fn read(&mut self, entry: &[u8]) -> (&[u8], f32, Option<f32>) {
        let (model, bits) = (self.model, self.model.values.bits);
        model.unpack(entry, &mut self.codes);
        let mut bias = if model.space.metric == Metric::Dot {
            0.0
        } else {
            self.bias()
        };
        if model.has_terms() {
            bias += TERM_WEIGHT * bf16::from_bits(read_u16(entry, entry.len() - 2)).to_f32();
        }
        let (factor, mut length) = (
            model.factor(self.list, &self.codes),
            model.values.quantizer.codebooks(),
        );
        if bits == 4 {
            // A norm code may share the last byte. Its table is all zeros, so it adds nothing.
            length = length.div_ceil(2);
            self.codes[..length].copy_from_slice(&entry[4..4 + length]);
        }
        (&self.codes[..length], bias, factor)
    }
}
