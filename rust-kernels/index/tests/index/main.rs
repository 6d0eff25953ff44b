//! One test binary, because each costs a link.

mod codebook_tuning;
mod data;
mod exact;
mod formats;
mod kmeans;
mod models;
mod multi_index;
mod online;
mod oracle;
mod quantizer_quality;
mod router;
mod scores;
mod shortlists;
