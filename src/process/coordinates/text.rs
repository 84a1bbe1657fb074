//! Coordinates from a state's `Debug` text.
//!
//! A collection gives its length in its place, and a variant its name. What they hold comes after
//! all else, so that the other fields keep their places when that grows or shrinks.

use std::cell::{Cell, RefCell};
use std::fmt::{self, Debug, Write};

/// The most text that is read of one state, in bytes, and the most items of a collection.
const TEXT_LIMIT: usize = 1 << 13;
pub(super) const MOST_ITEMS: usize = TEXT_LIMIT / 2;
/// The upper half of the bits of a name's coordinate, which make it about 1e-200.
const NAME: u64 = 0x1668_7e92;

/// Whether a `coordinate` stands for the name of a variant or for a string. As a number it is as
/// good as 0. The critic only asks whether two are equal, so nothing depends on the name itself.
#[inline]
pub(crate) fn is_name(coordinate: f64) -> bool {
    coordinate.to_bits() >> 32 == NAME
}

/// The coordinate of the name with this `hash`.
pub(crate) fn as_name(hash: u32) -> f64 {
    f64::from_bits(NAME << 32 | u64::from(hash))
}

fn name(text: &[u8]) -> f64 {
    // FNV-1a.
    let add = |hash: u32, &byte: &u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    as_name(text.iter().fold(0x811c_9dc5, add))
}

/// Text that refuses to grow past the limit, which ends the formatting.
#[derive(Default)]
struct Bounded(String);

impl Write for Bounded {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.0.len() > TEXT_LIMIT {
            return Err(fmt::Error);
        }
        self.0.push_str(text);
        Ok(())
    }
}

/// A bracket that is open.
struct Group {
    /// Whether its numbers wait for the end.
    is_deferred: bool,
    /// For a collection, where its length is: whether that is deferred, and its index.
    length: Option<(bool, usize)>,
}

#[derive(Default)]
struct Reader {
    text: Bounded,
    groups: Vec<Group>,
    deferred: Vec<f64>,
}

thread_local!(static WAS_READ: Cell<bool> = const { Cell::new(false) });

/// What a run says of coordinates that are read so.
pub(crate) const TEXT_IS_SLOW: &str = "; reading coordinates from `Debug` text slows it, which one line in `Model::coordinates` avoids";

/// Whether the coordinates of `model` come from text.
pub(crate) fn reads_text(model: &(impl crate::process::Model + ?Sized)) -> bool {
    WAS_READ.set(false);
    model.coordinates(&model.start(), &mut Vec::new());
    WAS_READ.get()
}

pub(super) fn read(state: &dyn Debug, coordinates: &mut Vec<f64>) {
    thread_local!(static READER: RefCell<Reader> = RefCell::default());
    WAS_READ.set(true);
    let mut reader = READER.take();
    reader.text.0.clear();
    let _ = write!(reader.text, "{state:?}");
    reader.parse(coordinates);
    READER.set(reader);
}

impl Reader {
    fn parse(&mut self, coordinates: &mut Vec<f64>) {
        let Self { text: Bounded(text), groups, deferred } = self;
        let (bytes, mut lists, mut at) = (text.as_bytes(), [coordinates, deferred], 0);
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
        groups.clear();
        while let Some(&first) = bytes.get(at) {
            let (start, is_deferred) = (at, groups.last().is_some_and(|group| group.is_deferred));
            let list = &mut lists[usize::from(is_deferred)];
            at += 1;
            match first {
                b'0'..=b'9' => list.push(number(text, &mut at)),
                b'"' | b'\'' => {
                    while let Some(&byte) = bytes.get(at).filter(|&&byte| byte != first) {
                        at += 1 + usize::from(byte == b'\\');
                    }
                    list.push(name(&bytes[start..at.min(bytes.len())]));
                    at += 1;
                }
                b'(' => groups.push(Group { is_deferred, length: None }),
                b'[' | b'{' => {
                    groups
                        .push(Group { is_deferred: true, length: Some((is_deferred, list.len())) });
                    list.push(f64::from(!matches!(bytes.get(at), Some(b']' | b'}'))));
                }
                b')' | b']' | b'}' => _ = groups.pop(),
                b',' => {
                    if let Some((list, index)) = groups.last().and_then(|group| group.length) {
                        lists[usize::from(list)][index] += 1.0;
                    }
                }
                _ if is_word(&first) => {
                    at += bytes[at..].iter().take_while(|byte| is_word(byte)).count();
                    match (&bytes[start..at], &bytes[at..]) {
                        (_, [b':', ..]) => {} // The name of a field.
                        (b"false" | b"inf" | b"NaN", _) => list.push(0.0),
                        (b"true" | b"Some", _) => list.push(1.0),
                        (b"None", _) => list.extend([0.0, 0.0]),
                        (word, rest) => {
                            list.push(name(word));
                            let (opening, is_deferred) = match rest {
                                [b' ', b'{', ..] => (2, is_deferred),
                                [b'(', ..] => (1, !groups.is_empty()),
                                _ => continue,
                            };
                            groups.push(Group { is_deferred, length: None });
                            at += opening;
                        }
                    }
                }
                _ => {}
            }
        }
        let [coordinates, deferred] = lists;
        coordinates.append(deferred);
    }
}

/// The number whose first digit is just before `at`, which is moved past it.
fn number(text: &str, at: &mut usize) -> f64 {
    let (bytes, start) = (text.as_bytes(), *at - 1);
    let mut value = f64::from(bytes[start] - b'0');
    while let Some(digit) = bytes.get(*at).filter(|byte| byte.is_ascii_digit()) {
        value = 10.0 * value + f64::from(digit - b'0');
        *at += 1;
    }
    if matches!(bytes.get(*at), Some(b'.' | b'e')) {
        let belongs = |at: usize| match bytes[at] {
            b'-' => bytes[at - 1] == b'e',
            byte => matches!(byte, b'0'..=b'9' | b'.' | b'e'),
        };
        *at = (*at..bytes.len()).find(|&at| !belongs(at)).unwrap_or(bytes.len());
        value = text[start..*at].parse().unwrap_or(value);
    }
    match value.is_finite() {
        true if start > 0 && bytes[start - 1] == b'-' => -value,
        true => value,
        false => 0.0,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, VecDeque};

    use super::*;

    /// The coordinates, with −1 for a name.
    fn of(state: impl Debug) -> Vec<f64> {
        let mut coordinates = Vec::new();
        read(&state, &mut coordinates);
        coordinates.into_iter().map(|x| if is_name(x) { -1.0 } else { x }).collect()
    }

    #[test]
    fn what_grows_comes_last() {
        let line = VecDeque::from([(5, 6), (7, 8)]);
        assert_eq!(of((line, [0; 0], 9)), [2.0, 0.0, 9.0, 5.0, 6.0, 7.0, 8.0]);
        assert_eq!(of((BTreeMap::from([(4, vec![6])]), 9)), [1.0, 9.0, 4.0, 1.0, 6.0]);
        assert_eq!(of((Ok::<_, ()>(3), None::<u8>, Some(2.5))), [-1.0, 0.0, 0.0, 1.0, 2.5, 3.0]);
        assert_eq!(of((std::iter::repeat(5), 9)), [-1.0, 5.0, 9.0]);
    }

    #[test]
    fn a_string_is_one_name() {
        assert_eq!(of(("4e912", "a \"[1, 2\\", '\'', 3)), [-1.0, -1.0, -1.0, 3.0]);
        assert_eq!(of(format_args!("4e912 ]) \"cut")), [0.0, -1.0]);
        assert_ne!(name(b"Up"), name(b"Down"));
    }

    #[test]
    fn a_huge_state_is_cut_short() {
        assert!(of(vec![1; 1_000_000]).len() < MOST_ITEMS);
    }
}
