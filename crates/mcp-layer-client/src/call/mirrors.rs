use crate::lock;
use http::HeaderMap;
use mcp_layer_protocol::{
    JsonObject, Tool,
    headers::{ParamHeader, encode_value},
};
use serde_json::Value;
use std::{collections::HashMap, sync::Mutex};

/// Which arguments go into `Mcp-Param-*` headers, by tool, as of the last list.
#[derive(Default)]
pub(crate) struct Mirrors(Mutex<HashMap<String, Vec<ParamHeader>>>);

impl Mirrors {
    /// Takes in a whole list, and removes the tools whose annotations are invalid.
    pub(crate) fn learn(&self, tools: &mut Vec<Tool>) {
        let mut known = HashMap::new();
        tools.retain(|tool| match ParamHeader::all_in(&tool.input_schema) {
            Ok(headers) => {
                if !headers.is_empty() {
                    known.insert(tool.name.clone(), headers);
                }
                true
            }
            Err(error) => {
                tracing::warn!(tool = tool.name, %error, "leaving out an invalid tool");
                false
            }
        });
        *lock(&self.0) = known;
    }

    /// The headers for a `tools/call` with these parameters.
    pub(super) fn headers(&self, params: &JsonObject) -> HeaderMap {
        let name = params.get("name").and_then(Value::as_str);
        let arguments = params.get("arguments").unwrap_or(&Value::Null);
        let known = name.and_then(|name| lock(&self.0).get(name).cloned());
        let mirror = |header: &ParamHeader| {
            let value = encode_value(&header.text(arguments)?).parse().ok()?;
            Some((header.name().parse().ok()?, value))
        };
        // `HeaderMap` panics past its capacity, and no server accepts nearly this many.
        known
            .iter()
            .flatten()
            .filter_map(mirror)
            .take(1024)
            .collect()
    }
}
