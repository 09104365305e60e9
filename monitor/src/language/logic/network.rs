//! The networks that `among` tests an address against.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::{IpNet, Ipv4Net};

/// A set of addresses. `None` means any host, or any port.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Network {
    hosts: Option<IpNet>,
    port: Option<u16>,
}

impl Network {
    /// Parses `HOSTS`, `HOSTS:PORT` or `:PORT`. Before a port, an IPv6 address needs brackets.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let text = str::from_utf8(text).ok()?;
        let hosts = |text: &str| {
            let text =
                text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok().map(unmapped)
        };
        if let Some(hosts) = hosts(text) {
            return Some(Self { hosts: Some(hosts), port: None });
        }
        let (host, port) = text.rsplit_once(':')?;
        let hosts = if host.is_empty() { None } else { Some(hosts(host)?) };
        Some(Self { hosts, port: Some(port.parse().ok()?) })
    }

    /// If the host is `0.0.0.0` or `::`, the loopback address at which traffic to it arrives.
    pub(crate) fn reached(&self) -> Option<String> {
        let hosts = self.hosts.filter(|hosts| hosts.prefix_len() == hosts.max_prefix_len())?;
        let loopback: IpAddr = match hosts.addr() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            _ => return None,
        };
        let with_port = |port| SocketAddr::new(loopback, port).to_string();
        Some(self.port.map_or_else(|| loopback.to_string(), with_port))
    }

    pub(crate) fn contains(&self, host: IpAddr, port: Option<u16>) -> bool {
        self.hosts.is_none_or(|hosts| hosts.contains(&host.to_canonical()))
            && (self.port.is_none() || self.port == port)
    }
}

/// Converts IPv4-mapped hosts, such as `::ffff:10.0.0.0/104`, to plain IPv4.
fn unmapped(hosts: IpNet) -> IpNet {
    let IpNet::V6(net) = hosts else { return hosts };
    let mapped = net.addr().to_ipv4_mapped().zip(net.prefix_len().checked_sub(96));
    mapped.and_then(|(ip, len)| Ipv4Net::new(ip, len).ok()).map_or(hosts, IpNet::V4)
}
