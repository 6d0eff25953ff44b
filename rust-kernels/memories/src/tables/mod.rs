//! Embedding tables: rows that are found by their ids, and may be compressed.

mod cache;
mod codec;
mod links;
mod mixing;

pub use cache::{Cache, Gathering};
pub use codec::Codec;
pub use links::{link_queries, Likeness, LinkModel, Ranking};
pub use mixing::{Choice, Mixing};
