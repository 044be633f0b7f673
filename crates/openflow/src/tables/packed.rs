//! A match in a tenth of the room, since a table may hold a million.

use crate::message::{Field, Match, Oxm};

/// For each field: its number doubled, plus one if it has a mask; its value; and that mask.
#[derive(Default)]
pub struct PackedMatch(Box<[u8]>);

impl PackedMatch {
    pub fn new(pattern: &[Oxm]) -> Self {
        let mut bytes = Vec::new();
        for &Oxm { field, value, mask } in pattern {
            bytes.push((field as u8) << 1 | u8::from(mask.is_some()));
            for number in [value].into_iter().chain(mask) {
                bytes.extend(&number.to_le_bytes()[..field.bytes()]);
            }
        }
        Self(bytes[..].into())
    }

    pub fn unpack(&self) -> Match {
        let mut rest = &self.0[..];
        let next = || {
            let head = *rest.split_off_first()?;
            let field = *Field::ALL.get(usize::from(head >> 1))?;
            let mut number = || {
                let bytes = rest.split_off(..field.bytes())?;
                Some(bytes.iter().rfold(0, |number, &byte| number << 8 | u128::from(byte)))
            };
            Some(Oxm { field, value: number()?, mask: if head & 1 == 1 { number() } else { None } })
        };
        std::iter::from_fn(next).collect()
    }
}
