//! Every field of a frame in one block of words, which also serves as a mask of them.

use bytemuck::{Pod, Zeroable};
use switchd_abi::flow::{Key, KeyWords, tag_flag};

use crate::message::{Error, Field, Oxm, VID_PRESENT};

/// Fields whose prerequisites exclude each other share a place.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Fields {
    /// What the kernel sees, but for its slot and mask id.
    pub key: Key,
    pub in_port: u64,
    /// These two start as zero, so the way through the tables decides them.
    pub metadata: u64,
    pub tunnel_id: u64,
    /// What only the daemon sees.
    pub rare: Rare,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Rare {
    /// The outer MPLS label as it is on the wire, the I-SID, or the IPv6 extension headers.
    pub word: u64,
    pub nd_address: u64,
    pub nd_target: [u8; 16],
}

const WORDS: usize = size_of::<Fields>() / 8;

impl Default for Fields {
    fn default() -> Self {
        Self::zeroed()
    }
}

impl std::hash::Hash for Fields {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        state.write(bytemuck::bytes_of(self));
    }
}

impl Fields {
    /// The mask of these whole fields.
    pub fn mask_of(fields: &[Field]) -> Self {
        let mut mask = Self::default();
        fields.iter().for_each(|&field| mask.put(field, field.all_ones()));
        mask
    }

    /// Sets bits of a field.
    pub fn put(&mut self, field: Field, value: u128) {
        use Field::*;
        let merge = |place: &mut [u8]| {
            let bytes = value.to_be_bytes();
            let from = &bytes[16 - place.len()..];
            place.iter_mut().zip(from).for_each(|(to, from)| *to |= from);
        };
        let (key, rare, word) = (&mut self.key, &mut self.rare, value as u64);
        match field {
            InPort | InPhyPort => self.in_port |= word,
            Metadata => self.metadata |= word,
            TunnelId => self.tunnel_id |= word,
            EthDst => key.tci_and_dst |= word,
            VlanVid => key.tci_and_dst |= word << 48,
            VlanPcp => key.tci_and_dst |= word << 61,
            EthSrc => key.type_and_src |= word,
            EthType => key.type_and_src |= word << 48,
            IpDscp => key.ip_tos |= (word as u8) << 2,
            IpEcn => key.ip_tos |= word as u8,
            IpProto => key.ip_proto |= word as u8,
            Ipv4Src | ArpSpa => merge(&mut key.ip_src[..4]),
            Ipv4Dst | ArpTpa => merge(&mut key.ip_dst[..4]),
            ArpSha => merge(&mut key.ip_src[4..10]),
            ArpTha => merge(&mut key.ip_dst[4..10]),
            Ipv6Src => merge(&mut key.ip_src),
            Ipv6Dst => merge(&mut key.ip_dst),
            Ipv6Label => key.tags_and_label |= word as u32 & tag_flag::LABEL,
            TcpSrc | UdpSrc | SctpSrc | IcmpType | Icmpv6Type | ArpOp => key.l4_src |= word as u16,
            TcpDst | UdpDst | SctpDst | IcmpCode | Icmpv6Code => key.l4_dst |= word as u16,
            NdTarget => merge(&mut rare.nd_target),
            NdSll | NdTll => rare.nd_address |= word,
            MplsLabel => rare.word |= word << 12,
            MplsTc => rare.word |= word << 9,
            MplsBos => rare.word |= word << 8,
            PbbIsid | Ipv6Exthdr => rare.word |= word,
        }
    }

    fn zip(&self, other: &Self, join: impl Fn(u64, u64) -> u64) -> Self {
        let (ours, theirs): (&[u64; WORDS], &[u64; WORDS]) =
            (bytemuck::cast_ref(self), bytemuck::cast_ref(other));
        bytemuck::cast(std::array::from_fn::<_, WORDS, _>(|index| join(ours[index], theirs[index])))
    }

    #[must_use]
    pub fn and(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a & b)
    }

    #[must_use]
    pub fn or(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a | b)
    }

    /// Whether this mask has every bit of `other`.
    pub fn covers(&self, other: &Self) -> bool {
        self.and(other) == *other
    }

    /// The words in which `mask` has any bit, under that mask.
    pub fn squeeze(&self, mask: &Self) -> Box<[u64]> {
        let [words, mask]: [&[u64; WORDS]; 2] = [self, mask].map(bytemuck::cast_ref);
        let mut kept = [0; WORDS];
        let pairs = words.iter().zip(mask).filter(|(_, mask)| **mask != 0);
        let len =
            kept.iter_mut().zip(pairs).map(|(kept, (word, mask))| *kept = word & mask).count();
        kept[..len].into()
    }

    /// The fields from which [`Self::squeeze`] makes `words` with this mask.
    pub fn spread(&self, words: &[u64]) -> Self {
        let mut words = words.iter().copied();
        let mask: [u64; WORDS] = bytemuck::cast(*self);
        bytemuck::cast(mask.map(|mask| if mask == 0 { 0 } else { words.next().unwrap_or(0) }))
    }

    /// The kernel's form, with `slot` for the ingress port. Rare fields are left out.
    pub fn words(&self, slot: u8) -> KeyWords {
        bytemuck::cast(Key { in_slot: slot, ..self.key })
    }
}

/// A match, in a form that does not depend on how it was written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Region {
    pub value: Fields,
    pub mask: Fields,
}

impl Region {
    /// The region of a match that makes sense.
    pub fn of(pattern: &[Oxm]) -> Result<Self, Error> {
        let (mut region, mut seen) = (Self::default(), 0_u64);
        for &Oxm { field, value, mask } in pattern {
            let mask = mask.unwrap_or(u128::MAX) & field.all_ones();
            let problem = match () {
                () if seen >> field as u32 & 1 == 1 => Error::MATCH_DUPLICATE_FIELD,
                () if value > field.all_ones() => Error::MATCH_BAD_VALUE,
                () if mask != field.all_ones() && !is_maskable(field) => Error::MATCH_BAD_MASK,
                () if value & !mask != 0 => Error::MATCH_BAD_WILDCARDS,
                () if !has_prerequisite(field, value, pattern) => Error::MATCH_BAD_PREREQ,
                () => {
                    seen |= 1 << field as u32;
                    region.value.put(field, value);
                    region.mask.put(field, mask);
                    continue;
                }
            };
            return Err(problem);
        }
        Ok(region)
    }

    /// Whether some frame is in both.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.value.and(&other.mask) == other.value.and(&self.mask)
    }
}

/// A mask on the others would let one frame meet prerequisites that exclude each other.
pub fn is_maskable(field: Field) -> bool {
    use Field::*;
    !matches!(field, InPort | InPhyPort | EthType | IpProto | Icmpv6Type)
}

/// Table 11 of the 1.3 specification. The prerequisite's own is checked in its turn.
fn has_prerequisite(field: Field, value: u128, pattern: &[Oxm]) -> bool {
    use Field::*;
    let find = |wanted: Field| pattern.iter().find(|oxm| oxm.field == wanted).map(|oxm| oxm.value);
    let (needed, values): (Field, &[u128]) = match field {
        InPhyPort => (InPort, &[value]),
        VlanPcp => return find(VlanVid).is_some_and(|vid| vid & VID_PRESENT != 0),
        IpDscp | IpEcn | IpProto => (EthType, &[0x0800, 0x86dd]),
        Ipv4Src | Ipv4Dst => (EthType, &[0x0800]),
        TcpSrc | TcpDst => (IpProto, &[6]),
        UdpSrc | UdpDst => (IpProto, &[17]),
        SctpSrc | SctpDst => (IpProto, &[132]),
        IcmpType | IcmpCode => (IpProto, &[1]),
        ArpOp | ArpSpa | ArpTpa | ArpSha | ArpTha => (EthType, &[0x0806]),
        Ipv6Src | Ipv6Dst | Ipv6Label | Ipv6Exthdr => (EthType, &[0x86dd]),
        Icmpv6Type | Icmpv6Code => (IpProto, &[58]),
        NdTarget => (Icmpv6Type, &[135, 136]),
        NdSll => (Icmpv6Type, &[135]),
        NdTll => (Icmpv6Type, &[136]),
        MplsLabel | MplsTc | MplsBos => (EthType, &[0x8847, 0x8848]),
        PbbIsid => (EthType, &[0x88e7]),
        InPort | Metadata | TunnelId | EthDst | EthSrc | EthType | VlanVid => return true,
    };
    find(needed).is_some_and(|found| values.contains(&found))
}
