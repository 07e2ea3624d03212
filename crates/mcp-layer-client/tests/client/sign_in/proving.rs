use super::world::*;
use crate::script::work;
use aws_lc_rs::signature::{self, UnparsedPublicKey, VerificationAlgorithm};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use mcp_layer_client::sign_in::{Credentials, SignIn};
use serde_json::{Value, json};

#[tokio::test(start_paused = true)]
async fn a_secret_goes_as_the_server_prefers_and_only_to_its_own_issuer() {
    for (methods, is_posted) in [(json!(null), false), (json!(["client_secret_post"]), true)] {
        let world = World::new();
        world.state().page(OF_ISSUER)["token_endpoint_auth_methods_supported"] = methods;
        world.state().token_extras = json!({ "refresh_token": null });
        let sign_in = SignIn::client_credentials(Credentials::new("a:b").secret("own-secret"))
            .scopes(["more"]);
        assert!(!format!("{sign_in:?}").contains("own-secret"));
        let client = world.client(sign_in).await.unwrap();
        world.expire();
        work(&client).await.unwrap();

        world.state().add_issuer("https://evil.example");
        world.expire();
        assert!(
            work(&client)
                .await
                .unwrap_err()
                .to_string()
                .contains("the credentials are for")
        );
        let state = world.state();
        assert_eq!(state.grant_types(), ["client_credentials"; 2]);
        let sent = state.sent.iter().find(|sent| sent.url == TOKEN).unwrap();
        assert_eq!(sent.form["scope"], "more use");
        assert_eq!(sent.form.contains_key("client_secret"), is_posted);
        assert_eq!(sent.headers.contains_key("authorization"), !is_posted);
    }
}

#[tokio::test(start_paused = true)]
async fn of_several_authorization_servers_it_takes_that_of_its_credentials() {
    let world = World::new();
    world.state().page(OF_RESOURCE)["authorization_servers"] =
        json!(["https://other.example", ISSUER]);
    let own = |issuer| {
        world
            .browser()
            .credentials(Credentials::new("ours").issuer(issuer))
    };
    world.client(own(ISSUER)).await.unwrap();
    assert_eq!(world.state().authorizations[0]["client_id"], "ours");

    world.state().add_issuer(ISSUER);
    assert!(world.client(own("https://ours.example")).await.is_err());
    assert_eq!(world.state().authorizations.len(), 1);
}

#[tokio::test(start_paused = true)]
async fn an_assertion_is_signed_by_any_usual_key_and_is_for_the_issuer() {
    let keys: [(_, _, &dyn VerificationAlgorithm); 4] = [
        (
            "RS256",
            &rcgen::PKCS_RSA_SHA256,
            &signature::RSA_PKCS1_2048_8192_SHA256,
        ),
        (
            "ES256",
            &rcgen::PKCS_ECDSA_P256_SHA256,
            &signature::ECDSA_P256_SHA256_FIXED,
        ),
        (
            "ES384",
            &rcgen::PKCS_ECDSA_P384_SHA384,
            &signature::ECDSA_P384_SHA384_FIXED,
        ),
        ("EdDSA", &rcgen::PKCS_ED25519, &signature::ED25519),
    ];
    for (name, kind, verifier) in keys {
        let (world, key) = (World::new(), rcgen::KeyPair::generate_for(kind).unwrap());
        let credentials = Credentials::new("me")
            .private_key(key.serialize_pem())
            .unwrap()
            .key_id("k");
        world
            .client(SignIn::client_credentials(credentials))
            .await
            .unwrap();

        let state = world.state();
        let assertion = state
            .sent
            .iter()
            .find_map(|it| it.form.get("client_assertion"))
            .unwrap();
        let parts: Vec<_> = assertion
            .split('.')
            .map(|it| BASE64_URL_SAFE_NO_PAD.decode(it).unwrap())
            .collect();
        let signed = assertion.rsplit_once('.').unwrap().0;
        UnparsedPublicKey::new(verifier, key.public_key_raw())
            .verify(signed.as_bytes(), &parts[2])
            .unwrap();
        let [header, claims] =
            [0, 1].map(|index| serde_json::from_slice::<Value>(&parts[index]).unwrap());
        assert_eq!(
            [
                &header["alg"],
                &header["kid"],
                &claims["aud"],
                &claims["sub"]
            ],
            [name, "k", ISSUER, "me"]
        );
    }
    assert!(Credentials::new("me").private_key("not a key").is_err());
}
