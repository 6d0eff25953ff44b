use std::fmt;

#[derive(Clone, Debug, PartialEq)]
pub enum Error {
    /// Bytes from LevelDB do not mean what they should.
    Corrupt(String),
    /// The segment file of this name is missing, damaged or not the one that was asked for. It can
    /// be made again from LevelDB.
    Damaged(String),
    /// The work needs metadata that has yet to be read from LevelDB.
    Unread,
    /// A segment file could not be written.
    Io(String),
    /// The work would take too long for a caller that cannot wait.
    TooSlow,
    Cancelled,
    OutOfMemory,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn damaged(file: &std::path::Path) -> Self {
        let name = file.file_name().unwrap_or_default();
        Self::Damaged(name.to_string_lossy().into_owned())
    }

    pub(crate) fn unless(sound: bool, damage: &str) -> Result<()> {
        sound
            .then_some(())
            .ok_or_else(|| Self::Corrupt(damage.into()))
    }
}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        Self::Io(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Corrupt(text) | Self::Damaged(text) | Self::Io(text) => text,
            Self::Unread => "the metadata is still being read",
            Self::TooSlow => "the work would take too long",
            Self::Cancelled => "the work was cancelled",
            Self::OutOfMemory => "the system has no memory left for more rows",
        })
    }
}

impl std::error::Error for Error {}
