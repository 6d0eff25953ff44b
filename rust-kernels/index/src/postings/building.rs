//! Writes the postings of new rows, and joins those of neighbouring segments.

use super::{widest, Postings, Scoring, ENDS, EXTREMES, KEYS, NO_EXTREMES, SLOTS, VALUES};
use crate::segment::SectionWriter;
use crate::Result;
use itertools::Itertools;

struct Posting {
    list: u32,
    slot: u32,
    value: u32,
}

/// Takes postings in the order of their slots.
#[derive(Default)]
pub struct PostingsBuilder {
    numbers: foldhash::HashMap<u64, u32>,
    /// Of each list, by its number.
    lengths: Vec<usize>,
    postings: Vec<Posting>,
}

impl PostingsBuilder {
    /// The number of a key's list.
    pub fn list(&mut self, key: u64) -> u32 {
        *self.numbers.entry(key).or_insert_with(|| {
            self.lengths.push(0);
            self.lengths.len() as u32 - 1
        })
    }

    #[inline]
    pub fn push(&mut self, list: u32, slot: u32, value: u32) {
        self.lengths[list as usize] += 1;
        self.postings.push(Posting { list, slot, value });
    }

    pub fn write<S: Scoring>(self, first_section: usize, out: &mut SectionWriter) -> Result<()> {
        let mut by_key = Vec::from_iter(self.numbers);
        by_key.sort_unstable();
        // Where the next posting of each list goes.
        let mut places = vec![0; by_key.len()];
        let mut ends = Vec::with_capacity(by_key.len());
        let mut total = 0;
        for &(_, list) in &by_key {
            places[list as usize] = total;
            total += self.lengths[list as usize];
            ends.push(total as u64);
        }
        let mut slots = vec![0; total];
        let mut values = vec![0; total];
        for Posting { list, slot, value } in self.postings {
            let place = &mut places[list as usize];
            slots[*place] = slot;
            values[*place] = value;
            *place += 1;
        }
        let extremes = by_key.iter().map(|&(_, list)| {
            let end = places[list as usize];
            let own = &values[end - self.lengths[list as usize]..end];
            let each = own.iter().map(|&value| S::extremes(value));
            each.fold(NO_EXTREMES, widest)
        });
        let keys = Vec::from_iter(by_key.iter().map(|&(key, _)| key));
        out.section(first_section + KEYS, &keys)?;
        out.section(first_section + ENDS, &ends)?;
        out.section(first_section + EXTREMES, &Vec::from_iter(extremes))?;
        out.section(first_section + SLOTS, &slots)?;
        out.section(first_section + VALUES, &values)
    }
}

/// Each key of each part, with the part's number and the key's position there. They are in the
/// order of the keys, and then in that of the parts.
fn in_order<'a>(parts: &'a [Postings]) -> impl Iterator<Item = (u64, usize, usize)> + 'a {
    let each = parts.iter().enumerate().map(|(part, postings)| {
        let keys = postings.keys.iter().enumerate();
        keys.map(move |(position, &key)| (key, part, position))
    });
    each.kmerge()
}

/// `parts` are in the order of their slots. It holds 24 bytes for each key, and no postings.
pub fn merge_postings(
    parts: &[Postings],
    first_section: usize,
    out: &mut SectionWriter,
) -> Result<()> {
    let mut keys = Vec::new();
    let mut ends = Vec::new();
    let mut extremes = Vec::new();
    let mut total = 0;
    for (key, part, position) in in_order(parts) {
        if keys.last() != Some(&key) {
            keys.push(key);
            ends.push(0);
            extremes.push(NO_EXTREMES);
        }
        let list = parts[part].list_at(position)?;
        let last = keys.len() - 1;
        total += list.slots.len() as u64;
        ends[last] = total;
        extremes[last] = widest(extremes[last], list.extremes);
    }
    out.section(first_section + KEYS, &keys)?;
    out.section(first_section + ENDS, &ends)?;
    out.section(first_section + EXTREMES, &extremes)?;
    for section in [SLOTS, VALUES] {
        for (_, part, position) in in_order(parts) {
            let list = parts[part].list_at(position)?;
            out.write(match section {
                SLOTS => list.slots,
                _ => list.values,
            })?;
        }
        out.end(first_section + section)?;
    }
    Ok(())
}
