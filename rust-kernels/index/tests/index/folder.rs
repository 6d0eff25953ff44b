//! A folder for the files of one test.

use nearlist_index::segment::Destination;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static NUMBERS: AtomicUsize = AtomicUsize::new(0);

/// It is deleted when it is dropped.
pub struct Folder(PathBuf);

impl Folder {
    pub fn create() -> Self {
        let name = format!("{}-{}", std::process::id(), NUMBERS.fetch_add(1, Relaxed));
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
        fs::create_dir_all(&path).unwrap();
        Self(path)
    }

    pub fn new_file(&self) -> Destination {
        Destination {
            path: self
                .0
                .join(format!("{}.file", NUMBERS.fetch_add(1, Relaxed))),
            syncs: false,
        }
    }

    /// In the order of their names.
    pub fn files(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut paths = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
        paths.sort();
        paths
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.0);
    }
}

/// Puts another file in the place of one. Nothing may have it mapped.
pub fn replace(path: &Path, bytes: &[u8]) {
    // Some file systems sync a file that is overwritten.
    fs::remove_file(path).unwrap();
    fs::write(path, bytes).unwrap();
}
