use crate::state::AppState;
use axum::Json;
use mcp_layer::{AskError, Elicited, McpRouter, RequestContext, prompt, tool};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

pub(super) fn router() -> McpRouter<AppState> {
    let rounds = McpRouter::default()
        .tool(
            "elicitation",
            tool(greet_user).description("Ask the user's name"),
        )
        .tool(
            "sampling",
            tool(capital).description("Ask the model a question"),
        )
        .tool("list_roots", tool(roots).description("Ask for the roots"))
        .tool(
            "request_state",
            tool(confirm).description("Ask for a confirmation"),
        )
        .tool(
            "tampered_state",
            tool(confirm).description("Ask for a confirmation"),
        )
        .tool(
            "multiple_inputs",
            tool(all_at_once).description("Ask three things at once"),
        )
        .tool(
            "multi_round",
            tool(one_by_one).description("Ask two things in turn"),
        )
        .tool(
            "capabilities",
            tool(whoever_answers).description("Ask whoever can be asked"),
        )
        .prompt(
            "prompt",
            prompt(with_context).description("A prompt that asks for its context"),
        );
    McpRouter::default()
        .tool("test_sampling", tool(sampling).description("Ask the model"))
        .tool(
            "test_missing_capability",
            tool(capital).description("Ask the model a question"),
        )
        .tool(
            "test_elicitation",
            tool(account).description("Ask for an account"),
        )
        .tool(
            "test_streaming_elicitation",
            tool(greet_user).description("Ask the user's name"),
        )
        .tool(
            "test_elicitation_sep1034_defaults",
            tool(defaults).description("Show a form with defaults"),
        )
        .tool(
            "test_elicitation_sep1330_enums",
            tool(choices).description("Show every kind of choice"),
        )
        .nest("test_input_required_result_", rounds)
}

/// Asks for one field, whose name is known only at run time.
async fn ask_field(
    ctx: &RequestContext,
    key: &str,
    message: &str,
    field: &str,
    kind: &str,
) -> Result<Value, AskError> {
    let schema =
        json!({ "type": "object", "properties": { field: { "type": kind } }, "required": [field] });
    let answer: Elicited<Value> = ctx.elicit(message).key(key).schema(schema).await?;
    Ok(answer
        .accepted()
        .map(|mut form| form[field].take())
        .unwrap_or_default())
}

#[derive(Deserialize, JsonSchema)]
struct Name {
    name: String,
}

pub(super) async fn ask_name(ctx: &RequestContext, key: &str) -> Result<String, AskError> {
    let answer = ctx.elicit("What is your name?").key(key).await?;
    Ok(answer
        .accepted()
        .map_or_else(|| "stranger".into(), |Name { name }| name))
}

async fn greet_user(ctx: RequestContext) -> Result<String, AskError> {
    Ok(format!("Hello, {}!", ask_name(&ctx, "user_name").await?))
}

async fn capital(ctx: RequestContext) -> Result<String, AskError> {
    let question = ctx.sample("What is the capital of France?").max_tokens(100);
    Ok(question.key("capital_question").await?.text())
}

async fn roots(ctx: RequestContext) -> Result<String, AskError> {
    let roots = ctx.roots().key("client_roots").await?;
    let uris: Vec<String> = roots.into_iter().map(|root| root.uri).collect();
    Ok(format!("Roots: {}", uris.join(", ")))
}

async fn confirm(ctx: RequestContext) -> Result<String, AskError> {
    Ok(format!(
        "state-ok: {}",
        ask_field(&ctx, "confirm", "Please confirm", "ok", "boolean").await?
    ))
}

async fn all_at_once(ctx: RequestContext) -> Result<String, AskError> {
    let greeting = ctx
        .sample("Generate a greeting")
        .max_tokens(50)
        .key("greeting");
    let (name, greeting, roots) = tokio::try_join!(
        ask_name(&ctx, "user_name"),
        greeting,
        ctx.roots().key("client_roots")
    )?;
    Ok(format!(
        "{} {name}, with {} roots",
        greeting.text(),
        roots.len()
    ))
}

async fn one_by_one(ctx: RequestContext) -> Result<String, AskError> {
    let name = ask_name(&ctx, "step1").await?;
    let color = ask_field(
        &ctx,
        "step2",
        "What is your favorite color?",
        "color",
        "string",
    )
    .await?;
    Ok(format!("{name} likes {color}"))
}

async fn whoever_answers(ctx: RequestContext) -> Result<String, AskError> {
    if ctx.client_capabilities().supports_form_elicitation() {
        greet_user(ctx).await
    } else {
        capital(ctx).await
    }
}

async fn with_context(ctx: RequestContext) -> Result<String, AskError> {
    let context = ask_field(
        &ctx,
        "user_context",
        "What context should the prompt use?",
        "context",
        "string",
    )
    .await?;
    Ok(format!("Answer with this in mind: {context}"))
}

#[derive(Deserialize, JsonSchema)]
struct Sampling {
    prompt: String,
}

async fn sampling(
    ctx: RequestContext,
    Json(Sampling { prompt }): Json<Sampling>,
) -> Result<String, AskError> {
    Ok(format!(
        "LLM response: {}",
        ctx.sample(prompt).max_tokens(100).await?.text()
    ))
}

async fn show_form(ctx: &RequestContext, message: &str, schema: Value) -> Result<String, AskError> {
    Ok(match ctx.elicit::<Value>(message).schema(schema).await? {
        Elicited::Accepted(content) => format!("action=accept, content={content}"),
        Elicited::Declined => "action=decline".into(),
        _ => "action=cancel".into(),
    })
}

#[derive(Deserialize, JsonSchema)]
struct Message {
    message: String,
}

async fn account(
    ctx: RequestContext,
    Json(Message { message }): Json<Message>,
) -> Result<String, AskError> {
    let fields = json!({ "username": { "type": "string" }, "email": { "type": "string" } });
    let schema =
        json!({ "type": "object", "properties": fields, "required": ["username", "email"] });
    Ok(format!(
        "User response: {}",
        show_form(&ctx, &message, schema).await?
    ))
}

async fn survey(ctx: &RequestContext, fields: Value) -> Result<String, AskError> {
    let outcome = show_form(
        ctx,
        "Please fill this in",
        json!({ "type": "object", "properties": fields }),
    )
    .await?;
    Ok(format!("Elicitation completed: {outcome}"))
}

async fn defaults(ctx: RequestContext) -> Result<String, AskError> {
    let fields = json!({
        "name": { "type": "string", "default": "John Doe" },
        "age": { "type": "integer", "default": 30 },
        "score": { "type": "number", "default": 95.5 },
        "status": { "type": "string", "enum": ["active", "inactive", "pending"], "default": "active" },
        "verified": { "type": "boolean", "default": true },
    });
    survey(&ctx, fields).await
}

async fn choices(ctx: RequestContext) -> Result<String, AskError> {
    let untitled = json!({ "type": "string", "enum": ["option1", "option2", "option3"] });
    let titled = |noun: &str| -> Value {
        let options = ["First", "Second", "Third"].into_iter().zip(1..);
        options.map(|(ordinal, number)| json!({ "const": format!("value{number}"), "title": format!("{ordinal} {noun}") })).collect()
    };
    let fields = json!({
        "untitledSingle": untitled,
        "titledSingle": { "type": "string", "oneOf": titled("Option") },
        "legacyEnum": { "type": "string", "enum": ["opt1", "opt2", "opt3"], "enumNames": ["Option One", "Option Two", "Option Three"] },
        "untitledMulti": { "type": "array", "items": untitled },
        "titledMulti": { "type": "array", "items": { "anyOf": titled("Choice") } },
    });
    survey(&ctx, fields).await
}
