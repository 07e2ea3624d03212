//! All that depends on the feature `tls`.

use redis::{Client, ConnectionInfo, RedisResult, sentinel::SentinelClientBuilder};

/// PEM texts.
#[derive(Clone, Default)]
pub(crate) struct Certificates {
    #[cfg(feature = "tls")]
    pub(crate) roots: Option<Vec<u8>>,
    /// A chain and its key.
    #[cfg(feature = "tls")]
    pub(crate) client: Option<(Vec<u8>, Vec<u8>)>,
}

fn has_tls(server: &ConnectionInfo) -> bool {
    matches!(server.addr(), redis::ConnectionAddr::TcpTls { .. })
}

impl Certificates {
    /// Sentinels may go without TLS while their servers have it.
    pub(super) fn if_needed_for(&self, server: &ConnectionInfo) -> Self {
        if has_tls(server) {
            self.clone()
        } else {
            Self::default()
        }
    }
}

/// rustls panics if two providers are compiled in and none is chosen. An earlier choice stays.
#[cfg(feature = "tls")]
fn choose_provider(server: &ConnectionInfo) {
    if has_tls(server) {
        let provider = rustls::crypto::aws_lc_rs::default_provider();
        provider.install_default().ok();
    }
}

#[cfg(feature = "tls")]
impl Certificates {
    fn given(&self) -> Option<redis::TlsCertificates> {
        let client = self.client.clone();
        (self.roots.is_some() || client.is_some()).then(|| redis::TlsCertificates {
            root_cert: self.roots.clone(),
            client_tls: client.map(|(client_cert, client_key)| redis::ClientTlsConfig {
                client_cert,
                client_key,
            }),
        })
    }

    pub(super) fn client(&self, node: ConnectionInfo) -> RedisResult<Client> {
        choose_provider(&node);
        match self.given() {
            Some(certificates) => Client::build_with_tls(node, certificates),
            None => Client::open(node),
        }
    }

    pub(super) fn add_to(
        &self,
        mut client: SentinelClientBuilder,
        primary: &ConnectionInfo,
        sentinel: &ConnectionInfo,
    ) -> SentinelClientBuilder {
        choose_provider(sentinel);
        if has_tls(primary) {
            client = client.set_client_to_redis_tls_mode(redis::TlsMode::Secure);
        }
        if let Some(certificates) = self.if_needed_for(primary).given() {
            client = client.set_client_to_redis_certificates(certificates);
        }
        if let Some(certificates) = self.if_needed_for(sentinel).given() {
            client = client.set_client_to_sentinel_certificates(certificates);
        }
        client
    }
}

#[cfg(not(feature = "tls"))]
impl Certificates {
    pub(super) fn client(&self, node: ConnectionInfo) -> RedisResult<Client> {
        Client::open(node)
    }

    pub(super) fn add_to(
        &self,
        client: SentinelClientBuilder,
        _: &ConnectionInfo,
        _: &ConnectionInfo,
    ) -> SentinelClientBuilder {
        client
    }
}
