//! All that depends on the feature `tls`.

use redis::{Client, ConnectionInfo, RedisResult, cluster::ClusterClientBuilder};

/// PEM texts.
#[derive(Clone, Default)]
pub(crate) struct Certificates {
    #[cfg(feature = "tls")]
    pub(crate) roots: Option<Vec<u8>>,
    /// A chain and its key.
    #[cfg(feature = "tls")]
    pub(crate) client: Option<(Vec<u8>, Vec<u8>)>,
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
        // rustls panics if two providers are compiled in and none is chosen. An earlier choice stays.
        if matches!(node.addr(), redis::ConnectionAddr::TcpTls { .. }) {
            let provider = rustls::crypto::aws_lc_rs::default_provider();
            provider.install_default().ok();
        }
        match self.given() {
            Some(certificates) => Client::build_with_tls(node, certificates),
            None => Client::open(node),
        }
    }

    pub(super) fn add_to(&self, cluster: ClusterClientBuilder) -> ClusterClientBuilder {
        match self.given() {
            Some(certificates) => cluster.certs(certificates),
            None => cluster,
        }
    }
}

#[cfg(not(feature = "tls"))]
impl Certificates {
    pub(super) fn client(&self, node: ConnectionInfo) -> RedisResult<Client> {
        Client::open(node)
    }

    pub(super) fn add_to(&self, cluster: ClusterClientBuilder) -> ClusterClientBuilder {
        cluster
    }
}
