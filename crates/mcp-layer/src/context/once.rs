use super::{RequestContext, Step, call::Shared};
use crate::ProtocolError;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;
use std::collections::{BTreeMap, BTreeSet};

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
    /// The values of `once`, by key and by which use of the key made them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    once: BTreeMap<String, BTreeMap<usize, Box<RawValue>>>,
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
    uses: BTreeMap<String, Uses>,
    logs: u64,
    running: usize,
}

/// Numbers the uses of a key as they start, since they may finish in any order.
#[derive(Default)]
struct Uses {
    started: usize,
    /// Given out again, so that a retry's value is found where the first try looks.
    failed: BTreeSet<usize>,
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

    /// Numbers a use of `key`, and gives its value if an earlier round saved one.
    fn start(&mut self, key: &str) -> (usize, Option<Box<RawValue>>) {
        self.round.running += 1;
        let uses = self.round.uses.entry(key.to_owned()).or_default();
        let number = uses.failed.pop_first().unwrap_or_else(|| {
            uses.started += 1;
            uses.started - 1
        });
        let saved = self.once.get(key).and_then(|values| values.get(&number));
        (number, saved.cloned())
    }

    fn finish(&mut self, key: &str, number: usize, value: Option<Box<RawValue>>) {
        self.round.running = self.round.running.saturating_sub(1);
        if let Some(value) = value {
            self.once
                .entry(key.to_owned())
                .or_default()
                .insert(number, value);
        } else if let Some(uses) = self.round.uses.get_mut(key) {
            uses.failed.insert(number);
        }
    }
}

/// One use of a key. While it lives the round does not end, so no side effect is cut short.
struct Running<'a> {
    shared: &'a Shared,
    key: &'a str,
    number: usize,
    value: Option<Box<RawValue>>,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.shared
            .state
            .lock()
            .memo
            .finish(self.key, self.number, self.value.take());
        self.shared.channel.nudge();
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
        if !shared.origin.version.is_stateless() || shared.state.lock().is_task {
            return run().await;
        }
        let (number, value) = shared.state.lock().memo.start(key);
        let mut running = Running {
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
