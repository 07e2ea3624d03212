//! A view, a skill, a method of our own, and a catalogue for each tenant.

use axum::{Json, http::HeaderMap};
use mcp_layer::{
    Catalogues, McpRouter, Tenant, method,
    skills::{InvalidSkill, Skills},
    tool,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

const SHOUT: &str = "com.example/shout";

const SKILL_FILES: [(&str, &str); 2] = [
    (
        "checkout/SKILL.md",
        include_str!("../skills/checkout/SKILL.md"),
    ),
    (
        "checkout/references/results.md",
        include_str!("../skills/checkout/references/results.md"),
    ),
];

pub(crate) fn router() -> Result<McpRouter, InvalidSkill> {
    Ok(McpRouter::default()
        .merge(chart::router())
        .merge(Skills::from_files(SKILL_FILES)?.into_router())
        .extension(SHOUT, json!({}))
        .method(SHOUT, method(shout))
        .catalogues(Catalogues::new(tenant, catalogue)))
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Text {
    text: String,
}

async fn shout(Json(Text { text }): Json<Text>) -> Json<Text> {
    let text = text.to_uppercase();
    Json(Text { text })
}

/// A real server would check here that the caller belongs to the tenant.
async fn tenant(headers: HeaderMap) -> Option<String> {
    let name = headers.get("x-tenant").filter(|name| !name.is_empty())?;
    Some(String::from_utf8_lossy(name.as_bytes()).into())
}

async fn catalogue() -> McpRouter {
    let report = async |tenant: Tenant| format!("report for {}", tenant.name());
    let report = tool(report).description("This tenant's report");
    McpRouter::default().tool("report", report.read_only(true))
}
