//! Memory that is read at random. Huge pages spare such reads most of their TLB misses.

use crate::{Error, Result};
use memmap2::MmapMut;

pub const HUGE_PAGE_BYTES: usize = 2 << 20;

/// At least so many zeroed bytes, which go straight back to the system when they are freed. The
/// first `small_bytes` and any remainder stay in small pages, which take memory only as they are used.
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub fn allocate(bytes: usize, small_bytes: usize) -> Result<MmapMut> {
    let length = bytes.max(1).next_multiple_of(HUGE_PAGE_BYTES);
    let pages = MmapMut::map_anon(length).map_err(|_| Error::OutOfMemory)?;
    #[cfg(target_os = "linux")]
    if let Some(huge) = (bytes / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES).checked_sub(small_bytes) {
        // Only speed is lost where the system has no huge pages.
        let _ = pages.advise_range(memmap2::Advice::HugePage, small_bytes, huge);
    }
    Ok(pages)
}
