//! Describes a new stream's keys for OpenAPI.

use utoipa::ToSchema;

/// A duration, such as `"1.5ms"`, or a number of ns.
#[derive(ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes a part of `StreamKeys`")]
enum Span {
    Text(String),
    Nanoseconds(u64),
}

/// The keys of a `[[stream]]` in the network file, with the same defaults.
#[derive(ToSchema)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[schema(examples(json!({"name": "setpoints", "from": "plc", "to": ["arm"], "period": "1ms"})))]
#[expect(dead_code, reason = "it only describes `StreamTable`")]
pub struct StreamKeys {
    #[schema(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    name: String,
    /// `tt`, `rc`, `avb-a`, `avb-b` or `be`.
    kind: Option<String>,
    /// The talker.
    from: String,
    /// The listeners. One may stand without a list.
    to: Vec<String>,
    /// Bytes, from the header to the FCS.
    size: Option<u16>,
    period: Option<Span>,
    offset: Option<Span>,
    release_jitter: Option<Span>,
    deadline: Option<Span>,
    jitter: Option<Span>,
    /// For each listener, the nodes on the way. One route may stand without a list.
    route: Option<Vec<Vec<String>>>,
    dst_mac: Option<String>,
    virtual_link: Option<u16>,
    vlan: Option<u16>,
    priority: Option<u8>,
    redundancy: Option<u8>,
    utility: Option<f64>,
}
