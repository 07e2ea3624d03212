//! An OAuth 2.1 authorization server for one application's MCP endpoint.
//!
//! MCP hosts sign their users in with OAuth, and register themselves to do so. This crate adds that
//! sign-in and registration to an application that already has users. The application supplies one
//! handler, which says who is logged in, or sends the browser to log in.
//!
//! ```
//! use axum::{Router, http::HeaderMap, response::Redirect};
//! use mcp_layer::{McpLayer, McpRouter, auth::Caller, tool};
//! use mcp_layer_oauth::{AuthorizationServer, ReturnTo, User};
//! # fn user_id_of(_: &HeaderMap) -> Option<String> { None }
//!
//! async fn logged_in(headers: HeaderMap, return_to: ReturnTo) -> Result<User, Redirect> {
//!     let id = user_id_of(&headers).ok_or_else(|| return_to.redirect("/login", "next"))?;
//!     Ok(User::new(id))
//! }
//!
//! let whoami = tool(async |caller: Caller| caller.subject().to_owned());
//! let mcp = McpRouter::new("shop", "1.0.0").tool("whoami", whoami);
//!
//! let sign_in = AuthorizationServer::builder("https://shop.example.com/mcp").build();
//! let app: Router = Router::new()
//!     .merge(sign_in.router(logged_in))
//!     .layer(McpLayer::new(mcp).oauth(sign_in.oauth()));
//! ```
//!
//! By default the key and the grants live in the process, so a restart signs every host out. In
//! production, give the builder a [`key`](AuthorizationServerBuilder::key) and a
//! [`store`](AuthorizationServerBuilder::store).
//!
//! | to | see |
//! |---|---|
//! | offer scopes | [`Scope`] |
//! | add a client by hand | [`Client`] |
//! | replace the consent page | [`Consent`] |
//! | list and revoke a user's grants | [`AuthorizationServer::grants`] |
//! | keep grants in your database | [`store`] |

#![cfg_attr(docsrs, feature(doc_cfg))]

pub mod store;

mod access_token;
mod builder;
mod client;
mod clock;
mod endpoint;
mod error;
mod grant;
mod login;
mod page;
mod scope;
mod seal;
mod secret;
mod server;
mod urls;

pub use self::{
    builder::AuthorizationServerBuilder,
    client::{Client, ClientSource},
    grant::Grant,
    login::{ReturnTo, User},
    page::Consent,
    scope::Scope,
    server::AuthorizationServer,
};

#[cfg(test)]
extern crate self as mcp_layer_oauth;
