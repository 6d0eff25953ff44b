//! One test binary, because each costs a link.

mod codebook_tuning;
mod data;
mod exact;
mod filters;
mod folder;
mod forged_files;
mod formats;
mod kmeans;
mod matches;
mod metadata;
mod models;
mod multi_index;
mod online;
mod oracle;
mod quantizer_quality;
mod router;
mod rows;
mod scores;
mod sections;
mod segments;
mod shortlists;
