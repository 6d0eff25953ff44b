//! Lists that stay in storage, and the cache through which they are scanned.

use crate::index::NO_LIST;
use lru::LruCache;
use nearlist_simd::Blocks;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

struct Cached {
    /// By owner and list.
    lists: LruCache<(u64, u32), Arc<Blocks>>,
    bytes: usize,
    limit: usize,
    owners: u64,
}

impl Cached {
    fn remove(&mut self, key: (u64, u32)) -> Option<Arc<Blocks>> {
        let blocks = self.lists.pop(&key)?;
        self.bytes -= blocks.memory_bytes();
        Some(blocks)
    }

    fn insert(&mut self, key: (u64, u32), blocks: Arc<Blocks>) {
        self.remove(key);
        self.bytes += blocks.memory_bytes();
        self.lists.put(key, blocks);
        self.evict();
    }

    fn evict(&mut self) {
        while self.bytes > self.limit {
            let Some((_, blocks)) = self.lists.pop_lru() else {
                break;
            };
            self.bytes -= blocks.memory_bytes();
        }
    }
}

/// The lists that were used last, of any number of indexes.
pub struct ListCache(Mutex<Cached>);

impl ListCache {
    pub fn new(limit: usize) -> Self {
        Self(Mutex::new(Cached {
            lists: LruCache::unbounded(),
            bytes: 0,
            limit,
            owners: 0,
        }))
    }

    fn lock(&self) -> MutexGuard<'_, Cached> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_limit(&self, limit: usize) {
        let mut cached = self.lock();
        cached.limit = limit;
        cached.evict();
    }
}

/// One index's part of a cache.
pub struct Paging {
    cache: Arc<ListCache>,
    owner: u64,
    /// It tells how a filter falls across the lists, without reading them.
    pub list_of_slot: Vec<u32>,
}

impl Paging {
    pub fn new(cache: Arc<ListCache>, slots: usize) -> Self {
        let mut cached = cache.lock();
        cached.owners += 1;
        let owner = cached.owners;
        drop(cached);
        Self {
            cache,
            owner,
            list_of_slot: vec![NO_LIST; slots],
        }
    }

    pub fn place(&mut self, slot: u32, list: u32) {
        if self.list_of_slot.len() <= slot as usize {
            self.list_of_slot.resize(slot as usize + 1, NO_LIST);
        }
        self.list_of_slot[slot as usize] = list;
    }

    pub fn get(&self, list: u32) -> Option<Arc<Blocks>> {
        self.cache.lock().lists.get(&(self.owner, list)).cloned()
    }

    pub fn keep(&self, list: u32, blocks: Arc<Blocks>) {
        self.cache.lock().insert((self.owner, list), blocks);
    }

    /// Changes a list if it is in the cache.
    pub fn update(&self, list: u32, change: impl FnOnce(&mut Blocks)) {
        let removed = self.cache.lock().remove((self.owner, list));
        if let Some(mut blocks) = removed {
            change(Arc::make_mut(&mut blocks));
            self.keep(list, blocks);
        }
    }

    pub fn cached_bytes(&self) -> usize {
        let cached = self.cache.lock();
        let own = cached.lists.iter().filter(|(key, _)| key.0 == self.owner);
        own.map(|(_, blocks)| blocks.memory_bytes()).sum()
    }
}

impl Drop for Paging {
    fn drop(&mut self) {
        let mut cached = self.cache.lock();
        let keys = cached.lists.iter().map(|(&key, _)| key);
        let own: Vec<_> = keys.filter(|key| key.0 == self.owner).collect();
        for key in own {
            cached.remove(key);
        }
    }
}
