//! Search results as JavaScript reads them.

use crate::error::Outcome;
use napi::bindgen_prelude::Float64Array;
use napi_derive::napi;
use nearlist_index::search::{Hits, Work};
use nearlist_index::table::{Id, Table};
use nearlist_index::Error;

/// Writes each query's number of hits and then three numbers for each hit: its distance, and its
/// slot and integer id, or else −1 − slot and the UTF-16 length of the id that it adds to `text`.
pub fn pack(table: &Table, hits: &Hits, numbers: &mut Vec<f64>, text: &mut String) -> Outcome<()> {
    numbers.reserve(hits.counts.len() + 3 * hits.neighbours.len());
    for neighbours in hits.each() {
        numbers.push(neighbours.len() as f64);
        for neighbour in neighbours {
            let (distance, slot) = (
                table.space.metric.distance(neighbour.value),
                f64::from(neighbour.slot),
            );
            numbers.extend(match table.ids.id(neighbour.slot) {
                Id::Integer(id) => [distance, slot, id as f64],
                Id::Text(bytes) => {
                    let id = std::str::from_utf8(bytes)
                        .map_err(|_| Error::Corrupt("an id is not UTF-8".into()))?;
                    text.push_str(id);
                    let length = if id.is_ascii() {
                        id.len()
                    } else {
                        id.encode_utf16().count()
                    };
                    [distance, -1.0 - slot, length as f64]
                }
            });
        }
    }
    Ok(())
}

/// Summed over the queries.
#[napi(object, object_from_js = false)]
#[derive(Default)]
pub struct WorkDone {
    pub lists: f64,
    pub rows: f64,
    pub candidates: f64,
    pub device_queries: f64,
    pub route_milliseconds: f64,
    pub scan_milliseconds: f64,
    pub rerank_milliseconds: f64,
}

#[napi(object, object_from_js = false)]
pub struct PackedHits {
    pub numbers: Float64Array,
    pub text: String,
    pub work: WorkDone,
}

/// The hits of some of a batch's queries.
#[derive(Default)]
pub struct Part {
    numbers: Vec<f64>,
    text: String,
    work: Work,
}

impl Part {
    pub fn new(table: &Table, hits: &Hits, work: Work) -> Outcome<Self> {
        let mut part = Self {
            work,
            ..Self::default()
        };
        pack(table, hits, &mut part.numbers, &mut part.text)?;
        Ok(part)
    }
}

impl FromIterator<Part> for PackedHits {
    fn from_iter<Parts: IntoIterator<Item = Part>>(parts: Parts) -> Self {
        let (mut numbers, mut text, mut work) = (Vec::new(), String::new(), WorkDone::default());
        for part in parts {
            numbers.extend(part.numbers);
            text.push_str(&part.text);
            work.lists += part.work.lists as f64;
            work.rows += part.work.rows as f64;
            work.candidates += part.work.candidates as f64;
            work.device_queries += part.work.device_queries as f64;
            work.route_milliseconds += part.work.route_time.as_secs_f64() * 1e3;
            work.scan_milliseconds += part.work.scan_time.as_secs_f64() * 1e3;
            work.rerank_milliseconds += part.work.rerank_time.as_secs_f64() * 1e3;
        }
        Self {
            numbers: Float64Array::new(numbers),
            text,
            work,
        }
    }
}
