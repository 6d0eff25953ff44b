//! The first step of a write: making what is to be stored. Searches see nothing of it.

use crate::error::Outcome;
use crate::table::{index_of, no_index, State, Table};
use crate::workers::{catching_panics, Promise, INLINE};
use napi::bindgen_prelude::{Buffer, Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::census::Census;
use nearlist_index::model::{Encoded, Model};
use nearlist_index::online::OnlineState;
use nearlist_index::page::OpenPage;
use nearlist_index::segment::{Form, Segments};
use nearlist_index::Space;
use std::sync::{Arc, Mutex};

/// A write with this many values is worth several threads, and is kept off those of the searches.
const LARGE_WRITE_VALUES: usize = 1 << 16;

/// Where and how new rows are stored.
#[napi(object, object_to_js = false)]
pub struct Placement {
    /// Their encoded ids.
    pub ids: Buffer,
    /// The stored page that they go on from, or empty if that is full.
    pub open_page: Buffer,
    pub page_rows: u32,
    /// Whether online PQ has to take the rows in now, because their vectors will not be kept.
    pub tallied: bool,
    /// Whether the calling thread may do the work, if that is short.
    pub may_run_inline: bool,
}

impl Placement {
    fn page(&self, next_slot: u32) -> OpenPage<'_> {
        OpenPage {
            next_slot,
            bytes: &self.open_page,
            page_rows: self.page_rows as usize,
        }
    }
}

/// New rows, as they are to be stored.
#[napi(object, object_from_js = false)]
pub struct Prepared {
    pub pages: Buffer,
    pub page_ends: Uint32Array,
    /// Runs of codes, if there is an index.
    pub codes: Buffer,
    /// Of the rows that were encoded.
    pub remoteness_sum: f64,
    /// How many have kept the codes that they had.
    pub copied_rows: u32,
    /// The slots that they will kill.
    pub replaced: Uint32Array,
}

impl Prepared {
    fn new(
        (pages, ends): (Vec<u8>, Vec<u32>),
        encoded: &Encoded,
        remoteness_sum: f64,
        replaced: Vec<u32>,
    ) -> Self {
        Self {
            pages: pages.into(),
            page_ends: Uint32Array::new(ends),
            codes: encoded.to_runs().into(),
            remoteness_sum,
            copied_rows: 0,
            replaced: Uint32Array::new(replaced),
        }
    }
}

/// What preparing needs of a table, so that it holds no lock.
struct Preparer {
    space: Space,
    segments: Arc<Segments>,
    index: Option<(Arc<Model>, Census)>,
    online: Option<Arc<Mutex<OnlineState>>>,
}

impl Preparer {
    fn new(state: &State) -> Outcome<Self> {
        let contents = &state.contents;
        let index = contents.index.as_ref();
        Ok(Self {
            space: contents.space,
            segments: contents.segments.clone(),
            index: index.map(|index| (index.model.clone(), index.census.clone())),
            online: index.and_then(|index| index.online.clone()),
        })
    }

    fn is_quick(&self, vectors: &[f32], placement: &Placement) -> bool {
        let rows = vectors.len() / self.space.dimension;
        let index = self.index.as_ref();
        let row_cost = index.map_or(Some(0), |(model, _)| model.encoding_cost());
        vectors.len() < LARGE_WRITE_VALUES
            && !placement.tallied
            && row_cost.is_some_and(|cost| INLINE.afford(rows * cost).is_ok())
    }

    fn prepare(self, vectors: &[f32], placement: &Placement) -> Outcome<Prepared> {
        let Self {
            space, segments, ..
        } = self;
        // This step reads files, so damage is found before anything is stored.
        let replaced = segments.replaced_by(&placement.ids)?;
        let first = segments.slots();
        let page = placement.page(first);
        let pack = || page.pages(vectors, space.dimension);
        let Some((model, mut census)) = self.index else {
            return Ok(Prepared::new(pack()?, &Encoded::default(), 0.0, replaced));
        };
        let encode = || {
            let slots: Vec<u32> = (first..).take(vectors.len() / space.dimension).collect();
            let prepared = space.prepare(vectors);
            (model.encode(&prepared, &slots), prepared)
        };
        let pack = || (!matches!(segments.form, Form::Codes { .. })).then(pack);
        let (packed, (mut encoded, prepared)) = match vectors.len() < LARGE_WRITE_VALUES {
            true => (pack(), encode()),
            false => rayon::join(pack, encode),
        };
        let remoteness_sum = model.remoteness_sum(&encoded);
        census.admit(&model, &mut encoded);
        let pages =
            packed.unwrap_or_else(|| page.pages(&encoded.to_records(), model.entry_bytes()))?;
        if let Some(online) = self.online.filter(|_| placement.tallied) {
            model.tally(&prepared, &encoded, &mut online.lock()?.pending);
        }
        Ok(Prepared::new(pages, &encoded, remoteness_sum, replaced))
    }

    /// `strays` are the positions of the rows that have no copy of an entry.
    fn prepare_copies(
        self,
        vectors: &[f32],
        (copies, strays): (Encoded, Vec<u32>),
        placement: &Placement,
    ) -> Outcome<Prepared> {
        let (model, mut census) = self.index.ok_or_else(no_index)?;
        let dimension = self.space.dimension;
        let first = self.segments.slots();
        let row = |&position: &u32| &vectors[position as usize * dimension..][..dimension];
        let values = Vec::from_iter(strays.iter().flat_map(row).copied());
        let slots = Vec::from_iter(strays.iter().map(|position| first + position));
        let mut encoded = model.encode(&self.space.prepare(&values), &slots);
        let remoteness_sum = model.remoteness_sum(&encoded);
        census.admit(&model, &mut encoded);
        let copied_rows = copies.lists.len() as u32;
        encoded.lists.extend(copies.lists);
        encoded.entries.extend(copies.entries);
        let pages = placement.page(first).pages(vectors, dimension)?;
        let replaced = self.segments.replaced_by(&placement.ids)?;
        Ok(Prepared {
            copied_rows,
            ..Prepared::new(pages, &encoded, remoteness_sum, replaced)
        })
    }
}

#[napi]
impl Table {
    /// Packs and encodes vectors for the next slots.
    #[napi(catch_unwind)]
    pub fn prepare(
        &self,
        env: &Env,
        vectors: Float32Array,
        placement: Placement,
    ) -> napi::Result<Promise<Prepared>> {
        let shared = self.shared.clone();
        let at_hand = placement
            .may_run_inline
            .then(|| shared.try_read(Preparer::new));
        let pool = match vectors.len() < LARGE_WRITE_VALUES {
            true => &self.pools()?.foreground,
            false => &self.pools()?.encoding,
        };
        match at_hand.flatten() {
            Some(preparer) if preparer.is_quick(&vectors, &placement) => {
                let prepared = catching_panics(|| preparer.prepare(&vectors, &placement));
                Promise::settled(env, prepared)
            }
            _ => pool.run(env, move || {
                shared.read(Preparer::new)?.prepare(&vectors, &placement)
            }),
        }
    }

    /// The same for the unchanged vectors of the rows at `sources`. They keep their lists and codes,
    /// and only a stray, which has none, is encoded.
    #[napi(catch_unwind)]
    pub fn prepare_again(
        &self,
        env: &Env,
        vectors: Float32Array,
        sources: Uint32Array,
        placement: Placement,
    ) -> napi::Result<Promise<Prepared>> {
        let shared = self.shared.clone();
        self.pools()?.encoding.run(env, move || {
            let (preparer, copies) = shared.read(|state| {
                let contents = &state.contents;
                let copies = index_of(contents)?.copy_entries(&sources, contents.slots())?;
                Ok((Preparer::new(state)?, copies))
            })?;
            preparer.prepare_copies(&vectors, copies, &placement)
        })
    }

    /// The same for rows that are copied with their codes.
    #[napi(catch_unwind)]
    pub fn prepare_records(
        &self,
        env: &Env,
        records: Buffer,
        placement: Placement,
    ) -> napi::Result<Promise<Prepared>> {
        self.run_reading(env, move |contents| {
            let (model, first) = (&index_of(contents)?.model, contents.slots());
            let slots: Vec<u32> = (first..)
                .take(records.len() / model.entry_bytes())
                .collect();
            let pages = placement
                .page(first)
                .pages(&records[..], model.entry_bytes())?;
            Ok(Prepared::new(
                pages,
                &Encoded::from_records(model, &records, &slots)?,
                0.0,
                contents.segments.replaced_by(&placement.ids)?,
            ))
        })
    }
}
