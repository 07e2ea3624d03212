//! Replicas inside the test's process, so that their effects can be counted after they have died.

use crate::{
    client::{Client, Messages, text},
    relay::Relay,
    replica::Endpoint,
    server::{Server, soon},
};
use axum::{
    Json, Router,
    extract::{Request, State},
    middleware::map_request,
};
use mcp_layer::{
    AskError, Level, McpHandle, McpLayer, McpRouter, RequestContext, ToolRoute, auth::Caller, tool,
};
use mcp_layer_redis::RedisStore;
use reqwest::RequestBuilder;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use std::{cell::RefCell, collections::BTreeSet, sync::Arc, time::Duration};
use tokio::{net::TcpListener, runtime::Runtime, sync::watch, time::sleep};

/// What outlives every replica.
#[derive(Default)]
pub(super) struct Outside {
    /// The call's name, the step and its idempotency key, for each run of a step.
    pub(super) effects: watch::Sender<Vec<(String, u64, String)>>,
    /// This step does not end.
    pub(super) held_step: watch::Sender<u64>,
}

impl Outside {
    pub(super) async fn wait_while_held(&self, step: u64) {
        let mut held = self.held_step.subscribe();
        held.wait_for(|held| *held != step).await.unwrap();
    }
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Work {
    name: String,
    steps: u64,
    /// It asks after each multiple of this.
    asks_every: Option<u64>,
}

pub(super) async fn work(
    State(outside): State<Arc<Outside>>,
    ctx: RequestContext,
    Json(Work {
        name,
        steps,
        asks_every,
    }): Json<Work>,
) -> Result<String, AskError> {
    let mut parts = Vec::new();
    for step in 1..=steps {
        ctx.log(Level::Info, format!("before {step}")).await;
        let effect = async || {
            let effect = (name.clone(), step, ctx.idempotency_key());
            outside.effects.send_modify(|effects| effects.push(effect));
            ctx.log(Level::Info, format!("starting {step}")).await;
            outside.wait_while_held(step).await;
            ctx.log(Level::Info, format!("ending {step}")).await;
            Ok::<_, AskError>(step * step)
        };
        parts.push(ctx.once(&format!("step {step}"), effect).await?.to_string());
        ctx.progress(step).await;
        if asks_every.is_some_and(|every| step % every == 0) {
            parts.push(ctx.sample(format!("question {step}")).await?.text());
        }
    }
    Ok(parts.join(" "))
}

/// All that the client of [`work`] sees in a session.
pub(super) fn whole(steps: u64, asks_every: u64) -> Vec<String> {
    let (mut seen, mut parts) = (Vec::new(), Vec::new());
    for step in 1..=steps {
        seen.extend(
            ["before", "starting", "ending", "progress"].map(|word| format!("{word} {step}")),
        );
        parts.push((step * step).to_string());
        if step.checked_rem(asks_every) == Some(0) {
            seen.push(format!("question {step}"));
            parts.push(format!("re: question {step}"));
        }
    }
    seen.push(parts.join(" "));
    seen
}

pub(super) fn gist(message: &Value) -> String {
    let params = &message["params"];
    match message["method"].as_str() {
        Some("notifications/message") => params["data"].as_str().unwrap().into(),
        Some("notifications/progress") => {
            format!("progress {}", params["progress"].as_f64().unwrap())
        }
        Some(_) => params["messages"][0]["content"]["text"]
            .as_str()
            .unwrap()
            .into(),
        None => message["error"]["message"]
            .as_str()
            .unwrap_or_else(|| text(message))
            .into(),
    }
}

pub(super) struct Host {
    pub(super) endpoint: Endpoint,
    pub(super) relay: Relay,
    pub(super) handle: McpHandle,
    /// `None` once it has been dropped.
    runtime: Option<Runtime>,
}

impl Host {
    pub(super) async fn shut_down(self) {
        let handle = self.handle.clone();
        let stopping = self
            .runtime
            .as_ref()
            .unwrap()
            .spawn(async move { handle.shutdown().await });
        soon(stopping).await.unwrap();
    }
}

/// As a crash would, it tells Redis nothing.
impl Drop for Host {
    fn drop(&mut self) {
        self.relay.close();
        self.runtime.take().unwrap().shutdown_background();
    }
}

pub(super) struct World {
    pub(super) redis: Server,
    pub(super) outside: Arc<Outside>,
    /// Where clients go, in turn.
    pub(super) endpoints: RefCell<Vec<Endpoint>>,
}

impl World {
    pub(super) fn new() -> Self {
        Self {
            redis: Server::start(""),
            outside: Arc::default(),
            endpoints: RefCell::default(),
        }
    }

    pub(super) async fn host(&self) -> Host {
        self.host_with("work", tool(work), |layer| layer).await
    }

    /// A bearer token is taken for the caller's name.
    pub(super) async fn host_with(
        &self,
        name: &str,
        route: ToolRoute<Arc<Outside>>,
        settings: fn(McpLayer) -> McpLayer,
    ) -> Host {
        let mcp = McpRouter::new("test", "1.0.0").tool(name, route.description("Work").durable());
        self.host_of(mcp, settings).await
    }

    pub(super) async fn host_of(
        &self,
        mcp: McpRouter<Arc<Outside>>,
        settings: fn(McpLayer) -> McpLayer,
    ) -> Host {
        let (handle, mcp) = (mcp.handle(), mcp.with_state(self.outside.clone()));
        let relay = Relay::to(&self.redis).await;
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
        let redis = relay.url();
        let serving = runtime.spawn(async move {
            let layer = McpLayer::new(mcp).retry_interval(Duration::from_millis(20));
            let layer = layer.task_poll_interval(Duration::from_millis(20));
            let layer = settings(layer.store(RedisStore::connect(redis).await.unwrap()));
            let app = Router::new().layer(layer).layer(map_request(identify));
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let url = format!("http://{}/mcp", listener.local_addr().unwrap());
            tokio::spawn(axum::serve(listener, app).into_future());
            Endpoint { url }
        });
        let endpoint = serving.await.unwrap();
        self.endpoints.borrow_mut().push(endpoint.clone());
        Host {
            endpoint,
            relay,
            handle,
            runtime: Some(runtime),
        }
    }

    pub(super) fn retire(&self, host: &Host) {
        self.endpoints
            .borrow_mut()
            .retain(|it| it.url != host.endpoint.url);
    }

    /// Moves the hub's clock on, until only the replicas that take requests are alive.
    pub(super) async fn outlast_the_lease(&self) {
        let alive = self.endpoints.borrow().len();
        self.redis.outlast_the_lease(alive).await;
    }

    pub(super) async fn crash(&self, host: Host) {
        self.retire(&host);
        drop(host);
        self.outlast_the_lease().await;
    }

    pub(super) async fn stop(&self, host: Host) {
        self.retire(&host);
        host.shut_down().await;
    }

    pub(super) async fn until_effects(&self, count: usize) {
        let mut effects = self.outside.effects.subscribe();
        soon(effects.wait_for(|effects| effects.len() >= count))
            .await
            .unwrap();
    }

    /// The steps of one call that have run, in order.
    pub(super) fn steps_of(&self, call: &str) -> Vec<u64> {
        let effects = self.outside.effects.borrow();
        effects
            .iter()
            .filter(|(name, ..)| name == call)
            .map(|(_, step, _)| *step)
            .collect()
    }

    pub(super) fn journals(&self) -> Vec<String> {
        self.redis.keys("*:journal*")
    }

    /// Tries one replica after another until one answers.
    async fn send_any(&self, request: impl Fn(&Endpoint) -> RequestBuilder) -> Messages {
        loop {
            self.endpoints.borrow_mut().rotate_left(1);
            let request = request(&self.endpoints.borrow()[0]);
            match request.send().await {
                Ok(response) if response.status().is_success() => {
                    return Messages::reading(response);
                }
                Ok(response) => assert_eq!(response.status(), 503, "{:?}", response.text().await),
                Err(_) => sleep(Duration::from_millis(20)).await,
            }
        }
    }

    /// Reads a call to its end, over any number of connections, and answers its questions.
    pub(super) async fn follow(&self, client: &Client, mut stream: Messages) -> Vec<String> {
        let (mut seen, mut cursor) = (Vec::new(), String::new());
        loop {
            while let Ok(Some(message)) = soon(stream.read()).await {
                let said = gist(&message);
                seen.push(said.clone());
                if message["method"].is_null() {
                    return seen;
                }
                if !message["id"].is_null() {
                    self.send_any(|to| client.reply(to, &message, &format!("re: {said}")))
                        .await;
                }
            }
            if !stream.last_event_id.is_empty() {
                cursor = stream.last_event_id;
            }
            let resume = |to: &_| client.resume_after(to, &cursor);
            stream = self.send_any(resume).await;
        }
    }

    /// Polls a task to its end. Gives the questions that it asked, and then its result.
    pub(super) async fn poll(&self, client: &Client, task: &Value) -> Vec<String> {
        let (mut seen, mut keys, mut progress) = (Vec::new(), BTreeSet::new(), 0);
        loop {
            let mut polled = self
                .send_any(|to| client.request(to, "tasks/get", task.clone()))
                .await;
            let Ok(Some(polled)) = polled.read().await else {
                continue;
            };
            let state = &polled["result"];
            if !matches!(
                state["status"].as_str().unwrap(),
                "working" | "input_required"
            ) {
                seen.push(gist(state));
                return seen;
            }
            let now = state["statusMessage"]
                .as_str()
                .map_or(0, |it| it.parse().unwrap());
            assert!(
                std::mem::replace(&mut progress, now) <= now,
                "its progress went back"
            );
            for (key, question) in state["inputRequests"].as_object().into_iter().flatten() {
                if keys.insert(key.clone()) {
                    seen.push(gist(question));
                    let mut update = task.clone();
                    let reply = crate::client::sampled(&format!("re: {}", gist(question)));
                    update["inputResponses"] = json!({ key: reply });
                    self.send_any(|to| client.request(to, "tasks/update", update.clone()))
                        .await;
                }
            }
            sleep(Duration::from_millis(20)).await;
        }
    }
}

async fn identify(mut request: Request) -> Request {
    let token = request
        .headers()
        .get("authorization")
        .map(|it| it.to_str().unwrap().to_owned());
    if let Some(name) = token {
        request.extensions_mut().insert(Caller::new("test", name));
    }
    request
}

/// One call in a session and one as a task, both begun on the same replica.
pub(super) struct Pair {
    pub(super) in_session: Client,
    pub(super) stream: Messages,
    pub(super) stateless: Client,
    pub(super) task: Value,
}

impl Pair {
    pub(super) async fn start(on: &Host, mut arguments: Value) -> Self {
        let stateless = Client {
            session: None,
            token: Some("ada".into()),
        };
        let in_session = stateless.clone().in_session(&on.endpoint).await;
        let name = arguments["name"].as_str().unwrap_or_default().to_owned();
        arguments["name"] = format!("stream{name}").into();
        let stream = Messages::of(in_session.call(&on.endpoint, "work", arguments.clone())).await;
        arguments["name"] = format!("task{name}").into();
        let task = stateless.start_task(&on.endpoint, "work", arguments).await;
        Self {
            in_session,
            stream,
            stateless,
            task,
        }
    }

    /// What the session's client sees from here on, and what the task's does.
    pub(super) async fn finish(self, world: &World) -> (Vec<String>, Vec<String>) {
        tokio::join!(
            world.follow(&self.in_session, self.stream),
            world.poll(&self.stateless, &self.task)
        )
    }

    /// A resume from the start, and a `tasks/get`.
    pub(super) fn polls(&self, to: &Host) -> [RequestBuilder; 2] {
        let start = format!("{}0", &self.stream.last_event_id[..20]);
        let resume = self.in_session.resume_after(&to.endpoint, &start);
        let get = self
            .stateless
            .request(&to.endpoint, "tasks/get", self.task.clone());
        [resume, get]
    }
}

/// What the client of [`work`] sees of a task.
pub(super) fn whole_task(steps: u64, asks_every: u64) -> Vec<String> {
    let mut seen = whole(steps, asks_every);
    let result = seen.pop();
    seen.retain(|it| it.starts_with("question"));
    seen.extend(result);
    seen
}
