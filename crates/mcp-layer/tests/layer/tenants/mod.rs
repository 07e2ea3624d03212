//! A catalogue for each tenant.

mod caching;
mod changes;
mod serving;

use crate::{app::pass, wire::Wire};
use axum::{
    Router,
    extract::State,
    http::{HeaderMap, StatusCode},
};
use mcp_layer::{
    Catalogues, McpHandle, McpLayer, McpRouter, ProtocolVersion, Tenant, prompt, resource, tool,
};
use parking_lot::Mutex;
use serde_json::json;
use std::{collections::HashMap, sync::Arc, time::Duration};

/// The application's database, and a record of what was asked of it.
#[derive(Clone, Default)]
struct Database(Arc<Mutex<Tables>>);

#[derive(Default)]
struct Tables {
    /// The tools that each tenant has beside `my_queue`.
    tools: HashMap<String, Vec<&'static str>>,
    failure: Option<StatusCode>,
    identified: usize,
    built: Vec<String>,
}

async fn identify(
    State(database): State<Database>,
    headers: HeaderMap,
) -> Result<Option<String>, (StatusCode, &'static str)> {
    database.0.lock().identified += 1;
    match headers.get("x-tenant").map(|name| name.as_bytes()) {
        Some(b"banned") => Err((StatusCode::FORBIDDEN, "you are no member")),
        name => Ok(name.map(|name| String::from_utf8_lossy(name).into())),
    }
}

/// It reads its data, and then takes a second.
async fn build(State(database): State<Database>, tenant: Tenant) -> Result<McpRouter, StatusCode> {
    let (tools, failure) = {
        let mut tables = database.0.lock();
        tables.built.push(tenant.name().into());
        (tables.tools.get(tenant.name()).cloned(), tables.failure)
    };
    pass(Duration::from_secs(1)).await;
    failure.map_or(Ok(()), Err)?;
    let own = async |tenant: Tenant| format!("of {}", tenant.name());
    let mut mcp = McpRouter::default()
        .tool("my_queue", tool(own))
        .prompt("triage", prompt(own))
        .resource("desk://queue", resource(own));
    for name in tools.unwrap_or_default() {
        mcp.add_tool(name, tool(own)).ok();
    }
    Ok(mcp)
}

struct Desk {
    app: Router,
    handle: McpHandle,
    database: Database,
}

impl Desk {
    fn new() -> Self {
        Self::with(|catalogues| catalogues, |layer| layer)
    }

    fn with(
        options: impl FnOnce(Catalogues<Database>) -> Catalogues<Database>,
        settings: impl FnOnce(McpLayer) -> McpLayer,
    ) -> Self {
        let database = Database::default();
        let mcp = McpRouter::new("desk", "1")
            .tool("help", tool(async || "fixed"))
            .resource("desk://me", resource(async || "fixed"))
            .catalogues(options(Catalogues::new(identify, build)));
        let handle = mcp.handle();
        let layer = settings(McpLayer::new(mcp.with_state(database.clone())));
        Self {
            app: Router::new().layer(layer),
            handle,
            database,
        }
    }

    async fn client(&self, version: ProtocolVersion, tenant: &str) -> Wire {
        client(&self.app, version, tenant).await
    }

    fn give(&self, tenant: &str, tools: &[&'static str]) {
        let mut tables = self.database.0.lock();
        tables.tools.insert(tenant.into(), tools.into());
    }

    fn built(&self) -> Vec<String> {
        self.database.0.lock().built.clone()
    }
}

/// A server whose tenants, named by `x-tenant`, all have this catalogue.
fn serving(fixed: McpRouter, own: fn() -> McpRouter) -> Router {
    let catalogues = Catalogues::new(identify, move || async move { own() });
    let tenants = McpRouter::default().catalogues(catalogues);
    let mcp = fixed.merge(tenants.with_state(Database::default()));
    Router::new().layer(McpLayer::new(mcp))
}

/// With the empty name, it has no tenant.
async fn client(app: &Router, version: ProtocolVersion, tenant: &str) -> Wire {
    Wire::new(app, version)
        .with("x-tenant", tenant)
        .start()
        .await
}

async fn tools(wire: &Wire) -> Vec<String> {
    let listed = wire.result("tools/list", json!({})).await;
    let tools = listed["tools"].as_array().unwrap().iter();
    (tools.map(|tool| tool["name"].as_str().unwrap().into())).collect()
}
