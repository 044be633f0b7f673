//! The `netdev` netlink family, which says what a driver can do with XDP.

use netlink_sys::protocols::NETLINK_GENERIC;

use crate::netlink::{Netlink, attribute, put};
use crate::{Attempt, Result};

const GET_DEVICE: u8 = 1;
const DEVICE_IFINDEX: u16 = 1;
const DEVICE_XDP_FEATURES: u16 = 3;

/// What a driver can do with XDP at present.
#[derive(Clone, Copy, Debug, Default)]
pub struct XdpFeatures(u64);

impl XdpFeatures {
    /// It runs XDP programs that drop, pass and redirect.
    pub fn runs_programs(self) -> bool {
        self.0 & 0b11 == 0b11
    }

    /// It sends frames redirected to it. A veth does only while its peer has GRO or XDP on.
    pub fn accepts_redirects(self) -> bool {
        self.0 & 0b100 != 0
    }
}

/// A connection to the family.
pub struct Netdev {
    netlink: Netlink,
    family: u16,
}

impl Netdev {
    /// Finds the family, which Linux has had since 6.3.
    pub fn open() -> Result<Self> {
        let mut netlink = Netlink::open(NETLINK_GENERIC)?;
        let name = put(libc::CTRL_ATTR_FAMILY_NAME as u16, b"netdev\0");
        let (control, command) = (libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8);
        let id = ask(&mut netlink, control, command, &name, libc::CTRL_ATTR_FAMILY_ID as u16)?;
        Ok(Self { netlink, family: u16::from_ne_bytes(id) })
    }

    /// What the driver of this interface can do.
    pub fn xdp_features(&mut self, ifindex: u32) -> Result<XdpFeatures> {
        let device = put(DEVICE_IFINDEX, ifindex.to_ne_bytes());
        let bits = ask(&mut self.netlink, self.family, GET_DEVICE, &device, DEVICE_XDP_FEATURES)?;
        Ok(XdpFeatures(u64::from_ne_bytes(bits)))
    }
}

fn ask<const N: usize>(
    netlink: &mut Netlink,
    family: u16,
    command: u8,
    argument: &[u8],
    wanted: u16,
) -> Result<[u8; N]> {
    const ACTION: &str = "ask for the driver's XDP features";
    let replies = netlink.request(ACTION, family, 0, &[&[command, 1, 0, 0], argument].concat())?;
    let value =
        replies.first().and_then(|reply| attribute(reply.get(4..)?, wanted)?.try_into().ok());
    value.ok_or(std::io::ErrorKind::InvalidData).attempt(ACTION)
}
