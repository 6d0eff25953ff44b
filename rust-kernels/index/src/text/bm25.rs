//! BM25, with Lucene's inverse document frequency. Its statistics are those of the live rows, so a
//! score does not depend on when dead rows are reclaimed.

use super::index::{with_text_indexes, TextIndex};
use super::words::{for_each_token, Token};
use super::Analyzer;
use crate::filter::Filter;
use crate::postings::{afford_terms, Accumulator, Extremes, List, Ranking, Scoring, Term};
use crate::search::Hits;
use crate::table::{Bitmap, Table};
use crate::{Progress, Result};
use itertools::Itertools;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// How soon more occurrences of a word stop counting.
const K1: f64 = 1.2;
/// How much a row's length counts against it.
const B: f64 = 0.75;

/// A posting's value has the word's count in its low bits, and the row's length in the others.
const COUNT_BITS: u32 = 14;
const MOST_COUNT: u32 = (1 << COUNT_BITS) - 1;
const MOST_LENGTH: u32 = u32::MAX >> COUNT_BITS;

/// The live rows of a shorter list are counted by every search.
const REMEMBERED_LIST: usize = 512;
/// About what it takes to split and stem one byte of a query, in nanoseconds.
const QUERY_BYTE_COST: usize = 100;

pub(super) struct Bm25 {
    /// A count is divided by itself, this, and `per_word` times the row's length.
    constant: f32,
    per_word: f32,
}

fn count_and_length(value: u32) -> (f32, f32) {
    let count = (value & MOST_COUNT) as i32;
    let length = (value >> COUNT_BITS) as i32;
    (count as f32, length as f32)
}

impl Bm25 {
    pub(super) fn value(count: u32, length: u32) -> u32 {
        length.min(MOST_LENGTH) << COUNT_BITS | count.min(MOST_COUNT)
    }
}

impl Scoring for Bm25 {
    /// The count, and its share of the length.
    fn extremes(value: u32) -> Extremes {
        let (count, length) = count_and_length(value);
        [count, count / length]
    }

    #[inline(always)]
    fn score(&self, value: u32) -> f32 {
        let (count, length) = count_and_length(value);
        count / (count + self.constant + self.per_word * length)
    }

    fn bound(&self, weight: f32, [count, share]: Extremes) -> f32 {
        weight / (1.0 + self.constant / count + self.per_word / share)
    }
}

/// What has been counted among a segment's live rows. Rows only die, so a count holds for as long as
/// the number of live rows does.
#[derive(Default)]
struct Counted {
    live_rows: usize,
    words: Option<u64>,
    rows_by_key: foldhash::HashMap<u64, usize>,
}

#[derive(Default)]
pub(super) struct DeathCounts(Mutex<Counted>);

/// The live rows of one segment.
struct LiveRows<'a> {
    index: &'a TextIndex,
    slots: Range<u32>,
    live: &'a Bitmap,
    count: usize,
}

impl LiveRows<'_> {
    fn counted(&self) -> MutexGuard<'_, Counted> {
        let known = self.index.deaths.0.lock();
        let mut known = known.unwrap_or_else(PoisonError::into_inner);
        if known.live_rows != self.count {
            *known = Counted {
                live_rows: self.count,
                ..Counted::default()
            };
        }
        known
    }

    fn words(&self, progress: &Progress) -> Result<u64> {
        if let Some(words) = self.counted().words {
            return Ok(words);
        }
        progress.afford(self.slots.len())?;
        let rows = self.slots.clone().zip(self.index.lengths()?);
        let lengths = rows.map(|(slot, &length)| length * u32::from(self.live.contains(slot)));
        let words = lengths.map(u64::from).sum();
        self.counted().words = Some(words);
        Ok(words)
    }

    /// How many of them are in a key's list.
    fn having(&self, key: u64, list: &List, progress: &Progress) -> Result<usize> {
        let is_live = |slot: &&u32| self.live.contains(**slot);
        let count = || list.slots.iter().filter(is_live).count();
        if self.count == self.slots.len() {
            return Ok(list.slots.len());
        }
        if list.slots.len() < REMEMBERED_LIST {
            return Ok(count());
        }
        if let Some(&known) = self.counted().rows_by_key.get(&key) {
            return Ok(known);
        }
        progress.afford(2 * list.slots.len())?;
        let rows = count();
        self.counted().rows_by_key.insert(key, rows);
        Ok(rows)
    }
}

#[derive(Clone, Copy)]
pub struct TextQuery<'a> {
    pub text: &'a str,
    pub k: usize,
    pub filter: Option<&'a Filter>,
    pub progress: &'a Progress,
}

/// The keys of a query's words, ascending, each with how often it comes.
fn keys_of(text: &str, analyzer: &Analyzer) -> Vec<(usize, u64)> {
    let mut normalized = String::new();
    analyzer.normalize(text, &mut normalized);
    let mut keys = Vec::new();
    for_each_token(&normalized, |token| {
        if let Token::Word(word) = token {
            keys.extend(analyzer.key(word));
        }
    });
    keys.sort_unstable();
    keys.into_iter().dedup_with_count().collect()
}

/// The weighted lists of some keys, and the scoring for rows of the table's mean length.
fn weigh<'a>(
    table: &Table,
    indexes: &'a [Arc<TextIndex>],
    keys: &[(usize, u64)],
    progress: &Progress,
) -> Result<(Vec<Term<'a>>, Bm25)> {
    let live = &table.live;
    let has_deaths = live.count() < table.slots() as usize;
    let mut parts = Vec::with_capacity(indexes.len());
    let mut words = 0;
    for (segment, index) in table.segments.all().iter().zip(indexes) {
        let slots = segment.slots.clone();
        let rows = LiveRows {
            index,
            live,
            count: match has_deaths {
                true => live.count_within(slots.start as usize..slots.end as usize),
                false => slots.len(),
            },
            slots,
        };
        words += rows.words(progress)?;
        parts.push((rows, index.postings()?));
    }
    let rows = live.count() as f64;
    let mut terms = Vec::with_capacity(keys.len());
    for &(repeats, key) in keys {
        let mut lists = Vec::with_capacity(parts.len());
        let mut having = 0.0;
        for (own, postings) in &parts {
            let list = postings.list(key)?;
            having += own.having(key, &list, progress)? as f64;
            lists.push(list);
        }
        if having > 0.0 {
            let rarity = ((rows - having).max(0.0) + 0.5) / (having + 0.5);
            let weight = (repeats as f64 * (K1 + 1.0) * rarity.ln_1p()) as f32;
            terms.push(Term { weight, lists });
        }
    }
    let scoring = Bm25 {
        constant: (K1 * (1.0 - B)) as f32,
        per_word: (K1 * B * rows / words.max(1) as f64) as f32,
    };
    Ok((terms, scoring))
}

/// Sets `hits` to the best k of the rows that hold a word of the query, each with its score negated.
pub fn search(
    table: &Table,
    analyzer: &Analyzer,
    query: TextQuery,
    memory: &mut Option<Accumulator>,
    hits: &mut Hits,
) -> Result<()> {
    let TextQuery { progress, .. } = query;
    let segments = &table.segments;
    progress.afford(QUERY_BYTE_COST * query.text.len())?;
    let keys = keys_of(query.text, analyzer);
    afford_terms(progress, segments, keys.len())?;
    let selection = table.selection(query.filter, progress)?;
    hits.clear();
    with_text_indexes(segments, analyzer, progress, |indexes| {
        let (terms, scoring) = weigh(table, indexes, &keys, progress)?;
        let ranking = Ranking {
            backend: table.space.backend,
            scoring,
            k: query.k,
            least_score: f32::MIN_POSITIVE,
            admitted: selection.as_ref().map_or(&table.live, |own| &own.slots),
            progress,
        };
        hits.add(ranking.run(segments, terms, memory)?);
        Ok(())
    })
}
