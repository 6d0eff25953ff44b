//! The last step of a write: making stored rows visible.

use crate::error::Outcome;
use crate::table::{Counts, Shared, State, Table};
use crate::workers::{catching_panics, Promise};
use crate::writes::StoredRows;
use napi::bindgen_prelude::{Buffer, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::segment::{Segment, Segments};
use nearlist_index::text::Analyzer;
use nearlist_index::{Error, Progress};
use std::sync::Arc;

/// The most bytes of rows that the event loop's thread copies into a segment.
const INLINE_BYTES: usize = 128 << 10;
/// A write takes a step of placing strays for this much of its vectors, which keeps up with it.
const PLACED_PAGE_BYTES: usize = 1 << 20;

/// What a write changes beside adding its rows.
#[napi(object, object_to_js = false)]
#[derive(Default)]
pub struct Publication {
    pub codes: Option<Buffer>,
    /// The slots that the rows kill. They are looked up if this is absent.
    pub replaced: Option<Uint32Array>,
    /// The slots that are deleted in the same step.
    pub removed: Option<Uint32Array>,
    /// The oldest rows beyond this many expire.
    pub window_rows: Option<u32>,
    /// Whether the calling thread may do the work, if that is short.
    pub may_run_inline: Option<bool>,
}

/// How much of a write the calling thread has done.
enum Done {
    Nothing,
    AllButTidying,
    All(Counts),
}

impl Publication {
    /// The segment of the rows, and all the slots that they kill.
    fn segment_of(&self, rows: &StoredRows, earlier: &Segments) -> Outcome<(Segment, Vec<u32>)> {
        let (segment, mut killed) = rows.to_segment(earlier)?;
        match &self.replaced {
            Some(replaced) => killed.extend_from_slice(replaced),
            None => killed.extend(earlier.replaced_by(&rows.ids)?),
        }
        killed.extend_from_slice(self.removed.as_deref().unwrap_or_default());
        if rows.first_slot != earlier.slots() {
            return Err(Error::Corrupt("a record of ids does not match its count".into()).into());
        }
        Ok((segment, killed))
    }

    fn apply(&self, state: &mut State, (segment, killed): (Segment, Vec<u32>)) -> Outcome<()> {
        let contents = &mut state.contents;
        contents.add_segment(segment, &killed)?;
        contents.add_codes(self.codes.as_deref().unwrap_or_default())?;
        contents.expire(0, self.window_rows.unwrap_or(u32::MAX) as usize);
        Ok(())
    }

    fn apply_inline(&self, state: &mut State, rows: &StoredRows) -> Outcome<Done> {
        if !is_quick(state, rows) {
            return Ok(Done::Nothing);
        }
        self.apply(state, self.segment_of(rows, &state.contents.segments)?)?;
        if let Some(parts) = absorbable(state) {
            let sizes = parts.iter().map(|part| part.sections().size());
            if sizes.sum::<usize>() > INLINE_BYTES {
                return Ok(Done::AllButTidying);
            }
            let merged = joined(&parts, state.contents.text.as_deref())?;
            absorb(state, &parts, merged);
        }
        Ok(match state.strays_to_place() {
            Some(_) => Done::AllButTidying,
            None => Done::All(state.counts()),
        })
    }
}

fn is_quick(state: &State, rows: &StoredRows) -> bool {
    let contents = &state.contents;
    let values = rows.sparse.as_ref().map_or(0, |own| own.values.len());
    // An id takes at least two bytes.
    let most_slots = contents.slots().saturating_add(rows.ids.len() as u32 / 2);
    rows.pages.len() + rows.metadata.len() + 16 * values <= INLINE_BYTES
        && contents.shortlists.is_none()
        && (contents.index.as_ref()).is_none_or(|index| index.can_add_quickly(most_slots))
}

fn absorbable(state: &State) -> Option<Vec<Arc<Segment>>> {
    state.contents.segments.absorbable().map(<[_]>::to_vec)
}

fn joined(parts: &[Arc<Segment>], text: Option<&Analyzer>) -> Outcome<Segment> {
    let progress = Progress::default();
    let merged = Segment::merge(parts, None, &progress)?;
    if let Some(analyzer) = text {
        merged.inherit_text(parts, analyzer, &progress)?;
    }
    Ok(merged)
}

fn absorb(state: &mut State, parts: &[Arc<Segment>], merged: Segment) {
    let segments = state.contents.segments_mut();
    if merged.slots.start >= segments.claimed_slots {
        segments.replace(parts, merged);
    }
}

/// Derives what searches want of new rows, joins the newest segments if they are small, and gives
/// the counts.
fn tidy(shared: &Shared, rows: &StoredRows) -> Outcome<Counts> {
    // The rows are stored and visible, so any damage that this meets is left for a search to report.
    let _ = shared.compact_rows(rows.pages.len());
    for _ in 0..=rows.pages.len() / PLACED_PAGE_BYTES {
        if !shared.place_strays().unwrap_or(false) {
            break;
        }
    }
    let (parts, text) =
        shared.read(|state| Ok((absorbable(state), state.contents.text.clone())))?;
    if let Some(parts) = parts {
        let merged = joined(&parts, text.as_deref())?;
        shared.write(|state| {
            absorb(state, &parts, merged);
            Ok(())
        })?;
    }
    shared.read(|state| Ok(state.counts()))
}

#[napi]
impl Table {
    /// Makes stored rows and their codes visible, all in one step.
    #[napi(catch_unwind)]
    pub fn publish(
        &self,
        env: &Env,
        rows: StoredRows,
        publication: Option<Publication>,
    ) -> napi::Result<Promise<Counts>> {
        let publication = publication.unwrap_or_default();
        let shared = self.shared.clone();
        let pool = &self.pools()?.foreground;
        let inline = || shared.try_write(|state| publication.apply_inline(state, &rows));
        let done = match publication.may_run_inline {
            Some(true) => catching_panics(|| inline().unwrap_or(Ok(Done::Nothing))),
            _ => Ok(Done::Nothing),
        };
        match done {
            Err(failure) => Promise::settled(env, Err(failure)),
            Ok(Done::All(counts)) => Promise::settled(env, Ok(counts)),
            Ok(Done::AllButTidying) => pool.run(env, move || tidy(&shared, &rows)),
            Ok(Done::Nothing) => pool.run(env, move || {
                let earlier = shared.read(|state| Ok(state.contents.segments.clone()))?;
                let added = publication.segment_of(&rows, &earlier)?;
                drop(earlier);
                shared.write(|state| publication.apply(state, added))?;
                tidy(&shared, &rows)
            }),
        }
    }
}
