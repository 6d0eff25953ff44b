//! Hits and rows as JavaScript reads them: one buffer, and one string of all the ids that are text.
//!
//! | Part     | Holds                                                                              |
//! | -------- | ---------------------------------------------------------------------------------- |
//! | Header   | Float64: where the vectors start, where the metadata starts, where that ends, and  |
//! |          | the size of those two columns. If that size is too much, they are left out         |
//! | Hits     | Float64: for each query its number of hits, and for each hit its distance, and its |
//! |          | slot and integer id, or else −1 − slot and the UTF-16 length of its id             |
//! | Vectors  | Float32. A sparse one is its number of values (u32), its indices and its values    |
//! | Metadata | One MessagePack array, with nil for a row that has none                            |

use crate::error::Outcome;
use crate::table::index_of;
use napi::bindgen_prelude::{Buffer, Uint8ArraySlice};
use napi_derive::napi;
use nearlist_index::model::Encoded;
use nearlist_index::search::{Hits, Neighbour};
use nearlist_index::segment::{Form, Id};
use nearlist_index::table::{is_cold, Table};
use nearlist_index::{Error, Metric};

const HEADER_NUMBERS: usize = 4;
const ARRAY_MARK: u8 = 0xdd;
const NIL: u8 = 0xc0;
/// The ids and columns of this many rows start to load before they are needed.
const PREFETCHED_ROWS: usize = 32;
const PREFETCHED_BYTES: usize = 2048;

/// What to gather beside the ids, if it takes no more than `most_bytes`.
#[derive(Clone, Copy)]
pub struct Columns {
    pub metadata: bool,
    pub vectors: bool,
    pub most_bytes: usize,
}

impl Columns {
    /// `include` has bit 0 set for metadata, and bit 1 for vectors.
    pub fn new(include: u32, most_bytes: u32) -> Self {
        Self {
            metadata: include & 1 != 0,
            vectors: include & 2 != 0,
            most_bytes: most_bytes as usize,
        }
    }

    /// For a snapshot, which has no index to decode codes with. Their vectors are left for a later read.
    pub fn without_index(self, table: &Table) -> Self {
        let needs_index = self.vectors && matches!(table.segments.form, Form::Codes { .. });
        let most_bytes = if needs_index { 0 } else { self.most_bytes };
        Self { most_bytes, ..self }
    }

    /// What one row adds to them. Its first `prefetched` bytes start to load.
    pub fn bytes_of(self, table: &Table, slot: u32, prefetched: usize) -> Outcome<usize> {
        let segment = table.segments.of(slot);
        let mut bytes = 0;
        if self.metadata {
            bytes += segment.metadata_bytes(slot, prefetched)?.max(1);
        }
        if self.vectors {
            segment.prefetch_vector(slot, prefetched);
            bytes += match table.segments.form {
                Form::Sparse => 4 + segment.stored_vector(slot)?.len(),
                _ => 4 * table.space.dimension,
            };
        }
        Ok(bytes)
    }
}

/// Appends the vector of each slot as it was stored, or else what its code stands for.
pub fn append_vectors(table: &Table, slots: &[u32], out: &mut Vec<u8>) -> Outcome<()> {
    let segments = &table.segments;
    let mut room = Vec::new();
    match segments.form {
        Form::Dense { .. } => {
            for &slot in slots {
                let vector = segments.of(slot).vectors(slot..slot + 1, &mut room)?;
                out.extend_from_slice(bytemuck::cast_slice(vector));
            }
        }
        Form::Codes { .. } => {
            let model = &index_of(table)?.model;
            let encoded = Encoded::from_records(model, &segments.records(slots)?, slots)?;
            out.extend_from_slice(bytemuck::cast_slice(&model.reconstruct(&encoded)));
        }
        Form::Sparse => {
            for &slot in slots {
                let vector = segments.of(slot).sparse_vector(slot)?;
                out.extend((vector.indices.len() as u32).to_le_bytes());
                out.extend_from_slice(bytemuck::cast_slice(vector.indices));
                out.extend_from_slice(bytemuck::cast_slice(vector.values));
            }
        }
    }
    Ok(())
}

#[derive(Default)]
pub struct Packer {
    bytes: Vec<u8>,
    text: String,
    slots: Vec<u32>,
}

#[napi(object, object_from_js = false)]
pub struct Packed {
    pub bytes: Buffer,
    pub text: String,
}

impl Packer {
    fn add_numbers<const COUNT: usize>(&mut self, numbers: [f64; COUNT]) {
        self.bytes.extend_from_slice(bytemuck::cast_slice(&numbers));
    }

    fn add_ids(&mut self, table: &Table, hits: &Hits, metric: Metric) -> Outcome<()> {
        let prefetch = |hit: &Neighbour| table.segments.of(hit.slot).prefetch_id(hit.slot);
        let mut ahead = hits.neighbours.iter();
        ahead.by_ref().take(PREFETCHED_ROWS).for_each(prefetch);
        for neighbours in hits.each() {
            self.add_numbers([neighbours.len() as f64]);
            for neighbour in neighbours {
                ahead.next().into_iter().for_each(prefetch);
                let distance = metric.distance(neighbour.value);
                let slot = f64::from(neighbour.slot);
                match table.segments.of(neighbour.slot).id(neighbour.slot)? {
                    Id::Integer(id) => self.add_numbers([distance, slot, id as f64]),
                    Id::Text(bytes) => {
                        let id = std::str::from_utf8(bytes)
                            .map_err(|_| Error::Corrupt("an id is not UTF-8".into()))?;
                        self.text.push_str(id);
                        let length = match id.is_ascii() {
                            true => id.len(),
                            false => id.encode_utf16().count(),
                        };
                        self.add_numbers([distance, -1.0 - slot, length as f64]);
                    }
                }
            }
        }
        Ok(())
    }

    fn add_metadata(&mut self, table: &Table) -> Outcome<()> {
        self.bytes.push(ARRAY_MARK);
        self.bytes.extend((self.slots.len() as u32).to_be_bytes());
        for &slot in &self.slots {
            match table.segments.of(slot).metadata(slot)? {
                [] => self.bytes.push(NIL),
                packed => self.bytes.extend_from_slice(packed),
            }
        }
        Ok(())
    }

    /// Replaces what it holds.
    pub fn pack(&mut self, table: &Table, hits: &Hits, columns: Columns) -> Outcome<&mut Self> {
        self.pack_as(table.space.metric, table, hits, columns)
    }

    /// The same for hits that were ranked by another metric than the table's.
    pub fn pack_as(
        &mut self,
        metric: Metric,
        table: &Table,
        hits: &Hits,
        columns: Columns,
    ) -> Outcome<&mut Self> {
        self.bytes.clear();
        self.text.clear();
        self.slots.clear();
        if is_cold() {
            let slots = Vec::from_iter(hits.neighbours.iter().map(|hit| hit.slot));
            let segments = &table.segments;
            segments.fetch_rows(&slots, columns.metadata, columns.vectors);
        }
        let mut size = 0;
        if columns.metadata || columns.vectors {
            self.slots
                .extend(hits.neighbours.iter().map(|hit| hit.slot));
            for &slot in self
                .slots
                .iter()
                .take(PREFETCHED_ROWS)
                .filter(|_| columns.metadata)
            {
                table.segments.of(slot).prefetch_metadata_extent(slot);
            }
            for (at, &slot) in self.slots.iter().enumerate() {
                let prefetched = if at < PREFETCHED_ROWS {
                    PREFETCHED_BYTES
                } else {
                    0
                };
                size += columns.bytes_of(table, slot, prefetched)?;
            }
        }
        let gathers = size <= columns.most_bytes;
        let numbers = HEADER_NUMBERS + hits.counts.len() + 3 * hits.neighbours.len();
        self.bytes
            .reserve(8 * numbers + 8 + if gathers { size } else { 0 });
        self.add_numbers([0.0; HEADER_NUMBERS]);
        self.add_ids(table, hits, metric)?;
        let vectors_at = self.bytes.len();
        if gathers && columns.vectors {
            append_vectors(table, &self.slots, &mut self.bytes)?;
        }
        let metadata_at = self.bytes.len();
        if gathers && columns.metadata {
            self.add_metadata(table)?;
        }
        let header = [vectors_at, metadata_at, self.bytes.len(), size].map(|bytes| bytes as f64);
        self.bytes[..size_of_val(&header)].copy_from_slice(bytemuck::bytes_of(&header));
        Ok(self)
    }

    pub fn take(&mut self) -> Packed {
        Packed {
            bytes: std::mem::take(&mut self.bytes).into(),
            text: std::mem::take(&mut self.text),
        }
    }

    /// Copies the bytes to the caller's own array, and gives the text. Gives nothing if they do not fit.
    pub fn copy_to(&mut self, mut out: Uint8ArraySlice) -> Option<String> {
        // SAFETY: no JavaScript runs, and so nothing else touches the array, during this call.
        #[allow(unsafe_code)]
        let out = unsafe { out.as_mut() };
        out.get_mut(..self.bytes.len())?
            .copy_from_slice(&self.bytes);
        Some(std::mem::take(&mut self.text))
    }
}
