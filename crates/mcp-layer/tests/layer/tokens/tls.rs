use axum::serve::Listener;
use std::{io, net::SocketAddr, sync::Arc};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{ServerConfig, crypto::aws_lc_rs},
    server::TlsStream,
};

pub(crate) struct TlsListener(TcpListener, TlsAcceptor);

/// Listens on loopback as `localhost` and `client.example`. Gives the certificate to trust, in PEM.
pub(crate) async fn listen() -> (TlsListener, String) {
    let names = ["localhost".into(), "client.example".into()];
    let issued = rcgen::generate_simple_self_signed(names).unwrap();
    let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![issued.cert.der().clone()], issued.signing_key.into());
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let acceptor = Arc::new(config.unwrap()).into();
    (TlsListener(listener, acceptor), issued.cert.pem())
}

impl TlsListener {
    pub(crate) fn port(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        loop {
            let (connection, address) = self.0.accept().await.unwrap();
            if let Ok(connection) = self.1.accept(connection).await {
                return (connection, address);
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}
