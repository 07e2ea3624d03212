//! Options, passwords and TLS.

use crate::{
    server::{Server, cluster, eventually},
    support::{assert_streams, session},
};
use mcp_layer::store::{SessionStore, StoreError};
use mcp_layer_redis::{ConnectError, RedisStore, RedisStoreBuilder};
use std::{fs, sync::Arc};

const PASSWORD: &str = "open/sesame";
const ENCODED_PASSWORD: &str = "open%2Fsesame";

fn as_user(user: &str, server: &Server) -> RedisStoreBuilder {
    let port = server.port;
    RedisStore::builder(format!(
        "redis://{user}:{ENCODED_PASSWORD}@127.0.0.1:{port}"
    ))
}

#[track_caller]
fn assert_keeps_the_password(text: &str) {
    assert!(!text.contains("sesame"), "{text}");
}

/// The error's text, after a check of both of its forms.
async fn refusal(builder: RedisStoreBuilder) -> String {
    assert_keeps_the_password(&format!("{builder:?}"));
    let error = builder.connect().await.unwrap_err();
    assert_keeps_the_password(&format!("{error} {error:?}"));
    error.to_string()
}

#[tokio::test]
async fn wrong_settings_are_named() {
    let server = Server::start("");
    let good = || RedisStore::builder(server.url());
    for (builder, cause) in [
        (RedisStore::builder("127.0.0.1:6379"), "a URL looks like"),
        (
            RedisStore::builder(format!("redis://:{PASSWORD}@127.0.0.1")),
            "a URL looks like",
        ),
        (good().prefix("{app}"), "no braces"),
        (good().timeout(Default::default()), "above zero"),
        (good().cluster_node(server.url()), "not part of a cluster"),
    ] {
        let error = builder.clone().connect().await.unwrap_err();
        assert!(matches!(error, ConnectError::Settings(_)), "{error}");
        assert!(refusal(builder).await.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_password_is_needed_and_is_in_no_error() {
    let server = Server::start(&format!("--requirepass {PASSWORD}"));
    let store = as_user("", &server).connect().await.unwrap();
    assert_streams(&store).await;
    assert_keeps_the_password(&format!("{store:?}"));

    let without = refusal(RedisStore::builder(server.url())).await;
    assert!(without.contains("NOAUTH"), "{without}");
    let wrong = refusal(as_user("stranger", &server)).await;
    assert!(wrong.contains("WRONGPASS"), "{wrong}");

    // This server answers `AUTH` by quoting it.
    let mut quoting = Server::start("--rename-command AUTH renamed");
    refusal(as_user("", &quoting)).await;
    quoting.process.kill();
    let down = refusal(as_user("", &quoting)).await;
    assert!(down.contains("refused"), "{down}");
}

#[tokio::test]
async fn an_outage_is_logged_without_the_password() {
    let log = Arc::new(tempfile::NamedTempFile::new().unwrap());
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::TRACE)
        .with_writer(Arc::new(log.reopen().unwrap()));
    let _logging = tracing::subscriber::set_default(subscriber.finish());

    let mut server = Server::start(&format!("--requirepass {PASSWORD}"));
    let store = as_user("", &server).connect().await.unwrap();
    let id = session(&store).await;
    server.process.kill();
    let error = store.load_session(id).await.unwrap_err();
    assert!(matches!(error, StoreError::Unavailable(_)));
    assert_keeps_the_password(&format!("{error:?}"));

    let read = || fs::read_to_string(&*log).ok();
    let logged = eventually(async || read().filter(|log| log.contains("Redis is unavailable")));
    assert_keeps_the_password(&logged.await);
}

#[tokio::test]
async fn a_user_confined_to_the_prefix_is_enough() {
    let nodes = cluster("").await;
    let rules = "~app:* &app:* +@all -@dangerous";
    for node in &nodes {
        node.run::<()>(&format!("ACL SETUSER app on >{PASSWORD} {rules}"));
    }
    let store = as_user("app", &nodes[0]).prefix("app").connect().await;
    assert_streams(&store.unwrap()).await;
    let outside = refusal(as_user("app", &nodes[0])).await;
    assert!(outside.contains("permissions"), "{outside}");
}

#[tokio::test]
async fn a_cluster_is_found_through_any_node_that_is_up() {
    let nodes = cluster("").await;
    let mut down = Server::start("");
    down.process.kill();
    let builder = RedisStore::builder(down.url()).cluster_node(nodes[1].url());
    assert_streams(&builder.connect().await.unwrap()).await;
}

#[cfg(feature = "tls")]
mod tls {
    use super::*;
    use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
    use std::io::Write;
    use tempfile::TempDir;

    /// An authority, and a certificate from it that servers and clients both use.
    struct Certificates {
        authority: String,
        chain: String,
        key: String,
        folder: TempDir,
    }

    impl Certificates {
        fn new() -> Self {
            let mut authority = CertificateParams::default();
            authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
            (authority.distinguished_name).push(DnType::CommonName, "authority");
            let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap());
            let (authority, key) = (authority.unwrap(), KeyPair::generate().unwrap());
            let leaf = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
            Self {
                chain: leaf.signed_by(&key, &authority).unwrap().pem(),
                authority: authority.pem(),
                key: key.serialize_pem(),
                folder: TempDir::new().unwrap(),
            }
        }

        fn server_options(&self) -> String {
            let files = [
                ("tls-ca-cert-file", &self.authority),
                ("tls-cert-file", &self.chain),
                ("tls-key-file", &self.key),
            ];
            let options = files.map(|(option, pem)| {
                let path = self.folder.path().join(option);
                fs::write(&path, pem).unwrap();
                format!("--{option} {}", path.display())
            });
            format!("--tls-port PORT+1 {}", options.join(" "))
        }

        /// `None` if the binary was built without TLS.
        fn server(&self) -> Option<Server> {
            match Server::try_start(&self.server_options()) {
                Err(log) if log.contains("Failed finding TLS support") => {
                    // Unlike `eprintln!`, this is shown for a test that passes.
                    let notice = b"SKIPPED a test of TLS: the server was built without it\n";
                    std::io::stderr().write_all(notice).unwrap();
                    None
                }
                started => Some(started.unwrap()),
            }
        }

        fn trusting(&self, server: &Server) -> RedisStoreBuilder {
            let url = format!("rediss://127.0.0.1:{}", server.port + 1);
            RedisStore::builder(url).root_certificates(&*self.authority)
        }
    }

    #[tokio::test]
    async fn both_sides_check_certificates() {
        let (ours, foreign) = (Certificates::new(), Certificates::new());
        let Some(server) = ours.server() else { return };
        let identify =
            |builder: RedisStoreBuilder| builder.client_certificate(&*ours.chain, &*ours.key);
        assert_streams(&identify(ours.trusting(&server)).connect().await.unwrap()).await;

        let untrusted = refusal(identify(foreign.trusting(&server))).await;
        assert!(untrusted.contains("certificate"), "{untrusted}");
        let anonymous = ours.trusting(&server).connect().await;
        assert!(matches!(anonymous, Err(ConnectError::Connection(_))));
        let plain = identify(RedisStore::builder(server.url())).connect().await;
        assert!(matches!(plain, Err(ConnectError::Settings(_))));
    }

    #[tokio::test]
    async fn a_cluster_is_reached_over_tls() {
        let certificates = Certificates::new();
        if certificates.server().is_none() {
            return;
        }
        let options = certificates.server_options();
        let nodes = cluster(&format!("{options} --tls-cluster yes")).await;
        let builder = (certificates.trusting(&nodes[0]))
            .client_certificate(&*certificates.chain, &*certificates.key);
        let store = builder.connect().await.unwrap();
        for _ in 0..10 {
            assert_streams(&store).await;
        }
    }
}
