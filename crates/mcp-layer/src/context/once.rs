use super::RequestContext;
use crate::{
    ProtocolError,
    call::{Shared, Step},
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

tokio::task_local! {
    /// Tells the code inside a `once` from the other branches of a `join!`.
    static INSIDE: ();
}

pub(super) fn is_inside() -> bool {
    INSIDE.try_with(|()| ()).is_ok()
}

/// One use of a key. While it lives the round does not end, so no side effect is cut short.
struct RunningEffect<'a> {
    shared: &'a Shared,
    key: &'a str,
    number: usize,
    value: Option<Box<RawValue>>,
}

impl Drop for RunningEffect<'_> {
    fn drop(&mut self) {
        self.shared
            .state
            .lock()
            .journal
            .finish(self.key, self.number, self.value.take());
        self.shared.channel.recheck();
    }
}

impl RequestContext {
    /// Runs a side effect once per call, however often the handler is replayed.
    ///
    /// For a stateless client the handler runs again from the top after every ask. `once` runs
    /// `effect` in one round, and in later ones returns its saved `Ok` value, which travels
    /// encrypted through the client. Asking inside `effect` is an error.
    ///
    /// Using a key again, as in a loop, is another effect, but after an `Err`, which is not saved,
    /// it is a retry. So a loop that skips failed items needs a key for each item.
    ///
    /// A client can repeat a round. Where twice must be impossible, also give the effect
    /// [`call_id`](Self::call_id) as an idempotency key.
    ///
    /// ```
    /// use mcp_layer::{AskError, RequestContext};
    /// # async fn reserve_seat() -> Result<u32, AskError> { Ok(7) }
    ///
    /// async fn book(ctx: RequestContext) -> Result<String, AskError> {
    ///     let seat = ctx.once("seat", reserve_seat).await?;
    ///     let greeting = ctx.sample("Greet a traveller").await?;
    ///     Ok(format!("seat {seat}: {}", greeting.text()))
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(book);
    /// ```
    pub async fn once<T, E, F, Fut>(&self, key: &str, effect: F) -> Result<T, E>
    where
        T: Serialize + DeserializeOwned,
        F: FnOnce() -> Fut,
        Fut: Future<Output = Result<T, E>>,
    {
        let shared = &*self.0;
        let run = || INSIDE.scope((), async { effect().await });
        if !shared.info.version.is_stateless() || shared.state.lock().is_task {
            return run().await;
        }
        let (number, value) = shared.state.lock().journal.start(key);
        let mut running = RunningEffect {
            shared,
            key,
            number,
            value,
        };
        let fault = if let Some(saved) = &running.value {
            match serde_json::from_str(saved.get()) {
                Ok(value) => return Ok(value),
                Err(fault) => fault,
            }
        } else {
            let value = run().await?;
            match serde_json::value::to_raw_value(&value) {
                Ok(json) => {
                    running.value = Some(json);
                    return Ok(value);
                }
                Err(fault) => fault,
            }
        };

        // `E` is the user's type, so there is no way to return this; going on would repeat the effect.
        tracing::error!(key, %fault, "the value of `once` does not survive JSON");
        let error = ProtocolError::internal("the server could not carry its state between rounds");
        shared
            .channel
            .send(Step::Done(Box::new(Err(error).into())))
            .await;
        std::future::pending().await
    }
}
