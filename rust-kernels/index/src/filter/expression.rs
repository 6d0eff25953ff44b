//! A filter as the engine sends it, which is MessagePack arrays: `['and', ...]`, `['or', ...]`,
//! `['not', filter]`, `['ids', ...ids]`, `['exists', path]`, `['in', path, ...values]`,
//! `['prefix', path, text]`, `['contains', path, text]`, `['element', path, filter]` and
//! `['range', path, low, includesLow, high, includesHigh]`, where a bound may be nil.

use super::key::{Key, Kind};
use super::reader::{Item, Reader};
use memchr::memmem::Finder;
use std::sync::Arc;

/// One end of a range.
pub struct Bound {
    pub key: Key<'static>,
    pub is_included: bool,
}

pub enum Condition {
    Exists,
    /// Sorted, and all different.
    AnyOf(Vec<Key<'static>>),
    Between(Option<Bound>, Option<Bound>),
    Prefix(Vec<u8>),
    Contains(Box<Finder<'static>>),
}

pub enum Node {
    And(Vec<Node>),
    Or(Vec<Node>),
    Not(Box<Node>),
    Ids(Vec<Key<'static>>),
    /// With the position of its path.
    Field(usize, Condition),
    /// One value at the path meets a filter, all of whose paths start with that one.
    Element(usize, Box<Node>),
}

pub struct Expression {
    pub root: Node,
    pub paths: Vec<Arc<str>>,
}

struct Parser<'a> {
    reader: Reader<'a>,
    paths: Vec<Arc<str>>,
}

impl Parser<'_> {
    fn path(&mut self) -> Option<usize> {
        let name = self.reader.name()?;
        let path = std::str::from_utf8(&name.text).ok()?;
        let known = self.paths.iter().position(|known| &**known == path);
        Some(known.unwrap_or_else(|| {
            self.paths.push(path.into());
            self.paths.len() - 1
        }))
    }

    fn values(&mut self, count: usize) -> Option<Vec<Key<'static>>> {
        let values = (0..count).map(|_| self.reader.scalar().map(Key::into_owned));
        let mut values: Vec<_> = values.collect::<Option<_>>()?;
        values.sort_unstable();
        values.dedup();
        Some(values)
    }

    fn bound(&mut self) -> Option<Option<Bound>> {
        let key = self.reader.scalar()?.into_owned();
        let is_included = self.reader.scalar()?.word == 1;
        Some((key.kind != Kind::Null).then_some(Bound { key, is_included }))
    }

    fn nodes(&mut self, count: usize) -> Option<Vec<Node>> {
        (0..count).map(|_| self.node()).collect()
    }

    fn node(&mut self) -> Option<Node> {
        let Item::Array(length) = self.reader.item()? else {
            return None;
        };
        let operands = length.checked_sub(1)?;
        Some(match (&*self.reader.name()?.text, operands) {
            (b"and", _) => Node::And(self.nodes(operands)?),
            (b"or", _) => Node::Or(self.nodes(operands)?),
            (b"not", 1) => Node::Not(Box::new(self.node()?)),
            (b"ids", _) => Node::Ids(self.values(operands)?),
            (b"exists", 1) => Node::Field(self.path()?, Condition::Exists),
            (b"in", 1..) => Node::Field(self.path()?, Condition::AnyOf(self.values(operands - 1)?)),
            (b"range", 5) => Node::Field(
                self.path()?,
                Condition::Between(self.bound()?, self.bound()?),
            ),
            (b"prefix", 2) => Node::Field(
                self.path()?,
                Condition::Prefix(self.reader.name()?.text.into()),
            ),
            (b"contains", 2) => {
                let path = self.path()?;
                let finder = Finder::new(&self.reader.name()?.text).into_owned();
                Node::Field(path, Condition::Contains(Box::new(finder)))
            }
            (b"element", 2) => Node::Element(self.path()?, Box::new(self.node()?)),
            _ => return None,
        })
    }
}

impl Expression {
    /// Gives nothing if the bytes are malformed.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut parser = Parser {
            reader: Reader(bytes),
            paths: Vec::new(),
        };
        Some(Self {
            root: parser.node()?,
            paths: parser.paths,
        })
    }
}
