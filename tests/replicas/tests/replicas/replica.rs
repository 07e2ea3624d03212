use crate::server::{Process, Server, eventually};
use mcp_layer::{McpHandle, McpLayer, McpRouter, prompt};
use mcp_layer_redis::RedisStore;
use serde_json::Value;
use std::{
    env,
    io::{BufRead, BufReader},
    ops::Deref,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    sync::LazyLock,
};

static BINARY: LazyLock<PathBuf> =
    LazyLock::new(|| env::var_os("MCP_TEST_EVERYTHING").map_or_else(build, PathBuf::from));
static RELEASED: LazyLock<PathBuf> =
    LazyLock::new(|| env::var_os("MCP_TEST_RELEASED").map_or_else(build_released, PathBuf::from));

fn build_released() -> PathBuf {
    let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../released"));
    let built = script.stderr(Stdio::inherit()).output().unwrap();
    assert!(built.status.success(), "the release does not build");
    String::from_utf8(built.stdout).unwrap().trim().into()
}

/// With the features of `cargo test --workspace --all-features`, so that its build is reused.
fn build() -> PathBuf {
    let built = Command::new(env!("CARGO"))
        .args(["build", "--workspace", "--all-features"])
        .args(["--bin", "everything", "--test", "replicas"])
        .arg("--message-format=json-render-diagnostics")
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    let executable = (built.stdout.lines())
        .filter_map(|line| serde_json::from_str::<Value>(&line.ok()?).ok())
        .filter(|message| message["target"]["name"] == "everything")
        .find_map(|message| message["executable"].as_str().map(PathBuf::from));
    executable.expect("cargo did not build `everything`")
}

/// Where a replica serves MCP.
#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) url: String,
}

pub(crate) struct Replica {
    pub(crate) process: Process,
    endpoint: Endpoint,
}

impl Deref for Replica {
    type Target = Endpoint;

    fn deref(&self) -> &Endpoint {
        &self.endpoint
    }
}

impl Replica {
    pub(crate) fn start(variables: &[(&str, &str)]) -> Self {
        Self::run(&BINARY, variables)
    }

    pub(crate) fn released_on(redis: &Server) -> Self {
        Self::run(&RELEASED, &[("REDIS_URL", &redis.url())])
    }

    fn run(binary: &Path, variables: &[(&str, &str)]) -> Self {
        let child = Command::new(binary)
            .envs(["REDIS_URL", "MCP_STATE_KEY", "AUTH_ISSUER"].map(|name| (name, "")))
            .envs([("PORT", "0"), ("RUST_LOG", "error"), ("NO_PROXY", "*")])
            .envs(variables.iter().copied())
            .stdout(Stdio::piped())
            .spawn();
        let mut process = Process(child.expect("`everything` does not run"));
        let mut output = BufReader::new(process.0.stdout.as_mut().unwrap()).lines();
        let url = output.next().expect("`everything` did not start").unwrap();
        Self {
            process,
            endpoint: Endpoint { url },
        }
    }

    pub(crate) fn on(redis: &Server) -> Self {
        Self::start(&[("REDIS_URL", &redis.url())])
    }

    pub(crate) fn pair_on(redis: &Server) -> [Self; 2] {
        [Self::on(redis), Self::on(redis)]
    }

    fn route(&self, path: &str) -> String {
        self.url.replace("/mcp", path)
    }

    pub(crate) async fn stat(&self, name: &str) -> u64 {
        let response = http().get(self.route("/stats")).send().await.unwrap();
        let stats: Value = serde_json::from_str(&response.text().await.unwrap()).unwrap();
        stats[name].as_u64().unwrap()
    }

    pub(crate) async fn until_running(&self, handlers: u64) {
        eventually(async || (self.stat("running").await == handlers).then_some(())).await;
    }

    pub(crate) async fn announce_tools(&self) {
        let response = http().post(self.route("/announce")).send().await.unwrap();
        assert_eq!(response.status(), 204);
    }
}

pub(crate) fn http() -> reqwest::Client {
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    builder.build().unwrap()
}

/// Makes the test's own process one more replica, for as long as the router lives.
pub(crate) async fn handle_on(redis: &Server) -> (McpHandle, axum::Router) {
    // Only a list that a server has can be announced.
    let mcp = McpRouter::new("test", "1.0.0").prompt("greeting", prompt(async || "Hello"));
    let handle = mcp.handle();
    let store = RedisStore::connect(redis.url()).await.unwrap();
    (handle, McpLayer::new(mcp).store(store).into_router())
}
