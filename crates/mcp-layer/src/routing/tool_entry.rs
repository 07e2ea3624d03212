//! A tool that is being served, and how its handler's answer becomes a result.

use super::{
    RegistrationError, TaskMode, ToolRoute, adapt,
    common::Access,
    invoke::invoke,
    list::Listed,
    warning::{self, Warning},
};
use crate::{
    RequestContext,
    call::Outcome,
    handler::{Bound, HandlerResponse, Returned},
    message::Reply,
    protocol::{CallToolResult, Content, ProtocolVersion, ResourceContents, headers::ParamHeader},
    schema::{Input, OutputSchema, require},
    util::{header, json},
};
use bytes::Bytes;
use http::request::Parts;
use serde::de::IgnoredAny;
use serde_json::Value;
use std::sync::Arc;

pub(super) struct ToolEntry {
    pub(super) name: Arc<str>,
    handler: Bound,
    pub(super) input: Arc<Input>,
    pub(super) param_headers: Vec<ParamHeader>,
    pub(super) access: Access,
    pub(super) task: Option<TaskMode>,
    pub(super) is_durable: bool,
    pub(super) listed: Listed,
    pub(super) warnings: Vec<Warning>,
    output: Option<OutputSchema>,
    is_output_documented: bool,
}

impl ToolEntry {
    pub(super) fn new(name: &str, route: ToolRoute) -> Result<Self, RegistrationError> {
        route.check(name)?;
        let ToolRoute {
            endpoint,
            input,
            mut definition,
            access,
            details,
        } = route;
        let input = input.map_err(|fault| RegistrationError::invalid(name, fault))?;
        definition.name = name.to_owned();
        definition.input_schema = input.listed();
        for key in details.listed_as_required {
            require(&mut definition.input_schema, &key);
        }
        let listed = Listed::new(&definition);
        // Some objections are only found once the handler has its state.
        let handler = endpoint.bind(());
        let warn = || warning::about_tool(&definition, listed.bytes(), &details.objections);
        let warnings = (!details.is_quiet).then(warn);
        Ok(Self {
            name: name.into(),
            handler,
            param_headers: ParamHeader::all_in(input.schema()).unwrap_or_default(),
            input: Arc::new(input),
            access,
            task: details.task,
            is_durable: details.is_durable,
            is_output_documented: details.is_output_documented,
            listed,
            warnings: warnings.unwrap_or_default(),
            output: definition.output_schema.map(OutputSchema::new),
        })
    }

    pub(super) async fn call(
        self: Arc<Self>,
        parts: Box<Parts>,
        context: RequestContext,
        arguments: Bytes,
    ) -> Outcome {
        let (version, convert) = (context.protocol_version(), context.converts_arguments());
        let input = Some(&self.input);
        let response = match invoke(&self.handler, parts, &context, input, arguments, convert).await
        {
            Returned::Text(text) => return Ok(self.plain_reply(&text, None, version)).into(),
            Returned::Json(json) => {
                return Ok(self.plain_reply(&json, Some(&json), version)).into();
            }
            Returned::Response(response) => response,
        };
        let answer = Box::pin(HandlerResponse::of(response, context.max_answer_bytes())).await;
        answer.into_outcome(|answer| Ok(self.reply(answer, version)))
    }

    /// A result of one text. `data` is that text, if it is JSON.
    fn plain_reply(&self, text: &str, data: Option<&str>, version: ProtocolVersion) -> Reply {
        let stand_in = self.stand_in(data, text);
        let data = stand_in.as_deref().or(data);
        self.with_data(text_reply(text, data.map_or(0, str::len)), data, version)
    }

    fn reply(&self, answer: &mut HandlerResponse, version: ProtocolVersion) -> Reply {
        let failed = !answer.status().is_success();
        if let Some(mut result) = answer.take::<CallToolResult>() {
            result.is_error |= failed;
            return self.typed_reply(result, version);
        }
        if failed {
            return self.typed_reply(CallToolResult::error(answer.failure_text()), version);
        }

        let body = &answer.body;
        let media_type = answer.media_type();
        let block = match (media_type.as_deref(), str::from_utf8(body)) {
            (None, Ok("")) => None,
            (Some(media_type), _) if media_type.starts_with("image/") => {
                Some(Content::image(body, media_type))
            }
            (Some(media_type), _) if media_type.starts_with("audio/") => {
                Some(Content::audio(body, media_type))
            }
            (media_type, Ok(text)) => {
                let is_json = media_type.is_some_and(header::is_json)
                    && (answer.is_known_json() || serde_json::from_str::<IgnoredAny>(text).is_ok());
                return self.plain_reply(text, is_json.then(|| text.trim_ascii()), version);
            }
            (media_type, Err(_)) => {
                let contents = ResourceContents::blob(format!("tool:{}", self.name), body);
                Some(Content::resource(contents.with_mime_type(
                    media_type.unwrap_or("application/octet-stream"),
                )))
            }
        };
        self.typed_reply(CallToolResult::new(block), version)
    }

    fn typed_reply(&self, mut result: CallToolResult, version: ProtocolVersion) -> Reply {
        let data = result.structured_content.as_ref();
        let mut data = data.and_then(|data| serde_json::to_string(data).ok());
        if let Some(data) = data.as_deref() {
            // Hosts show the model only the text of an error.
            let says_it =
                |block: &Content| matches!(block, Content::Text(text) if text.text == data);
            if result.content.is_empty() || (result.is_error && !result.content.iter().any(says_it))
            {
                result.content.push(Content::text(data));
            }
        }
        // Some clients hold an error's data to the output schema too.
        if let Some(output) = self.output.as_ref().filter(|_| result.is_error) {
            data = data.filter(|data| output.accepts(data));
        }
        if !result.is_error {
            data = self.stand_in(data.as_deref(), "see the content").or(data);
        }
        result
            .content
            .iter_mut()
            .for_each(|block| adapt::content(block, version));

        let mut reply = self.with_data(
            Reply::default().member("content", &result.content),
            data.as_deref(),
            version,
        );
        if result.is_error {
            reply = reply.member("isError", &true);
        }
        reply.is_error = result.is_error;
        reply.meta = result.meta;
        reply
    }

    /// Structured content for an answer that its document does not describe, on which clients would
    /// throw. The call has had its effect, so it must not become an error.
    fn stand_in(&self, data: Option<&str>, text: &str) -> Option<String> {
        let output = self.output.as_ref().filter(|_| self.is_output_documented)?;
        let answer = match data {
            Some(data) if output.accepts(data) => return None,
            Some(data) => data.to_owned(),
            None => Value::from(text).to_string(),
        };
        Some(format!(r#"{{"undocumentedAnswer":{answer}}}"#))
    }

    /// `data` is JSON.
    fn with_data(&self, reply: Reply, data: Option<&str>, version: ProtocolVersion) -> Reply {
        let Some(data) = data.filter(|_| adapt::has_structured_content(version)) else {
            return reply;
        };
        let data = data.as_bytes();
        let allows_more_than_objects = self.output.as_ref().is_some_and(|it| !it.is_of_objects());
        let wraps = adapt::wraps_structured_content(version)
            && (allows_more_than_objects || !json::is_object(data));
        let (open, close): (&[u8], &[u8]) = if wraps {
            (br#"{"result":"#, b"}")
        } else {
            (b"", b"")
        };
        reply.member_with("structuredContent", |buffer| {
            [open, data, close]
                .iter()
                .for_each(|part| buffer.extend_from_slice(part))
        })
    }
}

/// The result of a call that is refused before its handler runs.
pub(crate) fn invalid_arguments(fault: &str) -> Reply {
    let mut reply = text_reply(&format!("Invalid arguments: {fault}"), 0).member("isError", &true);
    reply.is_error = true;
    reply
}

/// It has room for `data_bytes` of structured content, whose quotes are escaped in the text.
fn text_reply(text: &str, data_bytes: usize) -> Reply {
    Reply::with_capacity(text.len() + data_bytes + data_bytes / 4).member_with(
        "content",
        |buffer| {
            buffer.extend_from_slice(br#"[{"type":"text","text":"#);
            json::write_text(buffer, text);
            buffer.extend_from_slice(b"}]");
        },
    )
}
