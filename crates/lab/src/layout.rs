//! What a network's nodes and links are called in the lab.

use std::path::PathBuf;

use switchd_abi::wire::R_TAG_LEN;
use switchd_model::network::{LinkId, Network, NodeId, Stream};
use switchd_model::switch::RUN_DIR;

/// The length of the prefix that the hosts share.
pub const PREFIX_LEN: u8 = 16;

/// Where a running lab keeps its files.
pub fn directory(network: &Network) -> PathBuf {
    [RUN_DIR, "lab", &network.name].iter().collect()
}

/// The file of one node with this extension.
pub fn node_file(network: &Network, node: NodeId, extension: &str) -> PathBuf {
    directory(network).join(format!("{}.{extension}", network[node].name))
}

pub fn namespace(network: &Network, node: NodeId) -> String {
    format!("{}-{}", network.name, network[node].name)
}

pub fn interface(network: &Network, node: NodeId, link: LinkId) -> String {
    network.lab_interface(network.port_on(node, link))
}

/// The MTU of every link: the usual one, unless a stream needs more.
pub fn mtu(network: &Network) -> u32 {
    // Header, VLAN tag and FCS are not part of it, and an R-TAG is.
    let r_tag = |stream: &Stream| if stream.redundancy > 1 { R_TAG_LEN } else { 0 };
    network
        .streams
        .iter()
        .map(|stream| (u32::from(stream.size) + r_tag(stream)).saturating_sub(22))
        .fold(1500, u32::max)
}
