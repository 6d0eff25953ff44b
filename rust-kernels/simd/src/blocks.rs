//! Codes laid out for scanning.
//!
//! Rows are grouped into blocks as wide as one register. A block holds byte 0 of each of its rows,
//! then byte 1 of each, and so on, so that a row's sum never leaves its lane.

use crate::{has_bit, Backend, Reservoir};

/// The entries of this many 4-bit tables are added as bytes before they are widened.
pub const NIBBLE_GROUP: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CodeWidth {
    /// Two codes in a byte, the earlier one in the low bits.
    Nibble,
    /// One code in a byte.
    Byte,
}

/// A sum of quantized table entries stands for `floor + step * sum`.
#[derive(Clone, Copy, Debug, Default)]
pub struct TableScale {
    pub floor: f32,
    pub step: f32,
}

/// One query's part in a scan. A row scores `bias + factor * (base + step * Σ table[code])`.
pub struct Probe<'a, Entry> {
    pub table: &'a [Entry],
    pub base: f32,
    pub step: f32,
    pub reservoir: &'a mut Reservoir,
}

impl<Entry> Probe<'_, Entry> {
    /// Offers the rows of a block whose bits are set in `lanes`.
    #[inline(always)]
    pub(crate) fn offer(
        &mut self,
        mut lanes: u64,
        scores: &[f32; 64],
        ids: &[u32],
        admitted: Option<&[u64]>,
    ) {
        while lanes != 0 {
            let lane = lanes.trailing_zeros() as usize;
            lanes &= lanes - 1;
            if admitted.is_none_or(|words| has_bit(words, ids[lane])) {
                self.reservoir.push(scores[lane % 64], ids[lane]);
            }
        }
        self.reservoir.tighten();
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct CacheLine(#[allow(dead_code)] [u8; 64]);

/// The rows of one inverted list.
#[derive(Clone)]
pub struct Blocks {
    pub(crate) width: CodeWidth,
    pub(crate) block_rows: usize,
    /// Bytes for each row, with padding.
    pub(crate) columns: usize,
    /// No stored byte code is above this, which is what makes the unchecked gather sound.
    pub(crate) highest_code: u8,
    lines: Vec<CacheLine>,
    /// Padded with infinity to whole blocks, so that no scan needs to mind the tail.
    pub(crate) biases: Vec<f32>,
    /// Padded to whole blocks, or empty if every factor is 1.
    pub(crate) factors: Vec<f32>,
    pub(crate) ids: Vec<u32>,
}

impl Blocks {
    pub fn new(backend: Backend, width: CodeWidth, codebooks: usize) -> Self {
        Self {
            width,
            block_rows: backend.block_rows(),
            columns: match width {
                CodeWidth::Nibble => codebooks.next_multiple_of(NIBBLE_GROUP) / 2,
                CodeWidth::Byte => codebooks,
            },
            highest_code: 0,
            lines: Vec::new(),
            biases: Vec::new(),
            factors: Vec::new(),
            ids: Vec::new(),
        }
    }

    pub fn ids(&self) -> &[u32] {
        &self.ids
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn memory_bytes(&self) -> usize {
        let words = self.biases.capacity() + self.factors.capacity() + self.ids.capacity();
        size_of::<Self>() + self.lines.capacity() * 64 + words * 4
    }

    pub(crate) fn codes(&self) -> &[u8] {
        // SAFETY: a cache line is 64 initialised bytes.
        unsafe { std::slice::from_raw_parts(self.lines.as_ptr().cast(), self.lines.len() * 64) }
    }

    fn codes_mut(&mut self) -> &mut [u8] {
        let length = self.lines.len() * 64;
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(self.lines.as_mut_ptr().cast(), length) }
    }

    /// Starts loading what a scan reads first.
    #[inline]
    pub fn prefetch(&self) {
        crate::prefetch(&self.codes()[..self.codes().len().min(1024)]);
        crate::prefetch(&self.biases[..self.biases.len().min(64)]);
    }

    /// Where the first byte of a row is. The fast scan widens bytes by taking every fourth one, so
    /// rows are dealt out in a way that leaves its scores in row order.
    #[inline]
    fn position(&self, row: usize) -> usize {
        let lane = row & (self.block_rows - 1);
        let quarter = self.block_rows / 4;
        let byte = match self.width {
            CodeWidth::Nibble => (lane & (quarter - 1)) * 4 + (lane >> quarter.trailing_zeros()),
            CodeWidth::Byte => lane,
        };
        (row - lane) * self.columns + byte
    }

    /// Makes room for exactly this many more rows.
    pub fn reserve(&mut self, more: usize) {
        let rows = (self.len() + more).next_multiple_of(self.block_rows);
        let lines = (rows * self.columns).div_ceil(64);
        self.lines.reserve_exact(lines - self.lines.len());
        self.biases.reserve_exact(rows - self.biases.len());
        self.ids.reserve_exact(rows - self.len());
    }

    /// Adds a row with a blank code, and gives the position of that code.
    fn push_blank(&mut self, id: u32, bias: f32, factor: Option<f32>) -> usize {
        let row = self.len();
        if row == self.biases.len() {
            if row == self.biases.capacity() {
                // Doubling would leave a third of all list memory unused.
                self.reserve(row / 8 + 1);
            }
            let rows = row + self.block_rows;
            let lines = (rows * self.columns).div_ceil(64);
            self.lines.resize(lines, CacheLine([0; 64]));
            self.biases.resize(rows, f32::INFINITY);
        }
        if factor.is_some() || !self.factors.is_empty() {
            let spare = self.biases.capacity() - self.factors.len();
            self.factors.reserve_exact(spare);
            self.factors.resize(self.biases.len(), 1.0);
            self.factors[row] = factor.unwrap_or(1.0);
        }
        self.biases[row] = bias;
        self.ids.push(id);
        self.position(row)
    }

    /// Adds a row. `code` is laid out as the width says.
    pub fn push(&mut self, id: u32, code: &[u8], bias: f32, factor: Option<f32>) {
        assert!(code.len() <= self.columns, "the code is too long");
        if self.width == CodeWidth::Byte {
            self.highest_code = code.iter().fold(self.highest_code, |a, &b| a.max(b));
        }
        let (start, stride) = (self.push_blank(id, bias, factor), self.block_rows);
        let codes = self.codes_mut();
        for (column, &byte) in code.iter().enumerate() {
            codes[start + column * stride] = byte;
        }
    }

    /// Copies out the first `code.len()` bytes of a row's code.
    pub fn read_code(&self, row: usize, code: &mut [u8]) {
        let (start, codes) = (self.position(row), self.codes());
        for (column, byte) in code.iter_mut().enumerate() {
            *byte = codes[start + column * self.block_rows];
        }
    }

    pub fn bias(&self, row: usize) -> f32 {
        self.biases[row]
    }

    pub fn factor(&self, row: usize) -> Option<f32> {
        self.factors.get(row).copied()
    }

    /// A copy that holds only the rows whose ids have their bit set in `admitted`.
    pub fn subset(&self, admitted: &[u64]) -> Self {
        let mut subset = Self {
            lines: Vec::new(),
            biases: Vec::new(),
            factors: Vec::new(),
            ids: Vec::new(),
            ..*self
        };
        let rows: Vec<usize> = (0..self.len())
            .filter(|&row| has_bit(admitted, self.ids[row]))
            .collect();
        subset.reserve(rows.len());
        let mut code = vec![0; self.columns];
        for row in rows {
            self.read_code(row, &mut code);
            subset.push(self.ids[row], &code, self.bias(row), self.factor(row));
        }
        subset
    }
}
