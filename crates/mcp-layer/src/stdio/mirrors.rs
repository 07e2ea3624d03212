//! The headers in which a stateless request repeats its body. A stdio client sends none.

use super::relay::Relay;
use crate::{
    ProtocolError,
    message::Request,
    protocol::{
        ErrorCode,
        headers::{self, ParamHeader, encode_value},
        method,
    },
    schema::Input,
    util::json,
};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use serde_json::{Value, json};
use std::{collections::HashMap, sync::Arc};

/// The tools that mirror arguments in `Mcp-Param-*` headers, as of the last list that was read.
#[derive(Default)]
pub(super) struct Mirrors(Mutex<HashMap<String, Arc<MirroringTool>>>);

struct MirroringTool {
    headers: Vec<ParamHeader>,
    input: Arc<Input>,
}

pub(super) fn standard(
    version: &str,
    method: &str,
    name: Option<&str>,
) -> Result<HeaderMap, ProtocolError> {
    // A method or version that a header cannot hold is none that the layer serves.
    let plain = |text: &str, code| {
        let fault = || ProtocolError::new(code, format!("{} is not served", json::quote(text)));
        let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic());
        (text.parse().ok().filter(|_| is_plain)).ok_or_else(fault)
    };
    let mut own = HeaderMap::new();
    let version: HeaderValue = plain(version, ErrorCode::INVALID_PARAMS)?;
    own.insert(headers::PROTOCOL_VERSION, version);
    own.insert(headers::METHOD, plain(method, ErrorCode::METHOD_NOT_FOUND)?);
    let name = name.filter(|_| headers::name_parameter(method).is_some());
    if let Some(name) = name.and_then(|name| encode_value(name).parse().ok()) {
        own.insert(headers::NAME, name);
    }
    Ok(own)
}

impl Mirrors {
    /// Gives the response to a stateless request.
    ///
    /// The layer refuses a call that lacks a header before any handler runs. So the tools are listed
    /// only then, and the call is sent again.
    pub(super) async fn post(
        &self,
        relay: &Relay,
        request: &Request,
        version: &str,
        line: Bytes,
    ) -> Result<Bytes, ProtocolError> {
        let standard = standard(version, &request.method, request.params.name.as_deref())?;
        let post = async |mirrored: &[(HeaderName, HeaderValue)]| {
            let mut own = standard.clone();
            own.extend(mirrored.iter().cloned());
            let response = relay.post(&own, line.clone()).await;
            relay.follow(&own, response).await
        };
        let sent = self.of_arguments(request).await;
        let answer = post(&sent).await;
        if !(answer.as_ref()).is_err_and(|error| error.code() == ErrorCode::HEADER_MISMATCH) {
            return answer;
        }
        self.learn(relay, request, version).await?;
        match self.of_arguments(request).await {
            needed if needed == sent => answer,
            needed => post(&needed).await,
        }
    }

    async fn of_arguments(&self, request: &Request) -> Vec<(HeaderName, HeaderValue)> {
        let name = (request.params.name.as_ref()).filter(|_| request.method == method::CALL_TOOL);
        let tool = name.and_then(|name| self.0.lock().get(name).cloned());
        let Some((tool, arguments)) = tool.zip(request.params.arguments.clone()) else {
            return Vec::new();
        };
        // The layer compares the headers with the arguments as it has mended them.
        let arguments = serde_json::from_slice::<String>(&arguments).map_or(arguments, Bytes::from);
        let arguments = (tool.input.outline(&arguments, true).await).unwrap_or_default();
        let mirror = |header: &ParamHeader| {
            let text = (header.text(&arguments))
                .or_else(|| header.argument(&arguments).map(Value::to_string))?;
            Some((
                header.name().parse().ok()?,
                encode_value(&text).parse().ok()?,
            ))
        };
        tool.headers.iter().filter_map(mirror).collect()
    }

    /// Lists the tools, as the client that sent `request`.
    async fn learn(
        &self,
        relay: &Relay,
        request: &Request,
        version: &str,
    ) -> Result<(), ProtocolError> {
        let own = standard(version, method::LIST_TOOLS, None)?;
        let meta: Option<Value> = request.params.meta.whole.typed();
        let (mut known, mut cursor) = (HashMap::new(), Value::Null);
        loop {
            let params = json!({ "cursor": cursor, "_meta": meta });
            let list = json!({ "jsonrpc": "2.0", "id": request.id, "method": method::LIST_TOOLS, "params": params });
            let response = relay.post(&own, json::to_bytes(&list)).await;
            let page = relay.follow(&own, response).await?;
            let page: Value = serde_json::from_slice(&page).unwrap_or_default();
            let tools = page["result"]["tools"].as_array().into_iter().flatten();
            known.extend(tools.filter_map(MirroringTool::of));
            cursor = page["result"]["nextCursor"].clone();
            if cursor.is_null() {
                *self.0.lock() = known;
                return Ok(());
            }
        }
    }
}

impl MirroringTool {
    fn of(listed: &Value) -> Option<(String, Arc<Self>)> {
        let schema = &listed["inputSchema"];
        let headers = (ParamHeader::all_in(schema).ok()).filter(|headers| !headers.is_empty())?;
        let input = Arc::new(Input::written(schema.clone()).ok()?);
        let name = listed["name"].as_str()?.to_owned();
        Some((name, Arc::new(Self { headers, input })))
    }
}
