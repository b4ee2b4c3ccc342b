//! Where a device is, however that is spelled.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

use super::UnitId;

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Place {
    /// An absolute path, or `host:port`.
    pub endpoint: String,
    pub unit: UnitId,
}

/// The one form of an address that has several.
fn plainest(address: SocketAddr) -> String {
    let ip = match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        ip => ip,
    };
    SocketAddr::new(ip, address.port()).to_string()
}

impl Place {
    pub fn is_networked(&self) -> bool {
        !self.endpoint.starts_with('/')
    }

    /// The endpoint as it is written, which holds even while it leads nowhere.
    pub fn spelling(&self) -> String {
        match self.endpoint.rsplit_once(':').filter(|_| self.is_networked()) {
            Some((host, port)) => format!(
                "{}:{}",
                host.trim_end_matches('.').to_lowercase(),
                port.parse().unwrap_or(0u16)
            ),
            None => self.endpoint.clone(),
        }
    }

    /// As far as that is plain without asking a name server. Port 0 stands for any free port.
    pub fn shares_endpoint(&self, other: &Self) -> bool {
        let plain = |place: &Self| {
            let written = place.spelling();
            let numeric =
                written.strip_prefix("localhost:").map(|port| format!("127.0.0.1:{port}"));
            let written = numeric.unwrap_or(written);
            written.parse().map_or(written, plainest)
        };
        plain(self) == plain(other) && !(self.is_networked() && self.endpoint.ends_with(":0"))
    }

    /// Its spelling, and where it leads now. This may wait for a name server.
    pub fn spellings(&self) -> BTreeSet<String> {
        let mut all = BTreeSet::from([self.spelling()]);
        match self.is_networked() {
            true => all.extend(self.endpoint.to_socket_addrs().into_iter().flatten().map(plainest)),
            false => all.extend(
                std::fs::canonicalize(&self.endpoint).map(|path| path.display().to_string()),
            ),
        }
        all
    }

    /// Whether another unit id at this endpoint may reach the same device. On a network, 0 and 255
    /// mean the server itself, and such a server commonly answers to every id.
    pub fn may_share(&self, other: UnitId) -> bool {
        let is_server = |unit: UnitId| matches!(unit.0, 0 | 255);
        self.unit == other || (self.is_networked() && (is_server(self.unit) || is_server(other)))
    }

    /// This may wait for a name server.
    pub fn is_same(&self, other: &Self) -> bool {
        let port = |place: &Self| {
            place
                .spelling()
                .rsplit_once(':')
                .filter(|_| place.is_networked())
                .map(|(_, port)| port.to_owned())
        };
        self.may_share(other.unit)
            && port(self) == port(other)
            && (self.endpoint == other.endpoint
                || !self.spellings().is_disjoint(&other.spellings()))
    }
}
