//! Search of the words in rows' metadata. Each segment gets an index of its own, which is derived
//! from its metadata, so the words follow every write as the rows do.

mod analyzer;
mod bm25;
mod index;
mod words;

pub use analyzer::Analyzer;
pub use bm25::{search, TextQuery};
pub use index::{with_text_indexes, KeptTextIndex};
