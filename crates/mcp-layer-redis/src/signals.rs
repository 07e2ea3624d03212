use crate::{claim::Claim, wake::LOOK_AGAIN};
use bytes::Bytes;
use futures_util::{
    StreamExt, TryStreamExt,
    stream::{self, BoxStream},
};
use mcp_layer::store::StoreError;
use std::sync::Arc;
use tokio::sync::Mutex;

/// The signals for one writer.
///
/// A fetch outlives the future that began it. Otherwise a busy task, which starts waiting afresh
/// after each step, would never hear that it is cancelled.
pub(crate) struct Signals(Mutex<BoxStream<'static, Result<Bytes, StoreError>>>);

impl Signals {
    pub(crate) fn new(writer: Arc<Claim>) -> Self {
        let pages = stream::try_unfold((writer, 0, true), async |(writer, received, waits)| {
            if waits {
                writer.token.wait(LOOK_AGAIN).await;
            }
            let fetch = writer.operation("signals").text(received);
            let page: Vec<Bytes> = writer.backend().insist(fetch).await?;
            let next = (writer, received + page.len(), page.is_empty());
            Ok::<_, StoreError>(Some((stream::iter(page).map(Ok), next)))
        });
        Self(Mutex::new(pages.try_flatten().boxed()))
    }

    pub(crate) async fn next(&self) -> Result<Bytes, StoreError> {
        let next = self.0.lock().await.next().await;
        next.unwrap_or(Err(StoreError::NotFound))
    }
}
