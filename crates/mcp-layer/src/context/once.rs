use super::{RequestContext, Step, call::Shared};
use crate::ProtocolError;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

tokio::task_local! {
    /// Tells the code inside a `once` from the other branches of a `join!`.
    static INSIDE: ();
}

pub(super) fn is_inside() -> bool {
    INSIDE.try_with(|()| ()).is_ok()
}

/// What earlier rounds of a call did, so that this one does not do it again.
///
/// It is a part of `requestState`, so its JSON is a stored format.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Memo {
    /// The values of `once`, by key, in the order they were made.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    once: BTreeMap<String, Vec<Box<RawValue>>>,
    /// How many log messages the handler has come to, outside `once`.
    #[serde(default)]
    logs: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) progress: Option<f64>,
    #[serde(skip)]
    round: Round,
}

#[derive(Default)]
struct Round {
    /// How many of each key's values have been handed out.
    used: BTreeMap<String, usize>,
    logs: u64,
    running: usize,
}

impl Memo {
    /// Counts a log message, and says whether it is one that no earlier round came to.
    pub(super) fn count_log(&mut self) -> bool {
        self.round.logs += 1;
        self.round.logs > self.logs
    }

    pub(super) fn take_if_quiet(&mut self, progress: Option<f64>) -> Option<Self> {
        let logs = self.logs.max(self.round.logs);
        (self.round.running == 0).then(|| Self {
            once: std::mem::take(&mut self.once),
            logs,
            progress,
            round: Round::default(),
        })
    }

    fn recall(&mut self, key: &str) -> Option<Box<RawValue>> {
        let values = self.once.get(key)?;
        let used = self.round.used.entry(key.to_owned()).or_default();
        let value = values.get(*used)?.clone();
        *used += 1;
        Some(value)
    }

    fn save(&mut self, key: &str, value: Box<RawValue>) {
        self.once.entry(key.to_owned()).or_default().push(value);
        *self.round.used.entry(key.to_owned()).or_default() += 1;
    }
}

/// Keeps the round from ending in the middle of a side effect.
struct Running<'a>(&'a Shared);

impl<'a> Running<'a> {
    fn start(shared: &'a Shared) -> Self {
        shared.state.lock().memo.round.running += 1;
        Self(shared)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock();
        state.memo.round.running = state.memo.round.running.saturating_sub(1);
        drop(state);
        self.0.nudge();
    }
}

impl RequestContext {
    /// Runs a side effect once per call, however often the handler is replayed.
    ///
    /// For a stateless client the handler runs again from the top after every ask. `once` runs
    /// `effect` in one round, and in later ones returns its saved `Ok` value, which travels
    /// encrypted through the client. An `Err` is not saved. Using a key again, as in a loop, is
    /// another effect. Asking inside `effect` is an error.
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
        let saved = shared.state.lock().memo.recall(key);
        let fault = if let Some(saved) = saved {
            match serde_json::from_str(saved.get()) {
                Ok(value) => return Ok(value),
                Err(fault) => fault,
            }
        } else {
            let _running = Running::start(shared);
            let value = INSIDE.scope((), async { effect().await }).await?;
            if !shared.origin.version.is_stateless() || shared.state.lock().is_task {
                return Ok(value);
            }
            match serde_json::value::to_raw_value(&value) {
                Ok(json) => {
                    shared.state.lock().memo.save(key, json);
                    return Ok(value);
                }
                Err(fault) => fault,
            }
        };

        // `E` is the user's type, so there is no way to return this; going on would repeat the effect.
        tracing::error!(key, %fault, "the value of `once` does not survive JSON");
        let error = ProtocolError::internal("the server could not carry its state between rounds");
        shared.send(Step::Done(Box::new(Err(error).into()))).await;
        std::future::pending().await
    }
}
