//! What tools, prompts, resources and methods have in common.

use crate::{
    auth::{Caller, Needs},
    util::json,
};
use std::sync::Arc;

/// A tool, prompt, resource, method or capability cannot be registered.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RegistrationError {
    /// The name or URI is taken.
    #[error("{} is already registered", json::quote(name))]
    #[non_exhaustive]
    Duplicate {
        /// The name or URI.
        name: String,
    },
    /// The name, template, schema or options are wrong.
    #[error("{} cannot be registered: {reason}", json::quote(name))]
    #[non_exhaustive]
    Invalid {
        /// The name or URI.
        name: String,
        /// What is wrong.
        reason: String,
    },
    /// The handle's router has not been given to [`McpLayer::new`](crate::McpLayer::new) yet, or
    /// its layer has been dropped.
    #[error("the handle's router is not in an McpLayer")]
    NotServing,
}

impl RegistrationError {
    pub(super) fn invalid(name: &str, reason: impl ToString) -> Self {
        Self::Invalid {
            name: name.to_owned(),
            reason: reason.to_string(),
        }
    }

    pub(super) fn duplicate(name: &str) -> Self {
        Self::Duplicate {
            name: name.to_owned(),
        }
    }
}

pub(super) type Visibility = Arc<dyn Fn(Option<&Caller>) -> bool + Send + Sync>;

/// Who may see and use something.
#[derive(Default)]
pub(super) struct Access {
    pub(super) needs: Needs,
    pub(super) conditions: Vec<Visibility>,
}

impl Access {
    pub(super) fn shows(&self, caller: Option<&Caller>) -> bool {
        self.conditions.iter().all(|condition| condition(caller))
    }

    pub(super) fn admits(&self, caller: Option<&Caller>) -> bool {
        self.shows(caller) && self.needs.are_met_by(caller)
    }

    pub(super) fn is_restricted(&self) -> bool {
        !(self.needs.are_met_by(None) && self.conditions.is_empty())
    }

    pub(super) fn check(&self, name: &str) -> Result<(), RegistrationError> {
        match self
            .needs
            .scopes
            .iter()
            .find(|scope| !crate::auth::is_scope(scope))
        {
            Some(scope) => Err(RegistrationError::invalid(
                name,
                format!("{scope:?} is not one OAuth scope"),
            )),
            None => Ok(()),
        }
    }
}

/// The builder methods of a type with the field `definition`, and those of [`access_methods`].
macro_rules! common_methods {
    ($route:ident) => {
        $crate::routing::common::access_methods!($route);

        impl<S: Clone + Send + Sync + 'static> $route<S> {
            /// Sets the display name. See the [examples](Self#examples).
            pub fn title(mut self, title: impl Into<String>) -> Self {
                self.definition.title = Some(title.into());
                self
            }

            /// Sets the description, which models read to decide what to use. See the
            /// [examples](Self#examples).
            pub fn description(mut self, description: impl Into<String>) -> Self {
                self.definition.description = Some(description.into());
                self
            }

            /// Adds an icon. See the [examples](Self#examples).
            pub fn icon(mut self, icon: $crate::protocol::Icon) -> Self {
                self.definition.icons.push(icon);
                self
            }

            /// Adds an entry to the `_meta` that clients see in the list. See the
            /// [examples](Self#examples).
            ///
            /// A resource's contents get the entry too, unless their own `_meta` has the same key.
            pub fn meta(
                mut self,
                key: impl Into<String>,
                value: impl Into<serde_json::Value>,
            ) -> Self {
                self.meta_mut().insert(key.into(), value.into());
                self
            }

            /// All the entries that [`meta`](Self::meta) has added, for an extension to change. See
            /// the [examples](Self#examples).
            pub fn meta_mut(&mut self) -> &mut $crate::protocol::JsonObject {
                self.definition.meta.get_or_insert_default()
            }
        }

        impl<S> std::fmt::Debug for $route<S> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($route))
                    .field("description", &self.definition.description)
                    .finish_non_exhaustive()
            }
        }
    };
}

/// The builder methods of a type with the field `access`, and a method `map`.
macro_rules! access_methods {
    ($route:ident) => {
        impl<S: Clone + Send + Sync + 'static> $route<S> {
            /// Requires a [`Caller`](crate::auth::Caller) with this scope. See the
            /// [examples](Self#examples).
            ///
            /// A caller without the scope still sees the entry in lists. That caller's request gets
            /// a 403 that names the scope.
            pub fn scope(mut self, scope: impl Into<String>) -> Self {
                self.access.needs.scopes.push(scope.into());
                self
            }

            /// Requires a [`Caller`](crate::auth::Caller), with any scopes. See the
            /// [examples](Self#examples).
            ///
            /// A client that has not signed in still sees the entry in lists. That client's request
            /// gets a 401.
            pub fn require_caller(mut self) -> Self {
                self.access.needs.caller = true;
                self
            }

            /// Hides the entry unless `condition` holds for the caller. See the
            /// [examples](Self#examples).
            ///
            /// For any other caller, the server acts as if the entry did not exist.
            pub fn visible_when<F>(mut self, condition: F) -> Self
            where
                F: Fn(Option<&$crate::auth::Caller>) -> bool + Send + Sync + 'static,
            {
                self.access.conditions.push(std::sync::Arc::new(condition));
                self
            }

            /// Puts a tower layer around the handlers that have been given so far. It takes the
            /// same layers as [`MethodRouter::layer`](axum::routing::MethodRouter::layer). See the
            /// [examples](Self#examples).
            ///
            /// The layer sees a request whose body is the arguments. The call's
            /// [`RequestContext`](crate::RequestContext) is in the request's extensions.
            pub fn layer<L>(self, layer: L) -> Self
            where
                L: tower::Layer<axum::routing::Route> + Clone + Send + Sync + 'static,
                L::Service: tower::Service<
                        axum::extract::Request,
                        Response: axum::response::IntoResponse + 'static,
                        Error: Into<std::convert::Infallible> + 'static,
                        Future: Send + 'static,
                    > + Clone
                    + Send
                    + Sync
                    + 'static,
            {
                let wrap = $crate::handler::wrap(layer);
                self.map(|endpoint| endpoint.wrap(&wrap))
            }

            /// Gives the handlers their own state, in place of the router's. See the
            /// [examples](Self#examples).
            pub fn with_state<S2: Clone + Send + Sync + 'static>(self, state: S) -> $route<S2> {
                self.map(|endpoint| endpoint.with_state(&state))
            }
        }
    };
}

pub(super) use {access_methods, common_methods};
