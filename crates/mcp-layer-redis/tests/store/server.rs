//! Real servers on loopback, which end with the test.

use rustix::process::{Pid, Signal, kill_process};
use std::{
    env,
    ffi::OsString,
    fs,
    hash::{BuildHasher, RandomState},
    io::{self, BufRead, BufReader},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

/// How long anything may take before it counts as hung.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) async fn soon<T>(future: impl Future<Output = T>) -> T {
    timeout(PATIENCE, future).await.expect("it hung")
}

/// Asks until there is an answer, for a state of another process that no event announces.
pub(crate) async fn eventually<T>(mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    soon(async {
        loop {
            match ask().await {
                Some(answer) => return answer,
                None => sleep(Duration::from_millis(25)).await,
            }
        }
    })
    .await
}

/// A child that is killed when it is dropped.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    pub(crate) fn kill(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

fn binary() -> OsString {
    let exists = |name: &&str| Command::new(name).arg("--version").output().is_ok();
    let on_path = || ["redis-server", "valkey-server"].into_iter().find(exists);
    env::var_os("MCP_TEST_REDIS_SERVER")
        .or_else(|| on_path().map(OsString::from))
        .expect("install redis-server or valkey-server, or name one in MCP_TEST_REDIS_SERVER")
}

pub(crate) struct Server {
    pub(crate) process: Process,
    pub(crate) port: u16,
    options: Vec<String>,
    folder: TempDir,
}

impl Server {
    /// In `options`, `PORT+1` and `PORT+2` stand for two more free ports.
    pub(crate) fn start(options: &str) -> Self {
        Self::try_start(options).unwrap_or_else(|log| panic!("the server does not start:\n{log}"))
    }

    pub(crate) fn try_start(options: &str) -> Result<Self, String> {
        Self::configured("", options)
    }

    /// Some settings can only come from a file.
    pub(crate) fn configured(file: &str, options: &str) -> Result<Self, String> {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("server.conf"), file).unwrap();
        let mut log = String::new();
        for attempt in 0..20 {
            // Below the ports that the system hands out, so that it is still free for a restart.
            let port = 12_000 + 4 * (RandomState::new().hash_one(attempt) % 5000) as u16;
            let options = format!("./server.conf --port {port} --bind 127.0.0.1 {options}")
                .replace("PORT+1", &(port + 1).to_string())
                .replace("PORT+2", &(port + 2).to_string());
            let options: Vec<_> = options.split_whitespace().map(String::from).collect();
            match launch(&options, &folder) {
                Ok(process) => {
                    return Ok(Self {
                        process,
                        port,
                        options,
                        folder,
                    });
                }
                Err(output) => log = output,
            }
        }
        Err(log)
    }

    /// Starts it again on the same port and files, after it was killed.
    pub(crate) fn restart(&mut self) {
        self.process = launch(&self.options, &self.folder).unwrap();
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub(crate) fn connection(&self) -> redis::Connection {
        let connection = redis::Client::open(self.url()).unwrap().get_connection();
        let connection = connection.unwrap();
        connection.set_read_timeout(Some(PATIENCE)).unwrap();
        connection
    }

    /// Makes it a replica, and waits until it has all that `primary` has.
    pub(crate) async fn follow(&self, primary: &Self) {
        primary.run::<()>("CONFIG SET repl-diskless-sync-delay 0");
        self.run::<()>(&format!("REPLICAOF 127.0.0.1 {}", primary.port));
        self.until_caught_up_with(primary).await;
    }

    pub(crate) async fn until_caught_up_with(&self, primary: &Self) {
        let mark = RandomState::new().hash_one(0);
        primary.run::<()>(&format!("SET copied {mark} EX 600"));
        eventually(async || {
            self.try_run("GET copied")
                .ok()
                .filter(|it: &u64| *it == mark)
        })
        .await;
    }

    pub(crate) fn keys(&self, pattern: &str) -> Vec<String> {
        self.run(&format!("KEYS {pattern}"))
    }

    pub(crate) async fn until_no_key(&self, pattern: &str) {
        eventually(async || self.keys(pattern).is_empty().then_some(())).await;
    }

    /// Has every replica that does not report at once count as dead, and waits until `alive` are left.
    pub(crate) async fn outlast_the_lease(&self, alive: usize) {
        eventually(async || {
            // One that is alive is listed again by its next heartbeat.
            self.run::<()>("HINCRBY mcp:1:{hub} uptime 100");
            (self.run::<usize>("ZCARD mcp:1:{hub}:replicas") <= alive).then_some(())
        })
        .await;
    }

    /// Runs a command whose words have no spaces.
    pub(crate) fn run<T: redis::FromRedisValue>(&self, words: &str) -> T {
        self.try_run(words).unwrap()
    }

    pub(crate) fn try_run<T: redis::FromRedisValue>(&self, words: &str) -> redis::RedisResult<T> {
        let mut command = redis::Cmd::new();
        command.arg(words.split(' ').collect::<Vec<_>>());
        command.query(&mut self.connection())
    }
}

/// Waits until the server is ready, or gives what it said before it quit.
fn launch(options: &[String], folder: &TempDir) -> Result<Process, String> {
    let child = Command::new(binary())
        .args(options)
        .args(["--save", ""])
        .current_dir(folder)
        .stdout(Stdio::piped())
        .spawn();
    let mut process = Process(child.expect("the server's binary does not run"));
    let mut output = BufReader::new(process.0.stdout.take().unwrap());
    let mut log = String::new();
    while output.read_line(&mut log).unwrap() > 0 {
        if log.to_lowercase().contains("ready to accept connections") || log.contains("+monitor") {
            thread::spawn(move || io::copy(&mut output, &mut io::sink()));
            return Ok(process);
        }
    }
    Err(log)
}

/// Three nodes that each own a third of the slots.
pub(crate) async fn cluster(options: &str) -> [Server; 3] {
    let options = format!("--cluster-enabled yes --cluster-port PORT+2 {options}");
    let nodes = [(); 3].map(|()| Server::start(&options));
    for (node, slots) in nodes.iter().zip(["0 5460", "5461 10922", "10923 16383"]) {
        node.run::<()>(&format!("CLUSTER ADDSLOTSRANGE {slots}"));
        for Server { port, .. } in nodes.iter().filter(|other| other.port < node.port) {
            node.run::<()>(&format!("CLUSTER MEET 127.0.0.1 {port} {}", port + 2));
        }
    }
    let is_ready = |node: &Server| {
        let info: String = node.run("CLUSTER INFO");
        info.contains("cluster_state:ok") && info.contains("cluster_slots_ok:16384")
    };
    eventually(async || nodes.iter().all(is_ready).then_some(())).await;
    nodes
}
