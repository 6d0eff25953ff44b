//! The index of the words in one segment. That of a file lies in a file beside it.

use super::bm25::{Bm25, DeathCounts};
use super::words::{for_each_token, Token};
use super::Analyzer;
use crate::filter::{Key, Kind, PathTree};
use crate::postings::{merge_postings, Postings, PostingsBuilder, POSTING_SECTIONS};
use crate::segment::{Destination, SectionWriter, Sections, Segment, Segments};
use crate::{Error, Progress, Result};
use itertools::Itertools;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The postings come first, and then how many words each row has (u32).
const LENGTHS: usize = POSTING_SECTIONS;
const SECTIONS: usize = LENGTHS + 1;

/// About what it takes to index one byte of metadata, in nanoseconds.
const BYTE_COST: usize = 25;
/// A file is indexed this much metadata at a time, which takes about five times as much memory.
const STRETCH_BYTES: usize = 8 << 20;

pub struct TextIndex {
    sections: Sections,
    /// Of the analyzer that made it.
    fingerprint: u64,
    pub(super) deaths: DeathCounts,
}

impl TextIndex {
    fn new(sections: Sections, analyzer: &Analyzer) -> Self {
        Self {
            sections,
            fingerprint: analyzer.fingerprint,
            deaths: DeathCounts::default(),
        }
    }

    pub fn sections(&self) -> &Sections {
        &self.sections
    }

    pub(super) fn postings(&self) -> Result<Postings<'_>> {
        Postings::new(&self.sections, 0)
    }

    pub(super) fn lengths(&self) -> Result<&[u32]> {
        self.sections.whole(LENGTHS)
    }
}

/// Where a segment keeps its index.
#[derive(Default)]
pub struct KeptTextIndex {
    index: Mutex<Option<Arc<TextIndex>>>,
    /// Held while it is built, so that searches which come together build it once.
    building: Mutex<()>,
}

impl KeptTextIndex {
    fn place(&self) -> MutexGuard<'_, Option<Arc<TextIndex>>> {
        self.index.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Nothing unless it has been built or mapped.
    pub fn get(&self) -> Option<Arc<TextIndex>> {
        self.place().clone()
    }

    fn made_by(&self, analyzer: &Analyzer) -> Option<Arc<TextIndex>> {
        self.get()
            .filter(|index| index.fingerprint == analyzer.fingerprint)
    }

    fn keep(&self, index: TextIndex) -> Arc<TextIndex> {
        self.place().insert(Arc::new(index)).clone()
    }
}

fn purpose_of(analyzer: &Analyzer) -> String {
    format!("text {:016x}", analyzer.fingerprint)
}

/// Writes an index to a file if there is one to write it to and room for it, and else to memory.
fn write_index(
    file: Option<Destination>,
    analyzer: &Analyzer,
    progress: &Progress,
    write: impl Fn(&mut SectionWriter) -> Result<()>,
) -> Result<TextIndex> {
    let finish = |mut out: SectionWriter| {
        write(&mut out)?;
        Ok(TextIndex::new(out.finish()?, analyzer))
    };
    if let Some(file) = file {
        match SectionWriter::to_file(&file, &purpose_of(analyzer), progress).and_then(finish) {
            Err(Error::Io(_)) => {}
            written => return written,
        }
    }
    finish(SectionWriter::in_memory(0, progress))
}

fn write_merged(parts: &[Arc<TextIndex>], out: &mut SectionWriter) -> Result<()> {
    let postings: Vec<_> = parts.iter().map(|part| part.postings()).try_collect()?;
    merge_postings(&postings, 0, out)?;
    for part in parts {
        out.write(part.lengths()?)?;
    }
    out.end(LENGTHS)
}

/// Turns the text of rows into postings.
struct Indexer<'a> {
    analyzer: &'a Analyzer,
    postings: PostingsBuilder,
    /// The list of each word so far, so that it is stemmed once. A stop word has none.
    lists: foldhash::HashMap<Box<str>, Option<u32>>,
    /// The list of each token of the current row, and how many of those are words.
    row: Vec<u32>,
    row_length: u32,
}

impl Indexer<'_> {
    fn add_token(&mut self, token: Token) {
        let (Token::Word(word) | Token::Character(word)) = token;
        let list = self.lists.get(word).copied().unwrap_or_else(|| {
            let list = self.analyzer.key(word).map(|key| self.postings.list(key));
            self.lists.insert(word.into(), list);
            list
        });
        if let Some(list) = list {
            self.row.push(list);
            self.row_length += u32::from(matches!(token, Token::Word(_)));
        }
    }

    /// Gives the row's length.
    fn end_row(&mut self, slot: u32) -> u32 {
        let length = std::mem::take(&mut self.row_length);
        self.row.sort_unstable();
        for same in self.row.chunk_by(|a, b| a == b) {
            let value = Bm25::value(same.len() as u32, length);
            self.postings.push(same[0], slot, value);
        }
        self.row.clear();
        length
    }
}

impl Segment {
    /// It is not synced, since one that turns out to be damaged is made again.
    fn text_file(&self, ending: &str) -> Option<Destination> {
        let mut path = self.sections().path()?.as_os_str().to_owned();
        path.push(ending);
        Some(Destination {
            path: path.into(),
            syncs: false,
        })
    }

    fn write_text(
        &self,
        slots: Range<u32>,
        analyzer: &Analyzer,
        progress: &Progress,
        out: &mut SectionWriter,
    ) -> Result<()> {
        let fields = Vec::from_iter(analyzer.fields.iter().map(String::as_str));
        let paths = PathTree::new(&fields);
        let mut indexer = Indexer {
            analyzer,
            postings: PostingsBuilder::default(),
            lists: Default::default(),
            row: Vec::new(),
            row_length: 0,
        };
        let mut normalized = String::new();
        let mut lengths = Vec::with_capacity(slots.len());
        for slot in slots {
            progress.check()?;
            let mut add_value = |_, value: Key| {
                match (value.kind, value.as_number()) {
                    (Kind::Text, _) => {
                        analyzer.normalize(&String::from_utf8_lossy(&value.text), &mut normalized)
                    }
                    (_, Some(number)) => normalized = number.to_string(),
                    _ => return,
                }
                for_each_token(&normalized, |token| indexer.add_token(token));
            };
            let packed = self.metadata(slot)?;
            let is_sound = packed.is_empty() || paths.follow(packed, &mut add_value).is_some();
            self.sections().ensure(is_sound)?;
            lengths.push(indexer.end_row(slot));
        }
        indexer.postings.write::<Bm25>(0, out)?;
        out.section(LENGTHS, &lengths)
    }

    /// Its slots, cut so that each part has about `STRETCH_BYTES` of metadata.
    fn stretches(&self) -> Result<Vec<Range<u32>>> {
        let mut stretches = Vec::new();
        let mut first = self.slots.start;
        let mut bytes = 0;
        for slot in self.slots.clone() {
            bytes += self.metadata_bytes(slot, 0)?;
            if bytes >= STRETCH_BYTES || slot + 1 == self.slots.end {
                stretches.push(first..slot + 1);
                first = slot + 1;
                bytes = 0;
            }
        }
        Ok(stretches)
    }

    fn build_text(&self, analyzer: &Analyzer, progress: &Progress) -> Result<TextIndex> {
        let build = |slots: &Range<u32>, ending: &str| {
            write_index(self.text_file(ending), analyzer, progress, |out| {
                self.write_text(slots.clone(), analyzer, progress, out)
            })
        };
        let stretches = self.stretches()?;
        if let [whole] = &stretches[..] {
            return build(whole, ".text");
        }
        let mut parts = Vec::new();
        for slots in &stretches {
            let part = build(slots, &format!(".{}.part", slots.start))?;
            // Its mapping outlasts its name. Where it cannot go now, the next opening sweeps it up.
            if let Some(path) = part.sections.path() {
                let _ = std::fs::remove_file(path);
            }
            parts.push(Arc::new(part));
        }
        write_index(self.text_file(".text"), analyzer, progress, |out| {
            write_merged(&parts, out)
        })
    }

    fn open_text(&self, analyzer: &Analyzer) -> Option<TextIndex> {
        let file = self.text_file(".text")?;
        let sections = Sections::open(&file.path, &purpose_of(analyzer), SECTIONS).ok()?;
        let fits = sections.count::<u32>(LENGTHS) == self.rows();
        fits.then(|| TextIndex::new(sections, analyzer))
    }

    /// Maps or builds it, unless that has been done.
    fn text_index(&self, analyzer: &Analyzer, progress: &Progress) -> Result<Arc<TextIndex>> {
        if let Some(known) = self.text.made_by(analyzer) {
            return Ok(known);
        }
        progress.afford(match self.sections().path() {
            Some(_) => usize::MAX,
            None => BYTE_COST * self.all_metadata_bytes(),
        })?;
        let _building = self.text.building.lock();
        if let Some(known) = self.text.made_by(analyzer) {
            return Ok(known);
        }
        let index = match self.open_text(analyzer) {
            Some(stored) => stored,
            None => self.build_text(analyzer, progress)?,
        };
        Ok(self.text.keep(index))
    }

    /// Gives a merged segment the index of its parts' words. One in memory waits for the first
    /// search, unless a part has been searched.
    pub fn inherit_text(
        &self,
        parts: &[Arc<Self>],
        analyzer: &Analyzer,
        progress: &Progress,
    ) -> Result<()> {
        let is_file = |segment: &Self| segment.sections().path().is_some();
        let has_index = |part: &Arc<Self>| is_file(part) || part.text.made_by(analyzer).is_some();
        if !parts.iter().any(has_index) {
            if is_file(self) {
                self.text_index(analyzer, progress)?;
            }
            return Ok(());
        }
        let merged = with_indexes_of(parts, analyzer, progress, |indexes| {
            write_index(self.text_file(".text"), analyzer, progress, |out| {
                write_merged(indexes, out)
            })
        })?;
        self.text.keep(merged);
        Ok(())
    }

    /// Frees its index, and deletes its file.
    pub fn forget_text(&self) {
        self.text.place().take();
        if let Some(file) = self.text_file(".text") {
            let _ = std::fs::remove_file(file.path);
        }
    }
}

fn with_indexes_of<T>(
    segments: &[Arc<Segment>],
    analyzer: &Analyzer,
    progress: &Progress,
    mut work: impl FnMut(&[Arc<TextIndex>]) -> Result<T>,
) -> Result<T> {
    let mut rebuilt = Vec::new();
    loop {
        let indexes = segments
            .iter()
            .map(|own| own.text_index(analyzer, progress));
        let indexes: Vec<_> = indexes.try_collect()?;
        let outcome = work(&indexes);
        let Err(error @ Error::Damaged(_)) = &outcome else {
            return outcome;
        };
        let is_damaged = |index: &Arc<TextIndex>| index.sections.damaged() == *error;
        let damaged = indexes.iter().position(is_damaged);
        let Some(position) = damaged.filter(|position| !rebuilt.contains(position)) else {
            return outcome;
        };
        rebuilt.push(position);
        drop(indexes);
        segments[position].forget_text();
    }
}

/// Runs work on the index of each segment. If one is damaged, it is built again and so is the work run.
pub fn with_text_indexes<T>(
    segments: &Segments,
    analyzer: &Analyzer,
    progress: &Progress,
    work: impl FnMut(&[Arc<TextIndex>]) -> Result<T>,
) -> Result<T> {
    with_indexes_of(segments.all(), analyzer, progress, work)
}
