//! Measures a query against single rows: on their compact copies, or else on the stored vectors.

use super::row_store::{CompactQuery, CompactRoom, RowStore};
use super::{is_cold, Table};
use crate::segment::Segments;
use crate::{Metric, Result, Space};
use nearlist_simd::Row;

/// About as much as one core can have on its way from memory.
const AHEAD_BYTES: usize = 6400;
/// Far more than float32 can be out by, in a squared distance of unit vectors.
const COSINE_SLACK: f64 = 1e-3;
/// Squared lengths in this range neither overflow nor vanish in float32.
const SAFE_ENERGIES: std::ops::Range<f32> = 1e-20..1e30;

/// A prepared query, and the working memory to measure it.
#[derive(Default)]
pub struct RowQuery {
    prepared: Vec<f32>,
    compact: CompactQuery,
    widened: Vec<f32>,
    unit: Vec<f32>,
    room: CompactRoom,
}

#[derive(Clone, Copy)]
pub struct RerankRows<'a> {
    pub space: &'a Space,
    pub segments: &'a Segments,
    /// A row that it does not have yet is compacted as it is needed, and so measures the same.
    pub compact: Option<&'a RowStore>,
}

impl<'a> RerankRows<'a> {
    pub fn new(table: &'a Table, compact: Option<&'a RowStore>) -> Self {
        Self {
            space: &table.space,
            segments: &table.segments,
            compact,
        }
    }

    pub fn row_bytes(&self) -> usize {
        self.compact
            .map_or(size_of::<f32>() * self.space.dimension, RowStore::row_bytes)
    }

    /// About how many nanoseconds measuring a row takes.
    pub fn row_cost(&self) -> usize {
        8 + self.row_bytes() / 32
    }

    /// How many rows before it is measured a row should be prefetched.
    pub fn rows_ahead(&self) -> usize {
        (AHEAD_BYTES / self.row_bytes()).clamp(1, 24)
    }

    pub fn load_query(&self, prepared: &[f32], query: &mut RowQuery) {
        query.prepared.clear();
        query.prepared.extend_from_slice(prepared);
        if let Some(store) = self.compact {
            store.load_query(prepared, &mut query.compact);
        }
    }

    #[inline(always)]
    fn store_with(&self, slot: u32) -> Option<&'a RowStore> {
        self.compact.filter(|store| (slot as usize) < store.rows())
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: u32) {
        match self.store_with(slot) {
            Some(store) => store.prefetch(slot, AHEAD_BYTES),
            None => self.segments.of(slot).prefetch_vector(slot, AHEAD_BYTES),
        }
    }

    /// In a cold table, asks the disk for the vectors of some slots all at once.
    #[inline]
    pub fn fetch(&self, slots: &[u32]) {
        if is_cold() {
            let stored = slots
                .iter()
                .filter(|&&slot| self.store_with(slot).is_none());
            stored.for_each(|&slot| self.segments.of(slot).fetch_vector(slot));
        }
    }

    /// See `Space::rank_value`.
    pub fn rank_value(&self, query: &mut RowQuery, slot: u32) -> Result<f64> {
        self.rank_value_within(query, slot, f64::INFINITY)
    }

    /// The same, but a value above `threshold` need only come out above it.
    #[inline(always)]
    pub fn rank_value_within(
        &self,
        query: &mut RowQuery,
        slot: u32,
        threshold: f64,
    ) -> Result<f64> {
        match self.store_with(slot) {
            Some(store) => Ok(store.rank_value(&query.compact, slot)),
            None => self.measure_stored(query, slot, threshold),
        }
    }

    #[inline(never)]
    fn measure_stored(&self, query: &mut RowQuery, slot: u32, threshold: f64) -> Result<f64> {
        let segment = self.segments.of(slot);
        let mut vector = segment.vectors(slot..slot + 1, &mut query.widened)?;
        if self.space.metric == Metric::Cosine {
            // Normalising costs more than measuring, so most rows are ruled out without it.
            let energy = self.space.backend.dot(vector, vector);
            if self.compact.is_none() && SAFE_ENERGIES.contains(&energy) {
                let cosine = self.space.backend.dot(&query.prepared, vector) / energy.sqrt();
                let rough = f64::from(2.0 - 2.0 * cosine);
                if rough > threshold + COSINE_SLACK {
                    return Ok(rough);
                }
            }
            query.unit.clear();
            query.unit.extend_from_slice(vector);
            self.space.normalize(&mut query.unit);
            vector = &query.unit;
        }
        Ok(match self.compact {
            Some(store) => store.rank_value_of(&query.compact, vector, &mut query.room),
            None => self
                .space
                .rank_value(&query.prepared, Row::F32(vector), 1.0),
        })
    }
}
