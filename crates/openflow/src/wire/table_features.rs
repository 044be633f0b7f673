//! What a table can do, property by property.

use super::layout::{Text, Wire, layout};
use super::oxm::OxmHeader;
use super::{Reader, Result, Writer};
use crate::message::{Error, Field, Property, TableFeatures};

const EXPERIMENTER: u16 = 0xffff;

layout!(TableFeatures [length at 0, Error::FEATURES_BAD_LEN] {
    pad(2), table_id, pad(5), name as Text<32>, metadata, config, max_entries, properties,
});

impl Wire for (u16, Property) {
    fn read(r: &mut Reader) -> Result<Self> {
        let (kind, mut r) = r.padded_tlv(Error::FEATURES_BAD_LEN)?;
        let property = match kind {
            // Instructions, then written and applied actions.
            0 | 1 | 4..=7 => {
                let mut types = r.list(|r| Ok(r.tlv(Error::FEATURES_BAD_LEN)?.0))?;
                types.retain(|&kind| kind != EXPERIMENTER);
                Property::Types(types)
            }
            2 | 3 => Property::Tables(r.rest()),
            // Matches and wildcards, then written and applied set-fields.
            8 | 10 | 12..=15 => Property::Fields(r.list(read_id)?.into_iter().flatten().collect()),
            _ => Property::Other(r.rest()),
        };
        Ok((kind, property))
    }

    fn write(&self, w: &mut Writer) {
        w.padded_tlv(self.0, |w| match &self.1 {
            Property::Types(types) => w.each(types, |w, &kind| w.tlv(kind, |w| w)),
            Property::Tables(bytes) | Property::Other(bytes) => w.bytes(bytes),
            Property::Fields(fields) => {
                w.each(fields, |w, &(field, has_mask)| w.put(&OxmHeader::new(field, has_mask)))
            }
        });
    }
}

/// A field's id is its header, and for an experimenter's field the experimenter too.
fn read_id(r: &mut Reader) -> Result<Option<(Field, bool)>> {
    let header: OxmHeader = r.get()?;
    if header.is_experimenter() {
        r.take(4)?;
    }
    Ok(header.field().map(|field| (field, header.has_mask)))
}
