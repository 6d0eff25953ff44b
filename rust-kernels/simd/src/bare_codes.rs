//! 4-bit codes in the blocks of [`Blocks`](crate::Blocks), but with no bias and no id beside them:
//! a row is known by its position, and takes no more memory than its code.

use crate::blocks::{nibble_place, CacheLine};
use crate::{Backend, NIBBLE_GROUP};

pub struct BareCodes {
    pub(crate) block_rows: usize,
    /// Bytes for each row, with padding.
    pub(crate) columns: usize,
    lines: Vec<CacheLine>,
}

impl BareCodes {
    /// A scan starts and ends at multiples of this many rows, on any instruction set.
    pub const ALIGNMENT: usize = 64;

    pub fn new(backend: Backend, codebooks: usize) -> Self {
        Self {
            block_rows: backend.block_rows(),
            columns: codebooks.next_multiple_of(NIBBLE_GROUP) / 2,
            lines: Vec::new(),
        }
    }

    /// The rows that there is room for. Those never written have zeros for codes.
    pub fn rows(&self) -> usize {
        self.lines.len() * 64 / self.columns
    }

    pub fn memory_bytes(&self) -> usize {
        self.lines.capacity() * 64
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: a cache line is 64 initialised bytes.
        unsafe { std::slice::from_raw_parts(self.lines.as_ptr().cast(), self.lines.len() * 64) }
    }

    /// Makes room for at least this many rows in all.
    pub fn grow(&mut self, rows: usize) {
        let lines = rows.next_multiple_of(Self::ALIGNMENT) * self.columns / 64;
        if lines > self.lines.capacity() {
            let wanted = lines.max(self.lines.len() + self.lines.len() / 16);
            self.lines.reserve_exact(wanted - self.lines.len());
        }
        self.lines
            .resize(lines.max(self.lines.len()), CacheLine([0; 64]));
    }

    fn places(&self, row: usize) -> impl Iterator<Item = usize> {
        let lane = row & (self.block_rows - 1);
        let first = (row - lane) * self.columns + nibble_place(lane, self.block_rows);
        (first..).step_by(self.block_rows).take(self.columns)
    }

    /// `code` has two codes in a byte, the earlier one in the low bits.
    pub fn write(&mut self, row: usize, code: &[u8]) {
        self.grow(row + 1);
        for (place, &byte) in self.places(row).zip(code) {
            self.lines[place / 64].0[place % 64] = byte;
        }
    }

    pub fn read(&self, row: usize, code: &mut [u8]) {
        for (place, byte) in self.places(row).zip(code) {
            *byte = self.bytes()[place];
        }
    }
}
