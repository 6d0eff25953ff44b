//! Errors cross into JavaScript as a code, a colon and a message.

use std::any::Any;

pub struct Failure(String);

pub type Outcome<T> = Result<T, Failure>;

impl Failure {
    pub fn internal(message: impl std::fmt::Display) -> Self {
        Self(format!("INTERNAL: {message}"))
    }

    pub fn unknown(what: &str, name: &str) -> Self {
        Self::internal(format!("there is no {what} named \"{name}\""))
    }

    pub fn closed() -> Self {
        Self("CLOSED: the collection has been closed".into())
    }

    pub fn device_unavailable(reason: String) -> Self {
        Self(format!("DEVICE_UNAVAILABLE: {reason}"))
    }

    pub fn from_panic(panic: Box<dyn Any + Send>) -> Self {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        Self::internal(
            text.or(panic.downcast_ref::<&str>().copied())
                .unwrap_or("a kernel panicked"),
        )
    }
}

impl From<nearlist_index::Error> for Failure {
    fn from(error: nearlist_index::Error) -> Self {
        let code = match error {
            nearlist_index::Error::Corrupt(_) => "CORRUPT",
            nearlist_index::Error::Damaged(_) => "DAMAGED_SEGMENT",
            nearlist_index::Error::Unread => "UNREAD",
            nearlist_index::Error::Io(_) => "IO_ERROR",
            nearlist_index::Error::TooSlow => "INTERNAL",
            nearlist_index::Error::Cancelled => "ABORTED",
            nearlist_index::Error::OutOfMemory => "LIMIT_EXCEEDED",
        };
        Self(format!("{code}: {error}"))
    }
}

impl<Guard> From<std::sync::PoisonError<Guard>> for Failure {
    fn from(_: std::sync::PoisonError<Guard>) -> Self {
        Self::internal("an earlier fault left the collection's memory unusable")
    }
}

impl From<Failure> for napi::Error {
    fn from(failure: Failure) -> Self {
        Self::from_reason(failure.0)
    }
}
