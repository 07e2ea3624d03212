//! What a caller has made belongs to its issuer and subject, on every replica.

use crate::{
    client::{Client, Messages, answer, confirmed, sampled, send, status, text},
    replica::Replica,
    server::Server,
    stateless::{checkout, next_round},
};
use axum::{Json, Router, routing::get};
use jsonwebtoken::{Algorithm, EncodingKey, Header, crypto::aws_lc, jwk::Jwk};
use mcp_layer::{SessionId, TaskId};
use reqwest::{Method, RequestBuilder};
use serde_json::json;
use tokio::net::TcpListener;

const KEY_ID: &str = "only";

/// Two replicas on one Redis, and the issuer that they trust.
struct Deployment {
    replicas: [Replica; 2],
    issuer: String,
    key: EncodingKey,
    _redis: Server,
}

impl Deployment {
    async fn start() -> Self {
        // A build of the whole workspace has two providers, and jsonwebtoken chooses neither.
        aws_lc::DEFAULT_PROVIDER.install_default().ok();
        let pair = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
        let key = EncodingKey::from_ec_der(&pair.serialize_der());
        let mut public = Jwk::from_encoding_key(&key, Algorithm::ES256).unwrap();
        public.common.key_id = Some(KEY_ID.into());
        let keys = Router::new().route("/keys", get(Json(json!({ "keys": [public] }))));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let issuer = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, keys).into_future());

        let redis = Server::start("");
        let variables = [
            ("REDIS_URL", &*redis.url()),
            ("AUTH_ISSUER", &*issuer),
            ("AUTH_JWKS_URL", &*format!("{issuer}/keys")),
        ];
        Self {
            replicas: [Replica::start(&variables), Replica::start(&variables)],
            issuer: issuer.clone(),
            key,
            _redis: redis,
        }
    }

    /// The client, with a token that no one has seen before.
    fn sign_in(&self, client: &Client, subject: &str) -> Client {
        let mut header = Header::new(Algorithm::ES256);
        header.kid = Some(KEY_ID.into());
        let claims = json!({
            "iss": self.issuer,
            "sub": subject,
            "aud": self.replicas.each_ref().map(|replica| &replica.url),
            "exp": jsonwebtoken::get_current_timestamp() + 3600,
            "jti": SessionId::random(),
        });
        Client {
            token: Some(jsonwebtoken::encode(&header, &claims, &self.key).unwrap()),
            ..client.clone()
        }
    }
}

async fn outcome(request: RequestBuilder) -> (u16, String) {
    let response = send(request).await;
    (response.status().as_u16(), response.text().await.unwrap())
}

#[tokio::test]
async fn a_session_and_its_streams_belong_to_their_user() {
    let deployment = Deployment::start().await;
    let [here, there] = &deployment.replicas;
    assert_eq!(status(Client::default().initialize(here)).await, 401);
    let owner = deployment.sign_in(&Client::default(), "owner");
    let owner = owner.in_session(here).await;
    let mut stream = Messages::of(owner.call(here, "ask", json!({ "prompt": "Hello?" }))).await;
    let ask = stream.next().await;

    let stranger = deployment.sign_in(&owner, "stranger");
    let lost = Client {
        session: Some(SessionId::random().to_string()),
        ..stranger.clone()
    };
    let attempts = |client: &Client| {
        [
            client.call(there, "whoami", json!({})),
            client.http(Method::GET, there),
            client.resume(there, &stream),
            client.reply(there, &ask, "Not yours."),
            client.http(Method::DELETE, there),
        ]
    };
    for (foreign, unknown) in attempts(&stranger).into_iter().zip(attempts(&lost)) {
        let refused = outcome(foreign).await;
        assert_eq!(refused.0, 404);
        assert_eq!(refused, outcome(unknown).await);
    }
    let in_own_session = deployment.sign_in(&Client::default(), "stranger");
    let in_own_session = in_own_session.in_session(there).await;
    assert_eq!(status(in_own_session.resume(there, &stream)).await, 400);
    send(in_own_session.reply(there, &ask, "Not yours.")).await;

    let refreshed = deployment.sign_in(&owner, "owner");
    let mut resumed = Messages::of(refreshed.resume(there, &stream)).await;
    assert_eq!(status(refreshed.reply(there, &ask, "Hello.")).await, 202);
    assert_eq!(text(&resumed.next().await), "Hello.");
    let caller = answer(refreshed.call(there, "whoami", json!({}))).await;
    assert_eq!(text(&caller), "owner");
}

#[tokio::test]
async fn a_request_state_belongs_to_its_user() {
    let deployment = Deployment::start().await;
    let [here, there] = &deployment.replicas;
    let round = async |subject, on, params| {
        let client = deployment.sign_in(&Client::default(), subject);
        answer(client.request(on, "tools/call", params)).await
    };
    let first = round("owner", here, checkout()).await;
    let confirming = next_round(&first, confirmed());

    let refused = round("stranger", there, confirming.clone()).await;
    assert_eq!(refused["error"]["code"], -32602, "{refused}");
    let mut made_up = confirming.clone();
    made_up["requestState"] = "1.AAAA".into();
    assert_eq!(refused, round("stranger", there, made_up).await);

    let second = round("owner", there, confirming).await;
    let last = round("owner", here, next_round(&second, sampled("Thanks."))).await;
    assert_eq!(text(&last), "bought tea: Thanks.");
    assert_eq!(there.stat("reservations").await, 0);
}

#[tokio::test]
async fn a_task_belongs_to_its_user() {
    let deployment = Deployment::start().await;
    let [here, there] = &deployment.replicas;
    let user = |subject| deployment.sign_in(&Client::default(), subject);
    let arguments = json!({ "filename": "notes" });
    let task = (user("owner").start_task(here, "confirm_delete", arguments)).await;
    let asking = user("owner").poll_task(there, &task).await;

    let (id, unknown) = (
        task["taskId"].as_str().unwrap(),
        TaskId::random().to_string(),
    );
    for method in ["tasks/get", "tasks/update", "tasks/cancel"] {
        let attempt = async |id: &str| {
            let params = json!({ "taskId": id, "inputResponses": { "1": confirmed() } });
            let refused = answer(user("stranger").request(there, method, params)).await;
            assert_eq!(refused["error"]["code"], -32602, "{refused}");
            refused.to_string().replace(id, "ID")
        };
        assert_eq!(attempt(id).await, attempt(&unknown).await);
    }
    let mut watch = user("stranger")
        .listen(there, json!({ "taskIds": [id] }))
        .await;
    assert_eq!(watch.next().await["result"]["resultType"], "complete");

    assert_eq!(user("owner").poll_task(there, &task).await, asking);
    answer(user("owner").request(there, "tasks/cancel", task.clone())).await;
    let mut changes = user("owner")
        .listen(there, json!({ "taskIds": [id] }))
        .await;
    let changes = changes.rest().await;
    assert_eq!(changes[changes.len() - 2]["params"]["status"], "cancelled");
}
