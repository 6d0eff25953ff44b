//! What changes a table beside new rows: their death, and what is loaded when it is opened.

use crate::error::Outcome;
use crate::sparse::SparseMatrix;
use crate::table::{index_of, index_of_mut, row_store_for, Counts, Table};
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::index::Index;
use nearlist_index::model::{Model, ModelValues};
use nearlist_index::online::OnlineState;
use nearlist_index::segment::{Form, NewRows, Segment, Segments};
use nearlist_index::Error;
use std::sync::{Arc, Mutex};

/// Rows for neighbouring slots, as LevelDB has them.
#[napi(object, object_to_js = false)]
pub struct StoredRows {
    pub first_slot: u32,
    pub ids: Buffer,
    pub pages: Buffer,
    pub sparse: Option<SparseMatrix>,
    /// Every row's metadata end to end, and where each ends. Both are empty if no row has any.
    pub metadata: Buffer,
    pub metadata_ends: Uint32Array,
    /// Whether the metadata has been left out, for `describe` to bring.
    pub lacks_metadata: Option<bool>,
    /// Under a window of time: pairs of a row, and when it and those after it were written.
    pub times: Vec<f64>,
}

impl StoredRows {
    /// Also gives those of its slots whose id comes again in it.
    pub fn to_segment(&self, earlier: &Segments) -> Outcome<(Segment, Vec<u32>)> {
        // No slot counts as older than one before it, even if the clock has been set back.
        let before = self
            .first_slot
            .checked_sub(1)
            .filter(|_| !self.times.is_empty());
        let last_time = before.and_then(|slot| earlier.time_of(slot).ok().flatten());
        let times = self
            .times
            .chunks_exact(2)
            .scan(last_time.unwrap_or(0.0), |latest, pair| {
                *latest = latest.max(pair[1]);
                Some([f64::from(self.first_slot) + pair[0], *latest])
            });
        let rows = NewRows {
            first_slot: self.first_slot,
            ids: &self.ids,
            pages: &self.pages,
            sparse: self
                .sparse
                .as_ref()
                .map(SparseMatrix::rows)
                .unwrap_or_default(),
            metadata: &self.metadata,
            metadata_ends: &self.metadata_ends,
            times: &Vec::from_iter(times),
        };
        let (mut segment, repeated) = Segment::new(earlier.form, rows)?;
        segment.lacks_metadata = self.lacks_metadata.unwrap_or(false);
        Ok((segment, repeated))
    }
}

#[napi]
impl Table {
    /// Takes rows again, now with the metadata that they were published without.
    #[napi(catch_unwind)]
    pub fn describe(&self, env: &Env, rows: StoredRows) -> napi::Result<Promise<Counts>> {
        self.run_with_files(env, move |shared| {
            let segments = shared.read(|state| Ok(state.contents.segments.clone()))?;
            let (segment, _) = rows.to_segment(&segments)?;
            shared.write(|state| {
                state.contents.segments_mut().describe(segment);
                Ok(state.counts())
            })
        })
    }

    /// Adds stored runs of codes, for rows that it has.
    #[napi(catch_unwind)]
    pub fn add_codes(&self, env: &Env, runs: Buffer) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| Ok(state.contents.add_codes(&runs)?))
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
            let record_bytes = model.entry_bytes();
            if matches!(state.contents.segments.form, Form::Codes { record_bytes: own } if own != record_bytes) {
                return Err(Error::Corrupt("the model does not fit the stored codes".into()).into());
            }
            state.contents.rows = row_store_for(&model, &rerank)?;
            state.contents.index = Some(Index::new(model, settled_slots));
            state.revision += 1;
            Ok(())
        })
    }

    /// Gives the index its stored state of online PQ.
    #[napi(catch_unwind)]
    pub fn load_online(&self, env: &Env, stored: Buffer) -> napi::Result<Promise<Counts>> {
        self.run_writing(env, move |state| {
            let online = OnlineState::from_bytes(&stored, &index_of(&state.contents)?.model)?;
            index_of_mut(&mut state.contents)?.online = Some(Arc::new(Mutex::new(online)));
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
