//! The container that every kind of segment file is: numbered sections of bytes that never change.
//! The same container holds a segment of the tail in memory.
//!
//! | Part      | Holds                                                                       |
//! | --------- | --------------------------------------------------------------------------- |
//! | Body      | The sections, each at a multiple of 64 bytes                                |
//! | Checksums | A CRC-32 (u32) of each 4 KiB of the body, continued from that of the label  |
//! | Directory | The start and the end (u64) of each section                                 |
//! | Label     | UTF-8: the layout's version, the file's name, and what else it depends on   |
//! | Trailer   | The lengths (u64) of the body, directory and label, and a CRC-32 (u64) of   |
//! |           | everything from the directory on                                            |

use crate::table::is_cold;
use crate::{Error, Result};
use bytemuck::Pod;
use memmap2::Mmap;
use nearlist_simd::SharedBytes;
use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// Raise it when any kind of segment file changes. Older files are then made again.
const LAYOUT_VERSION: u32 = 2;

pub(super) const BLOCK_BYTES: usize = 4096;
/// The checksums of this many blocks fill a page.
const STRETCH_BLOCKS: usize = 1024;
const TRAILER_BYTES: usize = 32;

pub(super) fn label_of(path: &Path, purpose: &str) -> String {
    let name = path.file_name().unwrap_or_default().display();
    format!("nearlist {LAYOUT_VERSION} {name} {purpose}")
}

pub(super) fn block_checksum(seed: u32, block: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(seed);
    hasher.update(block);
    hasher.finalize()
}

#[cfg_attr(not(unix), allow(unused_variables))]
fn start_reading(map: &Mmap, bytes: Range<usize>) {
    // Only speed is lost if this fails.
    #[cfg(unix)]
    let _ = map.advise_range(memmap2::Advice::WillNeed, bytes.start, bytes.len());
}

enum Bytes {
    Memory(Vec<u8>),
    Mapped(Arc<Mmap>, PathBuf),
}

pub struct Sections {
    bytes: Bytes,
    places: Vec<Range<usize>>,
    body_bytes: usize,
    seed: u32,
    /// A bit for each block that has passed its checksum.
    checked: Vec<AtomicU64>,
    /// Copies of the stretches of checksums that cold reads have used. Without them, each block would
    /// take a second read from the disk.
    kept_checksums: Vec<OnceLock<Box<[u8]>>>,
    /// Every byte before this has passed.
    checked_bytes: AtomicUsize,
}

impl Sections {
    pub(super) fn in_memory(bytes: Vec<u8>, places: Vec<Range<usize>>) -> Self {
        Self {
            places,
            body_bytes: bytes.len(),
            seed: 0,
            checked: Vec::new(),
            kept_checksums: Vec::new(),
            checked_bytes: AtomicUsize::new(usize::MAX),
            bytes: Bytes::Memory(bytes),
        }
    }

    /// Maps a file that was written under this name for this purpose, with `count` sections.
    pub fn open(path: &Path, purpose: &str, count: usize) -> Result<Self> {
        let opened = Self::map(path, &label_of(path, purpose));
        let sound = opened.filter(|sections| sections.places.len() == count);
        sound.ok_or_else(|| Error::damaged(path))
    }

    fn map(path: &Path, label: &str) -> Option<Self> {
        // SAFETY: a segment file is never changed or shortened once it has its name. The mapping is
        // as long as the file is now, and every offset is checked against that.
        #[allow(unsafe_code)]
        let map = unsafe { Mmap::map(&File::open(path).ok()?) }.ok()?;
        let trailer = map.len().checked_sub(TRAILER_BYTES)?;
        let numbers: [u64; 4] = bytemuck::pod_read_unaligned(&map[trailer..]);
        let [body_bytes, directory_bytes, label_bytes, checksum] = numbers.map(|n| n as usize);
        let label_at = trailer.checked_sub(label_bytes)?;
        let directory_at = label_at.checked_sub(directory_bytes)?;
        let blocks = body_bytes.div_ceil(BLOCK_BYTES);
        let is_sound = crc32fast::hash(&map[directory_at..map.len() - 8]) as usize == checksum
            && &map[label_at..trailer] == label.as_bytes()
            && body_bytes.checked_add(4 * blocks) == Some(directory_at);
        if !is_sound {
            return None;
        }
        let places = map[directory_at..label_at].chunks_exact(16).map(|entry| {
            let [start, end] = bytemuck::pod_read_unaligned::<[u64; 2]>(entry);
            let is_inside = start <= end && end <= body_bytes as u64;
            (is_inside && start.is_multiple_of(64)).then_some(start as usize..end as usize)
        });
        Some(Self {
            places: places.collect::<Option<_>>()?,
            body_bytes,
            seed: crc32fast::hash(label.as_bytes()),
            checked: Vec::from_iter((0..blocks.div_ceil(64)).map(|_| AtomicU64::new(0))),
            kept_checksums: vec![OnceLock::new(); blocks.div_ceil(STRETCH_BLOCKS)],
            checked_bytes: AtomicUsize::new(0),
            bytes: Bytes::Mapped(Arc::new(map), path.into()),
        })
    }

    /// For a file that this process has just written, and that is still in the kernel's cache.
    pub(super) fn trusted(self) -> Self {
        self.checked_bytes.store(usize::MAX, Relaxed);
        self
    }

    #[inline(always)]
    fn all_bytes(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Memory(bytes) => bytes,
            Bytes::Mapped(map, _) => map,
        }
    }

    /// Nothing if it is in memory.
    pub fn path(&self) -> Option<&Path> {
        match &self.bytes {
            Bytes::Memory(_) => None,
            Bytes::Mapped(_, path) => Some(path),
        }
    }

    pub fn size(&self) -> usize {
        self.all_bytes().len()
    }

    /// The part of its size that is anonymous memory.
    pub fn memory_bytes(&self) -> usize {
        let kept = self.kept_checksums.iter().filter_map(OnceLock::get);
        let checksum_bytes = kept.map(|stretch| stretch.len()).sum();
        self.path().map_or(self.size(), |_| checksum_bytes)
    }

    /// The error to give when its contents make no sense.
    #[cold]
    pub fn damaged(&self) -> Error {
        match self.path() {
            Some(path) => Error::damaged(path),
            None => Error::Corrupt("the rows in memory do not fit together".into()),
        }
    }

    pub fn ensure(&self, is_sound: bool) -> Result<()> {
        is_sound.then_some(()).ok_or_else(|| self.damaged())
    }

    /// Where a stretch of checksums lies.
    fn stretch(&self, number: usize) -> Range<usize> {
        let first = number * STRETCH_BLOCKS;
        let end = (self.body_bytes.div_ceil(BLOCK_BYTES)).min(first + STRETCH_BLOCKS);
        self.body_bytes + 4 * first..self.body_bytes + 4 * end
    }

    fn checksum(&self, block: usize) -> u32 {
        let stored = &self.all_bytes()[self.stretch(block / STRETCH_BLOCKS)];
        let stretch = match is_cold() {
            true => self.kept_checksums[block / STRETCH_BLOCKS].get_or_init(|| stored.into()),
            false => stored,
        };
        crate::page::read_u32(stretch, 4 * (block % STRETCH_BLOCKS))
    }

    fn has_passed(&self, block: usize) -> bool {
        self.checked[block / 64].load(Relaxed) >> (block % 64) & 1 == 1
    }

    #[inline(never)]
    fn check(&self, range: Range<usize>) -> Result<()> {
        let bytes = self.all_bytes();
        for block in range.start / BLOCK_BYTES..range.end.div_ceil(BLOCK_BYTES) {
            if !self.has_passed(block) {
                let end = self.body_bytes.min((block + 1) * BLOCK_BYTES);
                let due = self.checksum(block);
                self.ensure(block_checksum(self.seed, &bytes[block * BLOCK_BYTES..end]) == due)?;
                self.checked[block / 64].fetch_or(1 << (block % 64), Relaxed);
            }
        }
        Ok(())
    }

    /// Checks up to `most_bytes` more, which also brings them into memory. Gives how many.
    pub fn check_more(&self, most_bytes: usize) -> Result<usize> {
        let start = self.checked_bytes.load(Relaxed).min(self.body_bytes);
        let end = self.body_bytes.min(start.saturating_add(most_bytes));
        if start < end {
            self.check(start..end)?;
            self.checked_bytes.fetch_max(end, Relaxed);
        }
        Ok(end - start)
    }

    /// How many values a section holds.
    #[inline]
    pub fn count<T>(&self, section: usize) -> usize {
        self.places[section].len() / size_of::<T>()
    }

    /// Where some values of a section lie, once they have passed their checksums.
    #[inline(always)]
    fn locate<T>(&self, section: usize, values: Range<usize>) -> Result<Range<usize>> {
        self.ensure(values.start <= values.end && values.end <= self.count::<T>(section))?;
        let start = self.places[section].start;
        let range = start + values.start * size_of::<T>()..start + values.end * size_of::<T>();
        if range.end > self.checked_bytes.load(Relaxed) {
            self.check(range.clone())?;
        }
        Ok(range)
    }

    #[inline(always)]
    pub fn slice<T: Pod>(&self, section: usize, values: Range<usize>) -> Result<&[T]> {
        let bytes = &self.all_bytes()[self.locate::<T>(section, values)?];
        bytemuck::try_cast_slice(bytes).map_err(|_| self.damaged())
    }

    #[inline(always)]
    pub fn value<T: Pod>(&self, section: usize, at: usize) -> Result<T> {
        Ok(self.slice(section, at..at.wrapping_add(1))?[0])
    }

    pub fn whole<T: Pod>(&self, section: usize) -> Result<&[T]> {
        self.slice(section, 0..self.count::<T>(section))
    }

    /// A whole section, for a caller that has had `check_more` go through everything.
    #[inline(always)]
    pub fn checked<T: Pod>(&self, section: usize) -> &[T] {
        let bytes = &self.all_bytes()[self.places[section].clone()];
        bytemuck::try_cast_slice(bytes).unwrap_or_default()
    }

    /// A section that is a fixed number of facts about the others.
    pub fn facts<const COUNT: usize>(&self, section: usize) -> Result<[u64; COUNT]> {
        let facts = self.whole::<u64>(section)?.try_into();
        facts.map_err(|_| self.damaged())
    }

    /// The range of item `at`, from a section that holds where each item ends.
    #[inline(always)]
    pub fn extent(&self, ends: usize, at: usize) -> Result<Range<usize>> {
        let bounds: &[u64] = self.slice(ends, at.saturating_sub(1)..at + 1)?;
        let start = if at == 0 { 0 } else { bounds[0] };
        Ok(start as usize..bounds[bounds.len() - 1] as usize)
    }

    /// Starts loading some bytes of a section. It checks nothing, and never faults.
    #[inline(always)]
    pub fn prefetch(&self, section: usize, bytes: Range<usize>) {
        if let Some(bytes) = self.all_bytes()[self.places[section].clone()].get(bytes) {
            nearlist_simd::prefetch(bytes);
        }
    }

    /// Has the kernel start reading some bytes of a section from the disk, and no more than those. A
    /// fault would read far more, and wait for it.
    pub fn fetch(&self, section: usize, bytes: Range<usize>) {
        let place = &self.places[section];
        let Bytes::Mapped(map, _) = &self.bytes else {
            return;
        };
        if bytes.is_empty() || bytes.end > place.len() {
            return;
        }
        let start = place.start + bytes.start;
        let end = place.start + bytes.end;
        start_reading(map, start..end);
        let first = start / BLOCK_BYTES;
        let stretch = first / STRETCH_BLOCKS;
        let is_checked = end <= self.checked_bytes.load(Relaxed) || self.has_passed(first);
        if !is_checked && self.kept_checksums[stretch].get().is_none() {
            start_reading(map, self.stretch(stretch));
        }
    }

    /// The mapping, and where in it some checked bytes of a section lie.
    pub fn share(
        &self,
        section: usize,
        bytes: Range<usize>,
    ) -> Result<(SharedBytes, Range<usize>)> {
        match &self.bytes {
            Bytes::Mapped(map, _) => Ok((map.clone(), self.locate::<u8>(section, bytes)?)),
            Bytes::Memory(_) => Err(self.damaged()),
        }
    }
}
