//! Retrieval of biasing phrases for speech recognition (Flemotomos et al., 2025).

mod catalogue;
mod fitting;
mod quantizer;

pub use catalogue::{cross_attend, rescore, union, Catalogue, Retrieved};
pub use fitting::{fit, Design};
pub use quantizer::{GroupedProjections, PhraseQuantizer};
