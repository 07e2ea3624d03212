use crate::User;

/// What hosts ask of every server. None of them means anything here.
const HABITUAL: [&str; 4] = ["offline_access", "openid", "profile", "email"];

/// Something that a user can allow a client to do. A tool requires it with
/// [`ToolRoute::scope`](mcp_layer::ToolRoute::scope).
///
/// ```
/// use mcp_layer_oauth::{AuthorizationServer, Scope};
///
/// let sign_in = AuthorizationServer::builder("https://shop.example.com/mcp")
///     .scope(Scope::new("orders:read", "See your orders").by_default())
///     .scope(Scope::new("orders:write", "Place and cancel orders"))
///     .scope(Scope::new("admin", "Change the shop's settings").restricted())
///     .build();
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Scope {
    name: String,
    description: String,
    pub(crate) is_default: bool,
    is_restricted: bool,
}

impl Scope {
    /// A scope that any user can grant. The consent page shows `description`.
    ///
    /// # Panics
    ///
    /// If `name` is not a single valid OAuth scope.
    #[track_caller]
    pub fn new(name: &str, description: impl Into<String>) -> Self {
        let is_allowed = |byte: u8| byte.is_ascii_graphic() && !matches!(byte, b'"' | b'\\');
        assert!(
            !name.is_empty() && name.bytes().all(is_allowed),
            "{name:?} is not one OAuth scope"
        );
        Self {
            name: name.to_owned(),
            description: description.into(),
            is_default: false,
            is_restricted: false,
        }
    }

    /// Tells clients to ask for this scope at their first sign-in. If a client would otherwise get
    /// no scope, the consent page offers this scope.
    pub fn by_default(mut self) -> Self {
        self.is_default = true;
        self
    }

    /// Lets a user grant this scope only if [`User::may_grant`] names it.
    pub fn restricted(mut self) -> Self {
        self.is_restricted = true;
        self
    }

    /// The scope's name, as tools and tokens use it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the scope allows, in words for the user.
    pub fn description(&self) -> &str {
        &self.description
    }

    pub(crate) fn can_be_granted_by(&self, user: &User) -> bool {
        !self.is_restricted || user.restricted_scopes.contains(&self.name)
    }
}

/// The scopes that the server offers.
#[derive(Default)]
pub(crate) struct Scopes(pub(crate) Vec<Scope>);

impl Scopes {
    pub(crate) fn find(&self, name: &str) -> Option<&Scope> {
        self.0.iter().find(|scope| scope.name == name)
    }

    /// Those in a `scope` parameter. Others are left out, since hosts ask for scopes by habit.
    pub(crate) fn named_in(&self, list: &str) -> Vec<&Scope> {
        let is_named = |scope: &&Scope| list.split(' ').any(|name| name == scope.name);
        self.0.iter().filter(is_named).collect()
    }

    /// What an authorization request asks for: those that the user can grant, and the others.
    pub(crate) fn requested(&self, list: &str, user: &User) -> (Vec<&Scope>, Vec<&Scope>) {
        let is_unknown = |name: &&str| self.find(name).is_none() && !HABITUAL.contains(name);
        if let Some(unknown) = list.split_whitespace().find(is_unknown) {
            tracing::warn!(
                scope = unknown.chars().take(100).collect::<String>(),
                "a client asked for a scope that is not offered, and does not get it (AuthorizationServerBuilder::scope)"
            );
        }
        let is_grantable = |scope: &&Scope| scope.can_be_granted_by(user);
        let (mut scopes, withheld): (Vec<_>, _) =
            self.named_in(list).into_iter().partition(is_grantable);
        if scopes.is_empty() {
            scopes.extend(
                self.0
                    .iter()
                    .filter(|scope| scope.is_default)
                    .filter(is_grantable),
            );
        }
        (scopes, withheld)
    }
}
