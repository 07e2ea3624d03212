use crate::{Client, ReturnTo, Scope, User, client::Destination};
use axum::http::request::Parts;
use std::fmt;

/// What a consent page shows, for [`consent_page`](crate::AuthorizationServerBuilder::consent_page).
///
/// A page must name the client, the [`destination`](Self::destination) and the scopes, and escape
/// all of them. Its form posts `token`, and `decision` as `approve` or `deny`. The server adds the
/// headers that keep the page out of frames and caches. The user approves all of the scopes or none.
///
/// ```
/// use axum::response::Html;
/// use maud::html;
/// use mcp_layer_oauth::{AuthorizationServer, Consent};
///
/// fn page(consent: &Consent) -> Html<String> {
///     let markup = html! {
///         h1 { "Let " (consent.client().name()) " use your account?" }
///         p { "You will be sent to " (consent.destination()) "." }
///         ul { @for scope in consent.scopes() { li { (scope.description()) } } }
///         @for scope in consent.withheld_scopes() { p { "You cannot grant: " (scope.description()) } }
///         form method="post" action=(consent.form_action()) {
///             input type="hidden" name="token" value=(consent.form_token());
///             button name="decision" value="deny" { "No" }
///             button name="decision" value="approve" { "Yes" }
///         }
///     };
///     Html(markup.into_string())
/// }
///
/// let sign_in = AuthorizationServer::builder("https://shop.example.com/mcp")
///     .consent_page(page)
///     .build();
/// ```
pub struct Consent<'a> {
    pub(crate) server_name: &'a str,
    pub(crate) user: &'a User,
    pub(crate) client: &'a Client,
    pub(crate) redirect_uri: &'a str,
    pub(crate) destination: Destination,
    pub(crate) scopes: Vec<&'a Scope>,
    pub(crate) withheld: Vec<&'a Scope>,
    pub(crate) action: ReturnTo,
    pub(crate) token: String,
    pub(crate) parts: &'a Parts,
}

impl Consent<'_> {
    /// The user who is asked to approve.
    pub fn user(&self) -> &User {
        self.user
    }

    /// The client that asks for access.
    pub fn client(&self) -> &Client {
        self.client
    }

    /// Where the browser will be sent: a host, or an application's URI. Unlike the client's name,
    /// the destination cannot be faked.
    pub fn destination(&self) -> &str {
        self.destination.label()
    }

    /// Whether the destination is on the user's own device, where any program can pose as the client.
    pub fn is_local(&self) -> bool {
        !matches!(self.destination, Destination::Web(_))
    }

    /// The whole address of the destination.
    pub fn redirect_uri(&self) -> &str {
        self.redirect_uri
    }

    /// The scopes that the client gets if the user approves.
    pub fn scopes(&self) -> impl Iterator<Item = &Scope> {
        self.scopes.iter().copied()
    }

    /// The scopes that the client has asked for, but that this user may not grant.
    pub fn withheld_scopes(&self) -> impl Iterator<Item = &Scope> {
        self.withheld.iter().copied()
    }

    /// The form's `action`.
    pub fn form_action(&self) -> &str {
        self.action.path()
    }

    /// The value of the form's hidden input `token`. The value is valid only for this user and this
    /// request.
    pub fn form_token(&self) -> &str {
        &self.token
    }

    /// The browser's request, for its language or for what a layer has put in its extensions.
    pub fn request(&self) -> &Parts {
        self.parts
    }
}

impl fmt::Debug for Consent<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consent")
            .field("client", self.client)
            .field("redirect_uri", &self.redirect_uri)
            .field("scopes", &self.scopes)
            .finish_non_exhaustive()
    }
}
