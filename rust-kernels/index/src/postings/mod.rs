//! Inverted lists of keys: for each key, the slots that have it and a value for each. A key is a
//! coordinate of sparse vectors, or the hash of a word.

mod building;
mod search;

pub use building::{merge_postings, PostingsBuilder};
pub use search::{afford_terms, Accumulator, Ranking, Term};

use crate::segment::Sections;
use crate::Result;

/// The keys that some row has (u64), ascending.
const KEYS: usize = 0;
/// Where the postings of each key end (u64).
const ENDS: usize = 1;
/// The `Extremes` of each key.
const EXTREMES: usize = 2;
const SLOTS: usize = 3;
const VALUES: usize = 4;
/// Postings take this many neighbouring sections of a container.
pub const POSTING_SECTIONS: usize = 5;

/// The greatest of two measures among the values of a list, which bound its scores.
pub type Extremes = [f32; 2];

const NO_EXTREMES: Extremes = [0.0; 2];

fn widest(a: Extremes, b: Extremes) -> Extremes {
    [a[0].max(b[0]), a[1].max(b[1])]
}

/// What the values of postings mean.
pub trait Scoring {
    fn extremes(value: u32) -> Extremes;
    /// What a posting adds to its row's score, for a query's weight of 1.
    fn score(&self, value: u32) -> f32;
    /// The most that a list adds to any score. It is never negative.
    fn bound(&self, weight: f32, extremes: Extremes) -> f32;
}

/// The postings of one key in one segment. Its slots ascend.
#[derive(Clone, Copy, Default)]
pub struct List<'a> {
    pub slots: &'a [u32],
    pub values: &'a [u32],
    extremes: Extremes,
}

#[derive(Clone, Copy)]
pub struct Postings<'a> {
    sections: &'a Sections,
    first_section: usize,
    pub keys: &'a [u64],
}

impl<'a> Postings<'a> {
    pub fn new(sections: &'a Sections, first_section: usize) -> Result<Self> {
        Ok(Self {
            sections,
            first_section,
            keys: sections.whole(first_section + KEYS)?,
        })
    }

    /// How many there are, in all the lists.
    pub fn count(&self) -> usize {
        self.sections.count::<u32>(self.first_section + SLOTS)
    }

    /// The list of the key at a position.
    fn list_at(&self, position: usize) -> Result<List<'a>> {
        let sections = self.sections;
        let extent = sections.extent(self.first_section + ENDS, position)?;
        Ok(List {
            slots: sections.slice(self.first_section + SLOTS, extent.clone())?,
            values: sections.slice(self.first_section + VALUES, extent)?,
            extremes: sections.value(self.first_section + EXTREMES, position)?,
        })
    }

    /// It is empty if no row has the key.
    pub fn list(&self, key: u64) -> Result<List<'a>> {
        match self.keys.binary_search(&key) {
            Ok(position) => self.list_at(position),
            Err(_) => Ok(List::default()),
        }
    }
}
