//! Skills, from files to a client.

mod loading;
mod serving;
mod verifying;

use axum::Router;
use mcp_layer::{McpLayer, McpRouter, skills::Skills};
use mcp_layer_client::Client;

fn manifest(name: &str) -> String {
    format!("---\nname: {name}\ndescription: About {name}\n---\nDo it.\n")
}

fn app(mcp: McpRouter) -> Router {
    Router::new().layer(McpLayer::new(mcp))
}

async fn client(skills: Skills) -> Client {
    Client::in_process(app(skills.into_router())).await.unwrap()
}

async fn uris(client: &Client) -> Vec<String> {
    let listed = client.list_resources().await.unwrap();
    listed.into_iter().map(|resource| resource.uri).collect()
}
