//! Builds frames by hand, sharing nothing with the parser under test.

/// The EtherType of test frames.
pub const TEST_TYPE: u16 = 0x88b6;
/// The broadcast address.
pub const BROADCAST: [u8; 6] = [0xff; 6];

/// The address of host `number`.
pub fn mac(number: usize) -> [u8; 6] {
    [2, 0, 0, 0, 0, number as u8]
}

/// A frame under construction.
#[derive(Clone, Debug)]
pub struct Frame {
    addresses: Vec<u8>,
    tags: Vec<u8>,
    ether_type: u16,
    payload: Vec<u8>,
    len: usize,
}

impl Frame {
    /// The shortest test frame.
    pub fn new(dst: [u8; 6], src: [u8; 6]) -> Self {
        Self {
            addresses: [dst, src].concat(),
            tags: Vec::new(),
            ether_type: TEST_TYPE,
            payload: Vec::new(),
            len: 60,
        }
    }

    /// The shortest test frame from one host to another.
    pub fn between(from: usize, to: usize) -> Self {
        Self::new(mac(to), mac(from))
    }

    /// With an 802.1Q tag in front of any others.
    pub fn tagged(&self, vid: u16, priority: u16) -> Self {
        self.tagged_as(0x8100, vid, priority)
    }

    /// With a tag of this EtherType in front of any others.
    pub fn tagged_as(&self, tpid: u16, vid: u16, priority: u16) -> Self {
        let tags =
            [&tpid.to_be_bytes()[..], &(priority << 13 | vid).to_be_bytes(), &self.tags].concat();
        Self { tags, ..self.clone() }
    }

    /// With an 802.1CB R-TAG behind any other tags.
    pub fn sequenced(&self, number: u16) -> Self {
        let tags = [&self.tags[..], &[0xf1, 0xc1, 0, 0], &number.to_be_bytes()].concat();
        Self { tags, ..self.clone() }
    }

    /// With this EtherType and payload.
    pub fn carrying(&self, ether_type: u16, payload: &[u8]) -> Self {
        Self { ether_type, payload: payload.to_vec(), ..self.clone() }
    }

    /// With a payload that [`sequence_of`] reads.
    pub fn numbered(&self, sequence: u32) -> Self {
        self.carrying(TEST_TYPE, &sequence.to_be_bytes())
    }

    /// Padded to `len` bytes, not counting tags or the FCS.
    pub fn sized(&self, len: usize) -> Self {
        Self { len, ..self.clone() }
    }

    /// With an IPv4 packet. `fragment` is the word of flags and offset.
    pub fn ipv4(
        &self,
        src: [u8; 4],
        dst: [u8; 4],
        tos: u8,
        protocol: u8,
        fragment: u16,
        rest: &[u8],
    ) -> Self {
        let ([len_high, len_low], [high, low]) =
            ((20 + rest.len() as u16).to_be_bytes(), fragment.to_be_bytes());
        let header = [0x45, tos, len_high, len_low, 0, 0, high, low, 64, protocol, 0, 0];
        self.carrying(0x0800, &[&header[..], &src, &dst, rest].concat())
    }

    /// With an IPv6 packet.
    pub fn ipv6(&self, src: &str, dst: &str, class: u8, next: u8, rest: &[u8]) -> Self {
        let [src, dst] =
            [src, dst].map(|text| text.parse::<std::net::Ipv6Addr>().unwrap().octets());
        let header = [0x60 | class >> 4, class << 4, 0, 0, 0, rest.len() as u8, next, 64];
        self.carrying(0x86dd, &[&header[..], &src, &dst, rest].concat())
    }

    /// The frame's bytes.
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes =
            [&self.addresses[..], &self.tags, &self.ether_type.to_be_bytes(), &self.payload]
                .concat();
        bytes.resize(bytes.len().max(self.len + self.tags.len()), 0);
        bytes
    }
}

/// The start of a TCP, UDP or SCTP header.
pub fn ports(src: u16, dst: u16) -> Vec<u8> {
    [src.to_be_bytes(), dst.to_be_bytes(), [0; 2], [0; 2]].concat()
}

/// The priority in a frame's outer tag, or zero.
pub fn priority_of(frame: &[u8]) -> u8 {
    if frame[12..14] == [0x81, 0] { frame[14] >> 5 } else { 0 }
}

/// The number in a [`Frame::numbered`] frame with at most one tag.
pub fn sequence_of(frame: &[u8]) -> u32 {
    let at = if frame[12..14] == [0x81, 0] { 18 } else { 14 };
    u32::from_be_bytes(frame[at..at + 4].try_into().unwrap())
}
