//! The LLDP frames (IEEE 802.1AB) by which links are discovered.

/// LLDP's EtherType.
pub const ETHER_TYPE: u16 = 0x88cc;
/// The address of the nearest bridge, and a locally administered source.
const ADDRESSES: [u8; 12] = [0x01, 0x80, 0xc2, 0, 0, 0x0e, 0x02, 0x5d, 0x01, 0, 0, 0];
const MIN_FRAME_LEN: usize = 60;
const TIME_TO_LIVE_S: u16 = 4;

const CHASSIS_ID: u16 = 1;
const PORT_ID: u16 = 2;
const TIME_TO_LIVE: u16 = 3;
const ORGANISATION: u16 = 127;
const LOCALLY_ASSIGNED: u8 = 7;
const INTERFACE_NAME: u8 = 5;
/// The prefix of our experimenter id in place of an OUI, and a subtype.
const OURS: [u8; 4] = [0x02, 0x5d, 0x01, 1];

/// A secret of one port. A host learns only that of its own, so it cannot fake another link.
pub type Tag = [u8; 8];

/// The frame that leaves this port of this switch.
pub fn probe(switch: &str, port: &str, tag: Tag) -> Vec<u8> {
    let mut frame = [&ADDRESSES[..], &ETHER_TYPE.to_be_bytes()].concat();
    let tlvs: [(u16, &[u8], &[u8]); 5] = [
        (CHASSIS_ID, &[LOCALLY_ASSIGNED], switch.as_bytes()),
        (PORT_ID, &[INTERFACE_NAME], port.as_bytes()),
        (TIME_TO_LIVE, &[], &TIME_TO_LIVE_S.to_be_bytes()),
        (ORGANISATION, &OURS, &tag),
        (0, &[], &[]),
    ];
    for (kind, prefix, value) in tlvs {
        let value = &value[..value.len().min(255)];
        frame.extend((kind << 9 | (prefix.len() + value.len()) as u16).to_be_bytes());
        frame.extend([prefix, value].concat());
    }
    frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
    frame
}

/// Whether the frame is anybody's LLDP.
pub fn is_lldp(frame: &[u8]) -> bool {
    frame.get(12..14) == Some(&ETHER_TYPE.to_be_bytes())
}

/// The tag in an LLDP frame, if that is a probe.
pub fn tag(frame: &[u8]) -> Option<Tag> {
    let mut rest = frame.get(14..)?;
    loop {
        let (head, tail) = rest.split_first_chunk()?;
        let head = u16::from_be_bytes(*head);
        let (value, tail) = tail.split_at_checked(usize::from(head & 0x1ff))?;
        match (head >> 9, value.strip_prefix(&OURS)) {
            (0, _) => return None,
            (ORGANISATION, Some(tag)) => return tag.try_into().ok(),
            _ => rest = tail,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probe_has_the_mandatory_tlvs_in_order_and_only_a_whole_one_gives_its_tag() {
        let frame = probe("s1", "eth2", [9; 8]);
        let tlvs = "88cc 0203077331 04050565746832 06020004 fe0c025d01010909090909090909 0000";
        assert_eq!(hex::encode(&frame[12..46]), tlvs.replace(' ', ""));
        for len in 0..=frame.len() {
            assert_eq!(tag(&frame[..len]), (len >= 44).then_some([9; 8]));
        }
    }
}
