//! Layouts that are stated once for both directions, and the values that they are made of.

use switchd_model::{Duration, Mac};

use super::{Reader, Result, Writer};
use crate::message::Count;

/// A value with a form on the wire.
pub trait Wire: Sized {
    fn read(r: &mut Reader) -> Result<Self>;
    fn write(&self, w: &mut Writer);
}

/// Implements [`Wire`] for a structure from its parts, in the order of the wire:
///
/// - `field,` in the form of its type, or `field as Form,` by `Form::read` and `Form::write`;
/// - `pad(n),` bytes that are written as zeros and not looked at;
/// - `V10 { .. }` or `V13 { .. }` around parts that only that version has.
///
/// With `[length at offset, error]`, the structure has its own length there, under a `pad`.
macro_rules! layout {
    ($type:ty { $($parts:tt)* }) => {
        impl Wire for $type {
            fn read(r: &mut Reader) -> Result<Self> {
                layout!(@new r $($parts)*)
            }

            fn write(&self, w: &mut Writer) {
                layout!(@write w self $($parts)*);
            }
        }
    };
    ($type:ty [length at $at:literal, $bad_len:expr] { $($parts:tt)* }) => {
        impl Wire for $type {
            fn read(r: &mut Reader) -> Result<Self> {
                r.record($at, $bad_len)?.whole(|r| layout!(@new r $($parts)*))
            }

            fn write(&self, w: &mut Writer) {
                w.record($at, |w| {
                    layout!(@write w self $($parts)*);
                    w
                });
            }
        }
    };
    (@new $r:ident $($parts:tt)*) => {{
        let mut it = Self::default();
        layout!(@read $r it $($parts)*);
        Ok(it)
    }};
    (@$way:ident $io:ident $it:ident) => {};
    (@$way:ident $io:ident $it:ident $version:ident { $($parts:tt)* } $($rest:tt)*) => {
        if $io.version == $crate::message::Version::$version {
            layout!(@$way $io $it $($parts)*);
        }
        layout!(@$way $io $it $($rest)*);
    };
    (@read $r:ident $it:ident pad($len:literal), $($rest:tt)*) => {
        $r.take($len)?;
        layout!(@read $r $it $($rest)*);
    };
    (@write $w:ident $it:ident pad($len:literal), $($rest:tt)*) => {
        $w.pad($len);
        layout!(@write $w $it $($rest)*);
    };
    (@read $r:ident $it:ident $($field:ident).+ $(as $form:ty)? $(, $($rest:tt)*)?) => {
        $it.$($field).+ = layout!(@form read $($form)?)($r)?;
        layout!(@read $r $it $($($rest)*)?);
    };
    (@write $w:ident $it:ident $($field:ident).+ $(as $form:ty)? $(, $($rest:tt)*)?) => {
        layout!(@form write $($form)?)(&$it.$($field).+, $w);
        layout!(@write $w $it $($($rest)*)?);
    };
    (@form $way:ident) => { Wire::$way };
    (@form $way:ident $form:ty) => { <$form>::$way };
}
pub(super) use layout;

macro_rules! integers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn read(r: &mut Reader) -> Result<Self> {
                r.array().map(Self::from_be_bytes)
            }

            fn write(&self, w: &mut Writer) {
                w.bytes(&self.to_be_bytes());
            }
        }
    )*};
}

integers!(u8, u16, u32, u64);

layout!(Count { packets, bytes });

impl<T: Wire + Copy + Default, const N: usize> Wire for [T; N] {
    fn read(r: &mut Reader) -> Result<Self> {
        let mut items = [T::default(); N];
        for item in &mut items {
            *item = r.get()?;
        }
        Ok(items)
    }

    fn write(&self, w: &mut Writer) {
        w.each(self, Writer::put);
    }
}

/// A list runs to the end of what holds it.
impl<T: Wire> Wire for Vec<T> {
    fn read(r: &mut Reader) -> Result<Self> {
        r.list(Reader::get)
    }

    fn write(&self, w: &mut Writer) {
        w.each(self, Writer::put);
    }
}

impl Wire for Mac {
    fn read(r: &mut Reader) -> Result<Self> {
        r.array().map(Self)
    }

    fn write(&self, w: &mut Writer) {
        w.bytes(&self.0);
    }
}

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Seconds, then the nanoseconds beyond them.
impl Wire for Duration {
    fn read(r: &mut Reader) -> Result<Self> {
        let [seconds, nanos] = r.get::<[u32; 2]>()?.map(u64::from);
        Ok(Self::from_nanos(seconds * NANOS_PER_SECOND + nanos.min(NANOS_PER_SECOND - 1)))
    }

    fn write(&self, w: &mut Writer) {
        let seconds = u32::try_from(self.nanos() / NANOS_PER_SECOND).unwrap_or(u32::MAX);
        w.put(&[seconds, (self.nanos() % NANOS_PER_SECOND) as u32]);
    }
}

/// A string in `N` bytes, of which at least the last is zero.
pub struct Text<const N: usize>;

impl<const N: usize> Text<N> {
    pub fn read(r: &mut Reader) -> Result<String> {
        let bytes = r.take(N)?;
        let len = bytes.iter().position(|&byte| byte == 0).unwrap_or(N);
        let mut text = String::from_utf8_lossy(&bytes[..len]).into_owned();
        text.truncate(text.floor_char_boundary(N - 1));
        Ok(text)
    }

    pub fn write(text: &str, w: &mut Writer) {
        let len = text.floor_char_boundary(N - 1);
        w.bytes(&text.as_bytes()[..len]).pad(N - len);
    }
}
