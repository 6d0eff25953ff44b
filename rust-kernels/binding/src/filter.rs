//! Filters, and the sets of rows that they select.

use crate::error::{Failure, Outcome};
use crate::table::Table;
use crate::workers::{Control, Promise, INLINE};
use napi::bindgen_prelude::Uint32Array;
use napi::Env;
use napi_derive::napi;
use nearlist_index::filter;
use nearlist_index::table::{Bitmap, Table as Contents};
use nearlist_index::Progress;
use std::sync::Arc;

/// How many fields a segment keeps indexes of.
#[napi]
pub const KEPT_FIELDS: u32 = filter::KEPT_FIELDS as u32;

/// One compiled filter, for use on one table.
#[napi]
pub struct Filter(pub(crate) Arc<filter::Filter>);

/// Freeing the values of a longer filter would hold up the event loop.
const QUICKLY_FREED_BYTES: usize = 64 << 10;

#[napi]
impl Filter {
    #[napi(constructor, catch_unwind)]
    pub fn new(compiled: &[u8]) -> Self {
        Self(Arc::new(filter::Filter::new(compiled.to_vec())))
    }

    /// Frees what it has worked out, without waiting for the garbage collector. It stays usable.
    #[napi(catch_unwind)]
    pub fn forget(&self) {
        if self.0.size() <= QUICKLY_FREED_BYTES {
            return self.0.forget();
        }
        let long = self.0.clone();
        // If no thread can be started, the garbage collector frees it.
        let _ = std::thread::Builder::new().spawn(move || long.forget());
    }

    /// Frees only what keeps the files of field indexes mapped.
    #[napi(catch_unwind)]
    pub fn release_segments(&self) {
        self.0.release_segments();
    }
}

#[napi(object, object_from_js = false)]
pub struct Estimate {
    /// The live rows that pass.
    pub matching: f64,
    /// Whether that is their number, and not a guess from a sample.
    pub is_exact: bool,
    /// The rows that would have to be looked at to list them.
    pub candidates: f64,
}

fn estimate(table: &Contents, filter: &filter::Filter, progress: &Progress) -> Outcome<Estimate> {
    let matcher = filter.matcher(&table.segments, progress)?;
    let estimate = matcher.estimate(&table.live, progress)?;
    Ok(Estimate {
        matching: estimate.matching,
        is_exact: estimate.is_exact,
        candidates: estimate.candidates as f64,
    })
}

/// Some slots, which later writes do not change.
#[napi]
pub struct Selection {
    slots: Option<Bitmap>,
    #[napi(readonly)]
    pub count: u32,
}

impl Selection {
    pub fn bitmap(&self) -> Outcome<&Bitmap> {
        self.slots.as_ref().ok_or_else(Failure::closed)
    }
}

#[napi]
impl Selection {
    /// Up to `limit` of the slots from `first` on.
    #[napi(catch_unwind)]
    pub fn slots(&self, first: u32, limit: u32) -> napi::Result<Uint32Array> {
        let slots = self.bitmap()?.slots_from(first).take(limit as usize);
        Ok(Uint32Array::new(slots.collect()))
    }

    /// Frees the memory now, without waiting for the garbage collector.
    #[napi(catch_unwind)]
    pub fn free(&mut self) {
        self.slots = None;
    }
}

#[napi]
impl Table {
    /// Estimates on this thread how many rows pass. Gives nothing if that would mean waiting.
    #[napi(catch_unwind)]
    pub fn estimate_now(&self, filter: &Filter) -> Option<Estimate> {
        self.shared
            .try_read(|state| estimate(&state.contents, &filter.0, &INLINE))
    }

    /// The same on another thread, where it builds the field indexes that are missing.
    #[napi(catch_unwind)]
    pub fn estimate(
        &self,
        env: &Env,
        filter: &Filter,
        control: &Control,
    ) -> napi::Result<Promise<Estimate>> {
        let filter = filter.0.clone();
        let progress = control.progress.clone();
        self.run_on_snapshot(env, move |table| estimate(&table, &filter, &progress))
    }

    /// The live rows that pass a filter, or without one all of them.
    #[napi(catch_unwind)]
    pub fn select(&self, env: &Env, filter: Option<&Filter>) -> napi::Result<Promise<Selection>> {
        let filter = filter.map(|filter| filter.0.clone());
        self.run_on_snapshot(env, move |table| {
            let selection = table.selection(filter.as_deref(), &Progress::default())?;
            let slots = selection.map_or(table.live, |own| own.slots.clone());
            Ok(Selection {
                count: slots.count() as u32,
                slots: Some(slots),
            })
        })
    }
}
