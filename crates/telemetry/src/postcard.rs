//! What a node could tell of a frame: where and when it came and went, and nothing of why.

use crc::{CRC_64_XZ, Crc};
use serde::{Deserialize, Serialize};
use switchd_abi::parse::{self, Data};
use switchd_abi::wire::R_TAG_LEN;
use switchd_model::Mac;

/// The bytes of a digest: the EtherType after any tags, and what the shortest tagged frame has
/// behind it. Padding that a lost tag calls for comes later.
const DIGESTED: usize = 2 + 42;
static DIGEST: Crc<u64> = Crc::<u64>::new(&CRC_64_XZ);

/// What tells a frame from others. It is the same on every hop, whatever happens to its tags.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Identity {
    /// Its source address.
    pub src_mac: Mac,
    /// Its destination address.
    pub dst_mac: Mac,
    /// The CRC-64/XZ of the 44 bytes behind its tags, as 16 hexadecimal digits.
    pub digest: String,
}

impl Identity {
    /// That of a frame, if it has a whole header.
    pub fn of(frame: &[u8]) -> Option<Self> {
        Fingerprint::of(frame).map(Self::from)
    }
}

/// An [`Identity`] as numbers, which is cheap to keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Fingerprint {
    /// The source address.
    pub src_mac: Mac,
    /// The destination address.
    pub dst_mac: Mac,
    /// The digest.
    pub digest: u64,
}

impl From<Fingerprint> for Identity {
    fn from(Fingerprint { src_mac, dst_mac, digest }: Fingerprint) -> Self {
        Self { src_mac, dst_mac, digest: format!("{digest:016x}") }
    }
}

impl Fingerprint {
    /// That of a frame, if it has a whole header.
    pub fn of(frame: &[u8]) -> Option<Self> {
        let header = frame.header()?;
        let payload = parse::payload(frame, &header);
        let r_tag_len = parse::r_tag(frame, payload).map_or(0, |_| R_TAG_LEN);
        let behind_tags = frame.get((payload.1 + r_tag_len) as usize - 2..)?;
        let digest = DIGEST.checksum(behind_tags.get(..DIGESTED).unwrap_or(behind_tags));
        let [src_mac, dst_mac] = [header.src, header.dst].map(Mac::from_bits);
        Some(Self { src_mac, dst_mac, digest })
    }
}

/// One frame at one node. A switch that copies a frame has one for each copy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Postcard {
    /// The node.
    pub node: String,
    /// The interface by which it came; none at the talker.
    pub in_port: Option<String>,
    /// The one by which it left; none at a listener, or if it never did.
    pub out_port: Option<String>,
    /// When its last bit came, by the node's clock. At a talker, when it was released.
    pub rx_ns: Option<u64>,
    /// When its first bit left.
    pub tx_ns: Option<u64>,
    /// Which frame it is.
    #[serde(flatten)]
    pub identity: Identity,
    /// The VLAN in its tag.
    pub vlan: Option<u16>,
    /// The priority there.
    pub priority: Option<u8>,
    /// What took `rx_ns`, in a real node.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rx_source: Option<Source>,
    /// What took `tx_ns`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tx_source: Option<Source>,
    /// Counts the postcards of one session at one node from zero, those that it lost too. A gap is
    /// a lost postcard, and not a lost frame.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sequence: Option<u64>,
}

/// What took a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// The NIC.
    Hardware,
    /// The kernel.
    Software,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identity_is_that_of_the_payload_whatever_the_tags() {
        let identity =
            |tags: &[u8], payload: &[u8]| Identity::of(&[&[2; 12], tags, payload].concat());
        // The check value in the catalogue of CRCs.
        assert_eq!(identity(&[], b"123456789").unwrap().digest, "995dc9bbdf1939fa");
        let (payload, padded) = ([7; 44], [&[7; 44][..], &[0; 4]].concat());
        assert_eq!(identity(&[0x81, 0, 0xc0, 2], &payload), identity(&[], &padded));
        assert_eq!(
            identity(&[0x81, 0, 0, 2, 0xf1, 0xc1, 0, 0, 1, 2], &payload),
            identity(&[], &payload)
        );
        assert_eq!(identity(&[], &[7]), None);
    }
}
