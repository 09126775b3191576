//! The container: a JSON header, raw arrays and a checksum. Nothing in it is trusted.

use rustc_hash::FxHashMap;
use serde_json::Value;

use crate::base::error::{Error, Result};

const MAGIC: &[u8] = b"\x89IPOLET\n";
const VERSION: u32 = 3;
/// Arrays whose names end so hold bytes.
const BYTES: &str = "bytes";
/// Those whose names end so hold 32-bit integers, and all others doubles.
const INTEGERS: [&str; 2] = ["positions", "failed"];
const NOT_JSON: [&[u8]; 3] = [b"-Infinity", b"Infinity", b"NaN"];

pub(super) fn damaged(what: impl std::fmt::Display) -> Error {
    Error::File(format!("is damaged: {what}"))
}

/// Fails with `what` as the damage, unless the condition `holds`.
pub(super) fn ensure(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(what)) }
}

pub(super) struct File<'a> {
    header: Value,
    arrays: FxHashMap<String, &'a [u8]>,
}

impl<'a> File<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let truncated = || damaged("it is truncated");
        let rest = bytes.strip_prefix(MAGIC).ok_or(Error::File("is not an interpolet model".into()))?;
        let (version, rest) = rest.split_first_chunk().ok_or_else(truncated)?;
        if u32::from_le_bytes(*version) > VERSION {
            return Err(Error::File(format!("has a newer format than {VERSION}; upgrade interpolet")));
        }
        let (length, rest) = rest.split_first_chunk().ok_or_else(truncated)?;
        let (rest, checksum) = rest.split_last_chunk().ok_or_else(truncated)?;
        let matches =
            crc32fast::hash(&bytes[..bytes.len() - checksum.len()]) == u32::from_le_bytes(*checksum);
        ensure(matches, "its checksum does not match, or it is truncated")?;

        let length = usize::try_from(u64::from_le_bytes(*length)).map_err(damaged)?;
        let (text, mut rest) = rest.split_at_checked(length).ok_or_else(truncated)?;
        let mut file = Self {
            header: serde_json::from_slice(&strict(text)).map_err(damaged)?,
            arrays: Default::default(),
        };
        let mut arrays = FxHashMap::default();
        for entry in file.root().get("arrays").items()? {
            let name = entry.at(0).text()?;
            let size = entry.at(1).counts()?.into_iter().fold(width_of(name), usize::saturating_mul);
            let content;
            (content, rest) = rest.split_at_checked(size).ok_or_else(truncated)?;
            arrays.insert(name.to_owned(), content);
        }
        file.arrays = arrays;
        Ok(file)
    }

    pub fn root(&self) -> Entry<'_> {
        Entry { file: self, key: "header", value: &self.header }
    }
}

/// The header with null for each word that format 2 took from Python and JSON lacks. No prediction needs those.
fn strict(mut text: &[u8]) -> Vec<u8> {
    let (mut json, mut is_quoted) = (Vec::with_capacity(text.len()), false);
    while let Some(&first) = text.first() {
        let foreign = NOT_JSON.iter().find(|word| !is_quoted && text.starts_with(word));
        let length = foreign.map_or(1 + usize::from(first == b'\\'), |word| word.len()).min(text.len());
        json.extend_from_slice(if foreign.is_some() { b"null" } else { &text[..length] });
        is_quoted ^= first == b'"';
        text = &text[length..];
    }
    json
}

fn width_of(array: &str) -> usize {
    if array.ends_with(BYTES) {
        1
    } else if INTEGERS.iter().any(|end| array.ends_with(end)) {
        4
    } else {
        8
    }
}

/// A place in the header. One that is missing is null.
#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    file: &'a File<'a>,
    key: &'static str,
    value: &'a Value,
}

impl<'a> Entry<'a> {
    pub fn get(self, key: &'static str) -> Self {
        Self { key, value: &self.value[key], ..self }
    }

    pub fn at(self, index: usize) -> Self {
        Self { value: &self.value[index], ..self }
    }

    /// Itself, unless it is null.
    pub fn present(self) -> Option<Self> {
        (!self.value.is_null()).then_some(self)
    }

    fn expect<T>(self, value: Option<T>, kind: &str) -> Result<T> {
        value.ok_or_else(|| damaged(format!("its {} is not {kind}", self.key)))
    }

    pub fn is_true(self) -> bool {
        self.value.as_bool() == Some(true)
    }

    pub fn text(self) -> Result<&'a str> {
        self.expect(self.value.as_str(), "text")
    }

    /// Text as it is, and anything else as JSON.
    pub fn label(self) -> String {
        self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned)
    }

    pub fn number(self) -> Result<f64> {
        self.expect(self.value.as_f64(), "a number")
    }

    pub fn count(self) -> Result<usize> {
        self.expect(self.value.as_u64().and_then(|count| count.try_into().ok()), "a count")
    }

    pub fn items(self) -> Result<Vec<Self>> {
        Ok(self.expect(self.value.as_array(), "a list")?.iter().map(|value| Self { value, ..self }).collect())
    }

    /// `read` of each item, of which there must be `len`.
    pub fn each<T>(self, len: usize, read: impl Fn(Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.items()?;
        self.expect((items.len() == len).then_some(items), "of the right length")?
            .into_iter()
            .map(read)
            .collect()
    }

    pub fn counts(self) -> Result<Vec<usize>> {
        self.items()?.into_iter().map(Self::count).collect()
    }

    pub fn has_array(self) -> bool {
        self.file.arrays.contains_key(self.array_name())
    }

    /// The array that this entry names; or if it is missing, the one that is named as its key.
    fn array_name(self) -> &'a str {
        self.value.as_str().unwrap_or(self.key)
    }

    /// That array as it is stored.
    pub fn bytes(self) -> Result<&'a [u8]> {
        self.expect(self.file.arrays.get(self.array_name()).copied(), "among the arrays")
    }

    /// That array's finite numbers, in rows of `width`.
    pub fn rows(self, width: usize) -> Result<Vec<f64>> {
        let bytes = self.bytes()?;
        let numbers: Vec<f64> = match width_of(self.array_name()) {
            4 => bytes.as_chunks().0.iter().map(|&word| f64::from(i32::from_le_bytes(word))).collect(),
            _ => bytes.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect(),
        };
        let is_sound =
            width > 0 && numbers.len().is_multiple_of(width) && numbers.iter().all(|x| x.is_finite());
        self.expect(is_sound.then_some(numbers), "whole rows of finite numbers")
    }

    /// The same, with exactly `len` numbers.
    pub fn array(self, len: usize) -> Result<Vec<f64>> {
        let numbers = self.rows(1)?;
        self.expect((numbers.len() == len).then_some(numbers), "of the right size")
    }
}
