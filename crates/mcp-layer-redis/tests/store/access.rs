//! Options, passwords and TLS.

use crate::{
    server::{Server, cluster, eventually},
    support::{Log, assert_streams, connect, session},
};
use mcp_layer::store::{SessionStore, StoreError};
use mcp_layer_redis::{ConnectError, Credentials, RedisStore, RedisStoreBuilder};
use tokio::sync::watch;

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
        (good().sentinel("sentinel:26379"), "a URL looks like"),
        (
            good().sentinel(server.url()).cluster_node(server.url()),
            "both set",
        ),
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
    let log = Log::start();
    let mut server = Server::start(&format!("--requirepass {PASSWORD}"));
    let store = as_user("", &server).connect().await.unwrap();
    let id = session(&store).await;
    server.process.kill();
    let error = store.load_session(id).await.unwrap_err();
    assert!(matches!(error, StoreError::Unavailable(_)));
    assert_keeps_the_password(&format!("{error:?}"));

    assert_keeps_the_password(&log.with(&["Redis is unavailable"]).await);
}

#[tokio::test]
async fn a_password_that_has_been_changed_is_named_as_the_cause() {
    let log = Log::start();
    let server = Server::start("");
    server.run::<()>(&format!("ACL SETUSER app on >{PASSWORD} ~* &* +@all"));
    let store = as_user("app", &server).connect().await.unwrap();
    let id = session(&store).await;
    server.run::<()>("ACL SETUSER app resetpass >another");
    server.run::<()>("CLIENT KILL USER app");
    let error = format!("{:?}", store.load_session(id).await.unwrap_err());
    assert!(error.to_lowercase().contains("password"), "{error}");
    assert_keeps_the_password(
        &log.with(&["WARN", "Redis is unavailable", "password"])
            .await,
    );
}

#[tokio::test]
async fn credentials_are_fetched_for_each_connection() {
    let server = Server::start("");
    let (password, current) = watch::channel(Some("first sesame"));
    let builder = RedisStore::builder(server.url()).credentials(move || {
        let password = *current.borrow();
        async move {
            Ok(Credentials::new(
                "app",
                password.ok_or("the vault is sealed")?,
            ))
        }
    });
    let change_to = |new: &str| {
        let rules = ["on", "resetpass", &format!(">{new}"), "~*", "&*", "+@all"];
        let mut command = redis::cmd("ACL");
        command.arg("SETUSER").arg("app").arg(&rules);
        command.exec(&mut server.connection()).unwrap();
        server.run::<()>("CLIENT KILL USER app");
    };
    change_to("first sesame");
    let store = builder.clone().connect().await.unwrap();
    let id = session(&store).await;

    password.send_replace(None);
    change_to("second sesame");
    let error = format!("{:?}", store.load_session(id).await.unwrap_err());
    assert!(error.contains("the vault is sealed"), "{error}");
    assert!(refusal(builder).await.contains("the vault is sealed"));
    password.send_replace(Some("second sesame"));
    eventually(async || store.load_session(id).await.ok()).await;
    assert_streams(&store).await;

    let quoting = Server::start("--rename-command AUTH renamed");
    let credentials = Credentials::new("default", PASSWORD);
    assert_keeps_the_password(&format!("{credentials:?}"));
    let fetch = move || std::future::ready(Ok(credentials.clone()));
    refusal(RedisStore::builder(quoting.url()).credentials(fetch)).await;
}

#[tokio::test]
async fn settings_of_redis_that_do_harm_later_are_named_at_connect() {
    let log = Log::start();
    let server = Server::start("");
    assert_eq!(connect(&server).await.warnings().count(), 0);
    for (change, cause, undo) in [
        (
            "ACL SETUSER default -publish",
            "PUBLISH",
            "ACL SETUSER default +publish",
        ),
        (
            "CONFIG SET maxmemory-policy volatile-lru",
            "volatile-lru",
            "PING",
        ),
    ] {
        server.run::<()>(change);
        let store = connect(&server).await;
        let warnings: Vec<_> = store.warnings().collect();
        assert!(
            matches!(warnings[..], [only] if only.contains(cause)),
            "{warnings:?}"
        );
        log.with(&["WARN", warnings[0]]).await;
        server.run::<()>(undo);
    }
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
    use std::{fs, io::Write};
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
    async fn a_primary_is_found_over_tls() {
        let certificates = Certificates::new();
        let Some(primary) = certificates.server() else {
            return;
        };
        let sentinel = Server::configured(
            &format!("sentinel monitor shop 127.0.0.1 {} 1", primary.port + 1),
            &format!(
                "--sentinel --tls-replication yes {}",
                certificates.server_options()
            ),
        );
        let sentinel = sentinel.unwrap();
        for url in [
            sentinel.url(),
            format!("rediss://127.0.0.1:{}", sentinel.port + 1),
        ] {
            let builder = (RedisStore::builder("rediss://shop").sentinel(url))
                .root_certificates(&*certificates.authority)
                .client_certificate(&*certificates.chain, &*certificates.key);
            assert_streams(&builder.connect().await.unwrap()).await;
        }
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
