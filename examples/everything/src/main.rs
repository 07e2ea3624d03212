//! The fixture that the conformance suite and the official clients run against. It has every feature
//! at once, so learn from the other examples.
//!
//! With the argument `--stdio` it serves on standard input and output.
//!
//! | variable | effect |
//! |---|---|
//! | `PORT` | the port on 127.0.0.1; 3001 by default, and any free one for 0 |
//! | `REDIS_URL` | keeps sessions, events and tasks there instead of in memory, and makes `migrate` durable |
//! | `MCP_STATE_KEY` | a secret of 32 bytes or more that seals `requestState`, and the tokens of `SIGN_IN` |
//! | `AUTH_ISSUER`, `AUTH_JWKS_URL` | require a JWT from this issuer for `http://127.0.0.1:$PORT/mcp` |
//! | `SIGN_IN` | with `1`, require a token from its own authorization server; the cookie `user` is the login |
//! | `PUBLIC_URL` | the endpoint's URL that tokens are for, if a proxy stands before it |
//! | `RUST_LOG` | what is logged; warnings by default |

mod conformance;
mod extensions;
mod routes;
mod sign_in;
mod state;
mod tools;

use axum::{BoxError, Router};
use mcp_layer::{
    McpLayer, McpRouter,
    auth::{JwtVerifier, OAuth},
};
use mcp_layer_redis::RedisStore;
use state::AppState;
use std::{env, net::SocketAddr};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| "warn".into());
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .init();

    let port: u16 = variable("PORT").map_or(Ok(3001), |port| port.parse())?;
    let address = SocketAddr::from(([127, 0, 0, 1], port));
    let listener = match env::args().nth(1).as_deref() {
        None => Some(TcpListener::bind(address).await?),
        Some("--stdio") => None,
        Some(_) => return Err("the only argument is --stdio".into()),
    };
    let address = (listener.as_ref()).map_or(Ok(address), TcpListener::local_addr)?;
    let url = format!("http://{address}/mcp");
    let resource = variable("PUBLIC_URL").unwrap_or_else(|| url.clone());
    let redis = match variable("REDIS_URL") {
        Some(url) => Some(RedisStore::connect(url).await?),
        None => None,
    };
    let key = variable("MCP_STATE_KEY");

    let sign_in = (variable("SIGN_IN").filter(|value| value == "1"))
        .map(|_| sign_in::server(&resource, redis.clone(), key.as_deref()));
    let oauth = match (&sign_in, variable("AUTH_ISSUER")) {
        (Some(_), Some(_)) => return Err("set SIGN_IN or AUTH_ISSUER, not both".into()),
        (Some(sign_in), None) => Some(sign_in.oauth()),
        (None, issuer) => issuer.map(|issuer| {
            let verifier = match variable("AUTH_JWKS_URL") {
                Some(keys) => JwtVerifier::with_jwks_url(&issuer, &resource, &keys),
                None => JwtVerifier::new(&issuer, &resource),
            };
            OAuth::new(&issuer, &resource, verifier)
        }),
    };

    let mcp = McpRouter::new("everything", "1.0.0");
    let state = AppState::new(mcp.handle());
    let api = routes::router().with_state(state.clone());
    let mcp = mcp
        .merge(tools::router(oauth.is_some(), redis.is_some()))
        .merge(conformance::router())
        .with_state(state)
        .merge(routes::as_tools(&api))
        .merge(extensions::router()?);

    let mut layer = McpLayer::new(mcp)
        // Vercel's AI SDK agrees to 2025-11-25, but does not resume a call's stream.
        .keep_streams_open_for(|client| client.name == "ai-sdk-mcp-client");
    if let Some(oauth) = oauth {
        layer = layer.oauth(oauth);
    }
    if let Some(store) = redis {
        layer = layer.store(store);
    }
    if let Some(secret) = key {
        layer = layer.state_key(secret);
    }

    let app = sign_in.iter().map(sign_in::router).fold(api, Router::merge);
    let app = app.layer(layer);
    let Some(listener) = listener else {
        return Ok(mcp_layer::serve_stdio(app).await?);
    };
    // Whoever has read the URL may send SIGTERM, which is caught from here on.
    let serving = mcp_layer::serve(listener, app).into_future();
    println!("{url}");
    Ok(serving.await?)
}
