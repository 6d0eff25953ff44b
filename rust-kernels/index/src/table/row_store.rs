//! Vectors held in memory by slot, for reranking.

use crate::{Error, Metric, Result, Space};
use half::slice::HalfFloatSliceExt;
use memmap2::MmapMut;
use nearlist_simd::Row;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    F32,
    F16,
    Int8,
}

/// Segments never move, so growing copies nothing, and they go straight back to the system when
/// freed. Each is a few huge pages, which spares random reads most of their TLB misses.
const SEGMENT_BYTES: usize = 8 << 20;
const HUGE_PAGE_BYTES: usize = 2 << 20;
/// About as much as one core can have on its way from memory.
const AHEAD_BYTES: usize = 3200;

/// The top bit of a row's scale says that the row is stored relative to the origin.
const CENTRED: u16 = 1 << 15;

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
    /// A segment holds 2 to this power of rows.
    segment_shift: u32,
    segments: Vec<MmapMut>,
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
pub struct RowQuery {
    plain: Vec<f32>,
    centred: Vec<f32>,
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
            segment_shift: (SEGMENT_BYTES / row_bytes).next_power_of_two().ilog2(),
            segments: Vec::new(),
            rows: 0,
            shared_scale: 0,
            scales: Vec::new(),
            origin: origin.filter(|_| precision != Precision::F32 && space.metric != Metric::Dot),
        }
    }

    pub fn precision(&self) -> Precision {
        self.precision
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
        let start = (slot & ((1 << self.segment_shift) - 1)) * self.row_bytes;
        (slot >> self.segment_shift, start..start + self.row_bytes)
    }

    #[inline]
    fn bytes(&self, slot: u32) -> &[u8] {
        let (segment, range) = self.place(slot as usize);
        &self.segments[segment][range]
    }

    fn add_segment(&mut self) -> Result<()> {
        let bytes = (self.row_bytes << self.segment_shift).next_multiple_of(HUGE_PAGE_BYTES);
        let segment = MmapMut::map_anon(bytes).map_err(|_| Error::OutOfMemory)?;
        #[cfg(target_os = "linux")]
        {
            // The start is left in small pages, so that a small collection takes little memory.
            let start = if self.segments.is_empty() {
                HUGE_PAGE_BYTES
            } else {
                0
            };
            let used = (self.row_bytes << self.segment_shift) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES;
            // Only speed is lost where the system has no huge pages.
            let _ = segment.advise_range(memmap2::Advice::HugePage, start, used - start);
        }
        self.segments.push(segment);
        Ok(())
    }

    /// Adds prepared vectors at the next slots.
    pub fn extend(&mut self, vectors: &[f32]) -> Result<()> {
        let mut values = vec![0.0; self.width];
        for vector in vectors.chunks_exact(self.space.dimension) {
            let (segment, range) = self.place(self.rows);
            if segment == self.segments.len() {
                self.add_segment()?;
            }
            if self.precision != Precision::F32 {
                let scale = self.rescale(vector, &mut values);
                if self.rows == 0 {
                    self.shared_scale = scale;
                } else if scale != self.shared_scale {
                    self.scales.resize(self.rows, self.shared_scale);
                    self.scales.push(scale);
                }
            }
            let bytes = &mut self.segments[segment][range];
            match self.precision {
                Precision::F32 => bytes.copy_from_slice(bytemuck::cast_slice(vector)),
                Precision::F16 => {
                    bytemuck::cast_slice_mut::<u8, half::f16>(bytes).convert_from_f32_slice(&values)
                }
                Precision::Int8 => {
                    for (byte, value) in bytes.iter_mut().zip(&values) {
                        // Adding 1.5 × 2²³ leaves the rounded value in the low bits.
                        *byte = (value + 12_582_912.0).to_bits() as u8;
                    }
                }
            }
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

    pub fn load_query(&self, prepared: &[f32], query: &mut RowQuery) {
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

    /// How many rows before it is measured a row should be prefetched.
    pub fn rows_ahead(&self) -> usize {
        (AHEAD_BYTES / self.row_bytes).clamp(1, 16)
    }

    #[inline]
    pub fn prefetch(&self, slot: u32) {
        let bytes = self.bytes(slot);
        nearlist_simd::prefetch(&bytes[..bytes.len().min(AHEAD_BYTES)]);
        if let Some(scale) = self.scales.get(slot as usize) {
            nearlist_simd::prefetch(std::slice::from_ref(scale));
        }
    }

    /// The vector at a slot of a float32 store.
    pub fn floats(&self, slot: u32) -> &[f32] {
        bytemuck::cast_slice(self.bytes(slot))
    }

    #[inline]
    pub fn rank_value(&self, query: &RowQuery, slot: u32) -> f64 {
        let bytes = self.bytes(slot);
        let row = match self.precision {
            Precision::F32 => {
                return self
                    .space
                    .rank_value(&query.plain, Row::F32(self.floats(slot)), 1.0)
            }
            Precision::F16 => Row::F16(bytemuck::cast_slice(bytes)),
            Precision::Int8 => Row::I8(bytemuck::cast_slice(bytes)),
        };
        let scale = self
            .scales
            .get(slot as usize)
            .copied()
            .unwrap_or(self.shared_scale);
        let query = if scale & CENTRED == 0 {
            &query.plain
        } else {
            &query.centred
        };
        self.space.rank_value(query, row, unpack(scale))
    }
}
