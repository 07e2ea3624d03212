use mcp_layer::auth::{JwtVerifier, OAuth};

// `issuer` is `https://TENANT.auth0.com/`, with its slash. The API's identifier is `resource`.
pub(super) fn auth0(issuer: &str, resource: &str) -> OAuth {
    OAuth::jwt(issuer, resource)
}

// `issuer` is a custom authorization server: `https://ORG.okta.com/oauth2/default`.
pub(super) fn okta(issuer: &str, resource: &str) -> OAuth {
    let verifier = JwtVerifier::new(issuer, "api://default").subject_claim("uid");
    OAuth::new(issuer, resource, verifier)
}

// `issuer` is `https://HOST/realms/REALM`. Give the scope `mcp` a mapper that adds the audience.
pub(super) fn keycloak(issuer: &str, resource: &str) -> OAuth {
    let verifier = JwtVerifier::new(issuer, resource)
        .require_claim("typ", "Bearer")
        .scope_claims(["scope", "/realm_access/roles"]);
    OAuth::new(issuer, resource, verifier).scope("mcp")
}

// `issuer` is `https://login.microsoftonline.com/TENANT/v2.0`. The API must ask for v2 tokens.
pub(super) fn entra(issuer: &str, resource: &str, app_id: &str) -> OAuth {
    let verifier = JwtVerifier::new(issuer, app_id)
        .subject_claim("oid")
        .scope_claims(["scp", "roles"]);
    OAuth::new(issuer, resource, verifier)
        .scope("mcp.use")
        .scope_prefix(&format!("api://{app_id}/"))
}

// `cloud` is `https://login.microsoftonline.com`. Users of each of `tenants` can sign in.
pub(super) fn entra_tenants(cloud: &str, resource: &str, app_id: &str, tenants: &[&str]) -> OAuth {
    let issuer_of = |tenant: &&str| format!("{cloud}/{tenant}/v2.0");
    let issuers: Vec<String> = tenants.iter().map(issuer_of).collect();
    let keys = format!("{cloud}/organizations/discovery/v2.0/keys");
    let common = issuer_of(&"organizations");
    let verifier = JwtVerifier::with_jwks_url(&common, app_id, &keys)
        .other_issuers(move |issuer| issuers.iter().any(|known| known == issuer))
        .subject_claim("oid");
    OAuth::new(&common, resource, verifier)
        .scope("mcp.use")
        .scope_prefix(&format!("api://{app_id}/"))
}

// `issuer` is `https://cognito-idp.REGION.amazonaws.com/POOL`. Its tokens name only the client.
pub(super) fn cognito(issuer: &str, resource: &str, client_id: &str) -> OAuth {
    let verifier = JwtVerifier::new(issuer, client_id)
        .audience_claim("client_id")
        .require_claim("token_use", "access");
    OAuth::new(issuer, resource, verifier).scope("shop/use")
}
