//! Change notices, as one stream in both eras.

mod listeners;
mod session;
mod standalone;
mod stateless;

pub(crate) use self::{listeners::Listeners, standalone::Standalone};

use crate::{Client, Error, transport::within};
use futures_util::{Stream, StreamExt, stream::BoxStream};
use mcp_layer_protocol::Change;
use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll},
};

type Notices = BoxStream<'static, Result<Change, Error>>;

/// The changes that [`Client::listen`] asked for. Drop this stream to stop listening.
///
/// The stream outlasts lost connections and expired sessions. If notices may have been missed, the
/// stream reports every change that it listens for. So take a notice to mean "read this again".
/// Equal notices that wait to be read may collapse into one.
///
/// The stream ends after an error, when the server ends the subscription, or when the client is
/// closed.
#[must_use = "dropping it stops listening"]
pub struct Changes {
    accepted: Vec<Change>,
    notices: Notices,
}

impl Changes {
    pub(crate) async fn open(client: &Client, wanted: Vec<Change>) -> Result<Self, Error> {
        let (accepted, notices) = within(client.0.endpoint.settings.timeout, async {
            let current = client.session().await?;
            if current.link.version.is_stateless() {
                stateless::listen(current.link.clone(), wanted).await
            } else {
                session::listen(client.clone(), current, wanted).await
            }
        })
        .await?;
        let client = client.clone();
        let closed = async move {
            let _ = client.0.closed.subscribe().wait_for(|closed| *closed).await;
        };
        let notices = notices.take_until(closed).fuse().boxed();
        Ok(Self { accepted, notices })
    }

    /// The requested changes that the server has agreed to announce.
    pub fn accepted(&self) -> &[Change] {
        &self.accepted
    }

    /// The next change.
    ///
    /// # Cancel safety
    ///
    /// No change is lost if the returned future is dropped.
    pub async fn next(&mut self) -> Option<Result<Change, Error>> {
        self.notices.next().await
    }
}

impl Stream for Changes {
    type Item = Result<Change, Error>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.notices.poll_next_unpin(cx)
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Changes")
            .field("accepted", &self.accepted)
            .finish_non_exhaustive()
    }
}
