//! What changes a table: new rows, and stored ones when it is opened.

use crate::error::Outcome;
use crate::sparse::SparseMatrix;
use crate::table::{index_of, index_of_mut, row_store_for, Counts, Shared, Table};
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Float32Array, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::index::Index;
use nearlist_index::model::{Encoded, Model, ModelValues};
use nearlist_index::online::OnlineState;
use nearlist_index::page::OpenPage;
use nearlist_index::segment::{Form, NewRows, Segment, Segments};
use nearlist_index::{Error, Progress};
use std::borrow::Cow;
use std::sync::{Arc, Mutex};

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
    pub remoteness_sum: f64,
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
            replaced: Uint32Array::new(replaced),
        }
    }
}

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

/// Joins the newest segments if they are small, and gives the counts.
fn absorb(shared: &Shared) -> Outcome<Counts> {
    let parts = shared.read(|state| Ok(state.contents.segments.absorbable().map(<[_]>::to_vec)))?;
    let Some(parts) = parts else {
        return shared.read(|state| Ok(state.counts()));
    };
    let merged = Segment::merge(&parts, None, &Progress::default())?;
    shared.write(|state| {
        let segments = state.contents.segments_mut();
        if merged.slots.start >= segments.claimed_slots {
            segments.replace(&parts, merged);
        }
        Ok(state.counts())
    })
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
            let (segments, index) = shared.read(|state| {
                let parts = |index: &Index| {
                    (
                        index.model.clone(),
                        index.census.clone(),
                        index.online.clone(),
                    )
                };
                Ok((
                    state.contents.segments.clone(),
                    state.contents.index.as_ref().map(parts),
                ))
            })?;
            // This is the one step of a write that reads files, so damage is found before anything is stored.
            let replaced = segments.replaced_by(&placement.ids)?;
            let first = segments.slots();
            let page = placement.page(first);
            let vectors = &vectors[..];
            let pack = || page.pages(vectors, space.dimension);
            let Some((model, mut census, online)) = index else {
                return Ok(Prepared::new(pack()?, &Encoded::default(), 0.0, replaced));
            };
            let encode = || {
                let slots: Vec<u32> = (first..).take(vectors.len() / space.dimension).collect();
                let prepared = space.prepare(Cow::Borrowed(vectors));
                (model.encode(&prepared, &slots), prepared)
            };
            let coded = matches!(segments.form, Form::Codes { .. });
            let (packed, (mut encoded, prepared)) = rayon::join(|| (!coded).then(pack), encode);
            let remoteness_sum = model.remoteness_sum(&encoded);
            census.admit(&model, &mut encoded);
            let pages =
                packed.unwrap_or_else(|| page.pages(&encoded.to_records(), model.entry_bytes()))?;
            if let Some(online) = online.filter(|_| placement.tallied) {
                model.tally(&prepared, &encoded, &mut online.lock()?.pending);
            }
            Ok(Prepared::new(pages, &encoded, remoteness_sum, replaced))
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

    /// Makes stored rows and their codes visible, all in one step, and expires the oldest beyond
    /// `window_rows`. Without `replaced`, it looks up the slots that they kill.
    #[napi(catch_unwind)]
    pub fn publish(
        &self,
        env: &Env,
        rows: StoredRows,
        codes: Option<Buffer>,
        replaced: Option<Uint32Array>,
        window_rows: Option<u32>,
    ) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pools()?.foreground.run(env, move || {
            let earlier = shared.read(|state| Ok(state.contents.segments.clone()))?;
            let (segment, mut killed) = rows.to_segment(&earlier)?;
            match replaced {
                Some(replaced) => killed.extend_from_slice(&replaced),
                None => killed.extend(earlier.replaced_by(&rows.ids)?),
            }
            if rows.first_slot != earlier.slots() {
                return Err(
                    Error::Corrupt("a record of ids does not match its count".into()).into(),
                );
            }
            drop(earlier);
            shared.write(|state| {
                let contents = &mut state.contents;
                contents.add_segment(segment, &killed)?;
                contents.add_codes(codes.as_deref().unwrap_or_default())?;
                contents.expire(0, window_rows.unwrap_or(u32::MAX) as usize);
                Ok(())
            })?;
            absorb(&shared)
        })
    }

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
