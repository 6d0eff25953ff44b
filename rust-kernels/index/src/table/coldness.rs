//! Tells whether a table's files are in the kernel's cache, from whether its last reads waited for
//! the disk. While they are not, a search asks for all the pages of each stage at once. That takes a
//! system call for each, which is far too slow for pages that are there already.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// A table counts as cold until so many queries in a row have read nothing from the disk.
const PROOF_OF_WARMTH: usize = 16;

/// Holds how many such queries are still needed.
pub struct Coldness(AtomicUsize);

thread_local! {
    static IS_COLD: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Whether this thread is reading a cold table.
#[inline]
pub fn is_cold() -> bool {
    IS_COLD.get()
}

/// Goes up whenever this thread reads from a disk.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn disk_reads() -> Option<i64> {
    // SAFETY: the structure is plain numbers, and the call only writes to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_THREAD, &mut usage);
        usage
    };
    Some(usage.ru_inblock as i64 + usage.ru_majflt as i64)
}

#[cfg(not(target_os = "linux"))]
fn disk_reads() -> Option<i64> {
    None
}

impl Default for Coldness {
    fn default() -> Self {
        Self(AtomicUsize::new(PROOF_OF_WARMTH))
    }
}

impl Coldness {
    /// Runs the reads of some queries, and learns from them.
    pub fn watch<T>(&self, queries: usize, read: impl FnOnce() -> T) -> T {
        let before = disk_reads();
        let needed = self.0.load(Relaxed);
        IS_COLD.set(needed > 0);
        let result = read();
        IS_COLD.set(false);
        if disk_reads() != before {
            self.0.store(PROOF_OF_WARMTH, Relaxed);
        } else if needed > 0 {
            self.0.store(needed.saturating_sub(queries), Relaxed);
        }
        result
    }
}
