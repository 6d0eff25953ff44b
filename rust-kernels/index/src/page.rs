//! Vectors as they are stored: the rows of neighbouring slots, in the narrowest type that holds
//! every one of their values exactly. Pages describe themselves, so they can be laid end to end.

use crate::{Error, Result};
use half::f16;
use half::slice::HalfFloatSliceExt;

#[cfg(target_endian = "big")]
compile_error!("stored values are little-endian, and are copied as they are");

/// The first slot (u32), the number of rows (u16) and the bytes in a value (u16).
const HEADER_BYTES: usize = 8;

pub(crate) fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]])
}

pub(crate) fn read_u16(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes([bytes[at], bytes[at + 1]])
}

/// Adding 2²³ leaves a small whole number in the low bits.
fn low_byte(value: f32) -> u8 {
    (value + 8_388_608.0).to_bits() as u8
}

/// Tests every value without stopping early inside a stretch, which lets the loop vectorise.
fn every(values: &[f32], holds: impl Fn(f32) -> bool) -> bool {
    let mut stretches = values.chunks(128);
    stretches.all(|stretch| stretch.iter().fold(true, |all, &value| all & holds(value)))
}

fn as_halves(values: &[f32]) -> Option<Vec<f16>> {
    if !every(values, |value| value.to_bits() & 0x1fff == 0) {
        return None;
    }
    let mut halves = vec![f16::ZERO; values.len()];
    halves.convert_from_f32_slice(values);
    (halves.to_f32_vec() == values).then_some(halves)
}

/// Appends one page to `out`.
pub fn write(first_slot: u32, values: &[f32], dimension: usize, out: &mut Vec<u8>) {
    let mut header = |width: u16| {
        out.extend(first_slot.to_le_bytes());
        out.extend(((values.len() / dimension) as u16).to_le_bytes());
        out.extend(width.to_le_bytes());
    };
    if every(values, |value| {
        f32::from(low_byte(value)).to_bits() == value.to_bits()
    }) {
        header(1);
        out.extend(values.iter().map(|&value| low_byte(value)));
    } else if let Some(halves) = as_halves(values) {
        header(2);
        out.extend_from_slice(bytemuck::cast_slice(&halves));
    } else {
        header(4);
        out.extend_from_slice(bytemuck::cast_slice(values));
    }
}

/// Writes pages of consecutive slots. Gives them end to end, and where each ends.
pub fn write_all<'a>(
    mut first_slot: u32,
    pages: impl Iterator<Item = &'a [f32]> + Clone,
    dimension: usize,
) -> (Vec<u8>, Vec<u32>) {
    let most = pages
        .clone()
        .map(|page| HEADER_BYTES + size_of_val(page))
        .sum();
    let (mut bytes, mut ends) = (Vec::with_capacity(most), Vec::new());
    for page in pages {
        write(first_slot, page, dimension, &mut bytes);
        first_slot += (page.len() / dimension) as u32;
        ends.push(bytes.len() as u32);
    }
    bytes.shrink_to_fit();
    (bytes, ends)
}

/// Vectors with their slots, in ascending order.
#[derive(Default)]
pub struct Rows {
    pub slots: Vec<u32>,
    pub values: Vec<f32>,
}

impl Rows {
    /// Decodes the rows of `pages` whose slots are `wanted`.
    pub fn read(mut pages: &[u8], dimension: usize, wanted: impl Fn(u32) -> bool) -> Result<Self> {
        let mut rows = Self::default();
        while !pages.is_empty() {
            Error::unless(
                pages.len() >= HEADER_BYTES,
                "a page of vectors has no header",
            )?;
            let (first, count) = (read_u32(pages, 0), read_u16(pages, 4));
            let width = usize::from(read_u16(pages, 6));
            let end = HEADER_BYTES + usize::from(count) * dimension * width;
            let sound = matches!(width, 1 | 2 | 4) && end <= pages.len();
            let numbered = first.checked_add(count.into()).is_some();
            Error::unless(
                sound && numbered,
                "a page of vectors does not match its header",
            )?;
            let stored = pages[HEADER_BYTES..end].chunks_exact(dimension * width);
            for (row, slot) in stored.zip(first..).filter(|&(_, slot)| wanted(slot)) {
                if rows.slots.len() == 64 {
                    // Many rows are wanted, so probably all: make room for the rest at once.
                    rows.values.reserve(pages.len() / width);
                }
                rows.push(slot, row, width);
            }
            pages = &pages[end..];
        }
        Ok(rows)
    }

    fn push(&mut self, slot: u32, row: &[u8], width: usize) {
        self.slots.push(slot);
        match width {
            1 => self.values.extend(row.iter().map(|&byte| f32::from(byte))),
            2 => {
                let halves: Vec<f16> = bytemuck::pod_collect_to_vec(row);
                self.values.extend(halves.to_f32_vec());
            }
            _ => self.values.extend(
                row.chunks_exact(4)
                    .map(|bytes| f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])),
            ),
        }
    }

    /// The same rows, in the form that `space` compares.
    pub fn prepared(self, space: &crate::Space) -> Self {
        Self {
            values: space.prepare(self.values).into_owned(),
            slots: self.slots,
        }
    }

    /// The vector of a slot, if it is among these rows.
    pub fn find(&self, slot: u32) -> Option<&[f32]> {
        let at = self.slots.binary_search(&slot).ok()?;
        let dimension = self.values.len() / self.slots.len();
        Some(&self.values[at * dimension..][..dimension])
    }
}
