//! Memory that is got from the system, and given back to it.

use crate::error::Failure;
use memmap2::MmapMut;
use napi::bindgen_prelude::Float32Array;
use napi_derive::napi;

const HUGE_PAGE_BYTES: usize = 2 << 20;

/// A large array in huge pages, where there are any. Filling fresh small pages is mostly faults,
/// which would hold up the event loop several times as long as the copy itself.
#[napi(catch_unwind)]
pub fn allocate_floats(length: u32) -> napi::Result<Float32Array> {
    let bytes = (length as usize * 4).next_multiple_of(HUGE_PAGE_BYTES);
    let mut pages =
        MmapMut::map_anon(bytes).map_err(|_| Failure::from(nearlist_index::Error::OutOfMemory))?;
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::HugePage);
    let start = pages.as_mut_ptr().cast();
    // SAFETY: the mapping is zeroed, aligned and long enough, and lives until the array is collected.
    #[allow(unsafe_code)]
    Ok(
        unsafe {
            Float32Array::with_external_data(start, length as usize, move |_, _| drop(pages))
        },
    )
}

/// Hands freed memory back to the system, which glibc does not do by itself for small blocks.
pub fn release_free_memory() {
    // SAFETY: `malloc_trim` has no preconditions.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    #[allow(unsafe_code)]
    unsafe {
        libc::malloc_trim(0);
    }
}
