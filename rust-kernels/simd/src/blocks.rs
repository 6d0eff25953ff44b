//! Codes laid out for scanning.
//!
//! Rows are grouped into blocks as wide as one register. A block holds byte 0 of each of its rows,
//! then byte 1 of each, and so on, so that a row's sum never leaves its lane. The rows' biases and
//! ids follow, which makes a scan one sequential read. The last block is padded with rows whose bias
//! is infinite, so that no scan needs to mind the tail.

use crate::values::{SharedBytes, Values};
use crate::{has_bit, Backend, Reservoir};
use std::ops::Range;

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

#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct CacheLine(#[allow(dead_code)] pub [u8; 64]);

/// Where in a column a row of 4-bit codes lies. The fast scan widens bytes by taking every fourth
/// one, so codes are dealt out in a way that leaves its scores in row order.
#[inline]
pub(crate) fn nibble_place(lane: usize, block_rows: usize) -> usize {
    let quarter = block_rows / 4;
    (lane & (quarter - 1)) * 4 + (lane >> quarter.trailing_zeros())
}

/// The rows of one inverted list.
#[derive(Clone)]
pub struct Blocks {
    pub(crate) width: CodeWidth,
    pub(crate) block_rows: usize,
    /// Bytes for each row, with padding.
    pub(crate) columns: usize,
    /// No stored byte code is above this, which is what makes the unchecked gather sound.
    pub(crate) highest_code: u8,
    lines: Values<CacheLine>,
    /// Padded to whole blocks, or empty if every factor is 1.
    pub(crate) factors: Values<f32>,
    rows: usize,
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
            lines: Values::default(),
            factors: Values::default(),
            rows: 0,
        }
    }

    /// A list of this one's shape with no rows.
    pub fn emptied(&self) -> Self {
        Self {
            lines: Values::default(),
            factors: Values::default(),
            rows: 0,
            highest_code: 0,
            ..*self
        }
    }

    /// The codes, padded to whole cache lines, and the factors, as `shared` takes them.
    pub fn stored(&self) -> [&[u8]; 2] {
        [self.lines.as_bytes(), self.factors.as_bytes()]
    }

    /// A list of this one's shape that reads `rows` rows in place. Gives nothing if the two ranges
    /// of `owner` cannot be what `stored` gave for so many.
    pub fn shared(
        &self,
        owner: &SharedBytes,
        [codes, factors]: [Range<usize>; 2],
        rows: usize,
    ) -> Option<Self> {
        let mut blocks = Self {
            lines: Values::shared(owner, codes)?,
            factors: Values::shared(owner, factors)?,
            rows,
            ..self.emptied()
        };
        let padded_rows = rows.next_multiple_of(self.block_rows);
        let is_whole = blocks.lines.len() == self.bytes_for(rows).div_ceil(64)
            && [0, padded_rows].contains(&blocks.factors.len());
        if !is_whole {
            return None;
        }
        if self.width == CodeWidth::Byte {
            let code_bytes = self.block_rows * self.columns;
            let each_block = blocks.bytes().chunks_exact(self.block_bytes());
            let codes = each_block.flat_map(|block| &block[..code_bytes]);
            blocks.highest_code = codes.copied().max().unwrap_or(0);
        }
        let is_padding = |row| blocks.bias(row) == f32::INFINITY;
        (rows..padded_rows).all(is_padding).then_some(blocks)
    }

    pub fn block_rows(&self) -> usize {
        self.block_rows
    }

    /// The bytes of a row's code, with padding.
    pub fn code_bytes(&self) -> usize {
        self.columns
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    pub fn memory_bytes(&self) -> usize {
        size_of::<Self>() + self.lines.capacity() * 64 + self.factors.capacity() * 4
    }

    #[inline(always)]
    pub(crate) fn block_bytes(&self) -> usize {
        self.block_rows * (self.columns + 8)
    }

    /// The bytes that hold this many rows.
    #[inline(always)]
    fn bytes_for(&self, rows: usize) -> usize {
        ((rows + self.block_rows - 1) & !(self.block_rows - 1)) * (self.columns + 8)
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: `lines` covers every block, and a cache line is 64 initialised bytes.
        unsafe { std::slice::from_raw_parts(self.lines.as_ptr().cast(), self.bytes_for(self.rows)) }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        let lines = self.lines.to_mut();
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut(lines.as_mut_ptr().cast(), lines.len() * 64) }
    }

    /// Starts loading the first bytes, up to a limit.
    #[inline]
    pub fn prefetch(&self, limit: usize) {
        crate::prefetch(&self.bytes()[..self.bytes().len().min(limit)]);
    }

    /// Where a row's first byte of code is, and where its bias is.
    #[inline]
    fn positions(&self, row: usize) -> (usize, usize) {
        let lane = row & (self.block_rows - 1);
        let byte = match self.width {
            CodeWidth::Nibble => nibble_place(lane, self.block_rows),
            CodeWidth::Byte => lane,
        };
        let block = (row - lane) * (self.columns + 8);
        (
            block + byte,
            block + self.block_rows * self.columns + lane * 4,
        )
    }

    #[inline]
    fn word(&self, at: usize) -> u32 {
        let bytes = &self.bytes()[at..at + 4];
        u32::from_ne_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
    }

    fn set_word(&mut self, at: usize, word: u32) {
        self.bytes_mut()[at..at + 4].copy_from_slice(&word.to_ne_bytes());
    }

    /// Makes room for exactly this many more rows.
    pub fn reserve(&mut self, more: usize) {
        let lines = self.bytes_for(self.rows + more).div_ceil(64);
        let added = lines - self.lines.len();
        self.lines.to_mut().reserve_exact(added);
    }

    fn add_block(&mut self) {
        let lines = self.bytes_for(self.rows + 1).div_ceil(64);
        if lines > self.lines.capacity() {
            // Doubling would leave a third of all list memory unused.
            self.reserve(self.rows / 8 + 1);
        }
        self.lines.to_mut().resize(lines, CacheLine([0; 64]));
        for row in self.rows..self.rows + self.block_rows {
            self.set_word(self.positions(row).1, f32::INFINITY.to_bits());
        }
    }

    /// Adds a row. `code` is laid out as the width says.
    pub fn push(&mut self, id: u32, code: &[u8], bias: f32, factor: Option<f32>) {
        assert!(code.len() <= self.columns, "the code is too long");
        if self.width == CodeWidth::Byte {
            self.highest_code = code.iter().fold(self.highest_code, |a, &b| a.max(b));
        }
        let (row, stride) = (self.rows, self.block_rows);
        if row & (stride - 1) == 0 {
            self.add_block();
        }
        if factor.is_some() || !self.factors.is_empty() {
            let room = self.lines.capacity() * 64 / (self.columns + 8);
            let factors = self.factors.to_mut();
            factors.reserve_exact(room.saturating_sub(factors.len()));
            factors.resize((row + 1).next_multiple_of(stride), 1.0);
            factors[row] = factor.unwrap_or(1.0);
        }
        let (code_at, bias_at) = self.positions(row);
        self.set_word(bias_at, bias.to_bits());
        self.set_word(bias_at + 4 * stride, id);
        let bytes = self.bytes_mut();
        for (column, &byte) in code.iter().enumerate() {
            bytes[code_at + column * stride] = byte;
        }
        self.rows += 1;
    }

    /// Copies out the first `code.len()` bytes of a row's code.
    pub fn read_code(&self, row: usize, code: &mut [u8]) {
        let (start, bytes) = (self.positions(row).0, self.bytes());
        for (column, byte) in code.iter_mut().enumerate() {
            *byte = bytes[start + column * self.block_rows];
        }
    }

    /// The sum of the entries that a row's 4-bit codes pick from tables of 16.
    pub fn nibble_sum(&self, row: usize, tables: &[f32]) -> f32 {
        let mut code = self.bytes()[self.positions(row).0..]
            .iter()
            .step_by(self.block_rows);
        // Separate sums need not wait for each other.
        let (mut sums, (fours, rest)) = ([0.0; 4], tables.as_chunks::<64>());
        let mut next = || usize::from(code.next().copied().unwrap_or(0));
        for four in fours {
            let (first, second) = (next(), next());
            let picks = [first & 15, first >> 4, second & 15, second >> 4];
            (0..4).for_each(|at| sums[at] += four[16 * at + picks[at]]);
        }
        for two in rest.chunks(32) {
            let byte = next();
            sums[0] += two[byte & 15] + two.get(16 + (byte >> 4)).unwrap_or(&0.0);
        }
        sums.iter().sum()
    }

    pub fn id(&self, row: usize) -> u32 {
        self.word(self.positions(row).1 + 4 * self.block_rows)
    }

    pub fn ids(&self) -> impl Iterator<Item = u32> + '_ {
        let blocks = self.bytes().chunks_exact(self.block_bytes());
        let words =
            blocks.flat_map(|block| block[block.len() - 4 * self.block_rows..].chunks_exact(4));
        words
            .map(|id| u32::from_ne_bytes([id[0], id[1], id[2], id[3]]))
            .take(self.rows)
    }

    pub fn bias(&self, row: usize) -> f32 {
        f32::from_bits(self.word(self.positions(row).1))
    }

    pub fn factor(&self, row: usize) -> Option<f32> {
        self.factors.get(row).copied()
    }

    /// Adds those rows of another list whose ids are wanted.
    pub fn extend_from(&mut self, other: &Self, is_wanted: impl Fn(u32) -> bool) {
        let rows = other.ids().enumerate().filter(|&(_, id)| is_wanted(id));
        let rows: Vec<_> = rows.collect();
        self.reserve(rows.len());
        let mut code = vec![0; self.columns];
        for (row, id) in rows {
            other.read_code(row, &mut code);
            self.push(id, &code, other.bias(row), other.factor(row));
        }
    }

    /// A copy that holds only the rows whose ids have their bit set in `admitted`.
    pub fn subset(&self, admitted: &[u64]) -> Self {
        let mut subset = self.emptied();
        subset.extend_from(self, |id| has_bit(admitted, id));
        subset
    }
}

/// What one scan reads.
#[derive(Clone, Copy)]
pub struct Scan<'a> {
    pub blocks: &'a Blocks,
    /// If given, only rows whose id has its bit set here are offered.
    pub admitted: Option<&'a [u64]>,
    /// The list that will be scanned next, which this scan starts to load as it ends.
    pub next: Option<&'a Blocks>,
}

impl<'a> Scan<'a> {
    pub fn new(blocks: &'a Blocks, admitted: Option<&'a [u64]>) -> Self {
        Self {
            blocks,
            admitted,
            next: None,
        }
    }
}
