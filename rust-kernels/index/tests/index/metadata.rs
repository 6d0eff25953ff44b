//! Seeded metadata and filters, and what the manual says that a filter means.

use fastrand::Rng;
use rmp::encode;
use std::cmp::Ordering;

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Null,
    Boolean(bool),
    Number(f64),
    /// In milliseconds.
    Date(i64),
    Text(String),
    Array(Vec<Value>),
    Map(Vec<(&'static str, Value)>),
}

const NAMES: [&str; 3] = ["a", "b", "c"];
/// No row has the last.
const PATHS: [&str; 7] = ["a", "b", "c", "a.b", "b.a", "a.b.c", "d"];
const NUMBERS: [f64; 10] = [
    -1e300, -70_000.0, -200.0, -1.5, -0.0, 0.0, 1.0, 200.0, 5e9, 1e300,
];
/// These take each of the three forms of timestamp.
const DATES: [i64; 5] = [-1500, 0, 1000, 1001, 1 << 45];
/// Some differ only after their eighth byte, or by a zero byte.
const TEXTS: [&str; 9] = [
    "",
    "1",
    "x",
    "x\0",
    "12345678",
    "12345678a",
    "12345678b",
    "\u{ffff}",
    "😀",
];

pub fn text(text: &str) -> Value {
    Value::Text(text.into())
}

fn write_date(milliseconds: i64, out: &mut Vec<u8>) {
    let seconds = milliseconds.div_euclid(1000);
    let nanoseconds = milliseconds.rem_euclid(1000) as u32 * 1_000_000;
    let bytes = match (u32::try_from(seconds), nanoseconds) {
        (Ok(seconds), 0) => seconds.to_be_bytes().to_vec(),
        (Ok(seconds), _) => (u64::from(nanoseconds) << 34 | u64::from(seconds))
            .to_be_bytes()
            .to_vec(),
        _ => [&nanoseconds.to_be_bytes()[..], &seconds.to_be_bytes()].concat(),
    };
    encode::write_ext_meta(out, bytes.len() as u32, -1).unwrap();
    out.extend(bytes);
}

impl Value {
    fn random_bound(random: &mut Rng) -> Self {
        match random.u8(..5) {
            0 | 1 => Self::Number(random.choice(NUMBERS).unwrap()),
            2 => Self::Date(random.choice(DATES).unwrap()),
            _ => text(random.choice(TEXTS).unwrap()),
        }
    }

    fn random_scalar(random: &mut Rng) -> Self {
        match random.u8(..10) {
            0 => Self::Null,
            1 => Self::Boolean(random.bool()),
            _ => Self::random_bound(random),
        }
    }

    fn random(random: &mut Rng, depth: usize, has_arrays: bool) -> Self {
        match random.u8(..5) {
            0 if depth > 0 => Self::random_map(random, depth - 1, has_arrays),
            1 if depth > 0 && has_arrays => {
                let elements =
                    (0..random.usize(..4)).map(|_| Self::random(random, depth - 1, true));
                Self::Array(elements.collect())
            }
            _ => Self::random_scalar(random),
        }
    }

    pub fn random_map(random: &mut Rng, depth: usize, has_arrays: bool) -> Self {
        let entry =
            |name| (random.u8(..4) > 0).then(|| (name, Self::random(random, depth, has_arrays)));
        Self::Map(NAMES.into_iter().filter_map(entry).collect())
    }

    /// In MessagePack.
    pub fn packed(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::Null => encode::write_nil(&mut out).unwrap(),
            Self::Boolean(value) => encode::write_bool(&mut out, *value).unwrap(),
            Self::Number(value) if (*value as i64 as f64).to_bits() == value.to_bits() => {
                encode::write_sint(&mut out, *value as i64).unwrap();
            }
            Self::Number(value) => encode::write_f64(&mut out, *value).unwrap(),
            Self::Date(milliseconds) => write_date(*milliseconds, &mut out),
            Self::Text(text) => encode::write_str(&mut out, text).unwrap(),
            Self::Array(elements) => {
                encode::write_array_len(&mut out, elements.len() as u32).unwrap();
                out.extend(elements.iter().flat_map(Self::packed));
            }
            Self::Map(entries) => {
                encode::write_map_len(&mut out, entries.len() as u32).unwrap();
                for (name, value) in entries {
                    out.extend(text(name).packed());
                    out.extend(value.packed());
                }
            }
        }
        out
    }

    /// What a path leads to. An array stands for each of its elements, or if it is empty for itself.
    fn at(&self, path: &[&str]) -> Vec<&Self> {
        match (self, path) {
            (Self::Array(elements), _) if !elements.is_empty() => {
                elements.iter().flat_map(|value| value.at(path)).collect()
            }
            (_, []) => vec![self],
            (Self::Map(entries), [name, rest @ ..]) => {
                let named = entries.iter().filter(|(own, _)| own == name);
                named.flat_map(|(_, value)| value.at(rest)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn compare(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Number(a), Self::Number(b)) => a.partial_cmp(b),
            (Self::Date(a), Self::Date(b)) => Some(a.cmp(b)),
            (Self::Text(a), Self::Text(b)) => Some(a.chars().cmp(b.chars())),
            _ => None,
        }
    }
}

/// A value, and whether it is included.
type Bound = Option<(Value, bool)>;

#[derive(Clone, Debug)]
pub enum Condition {
    And(Vec<Condition>),
    Or(Vec<Condition>),
    Not(Box<Condition>),
    Ids(Vec<Value>),
    Exists(&'static str),
    In(&'static str, Vec<Value>),
    Range(&'static str, Bound, Bound),
}

/// One of few enough that some are written twice. A number and its text are different ids.
pub fn random_id(random: &mut Rng) -> Value {
    let number = random.i32(-200..800);
    match random.bool() {
        true => Value::Number(number.into()),
        false => Value::Text(number.to_string()),
    }
}

impl Condition {
    pub fn random(random: &mut Rng, depth: usize) -> Self {
        let path = random.choice(PATHS).unwrap();
        let count = random.usize(..4);
        let parts =
            |random: &mut Rng| Vec::from_iter((0..count).map(|_| Self::random(random, depth - 1)));
        let bound = |random: &mut Rng| Some((Value::random_bound(random), random.bool()));
        match random.u8(..if depth == 0 { 7 } else { 12 }) {
            0 => Self::Exists(path),
            1 => Self::Ids((0..30 * count).map(|_| random_id(random)).collect()),
            2 | 3 => Self::In(
                path,
                (0..count).map(|_| Value::random_scalar(random)).collect(),
            ),
            4 => Self::Range(path, bound(random), None),
            5 => Self::Range(path, None, bound(random)),
            6 => Self::Range(path, bound(random), bound(random)),
            7 | 8 => Self::And(parts(random)),
            9 | 10 => Self::Or(parts(random)),
            _ => Self::Not(Box::new(Self::random(random, depth - 1))),
        }
    }

    /// As the engine sends it.
    pub fn to_value(&self) -> Value {
        let each = |parts: &[Self]| Vec::from_iter(parts.iter().map(Self::to_value));
        let pair = |bound: &Bound| {
            let (value, is_included) = bound.clone().unwrap_or((Value::Null, false));
            vec![value, Value::Boolean(is_included)]
        };
        let (operator, operands) = match self {
            Self::And(parts) => ("and", each(parts)),
            Self::Or(parts) => ("or", each(parts)),
            Self::Not(part) => ("not", vec![part.to_value()]),
            Self::Ids(ids) => ("ids", ids.clone()),
            Self::Exists(path) => ("exists", vec![text(path)]),
            Self::In(path, values) => ("in", [vec![text(path)], values.clone()].concat()),
            Self::Range(path, low, high) => {
                ("range", [vec![text(path)], pair(low), pair(high)].concat())
            }
        };
        Value::Array([vec![text(operator)], operands].concat())
    }

    pub fn passes(&self, id: &Value, metadata: Option<&Value>) -> bool {
        let at = |path: &str| {
            metadata.map_or(Vec::new(), |map| map.at(&Vec::from_iter(path.split('.'))))
        };
        let meets = |path: &str, bound: &Bound, side: Ordering| {
            bound.as_ref().is_none_or(|(limit, is_included)| {
                let mut orders = at(path)
                    .into_iter()
                    .filter_map(|value| value.compare(limit));
                orders.any(|order| order == side || order.is_eq() && *is_included)
            })
        };
        match self {
            Self::And(parts) => parts.iter().all(|part| part.passes(id, metadata)),
            Self::Or(parts) => parts.iter().any(|part| part.passes(id, metadata)),
            Self::Not(part) => !part.passes(id, metadata),
            Self::Ids(ids) => ids.contains(id),
            Self::Exists(path) => !at(path).is_empty(),
            Self::In(path, values) => at(path).into_iter().any(|value| values.contains(value)),
            Self::Range(path, low, high) => {
                meets(path, low, Ordering::Greater) && meets(path, high, Ordering::Less)
            }
        }
    }
}
