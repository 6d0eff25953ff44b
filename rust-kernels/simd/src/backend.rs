//! Chooses an instruction set at run time, and checks every shape before an unchecked kernel runs.

use crate::backends::{self, scalar};
use crate::{BareCodes, BytePanel, CodeWidth, FloatPanel, Probe, Scan, TableScale, NIBBLE_GROUP};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Backend(Level);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    SquaredDistance,
    InnerProduct,
}

/// A stored vector.
#[derive(Clone, Copy)]
pub enum Row<'a> {
    F32(&'a [f32]),
    /// The bits of finite half-precision values.
    F16(&'a [u16]),
    I8(&'a [i8]),
}

macro_rules! dispatch {
    ($backend:expr, $kernel:ident($($argument:expr),*)) => {
        // SAFETY: only `available` makes a level, after detecting it, and the caller of this macro
        // has checked the shapes that the kernel relies on.
        match $backend.0 {
            Level::Scalar => scalar::$kernel($($argument),*),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { backends::avx2::$kernel($($argument),*) },
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { backends::avx512::$kernel($($argument),*) },
            #[cfg(target_arch = "aarch64")]
            Level::Neon => unsafe { backends::neon::$kernel($($argument),*) },
        }
    };
}

impl Backend {
    pub const SCALAR: Self = Self(Level::Scalar);

    /// Every back end that this processor can run, slowest first.
    pub fn available() -> Vec<Self> {
        let mut levels = vec![Level::Scalar];
        #[cfg(target_arch = "x86_64")]
        if backends::avx2::is_supported() {
            levels.push(Level::Avx2);
            levels.extend(backends::avx512::is_supported().then_some(Level::Avx512));
        }
        #[cfg(target_arch = "aarch64")]
        levels.extend(backends::neon::is_supported().then_some(Level::Neon));
        levels.into_iter().map(Self).collect()
    }

    pub fn fastest() -> Self {
        Self::available().pop().unwrap_or(Self::SCALAR)
    }

    fn description(self) -> (&'static str, usize) {
        match self.0 {
            Level::Scalar => ("scalar", 16),
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => ("avx2", 32),
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => ("avx512", 64),
            #[cfg(target_arch = "aarch64")]
            Level::Neon => ("neon", 16),
        }
    }

    pub fn name(self) -> &'static str {
        self.description().0
    }

    /// The rows in a block of codes, which is the bytes in a register.
    pub fn block_rows(self) -> usize {
        self.description().1
    }

    pub fn float_lanes(self) -> usize {
        self.block_rows() / 4
    }

    /// Compares `query` with `scale * row`.
    #[inline]
    pub fn compare(self, comparison: Comparison, query: &[f32], row: Row, scale: f32) -> f32 {
        let length = match row {
            Row::F32(values) => values.len(),
            Row::F16(values) => values.len(),
            Row::I8(values) => values.len(),
        };
        assert_eq!(query.len(), length);
        dispatch!(self, compare(comparison, query, row, scale))
    }

    #[inline]
    pub fn dot(self, a: &[f32], b: &[f32]) -> f32 {
        self.compare(Comparison::InnerProduct, a, Row::F32(b), 1.0)
    }

    #[inline]
    pub fn squared_distance(self, a: &[f32], b: &[f32]) -> f32 {
        self.compare(Comparison::SquaredDistance, a, Row::F32(b), 1.0)
    }

    pub(crate) fn multiply_floats(self, panel: &FloatPanel, rows: &[&[f32]], out: &mut [f32]) {
        dispatch!(self, multiply_floats(panel, rows, out))
    }

    pub(crate) fn multiply_bytes(self, panel: &BytePanel, rows: &[(&[i16], f32)], out: &mut [f32]) {
        #[cfg(target_arch = "x86_64")]
        if self.0 == Level::Avx512 && backends::avx512::has_vnni() {
            // SAFETY: the instructions are present, and the panel has checked the shapes.
            return unsafe { backends::avx512::multiply_bytes_vnni(panel, rows, out) };
        }
        dispatch!(self, multiply_bytes(panel, rows, out))
    }

    /// Rounds `values * weights` to integers within `±limit`, and gives what 1 stands for.
    pub fn round_row(self, values: &[f32], weights: &[f32], limit: f32, out: &mut [i16]) -> f32 {
        assert!(values.len() == weights.len() && values.len() <= out.len());
        dispatch!(self, round_row(values, weights, limit, out))
    }

    /// The first position of the lowest score. With a NaN among the scores it is any position.
    pub fn position_of_lowest(self, scores: &[f32]) -> usize {
        dispatch!(self, position_of_lowest(scores))
    }

    pub fn count_at_most(self, scores: &[f32], bound: f32) -> usize {
        dispatch!(self, count_at_most(scores, bound))
    }

    /// Appends a `score_key` of the score and its position for each score of at most `bound`.
    pub fn collect_at_most(self, scores: &[f32], bound: f32, keys: &mut Vec<u64>) {
        dispatch!(self, collect_at_most(scores, bound, keys))
    }

    /// Finds the nearest of up to 256 row-major `codewords` for each of `codes.len()` points.
    /// `columns` holds coordinate 0 of every point, then coordinate 1, and so on.
    pub fn nearest_codewords(self, columns: &[f32], codewords: &[f32], codes: &mut [u8]) {
        if codes.is_empty() {
            return;
        }
        let dimension = columns.len() / codes.len();
        assert!(dimension > 0 && codewords.len() / dimension <= 256);
        dispatch!(self, nearest_codewords(columns, codewords, codes))
    }

    /// Builds the ADC tables of a query: its inner product with every codeword. Subspace `s` covers
    /// the coordinates `bounds[s]..bounds[s + 1]`, and `columns` holds, for each coordinate, its
    /// value in every codeword of its subspace: a multiple of 16 of them.
    pub fn build_tables(self, query: &[f32], columns: &[f32], bounds: &[usize], out: &mut [f32]) {
        let size = columns.len() / query.len();
        assert!(size.is_multiple_of(16) && out.len() == (bounds.len() - 1) * size);
        assert!(bounds.iter().all(|&bound| bound <= query.len()));
        dispatch!(self, build_tables(query, columns, bounds, out))
    }

    /// Rounds tables of 16 entries to bytes, as finely as `scan_nibbles` can sum them. `tables`
    /// holds a multiple of `NIBBLE_GROUP` tables, and is overwritten.
    pub fn quantize_tables(self, tables: &mut [f32], out: &mut [u8]) -> TableScale {
        assert!(tables.len() == out.len() && out.len().is_multiple_of(16 * NIBBLE_GROUP));
        dispatch!(self, quantize_tables(tables, out))
    }

    /// The 4-bit fast scan: offers every row to every probe, whose tables come from
    /// `quantize_tables`.
    pub fn scan_nibbles(self, scan: Scan, probes: &mut [Probe<u8>]) {
        let blocks = scan.blocks;
        assert!(blocks.width == CodeWidth::Nibble && blocks.block_rows == self.block_rows());
        assert!(probes.iter().all(|p| p.table.len() == blocks.columns * 32));
        dispatch!(self, scan_nibbles(scan, probes))
    }

    /// The same lookup, sum and selection for bare codes, with no score kept for any other row.
    /// Only rows with their bit set in `admitted` are offered, and no probe's step is negative.
    pub fn scan_bare(
        self,
        codes: &BareCodes,
        rows: Range<usize>,
        admitted: &[u64],
        probes: &mut [Probe<u8>],
    ) {
        let is_aligned = [rows.start, rows.end].map(|row| row.is_multiple_of(BareCodes::ALIGNMENT));
        assert!(
            codes.block_rows == self.block_rows()
                && is_aligned == [true; 2]
                && rows.end <= codes.rows()
        );
        assert!(probes.iter().all(|p| p.table.len() == codes.columns * 32));
        dispatch!(self, scan_bare(codes, rows, admitted, probes))
    }

    /// The inner product of each query with each row, query by query.
    pub fn score_rows(self, queries: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
        let Some(first) = rows.first() else { return };
        assert!(rows
            .iter()
            .chain(queries)
            .all(|row| row.len() == first.len()));
        assert!(out.len() >= queries.len() * rows.len());
        dispatch!(self, score_rows(queries, rows, out))
    }

    /// Replaces values of at most `shift` with e^(value − shift), and gives their sum.
    pub fn exponentiate(self, values: &mut [f32], shift: f32) -> f32 {
        dispatch!(self, exponentiate(values, shift))
    }

    /// For each set of weights in turn, the weighted sum of the rows, of which there must be some.
    pub fn mix_rows(self, weights: &[&[f32]], rows: &[&[f32]], out: &mut [f32]) {
        let length = rows[0].len();
        assert!(rows.iter().all(|row| row.len() == length) && out.len() >= weights.len() * length);
        assert!(weights.iter().all(|own| own.len() == rows.len()));
        dispatch!(self, mix_rows(weights, rows, out))
    }

    /// The classic scan, of one code in each byte against float tables.
    pub fn scan_bytes(self, scan: Scan, probe: &mut Probe<f32>) {
        let blocks = scan.blocks;
        assert!(blocks.width == CodeWidth::Byte && blocks.block_rows == self.block_rows());
        assert!(usize::from(blocks.highest_code) < probe.table.len() / blocks.columns);
        dispatch!(self, scan_bytes(scan, probe))
    }
}
