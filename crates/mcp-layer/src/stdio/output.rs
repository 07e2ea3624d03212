use super::Writer;
use crate::{ProtocolError, message, protocol::RequestId, util::json};
use std::{
    io::{self, Write},
    thread,
    time::Duration,
};
use tokio::{
    io::AsyncWriteExt,
    sync::{mpsc, oneshot},
    time::timeout,
};
use tokio_util::task::AbortOnDropHandle;

const WAITING_LINES: usize = 16;
/// How long a client that has closed our input gets to read what is left.
const LAST_WRITES: Duration = Duration::from_secs(1);

/// Takes whole messages, and waits while the client is not reading.
pub(super) struct Output(mpsc::Sender<Vec<u8>>);

/// The writer, which ends when its [`Output`] has been dropped or a write fails.
pub(super) struct Writing(AbortOnDropHandle<io::Result<()>>);

impl Output {
    pub(super) fn to_stream(mut writer: Writer) -> (Self, Writing) {
        let (sender, mut lines) = mpsc::channel::<Vec<u8>>(WAITING_LINES);
        let writing = Writing::spawn(async move {
            while let Some(line) = lines.recv().await {
                writer.write_all(&line).await?;
                writer.flush().await?;
            }
            writer.shutdown().await
        });
        (Self(sender), writing)
    }

    /// Writes on a thread that nothing waits for, since a client may never read again.
    pub(super) fn on_thread(
        mut writer: impl Write + Send + 'static,
    ) -> io::Result<(Self, Writing)> {
        let (sender, mut lines) = mpsc::channel::<Vec<u8>>(WAITING_LINES);
        let (ended, end) = oneshot::channel();
        let mut write = move || {
            while let Some(line) = lines.blocking_recv() {
                writer.write_all(&line)?;
                writer.flush()?;
            }
            Ok(())
        };
        let builder = thread::Builder::new().name("mcp-stdout".into());
        builder.spawn(move || ended.send(write()))?;
        let writing = Writing::spawn(async { end.await.map_err(io::Error::other)? });
        Ok((Self(sender), writing))
    }

    pub(super) async fn send(&self, message: &[u8]) {
        // Nobody is left to tell if the output is closed.
        if let Ok(place) = self.0.reserve().await {
            place.send([&json::one_line(message)[..], b"\n"].concat());
        }
    }

    pub(super) async fn send_error(&self, id: Option<&RequestId>, error: &ProtocolError) {
        self.send(&message::error(id, error)).await;
    }

    pub(super) async fn wait_for_room(&self) {
        self.0.reserve().await.ok();
    }

    pub(super) async fn closed(&self) {
        self.0.closed().await;
    }
}

impl Writing {
    fn spawn(writing: impl Future<Output = io::Result<()>> + Send + 'static) -> Self {
        Self(AbortOnDropHandle::new(tokio::spawn(writing)))
    }

    /// A client that has left is no error.
    pub(super) async fn finish(self) -> io::Result<()> {
        use io::ErrorKind::{BrokenPipe, ConnectionReset, NotConnected};

        let Ok(written) = timeout(LAST_WRITES, self.0).await else {
            tracing::warn!("the stdio client has not read its last messages");
            return Ok(());
        };
        match written? {
            Err(error) if [BrokenPipe, ConnectionReset, NotConnected].contains(&error.kind()) => {
                Ok(())
            }
            written => written,
        }
    }
}
