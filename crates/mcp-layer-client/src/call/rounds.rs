//! Sends a call until its result is final: again with answers, or on as a task.

use super::{Tracker, asks::MAX_OPEN, stream, task};
use crate::{
    Client, Error,
    error::excerpt,
    transport::{Link, decode},
};
use futures_util::{StreamExt, TryStreamExt};
use mcp_layer_protocol::{ErrorCode, InputRequest, InputRequired, JsonObject, meta, method};
use serde_json::{Value, json};
use tokio::time::sleep;

pub(super) async fn run(
    client: &Client,
    link: &Link,
    name: &str,
    mut params: JsonObject,
    tracker: &Tracker,
) -> Result<Value, Error> {
    if !link.version.is_stateless() {
        return send(link, name, params, tracker).await;
    }
    let settings = link.settings();
    let mut backoff = settings.backoff.start();
    let mut rounds = 0;
    loop {
        let result = match name {
            method::CALL_TOOL => send_mirrored(client, link, &params, tracker).await?,
            _ => send(link, name, params.clone(), tracker).await?,
        };
        let kind = &result["resultType"];
        if kind.is_null() || kind == "complete" {
            return Ok(result);
        } else if kind == "task" && name == method::CALL_TOOL && settings.tasks {
            return task::follow(link, decode(result)?, tracker).await;
        } else if kind != "input_required" {
            let fault = format!("unexpected resultType {}", excerpt(&kind.to_string()));
            return Err(Error::InvalidResponse(fault));
        } else if rounds == settings.max_rounds {
            return Err(Error::TooManyRounds { limit: rounds });
        }
        rounds += 1;

        let required: InputRequired = decode(result)?;
        params.remove("inputResponses");
        params.remove("requestState");
        if let Some(state) = required.request_state {
            params.insert("requestState".into(), state.into());
        }
        if required.input_requests.is_empty() {
            // The server is not ready, and asking again at once would use up the rounds.
            sleep(backoff.after_close()).await;
            continue;
        }
        let answers: JsonObject = futures_util::stream::iter(required.input_requests)
            .map(|(key, question)| answer(link.clone(), key, question))
            .buffer_unordered(MAX_OPEN)
            .try_collect()
            .await?;
        params.insert("inputResponses".into(), answers.into());
    }
}

pub(super) async fn answer(
    link: Link,
    key: String,
    question: InputRequest,
) -> Result<(String, Value), Error> {
    let settings = link.settings();
    let answer = settings.callbacks.answer(&settings.capabilities, question);
    Ok((key, answer.await.map_err(Error::Unanswered)?))
}

/// A header mismatch is refused before the tool runs, so the call can be corrected and repeated.
async fn send_mirrored(
    client: &Client,
    link: &Link,
    params: &JsonObject,
    tracker: &Tracker,
) -> Result<Value, Error> {
    let mirrored = client.0.mirrors.headers(params);
    let first = link.with_headers(mirrored.clone());
    match send(&first, method::CALL_TOOL, params.clone(), tracker).await {
        Err(error) if error.has_code(ErrorCode::HEADER_MISMATCH) => {
            client.list_tools_with(&link.headers).await?;
            let corrected = client.0.mirrors.headers(params);
            if corrected == mirrored {
                return Err(error);
            }
            let second = link.with_headers(corrected);
            send(&second, method::CALL_TOOL, params.clone(), tracker).await
        }
        outcome => outcome,
    }
}

async fn send(
    link: &Link,
    name: &str,
    mut params: JsonObject,
    tracker: &Tracker,
) -> Result<Value, Error> {
    let id = link.endpoint.next_id();
    if let Value::Object(fields) = params.entry("_meta").or_insert(json!({})) {
        fields.entry(meta::PROGRESS_TOKEN).or_insert(json!(id));
    }
    stream::send(link, &id, name, params, tracker).await
}
