//! Vectors as they are stored: the rows of neighbouring slots, in the narrowest type that holds
//! every one of their values exactly. Pages describe themselves, so they can be laid end to end.
//! A collection that keeps only codes has pages of [`Records`] in their place.

use crate::{Error, Result};
use half::f16;
use half::slice::HalfFloatSliceExt;
use half::vec::HalfFloatVecExt;
use std::borrow::Cow;
use std::ops::Range;

#[cfg(target_endian = "big")]
compile_error!("stored values are little-endian, and are copied as they are");

/// The first slot (u32), the number of rows (u16) and the bytes in a value (u16).
const HEADER_BYTES: usize = 8;

#[inline(always)]
pub(crate) fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le(bytemuck::pod_read_unaligned(&bytes[at..at + 4]))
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

/// What a page can hold.
pub trait Value: Copy {
    /// The bytes that one may be stored in.
    const WIDTHS: &[usize];

    /// Appends the width (u16) and the values.
    fn store(values: &[Self], out: &mut Vec<u8>);

    fn load(stored: &[u8], width: usize, out: &mut Vec<Self>);
}

impl Value for f32 {
    const WIDTHS: &[usize] = &[1, 2, 4];

    fn store(values: &[f32], out: &mut Vec<u8>) {
        if every(values, |value| {
            f32::from(low_byte(value)).to_bits() == value.to_bits()
        }) {
            out.extend(1u16.to_le_bytes());
            out.extend(values.iter().map(|&value| low_byte(value)));
        } else if let Some(halves) = as_halves(values) {
            out.extend(2u16.to_le_bytes());
            out.extend_from_slice(bytemuck::cast_slice(&halves));
        } else {
            out.extend(4u16.to_le_bytes());
            out.extend_from_slice(bytemuck::cast_slice(values));
        }
    }

    fn load(stored: &[u8], width: usize, out: &mut Vec<f32>) {
        match width {
            1 => out.extend(stored.iter().map(|&byte| f32::from(byte))),
            2 => {
                let halves: Cow<[f16]> = match bytemuck::try_cast_slice(stored) {
                    Ok(aligned) => aligned.into(),
                    Err(_) => bytemuck::pod_collect_to_vec(stored).into(),
                };
                let start = out.len();
                out.resize(start + halves.len(), 0.0);
                halves.convert_to_f32_slice(&mut out[start..]);
            }
            _ => out.extend(
                stored
                    .chunks_exact(4)
                    .map(|bytes| f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])),
            ),
        }
    }
}

impl Value for u8 {
    const WIDTHS: &[usize] = &[1];

    fn store(values: &[u8], out: &mut Vec<u8>) {
        out.extend(1u16.to_le_bytes());
        out.extend_from_slice(values);
    }

    fn load(stored: &[u8], _: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(stored);
    }
}

/// Appends one page to `out`.
pub fn write<V: Value>(first_slot: u32, values: &[V], dimension: usize, out: &mut Vec<u8>) {
    out.extend(first_slot.to_le_bytes());
    out.extend(((values.len() / dimension) as u16).to_le_bytes());
    V::store(values, out);
}

/// Where the next rows of a collection go.
#[derive(Clone, Copy)]
pub struct OpenPage<'a> {
    pub next_slot: u32,
    /// The stored page that they go on from, or nothing if that is full.
    pub bytes: &'a [u8],
    pub page_rows: usize,
}

impl OpenPage<'_> {
    /// The pages for these rows end to end, and where each ends.
    pub fn pages<V: Value>(self, values: &[V], dimension: usize) -> Result<(Vec<u8>, Vec<u32>)> {
        let earlier = PageRows::<V>::read(self.bytes, dimension, |slot| slot < self.next_slot)?;
        Error::unless(
            earlier.slots.len() == self.next_slot as usize % self.page_rows,
            "the last page of vectors lacks some of its rows",
        )?;
        // Only the first page needs joining up; the rest are read where they are.
        let page_values = self.page_rows * dimension;
        let (start, rest) = values.split_at(values.len().min(page_values - earlier.values.len()));
        let joined = [&earlier.values[..], start].concat();
        let most = size_of_val(&joined[..]) + size_of_val(rest);
        let mut bytes = Vec::with_capacity(most + (rest.len() / page_values + 2) * HEADER_BYTES);
        let (mut first_slot, mut ends) = (self.next_slot - earlier.slots.len() as u32, Vec::new());
        for page in [&joined[..]].into_iter().chain(rest.chunks(page_values)) {
            write(first_slot, page, dimension, &mut bytes);
            first_slot += (page.len() / dimension) as u32;
            ends.push(bytes.len() as u32);
        }
        bytes.shrink_to_fit();
        Ok((bytes, ends))
    }
}

/// The rows of one page, as they are stored.
pub struct Page<'a> {
    pub slots: Range<u32>,
    /// The bytes in a value.
    pub width: usize,
    pub bytes: &'a [u8],
}

/// Takes pages that lie end to end apart. Their values must have one of the `widths`.
pub fn split_pages<'a>(
    mut bytes: &'a [u8],
    dimension: usize,
    widths: &[usize],
) -> Result<Vec<Page<'a>>> {
    let mut pages = Vec::new();
    while !bytes.is_empty() {
        Error::unless(
            bytes.len() >= HEADER_BYTES,
            "a page of vectors has no header",
        )?;
        let first = read_u32(bytes, 0);
        let count = read_u16(bytes, 4);
        let width = usize::from(read_u16(bytes, 6));
        let end = HEADER_BYTES + usize::from(count) * dimension * width;
        let sound = widths.contains(&width) && end <= bytes.len();
        let numbered = first.checked_add(count.into()).is_some();
        Error::unless(
            sound && numbered,
            "a page of vectors does not match its header",
        )?;
        pages.push(Page {
            slots: first..first + u32::from(count),
            width,
            bytes: &bytes[HEADER_BYTES..end],
        });
        bytes = &bytes[end..];
    }
    Ok(pages)
}

/// Stored values in a width that is at least their own.
pub fn widened(stored: &[u8], from: usize, to: usize) -> Cow<'_, [u8]> {
    if from == to {
        return stored.into();
    }
    let mut floats = Vec::new();
    f32::load(stored, from, &mut floats);
    match to {
        2 => bytemuck::cast_slice(&Vec::<f16>::from_f32_slice(&floats)).to_vec(),
        _ => bytemuck::cast_slice(&floats).to_vec(),
    }
    .into()
}

/// Rows with their slots, in ascending order.
#[derive(Default)]
pub struct PageRows<V> {
    pub slots: Vec<u32>,
    pub values: Vec<V>,
}

pub type Rows = PageRows<f32>;

/// Each row is an entry of a list, with that list (u32) in the place of its slot.
pub type Records = PageRows<u8>;

impl<V: Value> PageRows<V> {
    /// Decodes the rows of `pages` whose slots are `wanted`.
    pub fn read(pages: &[u8], dimension: usize, wanted: impl Fn(u32) -> bool) -> Result<Self> {
        let mut slots = Vec::new();
        let mut values = Vec::new();
        for page in split_pages(pages, dimension, V::WIDTHS)? {
            let stored = page.bytes.chunks_exact(dimension * page.width);
            for (row, slot) in stored.zip(page.slots).filter(|&(_, slot)| wanted(slot)) {
                slots.push(slot);
                V::load(row, page.width, &mut values);
            }
        }
        Ok(Self { slots, values })
    }
}

impl Rows {
    /// The same rows, in the form that `space` compares.
    pub fn prepared(self, space: &crate::Space) -> Self {
        Self {
            values: space.prepare(self.values).into_owned(),
            slots: self.slots,
        }
    }
}
