//! The id of each row of a segment, and the last row of each id, in about ten bytes a row.

use super::layout::{ID_BUCKETS, ID_FACTS, ID_KEYS, ID_TEXTS};
use super::{SectionWriter, Sections};
use crate::page::read_u16;
use crate::{Error, Result};
use std::ops::RangeInclusive;
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Integers sort before texts.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub enum Id<'a> {
    Integer(i64),
    /// UTF-8.
    Text(&'a [u8]),
}

/// In place of a text's length, this says that an integer follows, as a float64.
const INTEGER_MARK: u16 = u16::MAX;

impl<'a> Id<'a> {
    /// Decodes ids laid end to end, each a u16 length and that many bytes.
    pub fn read_all(mut bytes: &'a [u8]) -> Result<Vec<Self>> {
        let mut ids = Vec::new();
        while !bytes.is_empty() {
            Error::unless(bytes.len() >= 2, "an id has no length")?;
            let mark = read_u16(bytes, 0);
            let end = 2 + if mark == INTEGER_MARK {
                8
            } else {
                usize::from(mark)
            };
            Error::unless(end <= bytes.len(), "an id is cut short")?;
            let body = &bytes[2..end];
            ids.push(if mark == INTEGER_MARK {
                let number: f64 = bytemuck::pod_read_unaligned(body);
                Error::unless(number.abs() < (1u64 << 53) as f64, "an id is out of range")?;
                Self::Integer(number as i64)
            } else {
                Self::Text(body)
            });
            bytes = &bytes[end..];
        }
        Ok(ids)
    }

    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Integer(number) => {
                out.extend(INTEGER_MARK.to_le_bytes());
                out.extend((number as f64).to_le_bytes());
            }
            Self::Text(text) => {
                out.extend((text.len() as u16).to_le_bytes());
                out.extend_from_slice(text);
            }
        }
    }

    #[inline]
    fn hash(self, seed: u64) -> u64 {
        match self {
            Self::Integer(number) => xxh3_64_with_seed(&number.to_le_bytes(), seed),
            Self::Text(text) => xxh3_64_with_seed(text, seed),
        }
    }
}

/// A key at or above this is the offset of a text; any other is an integer id.
const TEXT_KEYS: i64 = 1 << 62;
/// Few ids are longer.
const USUAL_TEXT_BYTES: usize = 128;
const VACANT: u32 = u32::MAX;
/// How many ids before its turn an id's bucket is prefetched.
const AHEAD: usize = 8;

/// A hash table with open addressing. A bucket's low bits hold a row, and the rest hold part of its
/// id's hash, which settles nearly every collision without reading the other id.
#[derive(Clone, Copy)]
struct Buckets {
    count: usize,
    row_mask: u32,
    /// Drawn for each segment, so that nobody can choose ids that collide.
    seed: u64,
}

impl Buckets {
    fn new(rows: usize, seed: u64) -> Self {
        Self {
            count: rows * 3 / 2 + 1,
            row_mask: ((rows as u64 + 1).next_power_of_two() - 1) as u32,
            seed,
        }
    }

    /// The first bucket to try for an id, and the id's tag.
    #[inline]
    fn home(&self, id: Id) -> (usize, u32) {
        let hash = id.hash(self.seed);
        let at = (u128::from(hash) * self.count as u128) >> 64;
        (at as usize, hash as u32 & !self.row_mask)
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.count {
            0
        } else {
            at + 1
        }
    }
}

/// Writes the sections of ids. Gives the rows whose id comes again later.
pub(super) fn write_ids(ids: &[Id], out: &mut SectionWriter) -> Result<Vec<u32>> {
    let shape = Buckets::new(ids.len(), fastrand::u64(..));
    let mut buckets = vec![VACANT; shape.count];
    let mut repeated = Vec::new();
    for (row, &id) in ids.iter().enumerate() {
        if let Some(&later) = ids.get(row + AHEAD) {
            nearlist_simd::prefetch(&buckets[shape.home(later).0..][..1]);
        }
        let (mut at, tag) = shape.home(id);
        while buckets[at] != VACANT {
            let other = buckets[at] & shape.row_mask;
            if buckets[at] & !shape.row_mask == tag && ids[other as usize] == id {
                repeated.push(other);
                break;
            }
            at = shape.after(at);
        }
        buckets[at] = tag | row as u32;
    }

    let mut texts = Vec::new();
    let mut integers = [i64::MAX, i64::MIN];
    let key_of = |&id: &Id| match id {
        Id::Integer(number) => {
            integers = [integers[0].min(number), integers[1].max(number)];
            number
        }
        Id::Text(_) => {
            let key = TEXT_KEYS + texts.len() as i64;
            id.write(&mut texts);
            key
        }
    };
    let keys: Vec<i64> = ids.iter().map(key_of).collect();
    let narrow: Option<Vec<u32>> = keys.iter().map(|&key| key.try_into().ok()).collect();
    out.section(
        ID_FACTS,
        &[shape.seed, integers[0] as u64, integers[1] as u64],
    )?;
    match narrow {
        Some(narrow) => out.section(ID_KEYS, &narrow)?,
        None => out.section(ID_KEYS, &keys)?,
    }
    out.section(ID_TEXTS, &texts)?;
    out.section(ID_BUCKETS, &buckets)?;
    Ok(repeated)
}

/// Reads what `write_ids` wrote.
pub(super) struct IdReader {
    buckets: Buckets,
    key_bytes: usize,
    /// Ids often count up, and most segments then need not be looked into.
    integers: RangeInclusive<i64>,
}

impl IdReader {
    pub fn new(sections: &Sections, rows: usize) -> Result<Self> {
        let [seed, lowest, highest] = sections.facts(ID_FACTS)?;
        let buckets = Buckets::new(rows, seed);
        let key_bytes = sections.count::<u8>(ID_KEYS) / rows;
        sections.ensure([4, 8].contains(&key_bytes))?;
        sections.ensure(sections.count::<u32>(ID_BUCKETS) == buckets.count)?;
        Ok(Self {
            buckets,
            key_bytes,
            integers: lowest as i64..=highest as i64,
        })
    }

    #[inline]
    pub fn prefetch(&self, sections: &Sections, row: usize) {
        sections.prefetch(ID_KEYS, row * self.key_bytes..row * self.key_bytes + 1);
    }

    pub fn fetch_key(&self, sections: &Sections, row: usize) {
        sections.fetch(ID_KEYS, row * self.key_bytes..(row + 1) * self.key_bytes);
    }

    pub fn fetch_text(&self, sections: &Sections, row: usize) {
        if let Ok(key @ TEXT_KEYS..) = self.key(sections, row) {
            let start = (key - TEXT_KEYS) as usize;
            let end = sections.count::<u8>(ID_TEXTS).min(start + USUAL_TEXT_BYTES);
            sections.fetch(ID_TEXTS, start..end);
        }
    }

    pub fn fetch_row(&self, sections: &Sections, id: Id) {
        if self.may_have(id) {
            let start = size_of::<u32>() * self.buckets.home(id).0;
            sections.fetch(ID_BUCKETS, start..start + 1);
        }
    }

    #[inline(always)]
    fn key(&self, sections: &Sections, row: usize) -> Result<i64> {
        match self.key_bytes {
            4 => sections.value::<u32>(ID_KEYS, row).map(i64::from),
            _ => sections.value(ID_KEYS, row),
        }
    }

    #[inline]
    pub fn id<'a>(&self, sections: &'a Sections, row: usize) -> Result<Id<'a>> {
        let key = self.key(sections, row)?;
        if key < TEXT_KEYS {
            return Ok(Id::Integer(key));
        }
        let start = (key - TEXT_KEYS) as usize + 2;
        let length = read_u16(sections.slice(ID_TEXTS, start - 2..start)?, 0);
        let text = sections.slice(ID_TEXTS, start..start + usize::from(length))?;
        Ok(Id::Text(text))
    }

    #[inline]
    fn may_have(&self, id: Id) -> bool {
        !matches!(id, Id::Integer(number) if !self.integers.contains(&number))
    }

    #[inline]
    pub fn prefetch_row(&self, sections: &Sections, id: Id) {
        if self.may_have(id) {
            let start = size_of::<u32>() * self.buckets.home(id).0;
            sections.prefetch(ID_BUCKETS, start..start + 1);
        }
    }

    /// The last row that has an id.
    #[inline]
    pub fn row(&self, sections: &Sections, id: Id) -> Result<Option<u32>> {
        if !self.may_have(id) {
            return Ok(None);
        }
        let (mut at, tag) = self.buckets.home(id);
        for _ in 0..self.buckets.count {
            let bucket: u32 = sections.value(ID_BUCKETS, at)?;
            if bucket == VACANT {
                return Ok(None);
            }
            let row = bucket & self.buckets.row_mask;
            if bucket & !self.buckets.row_mask == tag && self.id(sections, row as usize)? == id {
                return Ok(Some(row));
            }
            at = self.buckets.after(at);
        }
        Err(sections.damaged())
    }
}
