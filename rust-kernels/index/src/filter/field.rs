//! The index of one metadata field in one segment.
//!
//! Its values are sorted, and a value's position is its **rank**. A condition is then a range of
//! ranks. The **column** gives a row's rank, to test the row. The **postings** list the rows in the
//! order of their ranks, and where each rank's rows start is also an exact histogram.

use super::key::{Key, Kind, KINDS};
use crate::segment::{SectionWriter, Sections};
use crate::Result;
use std::ops::Range;
use std::path::Path;

/// The first rank of each kind, and the number of ranks (u64).
const KIND_STARTS: usize = 0;
/// The `word` of each value (u64).
const WORDS: usize = 1;
const TEXT_ENDS: usize = 2;
const TEXTS: usize = 3;
/// Where the postings of each rank start, and where the last end (u32).
const STARTS: usize = 4;
const POSTINGS: usize = 5;
/// For each row (u32): its rank, `ABSENT`, or `SEVERAL` plus a position in `RANK_LISTS`.
const COLUMN: usize = 6;
/// For each row with several values: their number, and their ranks (u32).
const RANK_LISTS: usize = 7;
const SECTIONS: usize = 8;

/// A search for a value first looks among every so many, which stay in the processor's cache.
const FENCE_STEP: usize = 32;

const SEVERAL: u32 = 1 << 31;
const ABSENT: u32 = SEVERAL - 1;

/// A value, and a row that has it.
pub type Entry<'a> = (Key<'a>, u32);

pub struct FieldIndex {
    /// All of it has passed its checksums.
    sections: Sections,
    kind_starts: [usize; KINDS + 1],
    /// Every `FENCE_STEP`-th word.
    fences: Vec<u64>,
}

fn write_values(by_rank: &[&[Entry]], out: &mut SectionWriter) -> Result<()> {
    let keys = by_rank.iter().map(|same| &same[0].0);
    let start_of = |kind| by_rank.partition_point(|same| (same[0].0.kind as usize) < kind) as u64;
    out.section(KIND_STARTS, &Vec::from_iter((0..=KINDS).map(start_of)))?;
    out.section(WORDS, &Vec::from_iter(keys.clone().map(|key| key.word)))?;
    let texts = keys.filter(|key| key.kind == Kind::Text);
    let ends = texts.clone().scan(0, |end, key| {
        *end += key.text.len() as u64;
        Some(*end)
    });
    out.section(TEXT_ENDS, &Vec::from_iter(ends))?;
    for key in texts {
        out.write(&key.text)?;
    }
    out.end(TEXTS)
}

fn write_column(by_rank: &[&[Entry]], rows: usize, out: &mut SectionWriter) -> Result<()> {
    let mut counts = vec![0u32; rows];
    for &(_, row) in by_rank.iter().copied().flatten() {
        counts[row as usize] += 1;
    }
    let mut rank_lists = Vec::new();
    let place_of = |&count: &u32| {
        if count <= 1 {
            return ABSENT;
        }
        let place = rank_lists.len();
        rank_lists.resize(place + 1 + count as usize, 0);
        SEVERAL | place as u32
    };
    let mut column: Vec<u32> = counts.iter().map(place_of).collect();
    for (same, rank) in by_rank.iter().zip(0..) {
        for &(_, row) in *same {
            let cell = &mut column[row as usize];
            if *cell == ABSENT {
                *cell = rank;
            } else {
                let list = &mut rank_lists[(*cell - SEVERAL) as usize..];
                list[0] += 1;
                list[list[0] as usize] = rank;
            }
        }
    }
    out.section(COLUMN, &column)?;
    out.section(RANK_LISTS, &rank_lists)
}

impl FieldIndex {
    /// The entries must all differ, and be sorted by their values.
    pub fn build(entries: &[Entry], rows: usize, mut out: SectionWriter) -> Result<Self> {
        let by_rank: Vec<&[Entry]> = entries.chunk_by(|a, b| a.0 == b.0).collect();
        write_values(&by_rank, &mut out)?;
        let ends = by_rank.iter().scan(0, |end, same| {
            *end += same.len() as u32;
            Some(*end)
        });
        out.section(STARTS, &Vec::from_iter([0].into_iter().chain(ends)))?;
        out.section(
            POSTINGS,
            &Vec::from_iter(entries.iter().map(|entry| entry.1)),
        )?;
        write_column(&by_rank, rows, &mut out)?;
        Self::from_sections(out.finish()?, rows)
    }

    /// Maps a file, and checks all of it.
    pub fn open(path: &Path, purpose: &str, rows: usize) -> Result<Self> {
        let index = Self::from_sections(Sections::open(path, purpose, SECTIONS)?, rows)?;
        let postings: &[u32] = index.sections.whole(POSTINGS)?;
        let last_row = postings.iter().copied().max().unwrap_or(0);
        index.sections.ensure((last_row as usize) < rows)?;
        Ok(index)
    }

    fn from_sections(sections: Sections, rows: usize) -> Result<Self> {
        sections.check_more(usize::MAX)?;
        let kind_starts = sections.facts(KIND_STARTS)?.map(|start| start as usize);
        let ranks = sections.checked::<u64>(WORDS).len();
        let is_sound = kind_starts.is_sorted()
            && kind_starts[KINDS] == ranks
            && sections.checked::<u32>(STARTS).len() == ranks + 1
            && sections.checked::<u32>(COLUMN).len() == rows;
        sections.ensure(is_sound)?;
        let words = sections.checked::<u64>(WORDS).iter();
        Ok(Self {
            fences: words.step_by(FENCE_STEP).copied().collect(),
            sections,
            kind_starts,
        })
    }

    pub fn sections(&self) -> &Sections {
        &self.sections
    }

    #[inline(always)]
    fn numbers<T: bytemuck::Pod>(&self, section: usize) -> &[T] {
        self.sections.checked(section)
    }

    pub fn all_ranks(&self) -> Range<u32> {
        0..self.kind_starts[KINDS] as u32
    }

    pub fn ranks_of_kind(&self, kind: Kind) -> Range<u32> {
        self.kind_starts[kind as usize] as u32..self.kind_starts[kind as usize + 1] as u32
    }

    /// The value that has a rank.
    pub fn key(&self, rank: u32) -> Key<'_> {
        let rank = rank as usize;
        let kind = self.kind_starts[1..].partition_point(|&start| start <= rank);
        match Kind::ALL[kind] {
            Kind::Text => Key::text(self.text(rank)),
            kind => Key::new(kind, self.numbers(WORDS)[rank]),
        }
    }

    /// Nothing unless the row has just one value.
    pub fn only_rank(&self, row: u32) -> Option<u32> {
        let cell = self.numbers::<u32>(COLUMN)[row as usize];
        self.all_ranks().contains(&cell).then_some(cell)
    }

    pub fn text_bytes(&self) -> usize {
        self.sections.count::<u8>(TEXTS)
    }

    pub fn text(&self, rank: usize) -> &[u8] {
        let position = rank - self.kind_starts[Kind::Text as usize];
        let extent = self.sections.extent(TEXT_ENDS, position).unwrap_or(0..0);
        self.numbers(TEXTS).get(extent).unwrap_or_default()
    }

    /// The rank that a value has or would have, and whether it has it.
    pub fn find(&self, key: &Key) -> (u32, bool) {
        let words: &[u64] = self.numbers(WORDS);
        let mut low = self.kind_starts[key.kind as usize];
        let mut high = self.kind_starts[key.kind as usize + 1];
        // Times and the like follow the order of writing, and so miss most segments altogether.
        if low == high || key.word < words[low] {
            return (low as u32, false);
        }
        if key.word > words[high - 1] {
            return (high as u32, false);
        }
        if key.kind != Kind::Text {
            let fences = low.div_ceil(FENCE_STEP)..high.div_ceil(FENCE_STEP);
            let next = fences.start + self.fences[fences].partition_point(|&word| word < key.word);
            low = low.max(next.saturating_sub(1) * FENCE_STEP);
            high = high.min(next * FENCE_STEP);
            nearlist_simd::prefetch(&words[low..high]);
            let rank = low + words[low..high].partition_point(|&word| word < key.word);
            return (rank as u32, words.get(rank) == Some(&key.word));
        }
        while low < high {
            let middle = (low + high) / 2;
            let by_start = words[middle].cmp(&key.word);
            match by_start.then_with(|| self.text(middle).cmp(&key.text)) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return (middle as u32, true),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        (low as u32, false)
    }

    /// Whether some row has several values.
    pub fn has_arrays(&self) -> bool {
        self.sections.count::<u32>(RANK_LISTS) > 0
    }

    /// The rows that have these ranks. A row comes once for each.
    #[inline]
    pub fn postings(&self, ranks: Range<u32>) -> &[u32] {
        let starts: &[u32] = self.numbers(STARTS);
        let own = starts[ranks.start as usize] as usize..starts[ranks.end as usize] as usize;
        self.numbers(POSTINGS).get(own).unwrap_or_default()
    }

    /// A bit for each row whose rank is in a range. No row may have several values.
    pub fn mark(&self, ranks: &Range<u32>) -> Vec<u64> {
        let word_of = |cells: &[u32]| {
            let mut flags = [0u8; 64];
            for (flag, &cell) in flags.iter_mut().zip(cells) {
                *flag = u8::from(cell.wrapping_sub(ranks.start) < ranks.end - ranks.start);
            }
            // The product gathers the low bits of eight bytes in its highest.
            let gather = |eight: &[u8; 8]| {
                u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56
            };
            let bytes = flags.as_chunks::<8>().0.iter().rev().map(gather);
            bytes.fold(0, |word, byte| word << 8 | byte)
        };
        self.numbers::<u32>(COLUMN)
            .chunks(64)
            .map(word_of)
            .collect()
    }

    #[inline(always)]
    pub fn prefetch_rank(&self, row: u32) {
        let column = self.numbers::<u32>(COLUMN).as_ptr();
        nearlist_simd::prefetch_line(column.wrapping_add(row as usize).cast());
    }

    /// Whether one of a row's ranks is wanted. `is_wanted` must refuse any beyond the last.
    #[inline(always)]
    pub fn has_rank(&self, row: u32, is_wanted: impl Fn(u32) -> bool) -> bool {
        let cell = self.numbers::<u32>(COLUMN)[row as usize];
        if cell < SEVERAL {
            return is_wanted(cell);
        }
        let list = self
            .numbers::<u32>(RANK_LISTS)
            .get((cell - SEVERAL) as usize..);
        let (&count, ranks) = list.and_then(<[u32]>::split_first).unwrap_or((&0, &[]));
        ranks
            .iter()
            .take(count as usize)
            .any(|&rank| is_wanted(rank))
    }
}
