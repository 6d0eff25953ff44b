//! A copy of the codes in the order of their slots. The few matches of a tight filter lie all over
//! the lists, and here each can be scored from one or two cache lines.

use super::Lists;
use crate::index::NO_LIST;
use crate::page::read_u32;
use crate::{huge_pages, Result};
use memmap2::MmapMut;
use nearlist_simd::Blocks;

/// A row's list (u32), bias and factor (f32) come before its code.
const TERM_BYTES: usize = 12;

pub struct CodesBySlot {
    /// Rounded up so that a short record never lies across two cache lines.
    record_bytes: usize,
    code_bytes: usize,
    pages: MmapMut,
    /// How much of the pages has been filled. Any slot past that is in no list.
    length: usize,
}

/// What the scan has of one row.
pub struct RowCode<'a> {
    pub list: u32,
    pub bias: f32,
    pub factor: f32,
    pub code: &'a [u8],
}

impl CodesBySlot {
    pub fn new(lists: &Lists, slots: u32) -> Result<Self> {
        let code_bytes = lists.empty().code_bytes();
        let record_bytes = match TERM_BYTES + code_bytes {
            short @ ..=64 => short.next_power_of_two(),
            long => long.next_multiple_of(4),
        };
        let mut codes = Self {
            record_bytes,
            code_bytes,
            pages: huge_pages::allocate(slots as usize * record_bytes, 0)?,
            length: 0,
        };
        codes.grow(slots)?;
        for list in 0..lists.count() as u32 {
            lists
                .parts(list)
                .try_for_each(|part| codes.add(list, part, 0))?;
        }
        lists.check()?;
        Ok(codes)
    }

    /// Whether it can take slots up to this one without being copied.
    pub fn has_room(&self, slots: u32) -> bool {
        slots as usize * self.record_bytes <= self.pages.len()
    }

    fn grow(&mut self, slots: u32) -> Result<()> {
        let needed = slots as usize * self.record_bytes;
        if needed > self.pages.len() {
            let mut pages = huge_pages::allocate(needed + needed / 8, 0)?;
            pages[..self.length].copy_from_slice(&self.pages[..self.length]);
            self.pages = pages;
        }
        if needed > self.length {
            // A record that is all ones has `NO_LIST`.
            self.pages[self.length..needed].fill(0xff);
            self.length = needed;
        }
        Ok(())
    }

    /// Takes in the rows of a list's part from `first_row` on.
    pub fn add(&mut self, list: u32, part: &Blocks, first_row: usize) -> Result<()> {
        for row in first_row..part.len() {
            let slot = part.id(row);
            self.grow(slot + 1)?;
            let record = &mut self.pages[slot as usize * self.record_bytes..];
            let terms = [
                list,
                part.bias(row).to_bits(),
                part.factor(row).unwrap_or(1.0).to_bits(),
            ];
            record[..TERM_BYTES].copy_from_slice(bytemuck::bytes_of(&terms));
            part.read_code(row, &mut record[TERM_BYTES..][..self.code_bytes]);
        }
        Ok(())
    }

    #[inline(always)]
    fn record(&self, slot: u32) -> Option<&[u8]> {
        let start = slot as usize * self.record_bytes;
        self.pages[..self.length].get(start..start + TERM_BYTES + self.code_bytes)
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: u32) {
        self.record(slot)
            .into_iter()
            .for_each(nearlist_simd::prefetch);
    }

    /// Nothing for a row that is in no list.
    #[inline(always)]
    pub fn get(&self, slot: u32) -> Option<RowCode<'_>> {
        let record = self.record(slot)?;
        let list = read_u32(record, 0);
        (list != NO_LIST).then(|| RowCode {
            list,
            bias: f32::from_bits(read_u32(record, 4)),
            factor: f32::from_bits(read_u32(record, 8)),
            code: &record[TERM_BYTES..],
        })
    }

    pub fn memory_bytes(&self) -> usize {
        self.length
    }
}
