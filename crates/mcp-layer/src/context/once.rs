use super::{RequestContext, attempt::Attempt, scope::Scope};
use crate::{
    ProtocolError,
    call::{Ending, Found, Place, Step},
    util::json,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::value::{RawValue, to_raw_value};
use std::convert::Infallible;

impl RequestContext {
    /// Runs a side effect once per call, however often the handler is replayed.
    ///
    /// For a stateless client, the handler [runs again from the top](crate::context#rounds) after
    /// every ask. `once` runs `effect` in one round, and returns the saved `Ok` value in later
    /// rounds. The saved value travels through the client, encrypted. Asking inside `effect` is an
    /// error.
    ///
    /// **Give each effect a key of its own**, such as `format!("mail {id}")`. If a key is used
    /// twice, the two effects are told apart only by their order, and a warning is logged. A key
    /// inside another `once` need only be unique there. If `effect` spawns a task, clone the
    /// context for that task inside `effect`.
    ///
    /// An `Err` is not saved. If the key is used again after an `Err`, that use counts as a retry.
    /// Otherwise the effect runs again in the next round. To save a failure, return it inside `Ok`.
    ///
    /// **The effect must be complete when it returns.** If a transaction is open across an ask, it
    /// is rolled back when the round ends, but its `once` still counts as done. Commit inside
    /// `effect`.
    ///
    /// If a timeout cuts an effect short, later rounds do not start the effect again. In those
    /// rounds, `once` waits for the same timeout to fire.
    ///
    /// A round does not end while an effect runs. So if an ask is joined with a `once`, the
    /// question is sent after the effect has finished. If an ask races a `once` in `select!`, the
    /// question is never sent.
    ///
    /// In a [durable](crate::ToolRoute::durable) call, the value is kept in the store, whatever the
    /// protocol version. `once` returns when the store has the value.
    ///
    /// A client can repeat a round, and a crash can repeat a step. If the effect must never happen
    /// twice, also pass its [`idempotency_key`](Self::idempotency_key) to the service that it
    /// calls.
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
        let parent = self.scope();
        if let Some(settled) = parent.clone().filter(|scope| scope.is_settled()) {
            return settled.enter(async { effect().await }).await;
        }
        let place = match &parent {
            Some(scope) => Place::Inside(&scope.id),
            None if self.shared.is_polled_here() => Place::Handler,
            None => Place::SpawnedTask,
        };
        if parent.is_none() {
            self.hold_back_if_leaving().await;
        }
        let (mut attempt, found) =
            Attempt::start(&self.shared, |journal| journal.start_once(place, key)).await;
        match found {
            Found::Value(saved) => {
                attempt.wait_for_turn().await;
                let fault = match serde_json::from_str(saved.get()) {
                    Ok(value) => return Ok(value),
                    Err(fault) => fault,
                };
                return self.fail_to_carry(key, fault).await;
            }
            Found::CutShort(patience) => {
                attempt.watch(tokio::time::sleep(patience)).await;
                tracing::warn!(
                    key,
                    "a `once` that was cut short in an earlier round is not in this one, so it runs again; put the timeout inside it"
                );
            }
            Found::Failure => tracing::warn!(
                key,
                "a `once` that failed in an earlier round runs again; to keep its failure, return it inside `Ok`"
            ),
            Found::Nothing if attempt.used.is_first_retry => tracing::warn!(
                key,
                "a `once` key is used again after an `Err`, which a replay takes for a retry; give another effect a key of its own, and put a retry inside the effect"
            ),
            Found::Nothing if attempt.used.number == 1 => tracing::warn!(
                key,
                "a `once` key is used again, so a replay tells its effects apart by their order alone; give each a key of its own, such as one with the item's id in it"
            ),
            Found::Nothing => {}
        }

        let logs_sent = (self.shared.state.lock().journal).begin_effect(&attempt.used);
        let scope = Scope::new(self.call_id(), attempt.used.id.clone(), parent, logs_sent);
        attempt.ending = Some(Ending::CutShort);
        attempt.watch(self.store_journal()).await;
        let running = scope.clone().enter(async { effect().await });
        let json = {
            let value = attempt.watch(running).await;
            let value = value.inspect_err(|_| attempt.ending = Some(Ending::Failed))?;
            scope.set_has_value();
            let json = if attempt.is_saving() {
                to_raw_value(&value)
            } else {
                Ok(RawValue::NULL.to_owned())
            };
            match json {
                Ok(json) if !self.is_durable() => {
                    attempt.ending = Some(Ending::Value(json));
                    return Ok(value);
                }
                json => json,
            }
        };
        // The value is not kept across this wait, since it need not be `Send`.
        if let Ok(json) = &json {
            let ending = Ending::Value(json.clone());
            (self.shared.state.lock().journal).save(&attempt.used.id, ending);
            attempt.watch(self.store_journal()).await;
            attempt.ending = None;
        }
        let fault = match json.and_then(|json| serde_json::from_str(json.get())) {
            Ok(value) => return Ok(value),
            Err(fault) => fault,
        };
        self.fail_to_carry(key, fault).await
    }

    /// Computes a value once per call, such as the time or a new id.
    ///
    /// This is [`once`](Self::once) for a function that neither waits nor fails.
    ///
    /// ```
    /// use mcp_layer::{AskError, RequestContext};
    /// use std::time::SystemTime;
    ///
    /// async fn quiz(ctx: RequestContext) -> Result<String, AskError> {
    ///     let began = ctx.remember("began", SystemTime::now).await;
    ///     ctx.confirm("Ready?").await?.required()?;
    ///     Ok(format!("that took {:?}", began.elapsed()))
    /// }
    /// # let _: mcp_layer::ToolRoute = mcp_layer::tool(quiz);
    /// ```
    pub async fn remember<T>(&self, key: &str, compute: impl FnOnce() -> T) -> T
    where
        T: Serialize + DeserializeOwned,
    {
        let effect = || async { Ok::<_, Infallible>(compute()) };
        let Ok(value) = self.once(key, effect).await;
        value
    }

    /// Ends the call. The error type is the user's, and going on would repeat the effect.
    async fn fail_to_carry<T>(&self, key: &str, fault: serde_json::Error) -> T {
        tracing::error!(key, %fault, "the value of `once` does not survive JSON");
        let error = ProtocolError::internal(if self.is_durable() {
            let key = json::quote(key);
            format!("the call cannot go on: the saved value of its step {key} cannot be read")
        } else {
            "the server could not carry its state between rounds".into()
        });
        let done = Step::Done(Box::new(Err(error).into()));
        self.shared.channel.send(done).await;
        std::future::pending().await
    }
}
