//! The three ways to get a token.

use super::{
    SignIn, assertion::ASSERTION_TYPE, credentials::Proof, discovery::Discovery, fetch::Fetcher,
    registration::Registration, since_1970, store::Held,
};
use crate::Error;
use futures_util::future::BoxFuture;
use oauth2::{
    AsyncHttpClient, AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken,
    EndpointNotSet, EndpointSet, HttpRequest, HttpResponse, PkceCodeChallenge, PkceCodeVerifier,
    RedirectUrl, RefreshToken, RequestTokenError, Scope, TokenResponse, TokenUrl,
    basic::{BasicClient, BasicErrorResponse, BasicTokenResponse, BasicTokenType},
    url::Url,
};
use serde_json::json;
use std::collections::BTreeSet;

/// A token is renewed this long before it expires, or after nine tenths of a shorter life.
const RENEW_EARLY_SECONDS: u64 = 30;

type OAuthClient =
    BasicClient<EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointSet>;

/// `oauth2` reads only responses that keep to the letter, so it gets a plain form of each.
impl<'a> AsyncHttpClient<'a> for Fetcher {
    type Error = Error;
    type Future = BoxFuture<'a, Result<HttpResponse, Error>>;

    fn call(&'a self, request: HttpRequest) -> Self::Future {
        Box::pin(async {
            let given = self.post("the request for a token", request).await?;
            let text = |member: &str| given[member].as_str().filter(|text| !text.is_empty());
            let seconds =
                (given["expires_in"].as_f64()).or_else(|| text("expires_in")?.parse().ok());
            let plain = json!({
                "access_token": text("access_token"),
                "token_type": text("token_type").unwrap_or("bearer"),
                "refresh_token": text("refresh_token"),
                "expires_in": seconds.filter(|seconds| *seconds >= 1.0).map(|seconds| seconds as u32),
            });
            Ok(HttpResponse::new(plain.to_string().into()))
        })
    }
}

/// One client's requests to one authorization server.
pub(super) struct Grants {
    fetcher: Fetcher,
    oauth: OAuthClient,
    registration: Registration,
    scopes: BTreeSet<String>,
    /// The resource and any assertion. They go in each request for a token.
    parameters: Vec<(&'static str, String)>,
}

/// An authorization request that is with the user.
pub(super) struct Pending {
    pub(super) url: Url,
    pub(super) state: CsrfToken,
    verifier: PkceCodeVerifier,
    redirect_uri: RedirectUrl,
}

impl Grants {
    /// An assertion is short-lived, so this is made just before it is used.
    pub(super) fn new(
        sign_in: &SignIn,
        fetcher: &Fetcher,
        found: &Discovery,
        registration: Registration,
        scopes: BTreeSet<String>,
    ) -> Result<Self, Error> {
        let mut oauth = BasicClient::new(ClientId::new(registration.id.clone())).set_token_uri(
            TokenUrl::from_url(found.endpoint(fetcher, "token_endpoint")?),
        );
        if registration.posts_secret {
            oauth = oauth.set_auth_type(AuthType::RequestBody);
        }
        let mut fetcher = fetcher.clone();
        let mut parameters = vec![("resource", found.resource.clone())];
        match registration.proof(sign_in) {
            Proof::None => {}
            Proof::Secret(secret) => {
                fetcher.secrets.push(secret.clone());
                oauth = oauth.set_client_secret(ClientSecret::new(secret));
            }
            Proof::Key(key) => {
                let key_id = (sign_in.credentials.as_ref()).and_then(|it| it.key_id.as_deref());
                let assertion = key.assertion(&registration.id, key_id, &found.issuer);
                let assertion =
                    assertion.ok_or_else(|| Error::sign_in("the private key cannot sign"))?;
                parameters.push(("client_assertion_type", ASSERTION_TYPE.into()));
                fetcher.secrets.push(assertion.clone());
                parameters.push(("client_assertion", assertion));
            }
        }
        Ok(Self {
            fetcher,
            oauth,
            registration,
            scopes,
            parameters,
        })
    }

    pub(super) async fn redeem(mut self, pending: Pending, code: String) -> Result<Held, Error> {
        (self.fetcher.secrets).extend([code.clone(), pending.verifier.secret().clone()]);
        let oauth = self.oauth.clone().set_redirect_uri(pending.redirect_uri);
        let mut request =
            (oauth.exchange_code(AuthorizationCode::new(code))).set_pkce_verifier(pending.verifier);
        for (name, value) in &self.parameters {
            request = request.add_extra_param(*name, value);
        }
        self.held(request.request_async(&self.fetcher).await)
    }

    pub(super) async fn refresh(mut self, token: String) -> Result<Held, Error> {
        self.fetcher.secrets.push(token.clone());
        let token = RefreshToken::new(token);
        let mut request = self.oauth.exchange_refresh_token(&token);
        for (name, value) in &self.parameters {
            request = request.add_extra_param(*name, value);
        }
        let mut held = self.held(request.request_async(&self.fetcher).await)?;
        held.refresh_token.get_or_insert(token.into_secret());
        Ok(held)
    }

    pub(super) async fn client_credentials(self) -> Result<Held, Error> {
        let scopes = self.scopes.iter().cloned().map(Scope::new);
        let mut request = self.oauth.exchange_client_credentials().add_scopes(scopes);
        for (name, value) in &self.parameters {
            request = request.add_extra_param(*name, value);
        }
        self.held(request.request_async(&self.fetcher).await)
    }

    fn held(
        &self,
        response: Result<BasicTokenResponse, RequestTokenError<Error, BasicErrorResponse>>,
    ) -> Result<Held, Error> {
        let response = match response {
            Ok(response) if *response.token_type() == BasicTokenType::Bearer => response,
            Err(RequestTokenError::Request(error)) => return Err(error),
            // The other errors hold the response, which may have a token in it.
            _ => {
                return Err(Error::sign_in(
                    "the authorization server gave no bearer token",
                ));
            }
        };
        let usable = |seconds: u64| seconds - RENEW_EARLY_SECONDS.min(seconds / 10);
        Ok(Held {
            access_token: response.access_token().secret().clone(),
            refresh_token: response.refresh_token().map(|token| token.secret().clone()),
            issued_at: since_1970().as_millis() as u64,
            renew_at: (response.expires_in())
                .map(|life| since_1970().as_secs() + usable(life.as_secs())),
            scopes: self.scopes.clone(),
            client: self.registration.clone(),
        })
    }
}

impl Pending {
    pub(super) fn new(
        endpoint: Url,
        found: &Discovery,
        client_id: &str,
        redirect_uri: &str,
        scopes: &BTreeSet<String>,
    ) -> Result<Self, Error> {
        let redirect_uri = RedirectUrl::new(redirect_uri.into())
            .map_err(|_| Error::InvalidRequest("the redirect URI is not an absolute URI".into()))?;
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        // Alone, it would take the place of the server's default scopes.
        let offline = Some("offline_access").filter(|scope| {
            !scopes.is_empty() && !scopes.contains(*scope) && found.lists("scopes_supported", scope)
        });
        let scopes = scopes.iter().map(String::as_str).chain(offline);
        let (url, state) = BasicClient::new(ClientId::new(client_id.into()))
            .set_auth_uri(AuthUrl::from_url(endpoint))
            .set_redirect_uri(redirect_uri.clone())
            .authorize_url(CsrfToken::new_random)
            .set_pkce_challenge(challenge)
            .add_scopes(scopes.map(|scope| Scope::new(scope.into())))
            .add_extra_param("resource", &found.resource)
            .url();
        Ok(Self {
            url,
            state,
            verifier,
            redirect_uri,
        })
    }

    /// The code in the URL at which the browser has arrived. An error in it is believed only after
    /// the checks of `state` and `iss` (RFC 9207).
    pub(super) fn code_in(&self, arrived_at: &str, found: &Discovery) -> Result<String, Error> {
        let url = self.redirect_uri.url().join(arrived_at.trim());
        let url = url.map_err(|_| Error::sign_in("the browser step gave no URL"))?;
        let parameter = |name: &str| {
            let mut values = url.query_pairs().filter(|(other, _)| other == name);
            match (values.next(), values.next()) {
                (value, None) => Ok(value.map(|(_, value)| value.into_owned())),
                _ => Err(Error::sign_in(format!("the response has `{name}` twice"))),
            }
        };
        if parameter("state")?.as_ref() != Some(self.state.secret()) {
            return Err(Error::sign_in(
                "the response's `state` is not that of the request",
            ));
        }
        let is_promised = found.metadata["authorization_response_iss_parameter_supported"] == true;
        if parameter("iss")?.map_or(is_promised, |issuer| issuer != found.issuer) {
            return Err(Error::sign_in(
                "the response's `iss` is not the authorization server that was asked",
            ));
        }
        if let Some(code) = parameter("error")? {
            let description = parameter("error_description")?;
            return Err(Error::sign_in_refusal(
                "the authorization",
                &code,
                description.as_deref(),
            ));
        }
        parameter("code")?.ok_or_else(|| Error::sign_in("the response has no `code`"))
    }
}
