//! Fetches a URL that a stranger has chosen, without reaching the server's own network.

use axum::{BoxError, http::header};
use futures_util::future::BoxFuture;
use ipnet::IpNet;
use reqwest::{
    Certificate, Response, StatusCode, Url,
    dns::{Addrs, Name, Resolve, Resolving},
    redirect,
};
use std::{
    io,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{Arc, LazyLock},
};
use tokio::sync::OnceCell;

const MAX_DOCUMENT_BYTES: usize = 16 << 10;
const USER_AGENT: &str = concat!("mcp-layer-oauth/", env!("CARGO_PKG_VERSION"));

/// From IANA's registries of special-purpose addresses, with multicast, and with the address at
/// which Azure serves its machines.
const NOT_PUBLIC: [&str; 22] = [
    "0.0.0.0/8",
    "10.0.0.0/8",
    "100.64.0.0/10",
    "127.0.0.0/8",
    "168.63.129.16/32",
    "169.254.0.0/16",
    "172.16.0.0/12",
    "192.0.0.0/24",
    "192.0.2.0/24",
    "192.88.99.0/24",
    "192.168.0.0/16",
    "198.18.0.0/15",
    "198.51.100.0/24",
    "203.0.113.0/24",
    "224.0.0.0/3",
    "::/3",
    "2001::/23",
    "2001:db8::/32",
    "2002::/16",
    "3fff::/20",
    "4000::/2",
    "8000::/1",
];
/// On a network with only IPv6, the addresses under this stand for IPv4 ones.
const NAT64_PREFIX: [u16; 6] = [0x64, 0xff9b, 0, 0, 0, 0];

pub(super) fn is_public(address: IpAddr) -> bool {
    static NETWORKS: LazyLock<[IpNet; NOT_PUBLIC.len()]> =
        LazyLock::new(|| NOT_PUBLIC.map(|text| text.parse().expect("each is a network")));
    match address {
        IpAddr::V6(address) if address.segments().starts_with(&NAT64_PREFIX) => {
            is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        _ => !NETWORKS.iter().any(|network| network.contains(&address)),
    }
}

type Lookup = dyn Fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>> + Send + Sync;

/// The client connects to the very addresses that were checked here, so a name cannot change its
/// answer between the check and the connection.
#[derive(Clone)]
pub(super) struct GuardedResolver {
    pub(super) lookup: Arc<Lookup>,
    pub(super) is_allowed: fn(IpAddr) -> bool,
}

impl Default for GuardedResolver {
    fn default() -> Self {
        let lookup = async |name: String| {
            let found = tokio::net::lookup_host((name, 0)).await?;
            Ok(found.map(|address| address.ip()).collect())
        };
        Self {
            lookup: Arc::new(move |name| Box::pin(lookup(name))),
            is_allowed: is_public,
        }
    }
}

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let (found, is_allowed) = ((self.lookup)(name.as_str().into()), self.is_allowed);
        Box::pin(async move {
            let addresses = found.await?;
            if !addresses.iter().copied().all(is_allowed) {
                return Err("its host has an address that is not public".into());
            }
            let addresses = addresses.into_iter().map(|ip| SocketAddr::new(ip, 0));
            Ok(Box::new(addresses) as Addrs)
        })
    }
}

#[derive(Default)]
pub(super) struct Network {
    pub(super) resolver: GuardedResolver,
    pub(super) extra_roots: Vec<Certificate>,
    client: OnceCell<reqwest::Client>,
}

impl Network {
    /// The host of `url` must be a name, since an address does not pass through the resolver.
    pub(super) async fn get(&self, url: Url) -> Result<Response, BoxError> {
        let connect = async || {
            reqwest::Client::builder()
                .https_only(true)
                // A proxy would look the name up itself.
                .no_proxy()
                .dns_resolver(self.resolver.clone())
                .redirect(redirect::Policy::none())
                .pool_max_idle_per_host(0)
                .user_agent(USER_AGENT)
                .tls_certs_merge(self.extra_roots.iter().cloned())
                .build()
        };
        let request = self.client.get_or_try_init(connect).await?.get(url);
        let response = request
            .header(header::ACCEPT, "application/json")
            .send()
            .await?;
        match response.status() {
            StatusCode::OK => Ok(response),
            status => Err(format!("it was answered with {status}").into()),
        }
    }
}

pub(super) async fn read_body(mut response: Response) -> Result<Vec<u8>, BoxError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_DOCUMENT_BYTES {
            return Err("it is longer than 16 KiB".into());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}
