//! Gives a segment the index of a field when that field is first filtered on. A segment that is a
//! file keeps its indexes in files beside it.

use super::field::{Entry, FieldIndex};
use super::order::ORDER_MARK;
use super::paths::{path_hash, PathTree};
use crate::segment::{Destination, SectionWriter, Segment};
use crate::{Error, Progress, Result};
use lru::LruCache;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A segment keeps the indexes of so many fields, those that were used last.
pub const KEPT_FIELDS: usize = 128;
/// About what it takes to read one row and to index one of its values, in nanoseconds.
const ROW_COST: usize = 150;

type Known = LruCache<Arc<str>, Arc<FieldIndex>, foldhash::fast::RandomState>;

pub struct FieldIndexes {
    known: Mutex<Known>,
    /// Held while indexes are built, so that searches which come together build each once.
    building: Mutex<()>,
}

impl Default for FieldIndexes {
    fn default() -> Self {
        Self {
            known: Mutex::new(LruCache::unbounded_with_hasher(Default::default())),
            building: Mutex::default(),
        }
    }
}

impl FieldIndexes {
    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fills the places of the paths that have an index. Gives the positions of those still empty.
    fn fill(&self, paths: &[Arc<str>], found: &mut [Option<Arc<FieldIndex>>]) -> Vec<usize> {
        let mut known = self.known();
        let mut missing = Vec::new();
        for (position, (path, place)) in paths.iter().zip(found).enumerate() {
            *place = known.get(path).cloned();
            missing.extend(place.is_none().then_some(position));
        }
        missing
    }

    fn keep(&self, path: &Arc<str>, index: FieldIndex) -> Arc<FieldIndex> {
        let index = Arc::new(index);
        let mut known = self.known();
        known.put(path.clone(), index.clone());
        let evicted = (known.len() > KEPT_FIELDS).then(|| known.pop_lru());
        drop(known);
        if let Some(file) = evicted.flatten().and_then(|(_, old)| old.file()) {
            let _ = std::fs::remove_file(file);
        }
        index
    }

    /// Their size in anonymous memory.
    pub fn memory_bytes(&self) -> usize {
        let known = self.known();
        let sizes = known
            .iter()
            .map(|(_, index)| index.sections().memory_bytes());
        sizes.sum()
    }
}

impl FieldIndex {
    fn file(&self) -> Option<std::path::PathBuf> {
        self.sections().path().map(Into::into)
    }
}

fn purpose_of(path: &str) -> String {
    format!("field {path}")
}

impl Segment {
    /// Where the index of a field lies, if this segment is a file. It is checked in full whenever it
    /// is opened, and so need not be synced.
    fn field_file(&self, path: &str) -> Option<Destination> {
        let mut file = self.sections().path()?.as_os_str().to_owned();
        file.push(format!(".{:016x}.field", path_hash(path)));
        Some(Destination {
            path: file.into(),
            syncs: false,
        })
    }

    fn build_field(
        &self,
        path: &str,
        entries: &[Entry],
        progress: &Progress,
    ) -> Result<FieldIndex> {
        if let Some(destination) = self.field_file(path) {
            let out = SectionWriter::to_file(&destination, &purpose_of(path), progress);
            match out.and_then(|out| FieldIndex::build(entries, self.rows(), out)) {
                // With no room on the disk, it stays in memory.
                Err(Error::Io(_)) => {}
                built => return built,
            }
        }
        FieldIndex::build(entries, self.rows(), SectionWriter::in_memory(0, progress))
    }

    /// The sorted values at each path, from one pass over the metadata.
    fn entries_at(&self, paths: &[&str], progress: &Progress) -> Result<Vec<Vec<Entry<'_>>>> {
        let tree = PathTree::new(paths);
        let mut entries = vec![Vec::new(); paths.len()];
        for (slot, row) in self.slots.clone().zip(0..) {
            progress.check()?;
            let packed = self.metadata(slot)?;
            let mut add = |position: usize, key| entries[position].push((key, row));
            let is_sound = packed.is_empty() || tree.follow(packed, &mut add).is_some();
            self.sections().ensure(is_sound)?;
        }
        for own in &mut entries {
            progress.check()?;
            own.sort_unstable();
            own.dedup();
        }
        Ok(entries)
    }

    /// The index of each path, or nothing for a path that no row has, which costs nothing. A
    /// path may also be the name of an order index.
    pub fn field_indexes(
        &self,
        paths: &[Arc<str>],
        progress: &Progress,
    ) -> Result<Vec<Option<Arc<FieldIndex>>>> {
        let mut found = vec![None; paths.len()];
        let mut wanted = Vec::new();
        for position in self.fields.fill(paths, &mut found) {
            let path = &paths[position];
            if path.starts_with(ORDER_MARK) || self.has_path(path_hash(path))? {
                wanted.push(position);
            }
        }
        if wanted.is_empty() {
            return Ok(found);
        }
        let is_file = self.sections().path().is_some();
        let cost = wanted.len() * self.rows() * ROW_COST + self.sections().size() / 16;
        progress.afford(if is_file { usize::MAX } else { cost })?;

        let _building = self.fields.building.lock();
        wanted.retain(|&position| {
            let path = &paths[position];
            let open =
                |file: Destination| FieldIndex::open(&file.path, &purpose_of(path), self.rows());
            let known = self.fields.known().get(path).cloned();
            found[position] = known.or_else(|| {
                let stored = open(self.field_file(path)?).ok()?;
                Some(self.fields.keep(path, stored))
            });
            found[position].is_none()
        });
        let mut build = |position: usize, entries: Vec<Entry>| -> Result<()> {
            let index = self.build_field(&paths[position], &entries, progress)?;
            found[position] = Some(self.fields.keep(&paths[position], index));
            Ok(())
        };
        let is_order = |position: &usize| paths[*position].starts_with(ORDER_MARK);
        let (orders, fields): (Vec<_>, Vec<_>) = wanted.into_iter().partition(is_order);
        for position in orders {
            build(position, self.order_entries(&paths[position], progress)?)?;
        }
        if !fields.is_empty() {
            let names = Vec::from_iter(fields.iter().map(|&position| &*paths[position]));
            for (position, entries) in fields.into_iter().zip(self.entries_at(&names, progress)?) {
                progress.check()?;
                build(position, entries)?;
            }
        }
        Ok(found)
    }

    /// Indexes the fields that its parts had indexes of, so that no search has to wait for that.
    pub(crate) fn inherit_fields(&self, parts: &[Arc<Self>], progress: &Progress) -> Result<()> {
        let mut paths = Vec::new();
        for part in parts {
            paths.extend(part.fields.known().iter().map(|(path, _)| path.clone()));
        }
        paths.sort_unstable();
        paths.dedup();
        paths.truncate(KEPT_FIELDS);
        self.field_indexes(&paths, progress).map(drop)
    }
}
