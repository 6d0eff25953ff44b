//! Compact copies of the vectors, by slot, for reranking. They are derived from the segments after
//! opening, and lie in anonymous memory, which unlike a mapped file can have huge pages.

use crate::huge_pages::{self, HUGE_PAGE_BYTES};
use crate::{Metric, Result, Space};
use half::slice::HalfFloatSliceExt;
use memmap2::MmapMut;
use nearlist_simd::Row;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    F32,
    F16,
    Int8,
}

/// Slabs never move, so growing copies nothing.
const SLAB_BYTES: usize = 8 << 20;

/// The top bit of a row's scale says that the row is stored relative to the origin.
const CENTRED: u16 = 1 << 15;
const UNSCALED: u16 = (1f32.to_bits() >> 16) as u16;

/// A row whose largest value is in this range keeps the full precision of half floats.
const SHARED_RANGE: std::ops::Range<f32> = 0.01..60_000.0;

fn unpack(scale: u16) -> f32 {
    f32::from_bits(u32::from(scale & !CENTRED) << 16)
}

pub struct RowStore {
    space: Space,
    precision: Precision,
    /// The values in a row, with padding.
    width: usize,
    row_bytes: usize,
    /// A slab holds 2 to this power of rows.
    slab_shift: u32,
    slabs: Vec<MmapMut>,
    rows: usize,
    /// The top half of the float32 that a compact row's values are multiplied by. Half-precision
    /// rows can nearly always share the first row's, which spares a search a cache miss for each.
    shared_scale: u16,
    /// Ends at the last row that has a scale of its own.
    scales: Vec<u16>,
    /// The mean of the data, if it is far enough from zero to cost compact rows their precision.
    origin: Option<Vec<f32>>,
}

/// A prepared query, as a row store needs it.
#[derive(Default)]
pub struct CompactQuery {
    plain: Vec<f32>,
    centred: Vec<f32>,
}

/// Working memory for one row that is not in the store.
#[derive(Default)]
pub struct CompactRoom {
    values: Vec<f32>,
    words: Vec<u32>,
}

impl Precision {
    /// Writes the values that `RowStore::rescale` gave.
    fn store(self, values: &[f32], bytes: &mut [u8]) {
        match self {
            Self::F32 => bytes.copy_from_slice(bytemuck::cast_slice(values)),
            Self::F16 => {
                bytemuck::cast_slice_mut::<u8, half::f16>(bytes).convert_from_f32_slice(values)
            }
            Self::Int8 => {
                for (byte, value) in bytes.iter_mut().zip(values) {
                    // Adding 1.5 × 2²³ leaves the rounded value in the low bits.
                    *byte = (value + 12_582_912.0).to_bits() as u8;
                }
            }
        }
    }
}

impl RowStore {
    pub fn new(space: Space, precision: Precision, origin: Option<Vec<f32>>) -> Self {
        let (width, value_bytes) = match precision {
            Precision::F32 => (space.dimension, 4),
            Precision::F16 => (space.dimension.next_multiple_of(8), 2),
            Precision::Int8 => (space.dimension.next_multiple_of(8), 1),
        };
        let row_bytes = width * value_bytes;
        Self {
            space,
            precision,
            width,
            row_bytes,
            slab_shift: (SLAB_BYTES / row_bytes).next_power_of_two().ilog2(),
            slabs: Vec::new(),
            rows: 0,
            shared_scale: 0,
            scales: Vec::new(),
            origin: origin.filter(|_| precision != Precision::F32 && space.metric != Metric::Dot),
        }
    }

    pub fn precision(&self) -> Precision {
        self.precision
    }

    /// Whether another would hold just the same for the same vectors.
    pub fn is_like(&self, other: &Self) -> bool {
        self.precision == other.precision && self.origin == other.origin
    }

    /// The most by which a row differs from its vector, as a share of that vector's length.
    pub fn row_error(&self) -> f64 {
        match self.precision {
            Precision::F32 => 0.0,
            Precision::F16 => 0.5f64.powi(11),
            Precision::Int8 => (self.space.dimension as f64).sqrt() / 250.0,
        }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    pub fn memory_bytes(&self) -> usize {
        self.rows * self.row_bytes + self.scales.len() * 2
    }

    #[inline]
    fn place(&self, slot: usize) -> (usize, std::ops::Range<usize>) {
        let start = (slot & ((1 << self.slab_shift) - 1)) * self.row_bytes;
        (slot >> self.slab_shift, start..start + self.row_bytes)
    }

    #[inline]
    fn bytes(&self, slot: u32) -> &[u8] {
        let (slab, range) = self.place(slot as usize);
        &self.slabs[slab][range]
    }

    fn add_slab(&mut self) -> Result<()> {
        // The start is left in small pages, so that a small collection takes little memory.
        let small_bytes = if self.slabs.is_empty() {
            HUGE_PAGE_BYTES
        } else {
            0
        };
        let slab = huge_pages::allocate(self.row_bytes << self.slab_shift, small_bytes)?;
        self.slabs.push(slab);
        Ok(())
    }

    /// Adds prepared vectors at the next slots.
    pub fn extend(&mut self, vectors: &[f32]) -> Result<()> {
        let mut values = vec![0.0; self.width];
        for vector in vectors.chunks_exact(self.space.dimension) {
            let (slab, range) = self.place(self.rows);
            if slab == self.slabs.len() {
                self.add_slab()?;
            }
            let scale = self.rescale(vector, &mut values);
            if self.rows == 0 {
                self.shared_scale = scale;
            } else if scale != self.shared_scale {
                self.scales.resize(self.rows, self.shared_scale);
                self.scales.push(scale);
            }
            self.precision.store(&values, &mut self.slabs[slab][range]);
            self.rows += 1;
        }
        Ok(())
    }

    /// Fits a vector to the range of the compact type, whatever its own scale.
    fn rescale(&self, vector: &[f32], values: &mut [f32]) -> u16 {
        let (backend, values) = (self.space.backend, &mut values[..vector.len()]);
        let origin = self.origin.as_ref().filter(|origin| {
            backend.squared_distance(vector, origin) < backend.dot(vector, vector)
        });
        values.copy_from_slice(vector);
        if self.precision == Precision::F32 {
            return UNSCALED;
        }
        if let Some(origin) = origin {
            values
                .iter_mut()
                .zip(origin)
                .for_each(|(value, mean)| *value -= mean);
        }
        // Magnitudes order as their bits do.
        let largest = values
            .iter()
            .map(|value| value.abs().to_bits() as i32)
            .max();
        let largest = largest.unwrap_or(0) as u32;
        let scale = match self.precision {
            Precision::Int8 => ((f32::from_bits(largest) / 127.0).to_bits() >> 16) + 1,
            // A power of two, so that values which fit in 11 bits stay exact.
            _ if self.rows > 0
                && SHARED_RANGE
                    .contains(&(f32::from_bits(largest) / unpack(self.shared_scale))) =>
            {
                u32::from(self.shared_scale & !CENTRED)
            }
            _ => (largest >> 23).saturating_sub(4) << 7,
        };
        let scale = scale.max(f32::MIN_POSITIVE.to_bits() >> 16);
        let factor = f32::from_bits(scale << 16).recip();
        values.iter_mut().for_each(|value| *value *= factor);
        scale as u16 | if origin.is_some() { CENTRED } else { 0 }
    }

    pub fn load_query(&self, prepared: &[f32], query: &mut CompactQuery) {
        query.plain.clear();
        query.plain.extend_from_slice(prepared);
        query.plain.resize(self.width, 0.0);
        if let Some(origin) = &self.origin {
            query.centred.clear();
            query.centred.extend(
                prepared
                    .iter()
                    .zip(origin)
                    .map(|(value, mean)| value - mean),
            );
            query.centred.resize(self.width, 0.0);
        }
    }

    #[inline]
    pub fn prefetch(&self, slot: u32, most_bytes: usize) {
        let bytes = self.bytes(slot);
        nearlist_simd::prefetch(&bytes[..bytes.len().min(most_bytes)]);
        if let Some(scale) = self.scales.get(slot as usize) {
            nearlist_simd::prefetch(std::slice::from_ref(scale));
        }
    }

    #[inline(always)]
    fn measure(&self, query: &CompactQuery, bytes: &[u8], scale: u16) -> f64 {
        let row = match self.precision {
            Precision::F32 => Row::F32(bytemuck::cast_slice(bytes)),
            Precision::F16 => Row::F16(bytemuck::cast_slice(bytes)),
            Precision::Int8 => Row::I8(bytemuck::cast_slice(bytes)),
        };
        let query = if scale & CENTRED == 0 {
            &query.plain
        } else {
            &query.centred
        };
        self.space.rank_value(query, row, unpack(scale))
    }

    #[inline]
    pub fn rank_value(&self, query: &CompactQuery, slot: u32) -> f64 {
        let scale = self.scales.get(slot as usize).unwrap_or(&self.shared_scale);
        self.measure(query, self.bytes(slot), *scale)
    }

    /// What `rank_value` would give for a prepared vector, if it were in the store.
    pub fn rank_value_of(
        &self,
        query: &CompactQuery,
        vector: &[f32],
        room: &mut CompactRoom,
    ) -> f64 {
        room.values.clear();
        room.values.resize(self.width, 0.0);
        room.words.resize(self.row_bytes / size_of::<u32>(), 0);
        let scale = self.rescale(vector, &mut room.values);
        let bytes = bytemuck::cast_slice_mut(&mut room.words);
        self.precision.store(&room.values, bytes);
        self.measure(query, bytes, scale)
    }
}
