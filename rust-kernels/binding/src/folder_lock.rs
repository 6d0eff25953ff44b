//! The lock on a database's folder.

use napi_derive::napi;
use std::fs::{File, TryLockError};

/// It belongs to one open file, not to the process as LevelDB's does. So it also turns away the
/// process's other threads, and outlasts their opening and closing the file, as a copy does.
#[napi]
pub struct FolderLock(Option<File>);

/// Gives nothing if the file is locked already.
#[napi(catch_unwind)]
pub fn lock_file(path: String) -> napi::Result<Option<FolderLock>> {
    let failure = |error: std::io::Error| napi::Error::from_reason(error.to_string());
    let mut options = File::options();
    let file = options
        .create(true)
        .truncate(false)
        .write(true)
        .open(path)
        .map_err(failure)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) if error.kind() != std::io::ErrorKind::Unsupported => {
            Err(failure(error))
        }
        _ => Ok(Some(FolderLock(Some(file)))),
    }
}

#[napi]
impl FolderLock {
    #[napi(catch_unwind)]
    pub fn release(&mut self) {
        // A child process that is just starting shares the file, so closing it is not enough.
        let _ = self.0.take().map(|file| file.unlock());
    }
}
