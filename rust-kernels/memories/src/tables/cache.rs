//! Keeps the encoded rows that were used last, and works out which others a gather must fetch.

use crate::{stored, Result};
use foldhash::fast::RandomState;
use lru::LruCache;
use nearlist_index::segment::Id;
use std::collections::HashMap;
use std::sync::Arc;

/// What an entry takes beside its id and its row.
const ENTRY_BYTES: usize = 96;

pub struct Cache {
    rows: LruCache<Box<[u8]>, Arc<[u8]>, RandomState>,
    capacity: usize,
    pub bytes: usize,
}

/// The distinct rows of one gather, which it holds on to whatever the cache does meanwhile.
#[derive(Default)]
pub struct Gathering {
    /// For each id that was asked for, its place among the distinct ones.
    places: Vec<u32>,
    rows: Vec<Option<Arc<[u8]>>>,
    /// The encoded ids of the rows that were not in the cache, in order.
    pub missing: Vec<u8>,
}

/// Cuts encoded ids apart.
pub(super) fn each_id(mut encoded: &[u8]) -> Result<impl Iterator<Item = &[u8]>> {
    Ok(Id::read_all(encoded)?.into_iter().map(move |id| {
        let own;
        (own, encoded) = encoded.split_at(if let Id::Text(text) = id {
            2 + text.len()
        } else {
            10
        });
        own
    }))
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        Self {
            rows: LruCache::unbounded_with_hasher(RandomState::default()),
            capacity,
            bytes: 0,
        }
    }

    pub fn forget(&mut self, ids: &[u8]) -> Result<()> {
        each_id(ids)?.for_each(|id| self.remove(id));
        Ok(())
    }

    fn remove(&mut self, id: &[u8]) {
        self.bytes -= self
            .rows
            .pop(id)
            .map_or(0, |row| ENTRY_BYTES + id.len() + row.len());
    }

    fn insert(&mut self, id: &[u8], row: Arc<[u8]>) {
        self.remove(id);
        self.bytes += ENTRY_BYTES + id.len() + row.len();
        self.rows.put(id.into(), row);
        while let Some((id, row)) = (self.bytes > self.capacity)
            .then(|| self.rows.pop_lru())
            .flatten()
        {
            self.bytes -= ENTRY_BYTES + id.len() + row.len();
        }
    }

    pub fn begin(&mut self, ids: &[u8]) -> Result<Gathering> {
        let mut gathering = Gathering::default();
        let mut places: HashMap<&[u8], u32, RandomState> = HashMap::default();
        for id in each_id(ids)? {
            let place = places.entry(id).or_insert_with(|| {
                let row = self.rows.get(id).cloned();
                gathering
                    .missing
                    .extend(id.iter().filter(|_| row.is_none()));
                gathering.rows.push(row);
                gathering.rows.len() as u32 - 1
            });
            gathering.places.push(*place);
        }
        Ok(gathering)
    }

    /// Takes the missing rows, one after another.
    pub fn complete(
        &mut self,
        gathering: &mut Gathering,
        fetched: &[u8],
        row_bytes: usize,
    ) -> Result<()> {
        let gaps: Vec<_> = gathering
            .rows
            .iter_mut()
            .filter(|row| row.is_none())
            .collect();
        stored::require(
            fetched.len() == gaps.len() * row_bytes,
            "a row of the table has the wrong length",
        )?;
        for ((gap, id), row) in gaps
            .into_iter()
            .zip(each_id(&gathering.missing)?)
            .zip(fetched.chunks_exact(row_bytes))
        {
            self.insert(id, Arc::clone(gap.insert(row.into())));
        }
        Ok(())
    }
}

impl Gathering {
    pub fn count(&self) -> usize {
        self.places.len()
    }

    /// The encoded row of one of the ids that were asked for, once the gathering is complete.
    pub fn row(&self, at: usize) -> &[u8] {
        self.rows[self.places[at] as usize]
            .as_deref()
            .unwrap_or_default()
    }
}
