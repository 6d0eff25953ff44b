//! Reads rows by their ids or their slots.

use crate::error::Outcome;
use crate::packing::{append_vectors, Columns, Packed, Packer};
use crate::search::SCRATCH;
use crate::table::Table;
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Uint32Array, Uint8ArraySlice};
use napi::Env;
use napi_derive::napi;
use nearlist_index::search::{Hits, Neighbour};
use nearlist_index::segment::{Form, Id};
use nearlist_index::table::{is_cold, Table as Contents};

const EVERY_COLUMN: u32 = 3;
const LOOKED_UP_TOGETHER: usize = 16;

pub fn as_hit(slot: u32) -> Neighbour {
    Neighbour { value: 0.0, slot }
}

/// Sets `hits` to one or none for each of some encoded ids.
fn look_up(table: &Contents, ids: &[u8], hits: &mut Hits) -> Outcome<()> {
    hits.clear();
    for some in Id::read_all(ids)?.chunks(LOOKED_UP_TOGETHER) {
        if is_cold() {
            some.iter().for_each(|&id| table.segments.fetch_slot_of(id));
        }
        for segment in table.segments.all() {
            some.iter().for_each(|&id| segment.prefetch_slot_of(id));
        }
        for &id in some {
            hits.add(table.slot(id)?.map(as_hit).into_iter());
        }
    }
    Ok(())
}

/// The first of some slots, as many as have their columns within the limit, and at least one.
fn fitting<'a>(table: &Contents, slots: &'a [u32], columns: Columns) -> Outcome<&'a [u32]> {
    let mut bytes = 0;
    for (at, &slot) in slots.iter().enumerate() {
        bytes += columns.bytes_of(table, slot, 0)?;
        if bytes > columns.most_bytes {
            return Ok(&slots[..at.max(1)]);
        }
    }
    Ok(slots)
}

/// Rows in the forms that a write takes them in.
#[napi(object, object_from_js = false)]
pub struct CopiedRows {
    pub count: u32,
    pub ids: Buffer,
    /// As packed hits have them, or the records of a table that keeps only codes.
    pub vectors: Buffer,
    pub metadata: Buffer,
    pub metadata_ends: Uint32Array,
    /// Under a window of time: pairs of a row, and when it and those after it were written.
    pub times: Vec<f64>,
}

fn copy_rows(table: &Contents, slots: &[u32]) -> Outcome<CopiedRows> {
    let mut ids = Vec::new();
    let mut metadata = Vec::new();
    let mut metadata_ends = Vec::new();
    let mut times = Vec::new();
    for (row, &slot) in slots.iter().enumerate() {
        let segment = table.segments.of(slot);
        segment.id(slot)?.write(&mut ids);
        metadata.extend_from_slice(segment.metadata(slot)?);
        metadata_ends.push(metadata.len() as u32);
        let time = table.segments.time_of(slot)?;
        if let Some(time) = time.filter(|time| times.last() != Some(time)) {
            times.extend([row as f64, time]);
        }
    }
    let mut vectors = Vec::new();
    match table.segments.form {
        Form::Codes { .. } => vectors = table.segments.records(slots)?,
        _ => append_vectors(table, slots, &mut vectors)?,
    }
    Ok(CopiedRows {
        count: slots.len() as u32,
        ids: ids.into(),
        vectors: vectors.into(),
        metadata: metadata.into(),
        metadata_ends: Uint32Array::new(metadata_ends),
        times,
    })
}

#[napi]
impl Table {
    /// Packs the live rows of encoded ids into `out` on this thread, each as a query with one hit or
    /// none, and gives their text. Gives nothing if that would mean waiting, or anything fails.
    #[napi(catch_unwind)]
    pub fn get_now(&self, ids: &[u8], out: Uint8ArraySlice, most_bytes: u32) -> Option<String> {
        self.shared.try_read(|state| {
            SCRATCH.with_borrow_mut(|scratch| {
                look_up(&state.contents, ids, &mut scratch.hits)?;
                let columns = Columns::new(EVERY_COLUMN, most_bytes);
                let packer = scratch
                    .packer
                    .pack(&state.contents, &scratch.hits, columns)?;
                Ok(packer.copy_to(out))
            })
        })?
    }

    /// The same on another thread.
    #[napi(catch_unwind)]
    pub fn get(&self, env: &Env, ids: Buffer, most_bytes: u32) -> napi::Result<Promise<Packed>> {
        self.run_reading(env, move |table| {
            table.coldness.watch(1, || {
                let mut hits = Hits::default();
                look_up(table, &ids, &mut hits)?;
                let columns = Columns::new(EVERY_COLUMN, most_bytes);
                Ok(Packer::default().pack(table, &hits, columns)?.take())
            })
        })
    }

    /// Packs the rows of the first slots as the hits of one query: as many as have their columns
    /// within `most_bytes`, and at least one. For `include`, see `Columns::new`.
    #[napi(catch_unwind)]
    pub fn read(
        &self,
        env: &Env,
        slots: Uint32Array,
        include: u32,
        most_bytes: u32,
    ) -> napi::Result<Promise<Packed>> {
        self.run_reading(env, move |table| {
            let slots = fitting(table, &slots, Columns::new(include, most_bytes))?;
            let mut hits = Hits::default();
            hits.add(slots.iter().copied().map(as_hit));
            let columns = Columns::new(include, u32::MAX);
            Ok(Packer::default().pack(table, &hits, columns)?.take())
        })
    }

    /// Likewise copies the rows of the first slots, to be written again.
    #[napi(catch_unwind)]
    pub fn copy_rows(
        &self,
        env: &Env,
        slots: Uint32Array,
        most_bytes: u32,
    ) -> napi::Result<Promise<CopiedRows>> {
        self.run_reading(env, move |table| {
            copy_rows(
                table,
                fitting(table, &slots, Columns::new(EVERY_COLUMN, most_bytes))?,
            )
        })
    }

    /// The live slots of those of the encoded ids that have one, and 2³² − 1 for the others.
    #[napi(catch_unwind)]
    pub fn find_slots(&self, env: &Env, ids: Buffer) -> napi::Result<Promise<Uint32Array>> {
        self.run_reading(env, move |table| {
            let mut slots = Vec::new();
            for id in Id::read_all(&ids)? {
                slots.push(table.slot(id)?.unwrap_or(u32::MAX));
            }
            Ok(Uint32Array::new(slots))
        })
    }

    /// The encoded ids of slots.
    #[napi(catch_unwind)]
    pub fn find_ids(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<Buffer>> {
        self.run_reading(env, move |table| {
            let mut ids = Vec::new();
            for &slot in slots.iter() {
                table.segments.of(slot).id(slot)?.write(&mut ids);
            }
            Ok(ids.into())
        })
    }

    /// The positions of those of the slots that are dead.
    #[napi(catch_unwind)]
    pub fn find_dead(&self, env: &Env, slots: Uint32Array) -> napi::Result<Promise<Uint32Array>> {
        self.run_reading(env, move |table| {
            let dead = slots
                .iter()
                .zip(0..)
                .filter(|&(&slot, _)| !table.live.contains(slot));
            Ok(Uint32Array::new(dead.map(|(_, at)| at).collect()))
        })
    }

    /// The first slot that was written after a time, or else the next slot.
    #[napi(catch_unwind)]
    pub fn first_slot_after(&self, env: &Env, time: f64) -> napi::Result<Promise<u32>> {
        self.run_reading(env, move |table| Ok(table.segments.first_after(time)?))
    }
}
