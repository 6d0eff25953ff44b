//! What changes a table: new rows, and stored ones when it is opened.

use crate::table::{index_of, precision, Counts, Table};
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::index::Index;
use nearlist_index::model::{Encoded, Model, ModelValues};
use nearlist_index::online::OnlineState;
use nearlist_index::page::Tail;
use nearlist_index::table::RowStore;
use std::borrow::Cow;
use std::sync::{Arc, Mutex};

/// Where and how new rows are stored.
#[napi(object, object_to_js = false)]
pub struct Placement {
    /// The stored page that they go on from, or empty if that is full.
    pub open_page: Buffer,
    pub page_rows: u32,
    /// Whether pages hold records in place of vectors.
    pub coded: bool,
    /// Whether online PQ has to take the rows in now, because their vectors will not be kept.
    pub tallied: bool,
    pub most_strays: u32,
}

impl Placement {
    fn tail(&self, next_slot: u32) -> Tail<'_> {
        Tail {
            next_slot,
            open_page: &self.open_page,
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
    pub remoteness_sum: f64,
}

impl Prepared {
    fn new((pages, ends): (Vec<u8>, Vec<u32>), encoded: &Encoded, remoteness_sum: f64) -> Self {
        Self {
            pages: pages.into(),
            page_ends: Uint32Array::new(ends),
            codes: encoded.to_runs().into(),
            remoteness_sum,
        }
    }
}

#[napi]
impl Table {
    /// Packs and encodes vectors for the next slots. Searches see nothing of it.
    #[napi(catch_unwind)]
    pub fn prepare(
        &self,
        env: &Env,
        vectors: Float32Array,
        placement: Placement,
    ) -> napi::Result<Promise<Prepared>> {
        let (shared, space) = (self.shared.clone(), self.space);
        self.pools()?.foreground.run(env, move || {
            let (first, index) = shared.read(|state| {
                let parts = |index: &Index| {
                    (
                        index.model.clone(),
                        index.census.clone(),
                        index.online.clone(),
                    )
                };
                Ok((
                    state.contents.ids.slots() as u32,
                    state.contents.index.as_ref().map(parts),
                ))
            })?;
            let (tail, vectors) = (placement.tail(first), &vectors[..]);
            let pack = || tail.pages(vectors, space.dimension);
            let Some((model, mut census, online)) = index else {
                return Ok(Prepared::new(pack()?, &Encoded::default(), 0.0));
            };
            let encode = || {
                let slots: Vec<u32> = (first..).take(vectors.len() / space.dimension).collect();
                let prepared = space.prepare(Cow::Borrowed(vectors));
                (model.encode(&prepared, &slots), prepared)
            };
            let coded = placement.coded;
            let (packed, (mut encoded, prepared)) = rayon::join(|| (!coded).then(pack), encode);
            let remoteness_sum = model.remoteness_sum(&encoded);
            census.admit(&model, &mut encoded, placement.most_strays as usize);
            let pages =
                packed.unwrap_or_else(|| tail.pages(&encoded.to_records(), model.entry_bytes()))?;
            if let Some(online) = online.filter(|_| placement.tallied) {
                model.tally(&prepared, &encoded, &mut online.lock()?.pending);
            }
            Ok(Prepared::new(pages, &encoded, remoteness_sum))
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
            let (model, first) = (&index_of(contents)?.model, contents.ids.slots() as u32);
            let slots: Vec<u32> = (first..)
                .take(records.len() / model.entry_bytes())
                .collect();
            let pages = placement
                .tail(first)
                .pages(&records[..], model.entry_bytes())?;
            Ok(Prepared::new(
                pages,
                &Encoded::from_records(model, &records, &slots)?,
                0.0,
            ))
        })
    }

    /// Makes stored rows visible, all in one step, and expires the oldest beyond `window_rows`.
    /// Any part may be empty.
    #[napi(catch_unwind)]
    pub fn publish(
        &self,
        env: &Env,
        ids: Buffer,
        pages: Buffer,
        codes: Buffer,
        metadata: Buffer,
        window_rows: Option<u32>,
    ) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            state.contents.add_vectors(&pages)?;
            state.contents.add_ids(&ids)?;
            state.contents.add_codes(&codes)?;
            state.contents.add_metadata(&metadata)?;
            state
                .contents
                .expire(0, window_rows.unwrap_or(u32::MAX) as usize);
            Ok(())
        })
    }

    /// Expires the slots before `floor`, and then the oldest beyond `window_rows`.
    #[napi(catch_unwind)]
    pub fn expire(
        &self,
        env: &Env,
        floor: u32,
        window_rows: Option<u32>,
    ) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            state
                .contents
                .expire(floor, window_rows.unwrap_or(u32::MAX) as usize);
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn remove(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            slots
                .iter()
                .for_each(|&slot| state.contents.live.remove(slot));
            Ok(())
        })
    }

    /// Makes room for the ids of this many slots.
    #[napi(catch_unwind)]
    pub fn reserve(&self, env: &Env, slots: u32) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            state.contents.ids.reserve(slots as usize);
            Ok(())
        })
    }

    /// Stops keeping vectors in memory.
    #[napi(catch_unwind)]
    pub fn drop_rows(&self, env: &Env) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, |state| {
            (state.contents.rows, state.epoch) = (None, state.epoch + 1);
            Ok(())
        })
    }

    /// Starts an empty index and row store from a stored model.
    #[napi(catch_unwind)]
    pub fn load_model(
        &self,
        env: &Env,
        model: Buffer,
        rerank: String,
        settled_slots: u32,
    ) -> napi::Result<Promise<Counts>> {
        let space = self.space;
        self.run_writing(env, move |state| {
            let values = ModelValues::from_bytes(&model, space.dimension)?;
            let model = Arc::new(Model::new(space, values).on(state.device));
            state.contents.rows =
                precision(&rerank).map(|kind| RowStore::new(space, kind, model.distant_mean()));
            let index = Index::new(model, settled_slots, state.paging());
            (state.contents.index, state.epoch) = (Some(index), state.epoch + 1);
            Ok(())
        })
    }

    /// Gives the index its stored state of online PQ.
    #[napi(catch_unwind)]
    pub fn load_online(&self, env: &Env, stored: Buffer) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            let online = OnlineState::from_bytes(&stored, &index_of(&state.contents)?.model)?;
            if let Some(index) = &mut state.contents.index {
                index.online = Some(Arc::new(Mutex::new(online)));
            }
            Ok(())
        })
    }

    /// That state as it is to be stored, or nothing without online PQ.
    #[napi(catch_unwind)]
    pub fn save_online(&self, env: &Env) -> napi::Result<Promise<Buffer>> {
        self.run_reading(env, |contents| {
            Ok(match &index_of(contents)?.online {
                Some(online) => online.lock()?.to_bytes().into(),
                None => Vec::new().into(),
            })
        })
    }
}
