//! Durable calls outlive their replicas.

mod shapes;
mod tenants;
mod world;

use self::world::{Host, Outside, Pair, World, gist, whole, whole_task, work};
use crate::{
    client::{Client, Messages, answer, send, status},
    server::{Server, eventually, soon},
};
use axum::{
    extract::{Request, State},
    http::StatusCode,
    middleware::map_request,
};
use fastrand::Rng;
use futures_util::future::join_all;
use mcp_layer::{
    McpLayer, RequestContext,
    auth::{Caller, OAuth, Verifier, VerifyError},
    store::{Append, EventStore, Next, RunningStream, Store, StreamId},
    tool,
};
use mcp_layer_redis::RedisStore;
use serde_json::{Value, json};
use std::{collections::BTreeMap, convert::Infallible, sync::Arc, time::Duration};

/// Two calls of five steps that are inside their third.
async fn held_at_third_step(world: &World, host: &Host) -> Pair {
    world.outside.held_step.send_replace(3);
    let pair = Pair::start(host, json!({ "steps": 5 })).await;
    world.until_effects(6).await;
    pair
}

/// Two calls that a replica has handed over after their third step.
async fn handed_over(world: &World, host: Host) -> Pair {
    let mut pair = held_at_third_step(world, &host).await;
    let endpoint = host.endpoint.clone();
    let release = async {
        let late = || {
            pair.stateless
                .call(&endpoint, "work", json!({ "name": "late", "steps": 0 }))
        };
        eventually(async || (status(late()).await == 503).then_some(())).await;
        world.outside.held_step.send_replace(0);
    };
    tokio::join!(world.stop(host), release);
    assert_eq!(gist(&pair.stream.next().await), "before 1");
    pair
}

fn assert_steps(world: &World, steps: &[u64]) {
    assert_eq!(
        [world.steps_of("stream"), world.steps_of("task")],
        [steps; 2]
    );
}

#[tokio::test]
async fn a_shutdown_hands_a_call_over_when_its_step_ends() {
    let world = World::new();
    let pair = handed_over(&world, world.host().await).await;
    assert_steps(&world, &[1, 2, 3]);
    let _next = world
        .host_with("work", tool(work), |it| it.max_adoptions(0))
        .await;
    assert_eq!(
        pair.finish(&world).await,
        (whole(5, 0)[1..].into(), whole_task(5, 0))
    );
    assert_steps(&world, &[1, 2, 3, 4, 5]);
    assert_eq!(world.journals(), [""; 0]);
}

#[tokio::test]
async fn a_crash_repeats_only_the_running_step_and_clients_elsewhere_do_nothing_special() {
    let world = World::new();
    let (doomed, survivor) = (world.host().await, world.host().await);
    let mut pair = held_at_third_step(&world, &doomed).await;
    pair.stream.next().await;
    let [resume, _] = pair.polls(&survivor);
    let stream = Messages::of(resume).await;
    let filter = json!({ "taskIds": [pair.task["taskId"]] });
    let mut watch = pair.stateless.listen(&survivor.endpoint, filter).await;

    world.crash(doomed).await;
    world.outside.held_step.send_replace(0);
    let (seen, changes) = tokio::join!(world.follow(&pair.in_session, stream), watch.rest());
    assert_eq!(seen, whole(5, 0));
    assert_eq!(
        [gist(&changes[changes.len() - 2]["params"])],
        *whole_task(5, 0)
    );
    assert_steps(&world, &[1, 2, 3, 3, 4, 5]);
}

#[tokio::test]
async fn an_open_question_is_answered_while_nobody_runs_its_call() {
    let world = World::new();
    let first = world.host().await;
    let mut pair = Pair::start(&first, json!({ "steps": 2, "asks_every": 1 })).await;
    let mut seen = Vec::new();
    for _ in 0..5 {
        seen.push(pair.stream.next().await);
    }
    let asking = pair.stateless.poll_task(&first.endpoint, &pair.task).await;
    world.stop(first).await;

    let next = world.host().await;
    let reply = pair
        .in_session
        .reply(&next.endpoint, &seen[4], "re: question 1");
    assert_eq!(status(reply).await, 202);
    let key = asking["inputRequests"]
        .as_object()
        .unwrap()
        .keys()
        .next()
        .unwrap();
    let mut update = pair.task.clone();
    update["inputResponses"] = json!({ key: crate::client::sampled("re: question 1") });
    answer(
        pair.stateless
            .request(&next.endpoint, "tasks/update", update),
    )
    .await;
    let (stream, mut task) = pair.finish(&world).await;
    assert_eq!(stream, whole(2, 1)[5..]);
    // The first poll may still list the question, as any poll just after an update may.
    task.retain(|seen| seen != "question 1");
    assert_eq!(task, whole_task(2, 1)[1..]);
}

#[tokio::test]
async fn only_its_owner_adopts_it_and_only_past_its_guards() {
    let world = World::new();
    let pair = handed_over(&world, world.host().await).await;
    let guard = map_request(
        async |request: Request| match request.headers().get("x-key") {
            Some(key) if key == "busy" => {
                Err((StatusCode::TOO_MANY_REQUESTS, [("x-busy", "yes")], "later"))
            }
            Some(_) => Ok(request),
            None => Err((
                StatusCode::UNAUTHORIZED,
                [("www-authenticate", "Key")],
                "no key",
            )),
        },
    );
    let guarded = world
        .host_with("work", tool(work).layer(guard), |it| it.max_adoptions(0))
        .await;
    let scoped = world
        .host_with("work", tool(work).scope("admin"), |it| it)
        .await;

    for poll in pair.polls(&scoped) {
        assert_eq!(status(poll).await, 403);
    }
    for poll in pair.polls(&guarded) {
        let (client, request) = poll.build_split();
        let mut request = request.unwrap();
        request
            .headers_mut()
            .insert("authorization", "Bearer eve".parse().unwrap());
        request
            .headers_mut()
            .insert("x-key", "good".parse().unwrap());
        let refused = client.execute(request).await.unwrap().text().await.unwrap();
        assert!(refused.contains("error"), "{refused}");
    }
    // A refusal lets go of the call a moment after it is sent.
    for index in [0, 1] {
        let poll = || pair.polls(&guarded).into_iter().nth(index).unwrap();
        let refused =
            eventually(async || Some(send(poll()).await).filter(|it| it.status() == 401)).await;
        assert_eq!(refused.headers()["www-authenticate"], "Key");
        assert!(refused.text().await.unwrap().contains("no key"));
        eventually(async || (status(poll().header("x-key", "busy")).await == 429).then_some(()))
            .await;
        assert_eq!(world.steps_of(["stream", "task"][index]), [1, 2, 3]);
        let is_done = || world.steps_of(["stream", "task"][index]).len() == 5;
        eventually(async || {
            status(poll().header("x-key", "good")).await;
            is_done().then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn a_task_with_no_owner_is_not_run_as_the_caller_who_adopts_it() {
    struct Anyone;

    impl Verifier for Anyone {
        async fn verify(&self, token: &str) -> Result<Caller, VerifyError> {
            Ok(Caller::new("test", token))
        }
    }

    let whoami =
        async |State(outside): State<Arc<Outside>>, caller: Option<Caller>, ctx: RequestContext| {
            ctx.become_task().await;
            outside.wait_while_held(1).await;
            format!("{caller:?}")
        };
    let open = |layer: McpLayer| {
        layer.oauth(OAuth::new("test", "http://localhost/mcp", Anyone).allow_anonymous())
    };
    let world = World::new();
    world.outside.held_step.send_replace(1);
    let first = world.host_with("work", tool(whoami), open).await;
    let mut client = Client {
        session: None,
        token: None,
    };
    let task = client.start_task(&first.endpoint, "work", json!({})).await;
    let second = world.host_with("work", tool(whoami), open).await;
    world.crash(first).await;
    world.outside.held_step.send_replace(0);

    client.token = Some("ada".into());
    let ended = client.poll_task(&second.endpoint, &task).await;
    assert_eq!(ended["result"]["content"][0]["text"], "None");
}

#[tokio::test]
async fn a_poll_gets_503_while_redis_is_too_full_for_an_adoption() {
    let world = World::new();
    let pair = handed_over(&world, world.host().await).await;
    let next = world
        .host_with("work", tool(work), |it| it.max_adoptions(0))
        .await;
    world.redis.run::<()>("CONFIG SET maxmemory 1");
    assert_eq!(join_all(pair.polls(&next).map(status)).await, [503; 2]);
    world.redis.run::<()>("CONFIG SET maxmemory 0");
    assert_eq!(
        pair.finish(&world).await,
        (whole(5, 0)[1..].into(), whole_task(5, 0))
    );
}

async fn assert_both_fail(world: &World, pair: Pair, cause: &str) {
    let (stream, task) = pair.finish(world).await;
    for last in [stream.last(), task.last()] {
        assert!(last.unwrap().contains(cause), "{last:?}");
    }
    assert_eq!(world.journals(), [""; 0]);
}

#[tokio::test]
async fn a_tool_that_is_gone_is_named() {
    let world = World::new();
    let pair = handed_over(&world, world.host().await).await;
    let _next = world.host_with("other", tool(work), |it| it).await;
    assert_both_fail(&world, pair, r#"its tool "work" is gone"#).await;
}

#[tokio::test]
async fn a_value_that_new_code_cannot_read_is_named() {
    let world = World::new();
    let pair = handed_over(&world, world.host().await).await;
    let changed = async |ctx: RequestContext| {
        let Ok(text) = ctx
            .once("step 1", async || Ok::<_, Infallible>(String::new()))
            .await;
        text
    };
    let _next = world.host_with("work", tool(changed), |it| it).await;
    assert_both_fail(&world, pair, r#"its step "step 1" cannot be read"#).await;
}

#[tokio::test]
async fn a_call_that_keeps_killing_its_process_fails() {
    let world = World::new();
    let start = async || {
        world
            .host_with("work", tool(work), |it| it.max_adoptions(1))
            .await
    };
    let first = start().await;
    let pair = held_at_third_step(&world, &first).await;
    let deaths = async {
        let second = start().await;
        world.crash(first).await;
        world.until_effects(8).await;
        let third = start().await;
        world.crash(second).await;
        third
    };
    let _third = tokio::join!(assert_both_fail(&world, pair, "max_adoptions"), deaths);
    assert_steps(&world, &[1, 2, 3, 3]);
}

#[tokio::test]
async fn a_call_that_nobody_runs_is_cancelled() {
    // The owner has handed it over, or has died and is not missed yet.
    let cancel = async |is_handed_over| {
        let world = World::new();
        let first = world.host().await;
        let mut pair = if is_handed_over {
            handed_over(&world, first).await
        } else {
            let mut pair = held_at_third_step(&world, &first).await;
            pair.stream.next().await;
            world.retire(&first);
            drop(first);
            pair
        };
        let next = world.host().await;
        assert_eq!(status(pair.in_session.cancel(&next.endpoint)).await, 202);
        answer(
            pair.stateless
                .request(&next.endpoint, "tasks/cancel", pair.task.clone()),
        )
        .await;
        assert_eq!(world.journals().is_empty(), is_handed_over);

        world.outlast_the_lease().await;
        let task = pair.stateless.poll_task(&next.endpoint, &pair.task).await;
        assert_eq!(task["status"], "cancelled");
        loop {
            let resumed = send(pair.in_session.resume(&next.endpoint, &pair.stream)).await;
            if resumed.status() == 204 {
                break;
            }
            pair.stream = Messages::reading(resumed);
            let rest = pair.stream.rest().await;
            assert!(rest.iter().all(|it| it["id"].is_null()), "{rest:?}");
        }
        assert_steps(&world, &[1, 2, 3]);
        assert_eq!(world.journals(), [""; 0]);
    };
    soon(async { tokio::join!(cancel(true), cancel(false)) }).await;
}

#[tokio::test]
async fn a_call_that_nobody_polls_expires() {
    let world = World::new();
    let brief = |layer: mcp_layer::McpLayer| {
        layer
            .resume_window(Duration::from_secs(2))
            .task_lifetime(Duration::from_secs(5))
    };
    let _pair = handed_over(&world, world.host_with("work", tool(work), brief).await).await;
    let left = || {
        [
            world.redis.keys("*:session:*}:*"),
            world.redis.keys("*:task:*"),
        ]
    };
    eventually(async || left().concat().is_empty().then_some(())).await;
}

#[tokio::test]
async fn a_replica_that_comes_back_is_fenced_off() {
    let world = World::new();
    let (frozen, other) = (world.host().await, world.host().await);
    let mut pair = held_at_third_step(&world, &frozen).await;
    pair.stream.next().await;
    pair.stream = Messages::of(pair.polls(&other).into_iter().next().unwrap()).await;
    let nowhere = Server::start("--requirepass closed");
    frozen.relay.point_to(&nowhere);
    frozen.relay.cut();
    world.retire(&frozen);

    let faults = async {
        world.outlast_the_lease().await;
        world.until_effects(8).await;
        frozen.relay.point_to(&world.redis);
        world.outside.held_step.send_replace(0);
    };
    let (seen, ()) = tokio::join!(pair.finish(&world), faults);
    assert_eq!(seen, (whole(5, 0), whole_task(5, 0)));
    // It waits for its handlers to end.
    frozen.shut_down().await;
    assert_steps(&world, &[1, 2, 3, 3, 4, 5]);
}

/// The fixture is a released format, and is never edited.
#[tokio::test]
async fn a_journal_of_version_1_is_read() {
    let world = World::new();
    let host = world.host().await;
    let client = Client::default().in_session(&host.endpoint).await;
    let store = RedisStore::connect(world.redis.url()).await.unwrap();
    let (session, stream) = (
        client.session.as_ref().unwrap().parse().unwrap(),
        StreamId(1),
    );
    let running = RunningStream::new(stream, vec!["call".to_owned().into()]);
    let (writer, _) = store.open(session, running).await.unwrap();
    let journal: BTreeMap<String, Value> =
        serde_json::from_str(include_str!("journal-1.json")).unwrap();
    let journal = journal
        .into_iter()
        .map(|(key, json)| (key, Some(json.to_string().into())));
    writer.save_journal(journal.collect()).await.unwrap();
    writer
        .append(Append::new(vec!["{}".into(); 5], Next::More))
        .await
        .unwrap();
    drop(writer);
    store.flush().await;

    let resume = client.resume_after(&host.endpoint, &format!("1-c{stream}-5"));
    let stream = Messages::of(resume).await;
    assert_eq!(world.follow(&client, stream).await, whole(2, 1)[5..]);
    let key = "5ddeec6e-b095-8135-9b4b-71fd65d92a7f".to_owned();
    assert_eq!(*world.outside.effects.borrow(), [("stream".into(), 2, key)]);
}

#[tokio::test]
async fn a_journal_is_bounded() {
    let world = World::new();
    let host = world
        .host_with("work", tool(work), |it| it.max_session_bytes(8 << 10))
        .await;
    let pair = Pair::start(&host, json!({ "steps": 1000 })).await;
    assert_both_fail(&world, pair, "max_session_bytes").await;

    let (client, long) = (
        Client::default(),
        json!({ "name": "x".repeat(9000), "steps": 1 }),
    );
    let client = client.in_session(&host.endpoint).await;
    let refused = answer(client.call(&host.endpoint, "work", long)).await;
    assert!(gist(&refused).contains("max_session_bytes"));
    assert_eq!(world.steps_of(&"x".repeat(9000)), [0; 0]);

    let host = world
        .host_with("work", tool(work), |it| it.max_task_bytes(8 << 10))
        .await;
    let arguments = json!({ "name": "heavy", "steps": 1000 });
    let task = Client::default()
        .start_task(&host.endpoint, "work", arguments)
        .await;
    assert!(
        gist(&Client::default().poll_task(&host.endpoint, &task).await).contains("max_task_bytes")
    );
}

#[tokio::test]
async fn a_step_costs_the_same_however_many_came_before() {
    let world = World::new();
    let host = world.host().await;
    let bytes_sent = || {
        let stats: redis::InfoDict = world.redis.run("INFO stats");
        stats.get::<u64>("total_net_input_bytes").unwrap()
    };
    let mut costs = Vec::new();
    for steps in [40, 400] {
        let before = bytes_sent();
        Pair::start(&host, json!({ "steps": steps }))
            .await
            .finish(&world)
            .await;
        costs.push((bytes_sent() - before) / steps);
    }
    assert!(costs[1] < costs[0] * 3 / 2, "{costs:?}");
}

#[tokio::test]
async fn calls_are_whole_although_their_owners_die_at_random() {
    const PAIRS: usize = 10;
    const STEPS: u64 = 40;
    const CRASHES: usize = 4;
    let (world, mut rng) = (World::new(), Rng::with_seed(19));
    let mut hosts = vec![world.host().await, world.host().await];
    world.outside.held_step.send_replace(1);
    let mut calls = Vec::new();
    for number in 0..PAIRS {
        let asks_every = rng.u64(2..8);
        let arguments =
            json!({ "name": number.to_string(), "steps": STEPS, "asks_every": asks_every });
        let (world, pair) = (&world, Pair::start(&hosts[number % 2], arguments).await);
        calls.push(async move {
            let expected = (whole(STEPS, asks_every), whole_task(STEPS, asks_every));
            assert_eq!(pair.finish(world).await, expected);
        });
    }

    let faults = async {
        world.outside.held_step.send_replace(0);
        for fault in 0..2 * CRASHES {
            let so_far = world.outside.effects.borrow().len();
            world.until_effects(so_far + rng.usize(10..50)).await;
            hosts.push(world.host().await);
            let victim = hosts.remove(0);
            if fault % 2 == 0 {
                // Both die, or the survivor's calls would all end while the death is noticed.
                let other = hosts.remove(0);
                world.retire(&other);
                drop(other);
                world.crash(victim).await;
                hosts.push(world.host().await);
            } else {
                world.stop(victim).await;
            }
        }
    };
    tokio::join!(join_all(calls), faults);

    let mut keys = BTreeMap::new();
    for (name, step, key) in &*world.outside.effects.borrow() {
        let call = (name.clone(), *step);
        assert_eq!(*keys.entry(key.clone()).or_insert(call.clone()), call);
    }
    assert_eq!(keys.len(), 2 * PAIRS * STEPS as usize);
    for name in (0..PAIRS).flat_map(|number| [format!("stream{number}"), format!("task{number}")]) {
        let mut steps = world.steps_of(&name);
        assert!(steps.len() <= STEPS as usize + CRASHES, "{name}: {steps:?}");
        steps.dedup();
        assert_eq!(steps, Vec::from_iter(1..=STEPS), "{name}");
    }
    assert_eq!(world.journals(), [""; 0]);
}
