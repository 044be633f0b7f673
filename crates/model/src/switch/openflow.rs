//! The OpenFlow channel, as users set it up.

use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::within;
use crate::Duration;
use crate::diagnostic::{Finding, KeyPath, Problem, excerpt};
use crate::scalar::scalar;

/// The port that IANA has given OpenFlow.
const DEFAULT_PORT: u16 = 6653;
const MAX_CONTROLLERS: usize = 16;

/// The `[openflow]` table.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct OpenFlowConfig {
    /// Where the switch connects, and where it listens. With none, there is no channel.
    pub controllers: Vec<Endpoint>,
    /// The switch's id; by default, the address of its first port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub datapath_id: Option<DatapathId>,
    /// What forwards while there is no controller.
    pub fail_mode: FailMode,
    /// The versions to offer.
    pub versions: Vec<OpenFlowVersion>,
    /// How many flows all tables may hold.
    pub max_flows: u32,
    /// How many packet-ins a second may be sent.
    pub packet_in_rate: u32,
    /// How long a controller may be silent before it is probed, and again before it is dropped.
    pub echo_interval: Duration,
    /// The first wait before connecting again. It doubles with each failure.
    pub backoff: Duration,
    /// The longest such wait.
    pub max_backoff: Duration,
    /// For TLS: the switch's certificate chain, in PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<PathBuf>,
    /// Its key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_key: Option<PathBuf>,
    /// The authorities that may sign a controller's certificate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca_certificate: Option<PathBuf>,
    /// The name in the certificate of an `ssl:` controller; by default, its host.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub controller_name: Option<String>,
}

impl Default for OpenFlowConfig {
    fn default() -> Self {
        Self {
            controllers: Vec::new(),
            datapath_id: None,
            fail_mode: FailMode::Secure,
            versions: vec![OpenFlowVersion::V10, OpenFlowVersion::V13],
            max_flows: 131_072,
            packet_in_rate: 10_000,
            echo_interval: Duration::from_secs(5),
            backoff: Duration::from_millis(100),
            max_backoff: Duration::from_secs(1),
            certificate: None,
            private_key: None,
            ca_certificate: None,
            controller_name: None,
        }
    }
}

/// What forwards while there is no controller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FailMode {
    /// The flows that controllers have left.
    Secure,
    /// The learning bridge.
    Standalone,
}

/// A version of OpenFlow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum OpenFlowVersion {
    /// 1.0.
    #[serde(rename = "1.0", alias = "OpenFlow10")]
    V10,
    /// 1.3.
    #[serde(rename = "1.3", alias = "OpenFlow13")]
    V13,
}

/// A switch's id. One that is too large for a number in TOML is written as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DatapathId(pub u64);
scalar!(text DatapathId, "a datapath id, such as 1 or \"0xfedcba9876543210\"");

impl FromStr for DatapathId {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let id = match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok(),
            // Open vSwitch writes hexadecimal with leading zeros and no prefix.
            None => text.parse().ok().filter(|id: &u64| id.to_string() == text),
        };
        id.map(Self).ok_or_else(|| {
            let remedy = "write a whole number, or up to 16 hexadecimal digits after 0x";
            Problem::new(format!("`{}` is not a datapath id", excerpt(text)), remedy)
        })
    }
}

impl fmt::Display for DatapathId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#018x}", self.0)
    }
}

/// `tcp:HOST[:PORT]` or `ssl:` to connect, and `ptcp:[PORT][:ADDRESS]` or `pssl:` to listen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// Whether the switch listens.
    pub is_passive: bool,
    /// Whether the connection uses TLS.
    pub is_secure: bool,
    /// An address or, to connect, a name.
    pub host: String,
    /// The TCP port.
    pub port: u16,
}
scalar!(text Endpoint, "a controller, such as \"tcp:127.0.0.1:6653\"");

impl Endpoint {
    fn parse(text: &str) -> Option<Self> {
        let (scheme, rest) = text.split_once(':')?;
        let (is_passive, is_secure) = match scheme.to_ascii_lowercase().as_str() {
            "tcp" => (false, false),
            "ssl" => (false, true),
            "ptcp" => (true, false),
            "pssl" => (true, true),
            _ => return None,
        };
        let (host, port) = if is_passive {
            rest.split_once(':').map_or(("127.0.0.1", rest), |(port, host)| (host, port))
        } else {
            rest.rsplit_once(':').filter(|_| !rest.ends_with(']')).unwrap_or((rest, ""))
        };
        let inner = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_');
        let is_name = !is_passive
            && host.contains(|c: char| c.is_ascii_alphabetic())
            && host.chars().all(is_in_name);
        let host = inner.unwrap_or(host);
        let is_address =
            host.parse::<IpAddr>().is_ok_and(|address| address.is_ipv6() == inner.is_some());
        let port = if port.is_empty() { DEFAULT_PORT } else { port.parse().ok()? };
        (port != 0 && (is_name || is_address)).then(|| Self {
            is_passive,
            is_secure,
            host: host.to_owned(),
            port,
        })
    }
}

impl FromStr for Endpoint {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        Self::parse(text.trim()).ok_or_else(|| {
            let remedy = "write tcp:HOST:PORT or ssl:HOST:PORT to connect, \
                          and ptcp:PORT:ADDRESS or pssl:PORT:ADDRESS to listen; \
                          an IPv6 address goes in brackets";
            Problem::new(format!("`{}` is not a controller", excerpt(text)), remedy)
        })
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, port) = (if self.is_secure { "ssl" } else { "tcp" }, self.port);
        let host =
            if self.host.contains(':') { format!("[{}]", self.host) } else { self.host.clone() };
        if self.is_passive {
            write!(f, "p{scheme}:{port}:{host}")
        } else {
            write!(f, "{scheme}:{host}:{port}")
        }
    }
}

impl OpenFlowConfig {
    /// Whether the switch has a channel.
    pub fn is_enabled(&self) -> bool {
        !self.controllers.is_empty()
    }

    pub(crate) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        let refuse = |key: &str, cause: String, remedy: &str| {
            Err(Problem::new(cause, remedy).at(&path.key(key)))
        };
        if self.controllers.len() > MAX_CONTROLLERS {
            let cause = format!("a switch has at most {MAX_CONTROLLERS} controllers");
            return refuse("controllers", cause, "remove some");
        }
        let files = [
            ("certificate", &self.certificate),
            ("private-key", &self.private_key),
            ("ca-certificate", &self.ca_certificate),
        ];
        let missing = files.iter().find(|(_, file)| file.is_none());
        for (index, endpoint) in self.controllers.iter().enumerate() {
            if self.controllers[..index].contains(endpoint) {
                return refuse("controllers", format!("{endpoint} is there twice"), "remove one");
            }
            if let Some((key, _)) = missing.filter(|_| endpoint.is_secure) {
                let remedy = "TLS is mutual: set `certificate`, `private-key` and `ca-certificate` \
                              to PEM files";
                return refuse("controllers", format!("{endpoint} needs `{key}`"), remedy);
            }
        }
        if self.versions.is_empty() {
            return refuse(
                "versions",
                "no version is offered".to_owned(),
                "name \"1.0\", \"1.3\" or both",
            );
        }
        let (shortest, longest) = (Duration::from_millis(10), Duration::from_secs(3600));
        within(self.max_flows, 1, 1 << 20, path, "max-flows")?;
        within(self.packet_in_rate, 1, 1_000_000, path, "packet-in-rate")?;
        within(self.echo_interval, Duration::from_millis(500), longest, path, "echo-interval")?;
        within(self.backoff, shortest, longest, path, "backoff")?;
        within(self.max_backoff, shortest, longest, path, "max-backoff")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_read_as_open_vswitch_writes_them() {
        for (text, whole) in [
            ("tcp:10.0.0.1", "tcp:10.0.0.1:6653"),
            ("SSL:sdn.example:6633", "ssl:sdn.example:6633"),
            ("tcp:[::1]", "tcp:[::1]:6653"),
            ("tcp:[::1]:1", "tcp:[::1]:1"),
            ("ptcp:", "ptcp:6653:127.0.0.1"),
            ("pssl:6640:[::]", "pssl:6640:[::]"),
        ] {
            assert_eq!(text.parse::<Endpoint>().unwrap().to_string(), whole);
        }
        for text in [
            "10.0.0.1:6653",
            "tcp:",
            "tcp:6653",
            "tcp:::1",
            "tcp:a:0",
            "tcp:a:65536",
            "ptcp:127.0.0.1:6653",
            "ptcp:1:host",
        ] {
            assert!(text.parse::<Endpoint>().is_err(), "{text}");
        }
    }

    #[test]
    fn hexadecimal_without_its_prefix_is_not_taken_for_decimal() {
        assert_eq!("0x10".parse(), Ok(DatapathId(16)));
        assert_eq!("18446744073709551615".parse(), Ok(DatapathId(u64::MAX)));
        assert!("0000000000000010".parse::<DatapathId>().is_err());
    }
}
