//! Clients call and resume while replicas and Redis suffer a seeded series of faults.

use crate::{
    client::{Client, Messages, count_progress, status, text},
    relay::Relay,
    replica::Replica,
    server::{Server, eventually, soon},
};
use fastrand::Rng;
use futures_util::future::join_all;
use reqwest::{Method, RequestBuilder};
use rustix::process::Signal;
use serde_json::{Value, json};
use std::{
    cell::{Cell, RefCell},
    time::Duration,
};
use tokio::{sync::watch, time::sleep};

const SEED: u64 = 18;
const CLIENTS: u64 = 8;
/// How long a client waits for a response, and before it tries again.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(2);
const CLIENT_PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Copy)]
enum Fault {
    Kill,
    Freeze,
    FreezeUntilTakenForDead,
    CutConnections,
    FreezeRedis,
    Failover,
    FillRedis,
}

struct World {
    /// The primary comes first.
    redis: RefCell<[Server; 2]>,
    relay: Relay,
    replicas: RefCell<[Replica; 3]>,
    /// Counts the clients' requests. It is the clock that faults last by.
    requests: watch::Sender<u64>,
    is_over: Cell<bool>,
}

impl World {
    fn on_primary<T: redis::FromRedisValue>(&self, words: &str) -> T {
        self.redis.borrow()[0].run(words)
    }

    async fn let_requests_pass(&self, count: u64) {
        let (mut requests, start) = (self.requests.subscribe(), *self.requests.borrow());
        soon(requests.wait_for(|now| *now >= start + count))
            .await
            .unwrap();
    }

    async fn suffer(&self, fault: Fault, victim: usize) {
        let signal = |signal| self.replicas.borrow()[victim].process.signal(signal);
        let signal_redis = |signal| self.redis.borrow()[0].process.signal(signal);
        let alive = || self.on_primary::<usize>("ZCARD mcp:1:{hub}:replicas");
        match fault {
            Fault::Kill => {
                signal(Signal::KILL);
                let url = self.relay.url();
                let start = move || Replica::start(&[("REDIS_URL", &url), ("RUST_LOG", "off")]);
                let successor = tokio::task::spawn_blocking(start).await.unwrap();
                self.replicas.borrow_mut()[victim] = successor;
            }
            Fault::Freeze => {
                signal(Signal::STOP);
                self.let_requests_pass(30).await;
                signal(Signal::CONT);
            }
            Fault::FreezeUntilTakenForDead => {
                signal(Signal::STOP);
                eventually(async || (alive() < 3).then_some(())).await;
                signal(Signal::CONT);
            }
            Fault::CutConnections => self.relay.cut(),
            Fault::FreezeRedis => {
                signal_redis(Signal::STOP);
                self.let_requests_pass(2 * CLIENTS).await;
                signal_redis(Signal::CONT);
            }
            // This kind loses no write. A client may get 400 after one that does.
            Fault::Failover => {
                self.on_primary::<()>("FAILOVER");
                let is_done = || {
                    self.on_primary::<String>("INFO replication")
                        .contains("no-failover")
                };
                eventually(async || is_done().then_some(())).await;
                self.let_requests_pass(CLIENTS).await;
                self.redis.borrow_mut().reverse();
                self.relay.point_to(&self.redis.borrow()[0]);
                let has_standby = || {
                    self.on_primary::<String>("INFO replication")
                        .contains("state=online")
                };
                eventually(async || has_standby().then_some(())).await;
            }
            Fault::FillRedis => {
                self.on_primary::<()>("CONFIG SET maxmemory 1");
                self.let_requests_pass(100).await;
                self.on_primary::<()>("CONFIG SET maxmemory 0");
            }
        }
    }

    /// Sends a request to any replica. `None` if it fails in a way that invites another try.
    async fn send(
        &self,
        rng: &mut Rng,
        request: impl Fn(&Replica) -> RequestBuilder,
    ) -> Option<Messages> {
        let request = request(&self.replicas.borrow()[rng.usize(..3)]);
        let response = request.timeout(CLIENT_TIMEOUT).send().await;
        self.requests.send_modify(|requests| *requests += 1);
        let Some(response) = response.ok().filter(|it| it.status() != 503) else {
            sleep(CLIENT_PAUSE).await;
            return None;
        };
        assert_eq!(response.status(), 200, "{:?}", response.text().await);
        Some(Messages::reading(response))
    }

    /// All the messages of one call. `None` if the client never got an id to resume from.
    async fn call(&self, rng: &mut Rng, client: &Client, arguments: &Value) -> Option<Vec<Value>> {
        let mut stream = self
            .send(rng, |to| client.call(to, "count", arguments.clone()))
            .await?;
        let (mut messages, mut cursor) = (Vec::new(), String::new());
        loop {
            while let Ok(Some(message)) = stream.read().await {
                let is_last = message["method"].is_null();
                messages.push(message);
                if is_last {
                    return Some(messages);
                }
                if !stream.last_event_id.is_empty() && rng.u8(..20) == 0 {
                    break;
                }
            }
            if !stream.last_event_id.is_empty() {
                cursor = stream.last_event_id;
            }
            if cursor.is_empty() {
                return None;
            }
            let resume = |to: &Replica| client.resume_after(to, &cursor);
            stream = loop {
                if let Some(stream) = self.send(rng, resume).await {
                    break stream;
                }
            };
        }
    }

    /// How many calls were whole, and how many ended with an error.
    async fn keep_calling(&self, mut rng: Rng, client: &Client) -> (usize, usize) {
        let (mut whole, mut ended) = (0, 0);
        while !self.is_over.get() {
            let steps = rng.usize(..60);
            let arguments =
                json!({ "n": steps, "delay_ms": rng.u8(..10), "close_after": rng.u8(..120) });
            let Some(mut messages) = soon(self.call(&mut rng, client, &arguments)).await else {
                continue;
            };
            let (last, progress) = (messages.pop().unwrap(), count_progress(&messages));
            if last["error"].is_null() {
                assert_eq!((text(&last), progress), ("done", steps));
                whole += 1;
            } else {
                assert_eq!(last["error"]["code"], -32603, "{last}");
                ended += 1;
            }
        }
        (whole, ended)
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn every_call_is_whole_or_ends_with_an_error_and_nothing_is_left() {
    let redis = [(); 2].map(|()| Server::start(""));
    redis[1].follow(&redis[0]).await;
    let relay = Relay::to(&redis[0]).await;
    let start = |()| Replica::start(&[("REDIS_URL", &relay.url()), ("RUST_LOG", "off")]);
    let replicas = [(); 3].map(start);
    let clients = join_all((0..CLIENTS).map(|_| Client::default().in_session(&replicas[0]))).await;
    let world = World {
        redis: redis.into(),
        relay,
        replicas: replicas.into(),
        requests: watch::Sender::new(0),
        is_over: Cell::new(false),
    };

    let mut rng = Rng::with_seed(SEED);
    let calling: Vec<_> = clients
        .iter()
        .map(|it| world.keep_calling(rng.fork(), it))
        .collect();
    let suffering = async {
        use Fault::*;
        let mut faults = [
            Kill,
            Freeze,
            CutConnections,
            FreezeRedis,
            Failover,
            FillRedis,
        ]
        .repeat(2);
        faults.push(FreezeUntilTakenForDead);
        rng.shuffle(&mut faults);
        for fault in faults {
            world.let_requests_pass(40).await;
            println!("{fault:?}");
            world.suffer(fault, rng.usize(..3)).await;
        }
        world.is_over.set(true);
    };
    let (outcomes, ()) = tokio::join!(join_all(calling), suffering);
    let (whole, ended): (Vec<_>, Vec<_>) = outcomes.into_iter().unzip();
    println!("whole: {whole:?}; ended with an error: {ended:?}");
    assert!(whole.iter().sum::<usize>() > 2 * ended.iter().sum::<usize>());

    let ([primary, _standby], replicas) = (world.redis.into_inner(), world.replicas.into_inner());
    join_all(replicas.iter().map(|replica| replica.until_running(0))).await;
    primary.until_no_key("*:h[eo]ld*").await;
    for key in primary.keys("*session:*}:*") {
        let lifetime: i64 = primary.run(&format!("TTL {key}"));
        assert!(
            lifetime != -1 && lifetime <= 600,
            "{key} stays for {lifetime} s"
        );
    }
    for client in &clients {
        assert_eq!(status(client.http(Method::DELETE, &replicas[0])).await, 204);
    }
    let left = primary.keys("*session:*");
    assert!(left.iter().all(|key| key.contains(":seen:")), "{left:?}");
}
