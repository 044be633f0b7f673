//! Matches as lists of OXM fields, and the choice between them and 1.0's.

use super::layout::Wire;
use super::{Reader, Result, Writer, match_v10};
use crate::message::Version::V10;
use crate::message::{Error, Field, Match, Oxm};

const MATCH_TYPE_OXM: u16 = 1;
const BASIC_CLASS: u16 = 0x8000;
const EXPERIMENTER_CLASS: u16 = 0xffff;

/// The four bytes before a field's value.
pub struct OxmHeader {
    class: u16,
    number: u8,
    pub has_mask: bool,
    /// Of the value and the mask together.
    pub len: usize,
}

impl OxmHeader {
    pub fn new(field: Field, has_mask: bool) -> Self {
        let len = field.bytes() << u8::from(has_mask);
        Self { class: BASIC_CLASS, number: field as u8, has_mask, len }
    }

    /// Its field, if it is one that we know.
    pub fn field(&self) -> Option<Field> {
        Field::ALL.get(usize::from(self.number)).copied().filter(|_| self.class == BASIC_CLASS)
    }

    pub fn is_experimenter(&self) -> bool {
        self.class == EXPERIMENTER_CLASS
    }
}

impl Wire for OxmHeader {
    fn read(r: &mut Reader) -> Result<Self> {
        let (class, [field, len]) = (r.get()?, r.array()?);
        Ok(Self { class, number: field >> 1, has_mask: field & 1 == 1, len: len.into() })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.class).bytes(&[self.number << 1 | u8::from(self.has_mask), self.len as u8]);
    }
}

/// A match in the form of either version.
pub struct Pattern<const SKIPS_UNKNOWN: bool>;

/// One in a request, which would pick more than was meant if a field were skipped.
pub type Requested = Pattern<false>;
/// One that a switch reports, to which it may add fields of its own.
pub type Reported = Pattern<true>;

impl<const SKIPS_UNKNOWN: bool> Pattern<SKIPS_UNKNOWN> {
    pub fn read(r: &mut Reader) -> Result<Match> {
        if r.version == V10 {
            return match_v10::read(r);
        }
        if { *r }.padded::<u16>(2)? != MATCH_TYPE_OXM {
            return Err(Error::MATCH_BAD_TYPE);
        }
        let (_, mut r) = r.padded_tlv(Error::MATCH_BAD_LEN)?;
        // Nearly every field takes six bytes or more, so one allocation usually does.
        let mut pattern = Vec::with_capacity(r.len().div_ceil(6).min(Field::ALL.len()));
        while !r.is_empty() {
            let header: OxmHeader = r.get()?;
            let body = r.part(header.len, Error::MATCH_BAD_LEN)?;
            match header.field() {
                Some(field) => pattern.push(body.whole(|r| {
                    let value = r.uint(field.bytes())?;
                    let mask = header.has_mask.then(|| r.uint(field.bytes())).transpose()?;
                    Ok(Oxm { field, value, mask })
                })?),
                None if SKIPS_UNKNOWN => {}
                None => return Err(Error::MATCH_BAD_FIELD),
            }
        }
        Ok(pattern)
    }

    pub fn write(pattern: &[Oxm], w: &mut Writer) {
        if w.version == V10 {
            return match_v10::write(pattern, w);
        }
        w.padded_tlv(MATCH_TYPE_OXM, |w| {
            w.each(pattern, |w, &Oxm { field, value, mask }| {
                w.put(&OxmHeader::new(field, mask.is_some())).uint(value, field.bytes());
                w.each(mask, |w, mask| w.uint(mask, field.bytes()))
            })
        });
    }
}

/// The value that `pattern` requires of the whole of `field`, if it does.
pub fn exact(pattern: &[Oxm], field: Field) -> Option<u128> {
    let oxm = pattern.iter().find(|oxm| oxm.field == field)?;
    oxm.mask.is_none_or(|mask| !mask & field.all_ones() == 0).then_some(oxm.value)
}
