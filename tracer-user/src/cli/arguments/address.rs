//! An address to listen on, as it is typed.

use std::net::{Ipv4Addr, SocketAddr};

/// Only an address that is spelt out reaches beyond loopback.
pub(super) fn parse(text: &str) -> Result<SocketAddr, &'static str> {
    let port = text.strip_prefix("localhost:").or_else(|| text.strip_prefix(':')).unwrap_or(text);
    let local = port.parse().map(|port| SocketAddr::from((Ipv4Addr::LOCALHOST, port)));
    local
        .or_else(|_| text.parse())
        .map_err(|_| "expected a port, or an address such as 0.0.0.0:9464 or [::1]:9464")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_port_alone_is_on_loopback() {
        let parse = |text| super::parse(text).map(|address| address.to_string());
        for text in ["9464", ":9464", "localhost:9464"] {
            assert_eq!(parse(text).unwrap(), "127.0.0.1:9464");
        }
        assert_eq!(parse("[::]:1").unwrap(), "[::]:1");
        assert!(
            ["", ":", "70000", "example.org:80", "0.0.0.0"].map(parse).iter().all(Result::is_err)
        );
    }
}
