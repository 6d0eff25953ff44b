//! Pages of rows in the order of a field, and the counts of a field's values.

use crate::filter::Filter;
use crate::packing::{Columns, Packed, Packer};
use crate::reading::as_hit;
use crate::table::Table;
use crate::workers::Promise;
use napi::bindgen_prelude::{Buffer, Either};
use napi::Env;
use napi_derive::napi;
use nearlist_index::filter::{facets, page, PageRequest};
use nearlist_index::search::Hits;
use nearlist_index::Progress;

#[napi(object, object_to_js = false)]
pub struct PageOptions {
    /// Without one, rows are in the order of their ids.
    pub field: Option<String>,
    pub is_descending: bool,
    /// The last row of the page before: a MessagePack array of its value and its id.
    pub after: Option<Buffer>,
    pub limit: u32,
    /// See `Columns::new`.
    pub include: u32,
    pub most_bytes: u32,
}

#[napi]
impl Table {
    /// Packs the rows of a page as the hits of one query.
    #[napi(catch_unwind)]
    pub fn page(
        &self,
        env: &Env,
        options: PageOptions,
        filter: Option<&Filter>,
    ) -> napi::Result<Promise<Packed>> {
        let filter = filter.map(|filter| filter.0.clone());
        self.run_on_snapshot(env, move |table| {
            let request = PageRequest {
                field: options.field.as_deref(),
                is_descending: options.is_descending,
                after: options.after.as_deref(),
                limit: options.limit as usize,
                filter: filter.as_deref(),
            };
            let slots = page(&table, &request, &Progress::default())?;
            let mut hits = Hits::default();
            hits.add(slots.into_iter().map(as_hit));
            let columns = Columns::new(options.include, options.most_bytes).without_index(&table);
            Ok(Packer::default().pack(&table, &hits, columns)?.take())
        })
    }

    /// The commonest values of a field, as a MessagePack array with each value and then its count.
    /// Gives their size instead if that is more than `most_bytes`.
    #[napi(catch_unwind)]
    pub fn facets(
        &self,
        env: &Env,
        field: String,
        limit: u32,
        most_bytes: u32,
        filter: Option<&Filter>,
    ) -> napi::Result<Promise<Either<Buffer, f64>>> {
        let filter = filter.map(|filter| filter.0.clone());
        self.run_on_snapshot(env, move |table| {
            let limits = (limit as usize, most_bytes as usize);
            let progress = Progress::default();
            Ok(
                match facets(&table, &field, filter.as_deref(), limits, &progress)? {
                    Ok(packed) => Either::A(packed.into()),
                    Err(bytes) => Either::B(bytes as f64),
                },
            )
        })
    }
}
