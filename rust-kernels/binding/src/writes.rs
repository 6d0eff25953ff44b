//! What changes a table: new rows, and stored ones when it is opened.

use crate::table::{precision, Counts, Table};
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::index::Index;
use nearlist_index::model::{Model, ModelValues};
use nearlist_index::page::{self, Rows};
use nearlist_index::table::RowStore;
use std::borrow::Cow;
use std::sync::Arc;

/// New rows, as they are to be stored.
#[napi(object, object_from_js = false)]
pub struct Prepared {
    pub pages: Buffer,
    pub page_ends: Uint32Array,
    /// Runs of codes, if there is an index.
    pub codes: Buffer,
    pub distance_sum: f64,
}

#[napi]
impl Table {
    /// Packs and encodes vectors for the next slots. `last_page` is the stored page that they go on
    /// from, or empty if that is full. Changes nothing.
    #[napi(catch_unwind)]
    pub fn prepare(
        &self,
        env: &Env,
        last_page: Buffer,
        vectors: Float32Array,
        page_rows: u32,
    ) -> napi::Result<Promise<Prepared>> {
        let (shared, space) = (self.shared.clone(), self.space);
        self.pools()?.foreground.run(env, move || {
            let (first, model) = shared.read(|state| {
                let model = state
                    .contents
                    .index
                    .as_ref()
                    .map(|index| index.model.clone());
                Ok((state.contents.ids.slots() as u32, model))
            })?;
            let pack = || {
                let earlier = Rows::read(&last_page, space.dimension, |slot| slot < first)?;
                // Only the first page needs joining up; the rest are read where they are.
                let room = page_rows as usize * space.dimension - earlier.values.len();
                let (start, rest) = vectors.split_at(room.min(vectors.len()));
                let joined = [&earlier.values[..], start].concat();
                let pages = [&joined[..]]
                    .into_iter()
                    .chain(rest.chunks(page_rows as usize * space.dimension));
                nearlist_index::Result::Ok(page::write_all(
                    first - earlier.slots.len() as u32,
                    pages,
                    space.dimension,
                ))
            };
            let encode = |model: Arc<Model>| {
                let slots: Vec<u32> = (first..).take(vectors.len() / space.dimension).collect();
                model.encode(&space.prepare(Cow::Borrowed(&vectors[..])), &slots)
            };
            let (packed, encoded) = match model {
                Some(model) => rayon::join(pack, || encode(model)),
                None => (pack(), Default::default()),
            };
            let (pages, ends) = packed?;
            Ok(Prepared {
                pages: pages.into(),
                page_ends: Uint32Array::new(ends),
                codes: encoded.to_runs().into(),
                distance_sum: encoded.distance_sum,
            })
        })
    }

    /// Makes stored rows visible, all in one step. Any part may be empty.
    #[napi(catch_unwind)]
    pub fn publish(
        &self,
        env: &Env,
        ids: Buffer,
        pages: Buffer,
        codes: Buffer,
        metadata: Buffer,
    ) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            state.contents.add_vectors(&pages)?;
            state.contents.add_ids(&ids)?;
            state.contents.add_codes(&codes)?;
            Ok(state.contents.add_metadata(&metadata)?)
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
    ) -> napi::Result<Promise<Counts>> {
        let space = self.space;
        self.run_writing(env, move |state| {
            let model = Arc::new(Model::new(
                space,
                ModelValues::from_bytes(&model, space.dimension)?,
            ));
            state.contents.rows =
                precision(&rerank).map(|kind| RowStore::new(space, kind, model.distant_mean()));
            (state.contents.index, state.epoch) = (Some(Index::new(model)), state.epoch + 1);
            Ok(())
        })
    }
}
