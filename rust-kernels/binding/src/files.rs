//! A table's segment files: writing them, adopting them on opening, and bringing them into memory.
//! The engine chooses when, and names the files.

use crate::error::Outcome;
use crate::table::{index_of, index_of_mut, Counts, Shared, Table};
use crate::workers::{Control, Promise};
use crate::writes::StoredRows;
use napi::bindgen_prelude::Buffer;
use napi::Env;
use napi_derive::napi;
use nearlist_index::index::Index;
use nearlist_index::segment::{Destination, Sections, Segment};
use nearlist_index::text::with_text_indexes;
use nearlist_index::{Error, Progress};
use std::path::Path;
use std::sync::Arc;

/// Where a new file goes.
#[napi(object, object_to_js = false)]
pub struct NewFile {
    pub path: String,
    /// Whether it must be on disk before it gets its name.
    pub syncs: bool,
}

impl From<NewFile> for Destination {
    fn from(NewFile { path, syncs }: NewFile) -> Self {
        Self {
            path: path.into(),
            syncs,
        }
    }
}

#[napi(object, object_from_js = false)]
pub struct WrittenRows {
    pub rows: u32,
    pub bytes: f64,
}

/// Writes neighbouring segments as one file, and puts that in their place. Gives nothing if they
/// have been replaced meanwhile.
fn merge_rows(
    shared: &Shared,
    parts: &[Arc<Segment>],
    file: NewFile,
    progress: &Progress,
) -> Outcome<Option<WrittenRows>> {
    if parts.is_empty() {
        return Ok(None);
    }
    let merged = Segment::merge(parts, Some(&file.into()), progress)?;
    if let Some(analyzer) = shared.read(|state| Ok(state.contents.text.clone()))? {
        merged.inherit_text(parts, &analyzer, progress)?;
    }
    let written = WrittenRows {
        rows: merged.rows() as u32,
        bytes: merged.sections().size() as f64,
    };
    let replaced =
        shared.write(|state| Ok(state.contents.segments_mut().replace(parts, merged)))?;
    Ok(replaced.then_some(written))
}

/// Writes those of an index's lists that are in memory to a file, and reads them from there.
pub fn spill_lists(index: &mut Index, file: NewFile) -> Outcome<()> {
    let frozen = index.freeze(false);
    index.seal(&frozen, frozen.write(&file.into(), &Progress::default())?);
    Ok(())
}

/// Checks up to `most_bytes` more of some files. Gives how many of those bytes were not needed.
fn check_more<'a>(
    files: impl Iterator<Item = &'a Sections>,
    mut most_bytes: usize,
) -> nearlist_index::Result<usize> {
    for file in files {
        most_bytes -= file.check_more(most_bytes)?;
    }
    Ok(most_bytes)
}

#[napi]
impl Table {
    /// Maps the files of the next slots. Their rows count as live until `apply_deaths`.
    #[napi(catch_unwind)]
    pub fn adopt_rows(&self, env: &Env, paths: Vec<String>) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            let mut paths = paths.iter().map(Path::new);
            Ok(paths.try_for_each(|path| state.contents.adopt_segment(path))?)
        })
    }

    /// Kills the slots that `write_deaths` found dead.
    #[napi(catch_unwind)]
    pub fn apply_deaths(&self, env: &Env, path: String) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            Ok(state.contents.apply_deaths(Path::new(&path))?)
        })
    }

    /// Gives an index that has no rows yet the lists that `seal_lists` wrote for `slots` slots.
    #[napi(catch_unwind)]
    pub fn adopt_lists(
        &self,
        env: &Env,
        path: String,
        slots: u32,
    ) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            Ok(index_of_mut(&mut state.contents)?.adopt(Path::new(&path), slots)?)
        })
    }

    /// Writes the segments of the tail as one file. Gives nothing if there are none.
    #[napi(catch_unwind)]
    pub fn seal_rows(
        &self,
        env: &Env,
        file: NewFile,
        control: &Control,
    ) -> napi::Result<Promise<Option<WrittenRows>>> {
        let progress = control.progress.clone();
        self.run_with_files(env, move |shared| {
            let tail = shared.write(|state| {
                let segments = state.contents.segments_mut();
                segments.claimed_slots = segments.slots();
                Ok(segments.sealable().to_vec())
            })?;
            merge_rows(shared, &tail, file, &progress)
        })
    }

    /// Writes `count` files from the one at position `first` on as one.
    #[napi(catch_unwind)]
    pub fn merge_rows(
        &self,
        env: &Env,
        first: u32,
        count: u32,
        file: NewFile,
        control: &Control,
    ) -> napi::Result<Promise<Option<WrittenRows>>> {
        let progress = control.progress.clone();
        self.run_with_files(env, move |shared| {
            let segments = shared.read(|state| Ok(state.contents.segments.clone()))?;
            let parts = &segments.all()[first as usize..][..count as usize];
            merge_rows(shared, parts, file, &progress)
        })
    }

    #[napi(catch_unwind)]
    pub fn write_deaths(&self, env: &Env, file: NewFile) -> napi::Result<Promise<()>> {
        self.run_with_files(env, move |shared| {
            Ok(shared.snapshot()?.write_deaths(&file.into())?)
        })
    }

    /// Writes all the lists as one file, and gives how many slots that covers. Gives nothing if the
    /// index has been replaced meanwhile.
    #[napi(catch_unwind)]
    pub fn seal_lists(
        &self,
        env: &Env,
        file: NewFile,
        control: &Control,
    ) -> napi::Result<Promise<Option<u32>>> {
        let progress = control.progress.clone();
        self.run_with_files(env, move |shared| {
            let (frozen, revision) = shared.write(|state| {
                Ok((
                    index_of_mut(&mut state.contents)?.freeze(true),
                    state.revision,
                ))
            })?;
            let written = frozen.write(&file.into(), &progress)?;
            shared.write(|state| {
                let index = index_of_mut(&mut state.contents)?;
                let is_sealed = state.revision == revision && index.seal(&frozen, written);
                Ok(is_sealed.then_some(frozen.slots))
            })
        })
    }

    /// While the lists are being loaded, moves those that are in memory to a temporary file.
    #[napi(catch_unwind)]
    pub fn spill_lists(&self, env: &Env, file: NewFile) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            spill_lists(index_of_mut(&mut state.contents)?, file)
        })
    }

    /// Ends the loading of the lists.
    #[napi(catch_unwind)]
    pub fn freeze_lists(&self, env: &Env) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, |state| {
            let lists = &mut index_of_mut(&mut state.contents)?.lists;
            if lists.frozen.is_empty() {
                lists.freeze();
            }
            Ok(())
        })
    }

    /// Makes the compact rows of about `most_bytes` more of the vectors, and after those the
    /// provisional lists. Gives whether all of that is done.
    #[napi(catch_unwind)]
    pub fn compact_more_rows(&self, env: &Env, most_bytes: u32) -> napi::Result<Promise<bool>> {
        self.run_with_files(env, move |shared| {
            let are_all_compact = shared.compact_rows(most_bytes as usize / size_of::<f32>())?;
            Ok(are_all_compact && !shared.place_strays()?)
        })
    }

    /// Checks `most_bytes` more of the files, which brings them into memory. Gives whether that was all.
    #[napi(catch_unwind)]
    pub fn check_more_files(&self, env: &Env, most_bytes: u32) -> napi::Result<Promise<bool>> {
        self.run_with_files(env, move |shared| {
            let (table, layers) = shared.read(|state| {
                let index = state.contents.index.as_ref();
                let layers = index.map_or(Vec::new(), |index| index.lists.frozen.clone());
                Ok((state.contents.snapshot(), layers))
            })?;
            let lists = layers.iter().filter_map(|layer| layer.sections());
            let rows = table.segments.all().iter().map(|own| own.sections());
            let left = check_more(lists.chain(rows), most_bytes as usize)?;
            let Some(analyzer) = table.text.as_ref().filter(|_| left > 0) else {
                return Ok(left > 0);
            };
            // Rows without their metadata get their text indexed as they are sealed.
            let left =
                match with_text_indexes(&table.segments, analyzer, &Progress::default(), |all| {
                    check_more(all.iter().map(|index| index.sections()), left)
                }) {
                    Err(Error::Unread) => left,
                    checked => checked?,
                };
            Ok(left > 0)
        })
    }

    /// Fails as damaged unless its segments hold just what LevelDB has for these rows.
    #[napi(catch_unwind)]
    pub fn compare_rows(&self, env: &Env, rows: StoredRows) -> napi::Result<Promise<()>> {
        self.run_on_snapshot(env, move |table| {
            let (due, _) = rows.to_segment(&table.segments)?;
            let mut segments = table.segments.all().iter();
            Ok(segments.try_for_each(|segment| segment.compare_with(&due))?)
        })
    }

    /// Checks stored runs of codes, and gives how many entries they have.
    #[napi(catch_unwind)]
    pub fn count_codes(&self, env: &Env, runs: Buffer) -> napi::Result<Promise<u32>> {
        self.run_reading(env, move |table| {
            let index = index_of(table)?;
            let runs = index.checked_runs(&runs, table.slots())?;
            let bytes: usize = runs.iter().map(|(_, entries)| entries.len()).sum();
            Ok((bytes / index.model.entry_bytes()) as u32)
        })
    }

    /// Takes the segments and lists of a table that has been loaded from the same records, and frees
    /// that. Writes must have been held back since its loading began.
    #[napi(catch_unwind)]
    pub fn take_segments_of(&self, env: &Env, other: &Table) -> napi::Result<Promise<Counts>> {
        let other = other.shared.clone();
        self.run_writing(env, move |state| {
            let fresh = other.take()?.contents;
            state.contents.segments = fresh.segments;
            if let (Some(index), Some(fresh)) = (&mut state.contents.index, fresh.index) {
                index.take_lists_of(fresh);
            }
            Ok(())
        })
    }
}
