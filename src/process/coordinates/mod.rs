//! The numbers that describe a state.
//!
//! Nothing but `Debug` can be asked of a state's type. So the default tries the usual types of
//! numbers by a cast that is decided as it compiles, and otherwise reads the [text].

mod text;

use std::collections::VecDeque;
use std::fmt::Debug;

use castaway::cast;
pub(crate) use text::{TEXT_IS_SLOW, as_name, is_name, reads_text};

/// Numbers, and containers of them, as [coordinates](super::Model::coordinates). It gives a state of
/// your own type its coordinates in one line, which is many times faster than the default.
///
/// ```
/// use markov_reward::process::Coordinates;
///
/// struct Shop { stock: u32, is_open: bool, orders: Vec<f64> }
///
/// fn coordinates(shop: &Shop, coordinates: &mut Vec<f64>) {
///     (shop.stock, shop.is_open, &shop.orders).append_to(coordinates);
/// }
///
/// let mut found = Vec::new();
/// coordinates(&Shop { stock: 7, is_open: true, orders: vec![0.5, 2.0] }, &mut found);
/// assert_eq!(found, [7.0, 1.0, 2.0, 0.5, 2.0]);
/// ```
///
/// A slice, a `Vec` or a `VecDeque` gives its length and then its items, so put one whose length
/// varies last. An `Option` gives 1 or 0 and then its value or the default. A number that is not
/// finite gives 0.
pub trait Coordinates {
    /// Appends its numbers to `coordinates`.
    fn append_to(&self, coordinates: &mut Vec<f64>);

    /// Appends those of several `items`, which numbers do in one pass.
    #[doc(hidden)]
    #[inline]
    fn append_all(items: &[Self], coordinates: &mut Vec<f64>)
    where
        Self: Sized,
    {
        items.iter().for_each(|item| item.append_to(coordinates));
    }
}

macro_rules! numbers {
    ($($number:ty)*) => {$(
        impl Coordinates for $number {
            #[inline]
            fn append_to(&self, coordinates: &mut Vec<f64>) {
                Self::append_all(&[*self], coordinates);
            }

            #[inline]
            fn append_all(items: &[Self], coordinates: &mut Vec<f64>) {
                let values = items.iter().map(|&item| item as f64);
                coordinates.extend(values.map(|value| if value.is_finite() { value } else { 0.0 }));
            }
        }
    )*};
}

numbers!(u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64);

impl Coordinates for bool {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        coordinates.push(f64::from(*self));
    }
}

impl<T: Coordinates + ?Sized> Coordinates for &T {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        (**self).append_to(coordinates);
    }
}

impl<T: Coordinates + Default> Coordinates for Option<T> {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        (self.is_some(), self.as_ref().unwrap_or(&T::default())).append_to(coordinates);
    }
}

impl<T: Coordinates, const N: usize> Coordinates for [T; N] {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        T::append_all(self, coordinates);
    }
}

impl<T: Coordinates> Coordinates for [T] {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        coordinates.push(self.len() as f64);
        T::append_all(&self[..self.len().min(text::MOST_ITEMS)], coordinates);
    }
}

impl<T: Coordinates> Coordinates for Vec<T> {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        self[..].append_to(coordinates);
    }
}

impl<T: Coordinates> Coordinates for VecDeque<T> {
    #[inline]
    fn append_to(&self, coordinates: &mut Vec<f64>) {
        coordinates.push(self.len() as f64);
        self.iter().take(text::MOST_ITEMS).for_each(|item| item.append_to(coordinates));
    }
}

macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Coordinates, $($rest: Coordinates),*> Coordinates for ($first, $($rest),*) {
            #[inline]
            #[allow(non_snake_case)]
            fn append_to(&self, coordinates: &mut Vec<f64>) {
                let ($first, $($rest),*) = self;
                $first.append_to(coordinates);
                $($rest.append_to(coordinates);)*
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L);

/// Appends the coordinates of `state`: the default of [`Model::coordinates`](super::Model::coordinates).
#[inline]
pub(crate) fn read_coordinates<S: Debug>(state: &S, coordinates: &mut Vec<f64>) {
    // Only the types of the right size are compiled, and of those only the one that fits is left.
    macro_rules! try_types {
        ($($type:ty),*) => {$(
            if const { size_of::<S>() == size_of::<$type>() }
                && let Ok(numbers) = cast!(state, &$type)
            {
                return numbers.append_to(coordinates);
            }
        )*};
    }
    macro_rules! try_arrays {
        ($item:ty: $($length:literal)*) => { try_types!($([$item; $length]),*) };
    }
    macro_rules! try_common {
        ($($a:ty),*) => {$(
            try_arrays!($a: 9 10 11 12 13 14 15 16 20 24 25 30 32 40 50 64 100);
            try_types!(($a, u32), ($a, usize), ($a, i32), ($a, f64), ($a, bool));
            try_types!(($a, $a, bool), ($a, $a, $a, $a));
        )*};
    }
    macro_rules! try_all {
        ($($a:ty),*) => {$(
            try_types!($a, Vec<$a>, ($a, $a, $a));
            try_arrays!($a: 1 2 3 4 5 6 7 8);
        )*};
    }
    try_all!(u8, u16, u32, u64, usize, i32, i64, f32, f64, bool);
    try_common!(u8, u32, usize, i32, f64);
    try_types!((u8, u8), (u16, u16), (u64, u64), (i64, i64), (f32, f32));
    try_types!((bool, bool), (bool, u32), (bool, usize), (bool, f64));
    text::read(state, coordinates);
}

/// The key by which a state is known. It is the same in every build.
pub(crate) fn key(coordinates: &[f64]) -> u64 {
    coordinates.iter().fold(0x243f_6a88_85a3_08d3, |key: u64, x| {
        let product = u128::from(key ^ x.to_bits()) * 0x9e37_79b9_7f4a_7c15;
        ((product >> 64) as u64 ^ product as u64)
            .wrapping_mul(0xd6e8_feb8_6659_fd93)
            .rotate_left(29)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(state: impl Debug) -> Vec<f64> {
        let mut coordinates = Vec::new();
        read_coordinates(&state, &mut coordinates);
        coordinates
    }

    /// The text cannot tell an array from a list, and so gives its length too.
    #[test]
    fn arrays_of_numbers_need_no_text() {
        assert_eq!(of([3_u32, 40]), [3.0, 40.0]);
        assert_eq!(of([0.5; 30]), [0.5; 30]);
        assert_eq!(of([3_i128, 40]), [2.0, 3.0, 40.0]);
    }

    #[test]
    fn the_cast_and_the_text_agree() {
        let floats = vec![0.1 + 0.2, -1.5e-300, 1e21, -0.0, f64::INFINITY];
        assert_eq!(of(&floats), [5.0, 0.1 + 0.2, -1.5e-300, 1e21, 0.0, 0.0]);
        assert_eq!(of(&floats), of(floats));
        assert_eq!([of((-7, true)), of((&-7, true))], [[-7.0, 1.0]; 2]);
        assert!(of(()).is_empty());
    }
}
