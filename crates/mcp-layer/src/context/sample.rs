use super::{AskError, RequestContext};
use crate::protocol::{
    InputRequest, ModelPreferences, ProtocolVersion, Role, SampleParams, SampleResult,
    SamplingContent, SamplingMessage, Tool, ToolChoice,
};
use futures_util::future::BoxFuture;
use serde_json::json;
use std::collections::BTreeSet;

const DEFAULT_MAX_TOKENS: u32 = 1024;

impl RequestContext {
    /// Asks the client's model. Text is taken as a message from the user.
    ///
    /// For a stateless client, **the code before an ask runs again** when the answer arrives: put
    /// side effects in [`once`](Self::once). No transaction, lock or timeout lasts across the ask.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # let report = "";
    /// let reply = ctx.sample(format!("Summarise this report: {report}")).await?;
    /// let summary = reply.text();
    /// # Ok(())
    /// # }
    /// ```
    pub fn sample(&self, message: impl Into<SamplingMessage>) -> Sample<'_> {
        let mut params = SampleParams::default();
        params.messages.push(message.into());
        params.max_tokens = DEFAULT_MAX_TOKENS;
        Sample {
            context: self,
            key: None,
            params,
        }
    }
}

/// A question for the client's model. See [`RequestContext::sample`].
///
/// ```
/// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
/// let reply = ctx
///     .sample("Suggest a name for a tea shop")
///     .key("shop_name")
///     .system_prompt("Answer with the name alone.")
///     .max_tokens(20)
///     .temperature(0.9)
///     .stop_sequence("\n")
///     .await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
#[must_use = "nothing is asked until this is awaited"]
pub struct Sample<'a> {
    context: &'a RequestContext,
    key: Option<String>,
    params: SampleParams,
}

impl Sample<'_> {
    /// Sets the key under which a stateless client gets the question. By default, questions are
    /// numbered in the order in which they are asked.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.key = Some(key.into());
        self
    }

    /// Adds a message to the conversation, such as an earlier reply.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// let question = "Write a haiku about rain";
    /// let draft = ctx.sample(question).await?;
    /// let revised = ctx.sample(question).message(draft).message("Make it sadder").await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn message(mut self, message: impl Into<SamplingMessage>) -> Self {
        self.params.messages.push(message.into());
        self
    }

    /// Limits the reply's length. The default is 1,024 tokens.
    pub fn max_tokens(mut self, tokens: u32) -> Self {
        self.params.max_tokens = tokens;
        self
    }

    /// Proposes a system prompt.
    pub fn system_prompt(mut self, prompt: impl Into<String>) -> Self {
        self.params.system_prompt = Some(prompt.into());
        self
    }

    /// Proposes a temperature.
    pub fn temperature(mut self, temperature: f64) -> Self {
        self.params.temperature = Some(temperature).filter(|temperature| temperature.is_finite());
        self
    }

    /// Adds a stop sequence: a text at which the model ends its reply.
    pub fn stop_sequence(mut self, text: impl Into<String>) -> Self {
        self.params.stop_sequences.push(text.into());
        self
    }

    /// Says what kind of model the client should prefer.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # use mcp_layer::protocol::ModelPreferences;
    /// let mut preferences = ModelPreferences::default();
    /// preferences.speed_priority = Some(1.0);
    /// let reply = ctx.sample("Is tea a drink?").model_preferences(preferences).await?;
    /// # Ok(())
    /// # }
    /// ```
    pub fn model_preferences(mut self, preferences: ModelPreferences) -> Self {
        self.params.model_preferences = Some(preferences);
        self
    }

    /// Offers the model a tool. If the model uses the tool, the handler must run it, and then ask
    /// again with the result.
    ///
    /// ```
    /// # async fn handler(ctx: mcp_layer::RequestContext) -> Result<(), mcp_layer::AskError> {
    /// # use mcp_layer::protocol::{Tool, ToolChoice};
    /// # use serde_json::json;
    /// let clock = Tool::new("clock", json!({ "type": "object" }));
    /// let question = ctx.sample("What time is it?").tool(clock);
    /// let reply = question.tool_choice(ToolChoice::Required).await?;
    /// for tool_use in reply.tool_uses() {
    ///     tracing::info!("the model wants to run {}", tool_use.name);
    /// }
    /// # Ok(())
    /// # }
    /// ```
    pub fn tool(mut self, tool: Tool) -> Self {
        self.params.tools.push(tool);
        self
    }

    /// Says whether the model must use a tool. [`tool`](Self::tool) has an example.
    pub fn tool_choice(mut self, choice: ToolChoice) -> Self {
        self.params.tool_choice = Some(choice);
        self
    }
}

impl<'a> IntoFuture for Sample<'a> {
    type Output = Result<SampleResult, AskError>;
    type IntoFuture = BoxFuture<'a, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        let Self {
            context,
            key,
            mut params,
        } = self;
        Box::pin(async move {
            let capabilities = context.client_capabilities();
            let is_recent = context.protocol_version() >= ProtocolVersion::V2025_11_25;
            let used_tools = check_tool_turns(&params.messages)?;
            if used_tools || !params.tools.is_empty() || params.tool_choice.is_some() {
                let supported = is_recent && capabilities.supports_sampling_tools();
                context.require(
                    supported,
                    "sampling with tools",
                    || json!({ "sampling": { "tools": {} } }),
                )?;
            }
            context.require(
                capabilities.supports_sampling(),
                "sampling",
                || json!({ "sampling": {} }),
            )?;
            let mut blocks = params.messages.iter().flat_map(|message| &message.content);
            if blocks.any(|block| matches!(block, SamplingContent::Audio(_))) {
                context.require(
                    context.protocol_version() >= ProtocolVersion::V2025_03_26,
                    "sampling with audio",
                    || json!({ "sampling": {} }),
                )?;
            }
            if !is_recent {
                params.messages = params
                    .messages
                    .into_iter()
                    .flat_map(one_block_each)
                    .collect();
            }
            context.ask(key, InputRequest::Sample(params)).await
        })
    }
}

fn one_block_each(message: SamplingMessage) -> impl Iterator<Item = SamplingMessage> {
    let role = message.role;
    message
        .content
        .into_iter()
        .map(move |block| SamplingMessage::new(role, [block]))
}

/// Checks that each use of tools is answered at once and in full. Says whether there was any.
fn check_tool_turns(messages: &[SamplingMessage]) -> Result<bool, AskError> {
    let unanswered = || {
        let rule = "a message that uses tools must be followed by a user message of their results and nothing else";
        AskError::InvalidQuestion(rule.into())
    };
    let mut open = BTreeSet::new();
    let mut used_tools = false;
    for message in messages {
        let (mut uses, mut results) = (BTreeSet::new(), BTreeSet::new());
        for block in &message.content {
            match block {
                SamplingContent::ToolUse(tool_use) => uses.insert(&tool_use.id),
                SamplingContent::ToolResult(result) => results.insert(&result.tool_use_id),
                _ => continue,
            };
        }
        let only_results = message.role == Role::User && results.len() == message.content.len();
        if results != open || !(open.is_empty() || only_results) {
            return Err(unanswered());
        }
        used_tools |= !uses.is_empty();
        open = uses;
    }
    if open.is_empty() {
        Ok(used_tools)
    } else {
        Err(unanswered())
    }
}
