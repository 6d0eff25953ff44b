//! Follows dotted paths through rows' metadata. An array stands for each of its elements.

use super::key::{Key, Kind};
use super::reader::{Item, Reader};
use crate::{Error, Result};
use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Far above what the engine lets in, and far below what the stack could take.
pub const DEEPEST: usize = 200;

pub fn path_hash(path: &str) -> u64 {
    let names = path.split('.');
    names.fold(0, |parent, name| xxh3_64_with_seed(name.as_bytes(), parent))
}

fn collect_hashes(
    reader: &mut Reader,
    parent: u64,
    depth: usize,
    hashes: &mut HashSet<u64>,
) -> Option<()> {
    let depth = depth.checked_sub(1)?;
    match reader.item()? {
        Item::Scalar(_) => {}
        Item::Array(count) => {
            for _ in 0..count {
                collect_hashes(reader, parent, depth, hashes)?;
            }
        }
        Item::Map(count) => {
            for _ in 0..count {
                let hash = xxh3_64_with_seed(&reader.name()?.text, parent);
                hashes.insert(hash);
                collect_hashes(reader, hash, depth, hashes)?;
            }
        }
    }
    Some(())
}

/// The sorted hashes of every path in some rows' metadata. Fails unless each is one map, or empty.
pub fn path_hashes<'a>(rows: impl Iterator<Item = &'a [u8]>) -> Result<Vec<u64>> {
    let mut hashes = HashSet::default();
    for packed in rows.filter(|packed| !packed.is_empty()) {
        let mut reader = Reader(packed);
        let is_sound = matches!(Reader(packed).item(), Some(Item::Map(_)))
            && collect_hashes(&mut reader, 0, DEEPEST, &mut hashes).is_some()
            && reader.0.is_empty();
        Error::unless(is_sound, "the metadata of a row does not decode")?;
    }
    let mut sorted = Vec::from_iter(hashes);
    sorted.sort_unstable();
    Ok(sorted)
}

/// Several paths, which one pass over a row follows together.
#[derive(Default)]
pub struct PathTree<'p> {
    /// The position of the path that ends here, if one does.
    path: Option<usize>,
    children: HashMap<&'p [u8], PathTree<'p>>,
}

impl<'p> PathTree<'p> {
    pub fn new(paths: &[&'p str]) -> Self {
        let mut root = Self::default();
        for (position, path) in paths.iter().enumerate() {
            let mut node = &mut root;
            for name in path.split('.') {
                node = node.children.entry(name.as_bytes()).or_default();
            }
            node.path = Some(position);
        }
        root
    }

    /// Calls `found` with the position of a path and each value that it leads to.
    pub fn follow<'a>(
        &self,
        packed: &'a [u8],
        found: &mut impl FnMut(usize, Key<'a>),
    ) -> Option<()> {
        self.descend(&mut Reader(packed), DEEPEST, found)
    }

    fn descend<'a>(
        &self,
        reader: &mut Reader<'a>,
        depth: usize,
        found: &mut impl FnMut(usize, Key<'a>),
    ) -> Option<()> {
        let depth = depth.checked_sub(1)?;
        let key = match reader.item()? {
            Item::Scalar(key) => key,
            Item::Array(0) => Key::new(Kind::Container, 0),
            Item::Array(count) => {
                return (0..count).try_for_each(|_| self.descend(reader, depth, found));
            }
            Item::Map(count) => {
                for _ in 0..count {
                    match self.children.get(&*reader.name()?.text) {
                        Some(child) => child.descend(reader, depth, found)?,
                        None => reader.skip()?,
                    }
                }
                Key::new(Kind::Container, 0)
            }
        };
        if let Some(position) = self.path {
            found(position, key);
        }
        Some(())
    }
}
