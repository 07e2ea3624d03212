//! The same tools behind each kind of auth.
//!
//! | run | who is let in |
//! |---|---|
//! | `cargo run -p auth` | the users of the application's own cookie login, through `mcp-layer-oauth` |
//! | `cargo run -p auth api-keys` | the header `x-api-key` with `reader-key` or `admin-key` |
//! | `AUTH_ISSUER=URL cargo run -p auth` | the JWTs of that authorization server |
//!
//! The first keeps its data in the SQLite file `DATABASE`, or else in memory. `PORT` is 3000.

mod grants;
mod login;
mod sign_in;

use axum::{
    BoxError, Router,
    extract::Request,
    http::StatusCode,
    middleware::{self, Next},
    response::Response,
};
use mcp_layer::{
    McpLayer, McpRouter,
    auth::{Caller, OAuth},
    tool,
};
use std::env;

async fn whoami(caller: Caller) -> String {
    caller.subject().to_owned()
}

fn mcp() -> McpLayer {
    let whoami = tool(whoami).description("Say who is calling");
    let reset = tool(async || "reset").description("Reset everything");
    let mcp = McpRouter::new("auth", "1.0.0")
        .tool("whoami", whoami)
        .tool("reset", reset.scope("admin"));
    McpLayer::new(mcp)
}

fn with_oauth(issuer: &str, resource: &str) -> Router {
    Router::new().layer(mcp().oauth(OAuth::jwt(issuer, resource)))
}

fn with_api_keys() -> Router {
    // The guard is added after the MCP layer, so that it runs before it.
    Router::new()
        .layer(mcp())
        .layer(middleware::from_fn(check_key))
}

async fn check_key(mut request: Request, next: Next) -> Result<Response, StatusCode> {
    // A real application looks up a digest of the key in its database.
    let caller = match request.headers().get("x-api-key") {
        Some(key) if key == "reader-key" => Caller::new("api-keys", "reader"),
        Some(key) if key == "admin-key" => Caller::new("api-keys", "admin").with_scopes(["admin"]),
        _ => return Err(StatusCode::UNAUTHORIZED),
    };
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let port = env::var("PORT").map_or(Ok(3000), |port| port.parse())?;
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await?;
    let resource = format!("http://{}/mcp", listener.local_addr()?);
    let app = if let Ok(issuer) = env::var("AUTH_ISSUER") {
        with_oauth(&issuer, &resource)
    } else if env::args().any(|argument| argument == "api-keys") {
        with_api_keys()
    } else {
        let file = env::var("DATABASE").unwrap_or_else(|_| ":memory:".into());
        sign_in::app(mcp(), &resource, login::open_database(&file).await?).await?
    };
    println!("Connect an MCP client to {resource}");
    Ok(axum::serve(listener, app).await?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use mcp_layer_client::{Client, Error};

    async fn call(app: Router, key: &str, tool: &str) -> Result<String, u16> {
        let result = async {
            let client = Client::in_process(app).header("x-api-key", key).await?;
            client.call_tool(tool, ()).await
        };
        match result.await {
            Ok(result) => Ok(result.text()),
            Err(Error::Http(error)) => Err(error.status().as_u16()),
            Err(error) => panic!("{error}"),
        }
    }

    #[tokio::test]
    async fn each_key_opens_only_its_own_doors() {
        assert_eq!(call(with_api_keys(), "wrong", "whoami").await, Err(401));
        assert_eq!(
            call(with_api_keys(), "reader-key", "whoami").await,
            Ok("reader".into())
        );
        assert_eq!(call(with_api_keys(), "reader-key", "reset").await, Err(403));
        assert_eq!(
            call(with_api_keys(), "admin-key", "reset").await,
            Ok("reset".into())
        );
        assert_eq!(
            call(
                with_oauth("http://127.0.0.1", "http://127.0.0.1/mcp"),
                "admin-key",
                "whoami"
            )
            .await,
            Err(401)
        );
    }
}
