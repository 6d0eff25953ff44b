//! Models as they are stored: MessagePack with named fields.

use crate::{Error, Result};
use serde::{de::DeserializeOwned, Serialize};

pub fn to_bytes(model: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(model).expect("plain data always serializes")
}

/// `name` says what the bytes are, for the error if they do not decode or are not sound.
pub fn from_bytes<T: DeserializeOwned>(
    bytes: &[u8],
    name: &str,
    is_sound: impl FnOnce(&T) -> bool,
) -> Result<T> {
    let decoded = rmp_serde::from_slice(bytes).ok().filter(is_sound);
    decoded.ok_or_else(|| Error::Corrupt(format!("{name} does not decode")))
}

pub fn require(is_sound: bool, damage: &str) -> Result<()> {
    is_sound
        .then_some(())
        .ok_or_else(|| Error::Corrupt(damage.into()))
}
