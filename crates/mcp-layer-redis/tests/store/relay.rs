//! Stands in for a DNS name, and for the network behind it.

use crate::server::Server;
use std::sync::{Arc, Mutex};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::{JoinHandle, JoinSet},
};

/// Sees each chunk on its way to Redis, and may change it. After `false` its connection gets no
/// more replies.
type Tap = Box<dyn FnMut(&mut [u8]) -> bool + Send>;

pub(crate) struct Relay {
    port: u16,
    /// Where new connections go.
    target: watch::Sender<u16>,
    cuts: watch::Sender<()>,
    tap: Arc<Mutex<Tap>>,
    task: JoinHandle<()>,
}

impl Relay {
    pub(crate) async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (target, cuts) = (watch::Sender::new(server.port), watch::Sender::new(()));
        let tap: Arc<Mutex<Tap>> = Arc::new(Mutex::new(Box::new(|_| true)));
        let port = listener.local_addr().unwrap().port();
        let shared = (target.subscribe(), cuts.clone(), tap.clone());
        let task = tokio::spawn(async move {
            let ((target, cuts, tap), mut connections) = (shared, JoinSet::new());
            while let Ok((client, _)) = listener.accept().await {
                let (carrying, mut cut) = (
                    carry(client, *target.borrow(), tap.clone()),
                    cuts.subscribe(),
                );
                connections.spawn(async move {
                    tokio::select! { _ = carrying => {}, _ = cut.changed() => {} }
                });
            }
        });
        Self {
            port,
            target,
            cuts,
            tap,
            task,
        }
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    /// Open connections stay where they are.
    pub(crate) fn point_to(&self, server: &Server) {
        self.target.send_replace(server.port);
    }

    /// Nothing passes any more.
    pub(crate) fn close(&self) {
        self.task.abort();
    }

    pub(crate) fn cut(&self) {
        self.cuts.send_replace(());
    }

    #[allow(dead_code, reason = "the tests of replicas share this file")]
    pub(crate) fn tap(&self, tap: impl FnMut(&mut [u8]) -> bool + Send + 'static) {
        *self.tap.lock().unwrap() = Box::new(tap);
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.close();
    }
}

async fn carry(mut client: TcpStream, port: u16, tap: Arc<Mutex<Tap>>) -> std::io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (mut request, mut reply, mut gets_replies) = (vec![0; 1 << 16], vec![0; 1 << 16], true);
    loop {
        tokio::select! {
            length = client.read(&mut request) => match &mut request[..length?] {
                [] => return Ok(()),
                chunk => {
                    gets_replies &= tap.lock().unwrap()(chunk);
                    server.write_all(chunk).await?;
                }
            },
            length = server.read(&mut reply) => match &reply[..length?] {
                [] => return Ok(()),
                chunk if gets_replies => client.write_all(chunk).await?,
                _ => {}
            },
        }
    }
}
