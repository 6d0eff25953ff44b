//! Inverted lists as they are stored: runs of entries, laid end to end. A run is its list (u32),
//! its number of entries (u32) and the entries. An entry is a slot (u32) and that row's code.

use crate::page::read_u32;
use crate::{Error, Result};

/// The list of the rows that lie too far from every centroid to be found by their codes.
pub const STRAY_LIST: u32 = u32::MAX;

const HEADER_BYTES: usize = 8;

/// Appends a run of whole entries to `out`.
pub fn write_run(list: u32, entries: &[u8], entry_bytes: usize, out: &mut Vec<u8>) {
    out.extend(list.to_le_bytes());
    out.extend(((entries.len() / entry_bytes) as u32).to_le_bytes());
    out.extend_from_slice(entries);
}

/// Splits `bytes` into each run's list and entries.
pub fn read_runs(mut bytes: &[u8], entry_bytes: usize) -> Result<Vec<(u32, &[u8])>> {
    let mut runs = Vec::new();
    while !bytes.is_empty() {
        Error::unless(bytes.len() >= HEADER_BYTES, "a run of codes has no header")?;
        let end = HEADER_BYTES + read_u32(bytes, 4) as usize * entry_bytes;
        Error::unless(end <= bytes.len(), "a run of codes is cut short")?;
        runs.push((read_u32(bytes, 0), &bytes[HEADER_BYTES..end]));
        bytes = &bytes[end..];
    }
    Ok(runs)
}

/// The list, the slot and the bytes of each entry in some runs.
pub fn read_entries(
    runs: &[u8],
    entry_bytes: usize,
) -> Result<impl Iterator<Item = (u32, u32, &[u8])>> {
    let runs = read_runs(runs, entry_bytes)?.into_iter();
    Ok(runs.flat_map(move |(list, entries)| {
        let entries = entries.chunks_exact(entry_bytes);
        entries.map(move |entry| (list, read_u32(entry, 0), entry))
    }))
}

/// Appends codes of `bits` bits each, the first in the lowest bits.
pub fn pack_codes(codes: &[u8], bits: usize, out: &mut Vec<u8>) {
    if bits == 4 {
        let pairs = codes.chunks_exact(2);
        let odd_one = pairs.remainder();
        out.extend(pairs.map(|pair| pair[0] | pair[1] << 4));
        return out.extend(odd_one);
    }
    let (mut held, mut held_bits) = (0u16, 0);
    for &code in codes {
        held |= u16::from(code) << held_bits;
        held_bits += bits;
        if held_bits >= 8 {
            out.push(held as u8);
            (held, held_bits) = (held >> 8, held_bits - 8);
        }
    }
    out.extend((held_bits > 0).then_some(held as u8));
}

pub fn unpack_codes(packed: &[u8], bits: usize, codes: &mut [u8]) {
    if bits == 4 && codes.len().is_multiple_of(2) {
        let pairs = codes.chunks_exact_mut(2).zip(packed);
        return pairs.for_each(|(pair, byte)| pair.copy_from_slice(&[byte & 15, byte >> 4]));
    }
    for (at, code) in codes.iter_mut().enumerate() {
        let (byte, shift) = (at * bits / 8, at * bits % 8);
        let next = packed.get(byte + 1).copied().unwrap_or(0);
        *code = (u16::from_le_bytes([packed[byte], next]) >> shift & ((1 << bits) - 1)) as u8;
    }
}
