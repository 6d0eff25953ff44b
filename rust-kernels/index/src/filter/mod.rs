//! Filters on metadata and ids. A filter can estimate how many rows match without finding them,
//! test one row, list the matches, or mark them in a bitmap.

mod element;
mod expression;
mod facets;
mod field;
mod fields;
mod key;
mod matcher;
mod order;
mod paths;
mod reader;
mod test;

pub use facets::facets;
pub use fields::{FieldIndexes, KEPT_FIELDS};
pub(crate) use key::{Key, Kind};
pub use matcher::{Estimate, Matcher};
pub use order::{page, PageRequest};
pub(crate) use paths::{path_hashes, PathTree};

use crate::search::Selection;
use crate::segment::Segments;
use crate::table::Bitmap;
use crate::{Error, Progress, Result};
use expression::Expression;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// About what one byte of a filter takes to apply to one segment, in nanoseconds.
const BYTE_COST: usize = 15;

/// What has been worked out for one table. Rows never change, so a write leaves it true of the rows
/// that were there before.
#[derive(Default)]
struct Known {
    expression: Option<Arc<Expression>>,
    matcher: Option<Arc<Matcher>>,
    selection: Option<Arc<Selection>>,
}

/// One filter, for use on one table.
pub struct Filter {
    bytes: Vec<u8>,
    known: Mutex<Known>,
}

impl Filter {
    /// The bytes are parsed when they are first needed, and on that thread.
    pub fn new(bytes: Vec<u8>) -> Self {
        Self {
            bytes,
            known: Mutex::default(),
        }
    }

    /// In bytes, as it was given.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Frees what it has worked out. It stays usable.
    pub fn forget(&self) {
        let known = std::mem::take(&mut *self.known());
        drop(known);
    }

    /// Frees only what keeps the files of field indexes mapped.
    pub fn release_segments(&self) {
        self.known().matcher = None;
    }

    fn expression(&self) -> Result<Arc<Expression>> {
        if let Some(known) = self.known().expression.clone() {
            return Ok(known);
        }
        let malformed = || Error::Corrupt("a filter does not decode".into());
        let parsed = Arc::new(Expression::parse(&self.bytes).ok_or_else(malformed)?);
        self.known().expression = Some(parsed.clone());
        Ok(parsed)
    }

    /// Builds the field indexes that are missing.
    pub fn matcher(&self, segments: &Segments, progress: &Progress) -> Result<Arc<Matcher>> {
        let known = self.known().matcher.clone();
        if let Some(matcher) = known.filter(|known| known.version == segments.version()) {
            return Ok(matcher);
        }
        progress.afford(BYTE_COST * self.bytes.len() * segments.all().len().max(1))?;
        let matcher = Arc::new(Matcher::new(&*self.expression()?, segments, progress)?);
        self.known().matcher = Some(matcher.clone());
        Ok(matcher)
    }

    /// The live rows that match. After a write, only the new rows are looked at.
    pub fn selection(
        &self,
        segments: &Segments,
        live: &Bitmap,
        progress: &Progress,
    ) -> Result<Arc<Selection>> {
        // Between two moments with the same slots, rows can only have died.
        let moment = (segments.slots(), live.count());
        let is_earlier = |known: &Arc<Selection>| {
            known.moment.0 < moment.0 || known.moment.0 == moment.0 && known.moment.1 >= moment.1
        };
        let earlier = self.known().selection.clone().filter(is_earlier);
        if let Some(current) = earlier.as_ref().filter(|known| known.moment == moment) {
            return Ok(current.clone());
        }
        progress.afford(live.words().len())?;
        let mut words = earlier
            .as_ref()
            .map_or(Vec::new(), |known| known.slots.words().to_vec());
        words.resize(
            (segments.slots() as usize)
                .div_ceil(64)
                .max(live.words().len()),
            0,
        );
        let first_new = earlier.as_ref().map_or(0, |known| known.moment.0);
        self.matcher(segments, progress)?
            .mark(first_new, &mut words, progress)?;
        words.truncate(live.words().len());
        for (word, live) in words.iter_mut().zip(live.words()) {
            *word &= live;
        }
        let slots = Bitmap::from_words(words);
        let selection = Arc::new(Selection::following(earlier.as_deref(), slots, moment));
        self.known().selection = Some(selection.clone());
        Ok(selection)
    }
}
