use std::fmt;

#[derive(Debug, PartialEq)]
pub enum Error {
    /// Stored bytes do not mean what they should.
    Corrupt(String),
    Cancelled,
    OutOfMemory,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn unless(sound: bool, damage: &str) -> Result<()> {
        sound
            .then_some(())
            .ok_or_else(|| Self::Corrupt(damage.into()))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Corrupt(damage) => damage,
            Self::Cancelled => "the work was cancelled",
            Self::OutOfMemory => "the system has no memory left for more rows",
        })
    }
}

impl std::error::Error for Error {}
