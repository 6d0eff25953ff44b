//! Searches of a table's text, and the choice of the fields that hold it.

use crate::error::{Failure, Outcome};
use crate::filter::Filter;
use crate::packing::{Columns, Packed, Packer};
use crate::search::{Scratch, SCRATCH};
use crate::table::Table;
use crate::workers::{Control, Promise, INLINE};
use napi::bindgen_prelude::Uint8ArraySlice;
use napi::Env;
use napi_derive::napi;
use nearlist_index::table::Table as Contents;
use nearlist_index::text::{self, with_text_indexes, Analyzer, TextQuery};
use nearlist_index::Metric;
use std::sync::Arc;

#[napi(object, object_to_js = false)]
pub struct TextSettings {
    pub fields: Vec<String>,
    pub language: Option<String>,
}

pub fn analyzer_of(settings: Option<TextSettings>) -> Outcome<Option<Arc<Analyzer>>> {
    let Some(TextSettings { fields, language }) = settings else {
        return Ok(None);
    };
    let unknown = || Failure::unknown("language", language.as_deref().unwrap_or_default());
    let analyzer = Analyzer::new(fields, language.as_deref()).ok_or_else(unknown)?;
    Ok(Some(Arc::new(analyzer)))
}

impl Scratch {
    /// A hit's distance is its score, negated. There are none if the table has no text.
    fn search_text(
        &mut self,
        table: &Contents,
        query: TextQuery,
        columns: Columns,
    ) -> Outcome<&mut Packer> {
        let hits = &mut self.hits;
        hits.clear();
        match &table.text {
            Some(analyzer) => {
                text::search(table, analyzer, query, &mut self.searcher.scores, hits)?
            }
            None => hits.add(std::iter::empty()),
        }
        self.packer.pack_as(Metric::Dot, table, hits, columns)
    }
}

#[napi]
impl Table {
    /// Chooses the text that searches read from now on, and deletes the indexes of the former.
    #[napi(catch_unwind)]
    pub fn set_text(&self, env: &Env, settings: Option<TextSettings>) -> napi::Result<Promise<()>> {
        let analyzer = analyzer_of(settings)?;
        self.run_with_files(env, move |shared| {
            let segments = shared.write(|state| {
                state.contents.text = analyzer;
                Ok(state.contents.segments.clone())
            })?;
            segments.all().iter().for_each(|own| own.forget_text());
            Ok(())
        })
    }

    /// Gives every segment the index of its text, which a search would otherwise wait for.
    #[napi(catch_unwind)]
    pub fn index_text(&self, env: &Env, control: &Control) -> napi::Result<Promise<()>> {
        let shared = self.shared.clone();
        let progress = control.progress.clone();
        self.pools()?.encoding.run(env, move || {
            let table = shared.snapshot()?;
            if let Some(analyzer) = &table.text {
                with_text_indexes(&table.segments, analyzer, &progress, |_| Ok(()))?;
            }
            Ok(())
        })
    }

    /// Searches on this thread, as `search_now` does.
    #[napi(catch_unwind)]
    pub fn search_text_now(
        &self,
        text: String,
        k: u32,
        out: Uint8ArraySlice,
        include: u32,
        most_bytes: u32,
        filter: Option<&Filter>,
    ) -> Option<String> {
        let query = TextQuery {
            text: &text,
            k: k as usize,
            filter: filter.map(|filter| &*filter.0),
            progress: &INLINE,
        };
        let columns = Columns::new(include, most_bytes);
        self.shared.try_read(|state| {
            SCRATCH.with_borrow_mut(|scratch| {
                let packer = scratch.search_text(&state.contents, query, columns)?;
                Ok(packer.copy_to(out))
            })
        })?
    }

    /// The same on another thread, where it builds the indexes that are missing.
    #[napi(catch_unwind)]
    #[allow(clippy::too_many_arguments)]
    pub fn search_text(
        &self,
        env: &Env,
        text: String,
        k: u32,
        include: u32,
        most_bytes: u32,
        control: &Control,
        filter: Option<&Filter>,
    ) -> napi::Result<Promise<Packed>> {
        let filter = filter.map(|filter| filter.0.clone());
        let progress = control.progress.clone();
        self.run_on_snapshot(env, move |table| {
            let query = TextQuery {
                text: &text,
                k: k as usize,
                filter: filter.as_deref(),
                progress: &progress,
            };
            let columns = Columns::new(include, most_bytes).without_index(&table);
            SCRATCH
                .with_borrow_mut(|scratch| Ok(scratch.search_text(&table, query, columns)?.take()))
        })
    }
}
