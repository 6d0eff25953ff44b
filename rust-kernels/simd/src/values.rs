//! Values that a list either owns, or reads in place from a mapped file.

use crate::blocks::CacheLine;
use std::ops::{Deref, Range};
use std::sync::Arc;

/// Bytes that neither move nor change for as long as they are held.
pub type SharedBytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// # Safety
/// The type must have no padding, and any bytes must be a value of it.
pub(crate) unsafe trait Plain: Copy + Send + Sync {}

// SAFETY: both are nothing but bytes.
unsafe impl Plain for f32 {}
unsafe impl Plain for CacheLine {}

#[derive(Clone)]
pub(crate) enum Values<T: 'static> {
    Owned(Vec<T>),
    /// The slice points into the owner, and is only ever lent for the lifetime of `self`.
    Shared(&'static [T], #[allow(dead_code)] SharedBytes),
}

impl<T> Default for Values<T> {
    fn default() -> Self {
        Self::Owned(Vec::new())
    }
}

impl<T> Deref for Values<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        match self {
            Self::Owned(values) => values,
            Self::Shared(values, _) => values,
        }
    }
}

impl<T: Plain> Values<T> {
    /// Gives nothing if the range lies outside the owner, or is not whole and aligned values.
    pub fn shared(owner: &SharedBytes, range: Range<usize>) -> Option<Self> {
        let bytes = (**owner).as_ref().get(range)?;
        let start = bytes.as_ptr().cast::<T>();
        if !start.is_aligned() || !bytes.len().is_multiple_of(size_of::<T>()) {
            return None;
        }
        // SAFETY: the bytes are aligned, any bytes are values, and the owner is kept with them.
        let values = unsafe { std::slice::from_raw_parts(start, bytes.len() / size_of::<T>()) };
        Some(Self::Shared(values, owner.clone()))
    }

    pub fn as_bytes(&self) -> &[u8] {
        // SAFETY: a plain value has no padding.
        unsafe { std::slice::from_raw_parts(self.as_ptr().cast(), size_of_val(&self[..])) }
    }

    /// How many values there is memory of its own for.
    pub fn capacity(&self) -> usize {
        match self {
            Self::Owned(values) => values.capacity(),
            Self::Shared(..) => 0,
        }
    }

    /// Copies shared values first.
    #[inline]
    pub fn to_mut(&mut self) -> &mut Vec<T> {
        if let Self::Shared(values, _) = self {
            *self = Self::Owned(values.to_vec());
        }
        match self {
            Self::Owned(values) => values,
            Self::Shared(..) => unreachable!("they have just been copied"),
        }
    }
}
