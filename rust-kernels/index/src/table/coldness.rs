//! Tells whether a table's files are in the kernel's cache, from whether its last reads waited for
//! the disk. While they are not, a search asks for all the pages of each stage at once. That takes a
//! system call for each, which is far too slow for pages that are there already.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A table counts as cold until so many queries in a row have read nothing from the disk.
const WARM_QUERIES: usize = 16;
/// After this many, what its queries read is known to be in the cache. That holds only while they
/// keep coming, because the kernel takes back pages that are not used.
const RESIDENT_QUERIES: usize = 256;
const LONGEST_PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Default)]
struct Streak {
    /// Those since the last that read from the disk.
    queries: usize,
    ended: Option<Instant>,
}

#[derive(Default)]
pub struct Coldness(Mutex<Streak>);

thread_local! {
    static IS_COLD: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Whether this thread is reading a cold table.
#[inline]
pub fn is_cold() -> bool {
    IS_COLD.get()
}

/// Goes up whenever this thread reads from a disk. Nothing if the system does not say.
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

impl Coldness {
    fn streak(&self) -> MutexGuard<'_, Streak> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the next query is known not to wait for the disk.
    pub fn is_resident(&self) -> bool {
        let Streak { queries, ended } = *self.streak();
        queries >= RESIDENT_QUERIES && ended.is_some_and(|time| time.elapsed() < LONGEST_PAUSE)
    }

    /// Runs the reads of some queries, and learns from them.
    pub fn watch<T>(&self, queries: usize, read: impl FnOnce() -> T) -> T {
        let before = disk_reads();
        IS_COLD.set(self.streak().queries < WARM_QUERIES);
        let result = read();
        IS_COLD.set(false);
        let has_read_disk = disk_reads() != before;
        let mut streak = self.streak();
        streak.queries = match has_read_disk {
            true => 0,
            false => streak.queries.saturating_add(queries),
        };
        streak.ended = before.map(|_| Instant::now());
        result
    }
}
