//! Which addresses a server may send the client to. It may name none that is nearer than itself.

use crate::{Error, error::excerpt};
use oauth2::url::{Host, Origin, Url};
use std::net::IpAddr;

/// Who can reach an address. Nearer ones compare as greater.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reach {
    Public,
    Private,
    Loopback,
}

/// In a response's extensions: the address that it came from.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "http"), allow(dead_code))]
pub(crate) struct Peer(pub(crate) IpAddr);

/// In a request's extensions: its host's name must have only public addresses.
#[derive(Clone, Copy)]
pub(crate) struct PublicOnly;

impl Reach {
    pub(crate) fn of(address: IpAddr) -> Self {
        let is_private = match address.to_canonical() {
            address if address.is_loopback() || address.is_unspecified() => return Self::Loopback,
            IpAddr::V4(v4) => {
                let is_shared = matches!(v4.octets(), [100, 64..128, ..] | [0, ..]);
                v4.is_private() || v4.is_link_local() || is_shared
            }
            IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
        };
        if is_private {
            Self::Private
        } else {
            Self::Public
        }
    }

    /// A name counts as public here. Its addresses are checked when the connection is made.
    fn of_url(url: &Url) -> Self {
        match url.host() {
            Some(Host::Ipv4(address)) => Self::of(address.into()),
            Some(Host::Ipv6(address)) => Self::of(address.into()),
            Some(Host::Domain(name))
                if name.trim_end_matches('.').rsplit('.').next() == Some("localhost") =>
            {
                Self::Loopback
            }
            _ => Self::Public,
        }
    }
}

#[derive(Clone)]
pub(super) struct Addresses {
    pub(super) endpoint: Url,
    trusted: Vec<Origin>,
    /// Where the endpoint's last refusal came from, if it came over the network.
    pub(super) peer: Option<Reach>,
}

impl Addresses {
    pub(super) fn new(endpoint: &str, trusted: &[String]) -> Result<Self, Error> {
        let parse = |what: &str, text: &str| {
            let url = Url::parse(text).ok().filter(|url| url.origin().is_tuple());
            url.ok_or_else(|| Error::InvalidRequest(format!("{what} must be a web URL")))
        };
        // In process the endpoint may be only a path.
        let base = if endpoint.starts_with('/') {
            "http://localhost"
        } else {
            ""
        };
        let origin = |text: &String| Ok(parse("a trusted origin", text)?.origin());
        Ok(Self {
            endpoint: parse("the endpoint", &format!("{base}{endpoint}"))?,
            trusted: trusted.iter().map(origin).collect::<Result<_, Error>>()?,
            peer: None,
        })
    }

    fn is_trusted(&self, url: &Url) -> bool {
        self.trusted.contains(&url.origin())
    }

    pub(super) fn check(&self, text: &str) -> Result<Url, Error> {
        let refuse = |fault: &str| {
            Error::sign_in(format!(
                "the address {:?} {fault} (`SignIn::trust_origin`)",
                excerpt(text)
            ))
        };
        let url = Url::parse(text)
            .ok()
            .filter(|url| url.username().is_empty() && url.password().is_none());
        let url = url.ok_or_else(|| {
            Error::sign_in("the server has named an address that is not a plain URL")
        })?;
        let reach = Reach::of_url(&url);
        // A peer on loopback may be a proxy, so it counts only as private.
        let nearest = Reach::of_url(&self.endpoint)
            .max(self.peer.unwrap_or(Reach::Public).min(Reach::Private));
        match url.scheme() {
            _ if self.is_trusted(&url) => Ok(url),
            _ if reach > nearest => Err(refuse("is in a network that the server is not in")),
            "https" => Ok(url),
            "http" if reach == Reach::Loopback => Ok(url),
            _ => Err(refuse("is not https")),
        }
    }

    pub(super) fn must_be_public(&self, url: &Url) -> bool {
        self.peer == Some(Reach::Public) && !self.is_trusted(url)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn where_the_server_answered_from_decides_what_it_may_name() {
        let mut addresses =
            Addresses::new("https://mcp.example/", &["https://ours.example".into()]).unwrap();
        let (named, ours) = (
            "https://login.example/".parse().unwrap(),
            "https://ours.example/".parse().unwrap(),
        );
        for (peer, is_inside) in [
            (Reach::Public, false),
            (Reach::Private, true),
            (Reach::Loopback, true),
        ] {
            addresses.peer = Some(peer);
            assert_eq!(addresses.check("https://10.0.0.1/").is_ok(), is_inside);
            assert_eq!(addresses.must_be_public(&named), !is_inside);
            assert!(
                addresses.check("http://127.0.0.1/").is_err() && !addresses.must_be_public(&ours)
            );
        }
    }
}
