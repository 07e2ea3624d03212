//! Who the client is to an authorization server.

use super::{
    SignIn,
    credentials::Proof,
    discovery::{Discovery, is_same_issuer},
    fetch::Fetcher,
};
use crate::{Error, error::excerpt};
use http::{Request, header::CONTENT_TYPE};
use oauth2::url::{Host, Url};
use serde::{Deserialize, Serialize};
use serde_json::json;

const METHODS: &str = "token_endpoint_auth_methods_supported";
const BASIC: &str = "client_secret_basic";
const POST: &str = "client_secret_post";

/// Its JSON is a stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Registration {
    pub(super) id: String,
    /// What registering gave.
    pub(super) secret: Option<String>,
    /// Whether a secret goes in the form, and not in a header.
    pub(super) posts_secret: bool,
    /// What it has registered, if it has registered itself.
    pub(super) redirect_uri: Option<String>,
}

impl Registration {
    /// The client that the program was given, if any fits.
    pub(super) fn configured(sign_in: &SignIn, found: &Discovery) -> Result<Option<Self>, Error> {
        let known = |id: &String| Self {
            id: id.clone(),
            secret: None,
            posts_secret: found.lists(METHODS, POST) && !found.lists(METHODS, BASIC),
            redirect_uri: None,
        };
        let Some(credentials) = &sign_in.credentials else {
            let takes_documents = found.metadata["client_id_metadata_document_supported"] == true;
            return Ok(sign_in
                .document
                .as_ref()
                .filter(|_| takes_documents)
                .map(known));
        };
        let own = credentials.issuer.get_or_init(|| found.issuer.clone());
        if !is_same_issuer(own, &found.issuer) {
            return Err(Error::sign_in(format!(
                "the credentials are for {own:?}, but the server names the authorization server {:?}",
                excerpt(&found.issuer)
            )));
        }
        Ok(Some(known(&credentials.id)))
    }

    /// RFC 7591.
    pub(super) async fn register(
        fetcher: &Fetcher,
        found: &Discovery,
        name: &str,
        redirect_uri: &str,
    ) -> Result<Self, Error> {
        if found.metadata["registration_endpoint"].is_null() {
            return Err(Error::sign_in(
                "the authorization server does not let clients register; get a client id from it, and use `SignIn::credentials`",
            ));
        }
        let method = (["none", BASIC, POST]
            .into_iter()
            .find(|method| found.lists(METHODS, method)))
        .unwrap_or(BASIC);
        let is_web = Url::parse(redirect_uri).is_ok_and(|url| {
            url.scheme() == "https"
                && matches!(url.host(), Some(Host::Domain(name)) if name != "localhost")
        });
        let metadata = json!({
            "client_name": name,
            "redirect_uris": [redirect_uri],
            "grant_types": ["authorization_code", "refresh_token"],
            "response_types": ["code"],
            "token_endpoint_auth_method": method,
            "application_type": if is_web { "web" } else { "native" },
        });
        let request = Request::post(found.endpoint(fetcher, "registration_endpoint")?.as_str())
            .header(CONTENT_TYPE, "application/json")
            .body(metadata.to_string().into());
        let given = fetcher
            .post("the registration", request.map_err(Error::sign_in)?)
            .await?;

        let text = |member: &str| given[member].as_str().filter(|text| !text.is_empty());
        let method = text("token_endpoint_auth_method").unwrap_or(method);
        Ok(Self {
            id: text("client_id")
                .ok_or_else(|| Error::sign_in("the registration gave no `client_id`"))?
                .into(),
            secret: text("client_secret")
                .filter(|_| method != "none")
                .map(Into::into),
            posts_secret: method == POST,
            redirect_uri: Some(redirect_uri.into()),
        })
    }

    pub(super) fn proof(&self, sign_in: &SignIn) -> Proof {
        match &sign_in.credentials {
            Some(credentials) if credentials.id == self.id => credentials.proof.clone(),
            _ => self.secret.clone().map_or(Proof::None, Proof::Secret),
        }
    }
}
