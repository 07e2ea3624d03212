//! Handlers that are not one step after another.

use super::world::{Host, Outside, Pair, World};
use crate::{
    client::{Client, answer, status, text},
    server::{eventually, soon},
};
use axum::{Router, extract::State, http::StatusCode, routing::post};
use futures_util::{StreamExt, stream};
use mcp_layer::{Endpoint, Level, McpLayer, RequestContext, ToolRoute, tool};
use serde_json::json;
use std::{sync::Arc, time::Duration};
use tokio::time::timeout;

type Shared = State<Arc<Outside>>;

/// A step that does not end while it is the held one.
async fn step(outside: &Outside, ctx: &RequestContext, number: u64) -> Result<u64, StatusCode> {
    let effect = async || {
        let name = if ctx.session_id().is_some() {
            "stream"
        } else {
            "task"
        };
        outside
            .effects
            .send_modify(|all| all.push((name.into(), number, String::new())));
        outside.wait_while_held(number).await;
        Ok(number)
    };
    ctx.once(&format!("step {number}"), effect).await
}

async fn host(world: &World, route: ToolRoute<Arc<Outside>>) -> Host {
    // A handover that waits for the grace to end would count as a death.
    let strict = |layer: McpLayer| {
        layer
            .max_adoptions(0)
            .shutdown_grace(Duration::from_secs(20))
    };
    world.host_with("work", route, strict).await
}

/// Stops the first host when `effects` have begun, lets step 99 end after `meanwhile`, and finishes
/// both calls on another.
async fn across_a_deploy(
    route: impl Fn(&World) -> ToolRoute<Arc<Outside>>,
    effects: usize,
    meanwhile: impl AsyncFn(&World),
) -> (World, Vec<String>, Vec<String>) {
    let world = World::new();
    world.outside.held_step.send_replace(99);
    let first = host(&world, route(&world)).await;
    let pair = Pair::start(&first, json!({})).await;
    world.until_effects(effects).await;
    let endpoint = first.endpoint.clone();
    let release = async {
        let late = || pair.stateless.call(&endpoint, "missing", json!({}));
        eventually(async || (status(late()).await == 503).then_some(())).await;
        meanwhile(&world).await;
        world.outside.held_step.send_replace(0);
    };
    tokio::join!(world.stop(first), release);
    let _next = host(&world, route(&world)).await;
    let (stream, task) = soon(pair.finish(&world)).await;
    (world, stream, task)
}

#[tokio::test]
async fn logs_after_a_step_that_was_retried_are_not_lost() {
    let retrying = async |State(outside): Shared, ctx: RequestContext| {
        for attempt in 1.. {
            let flaky = async || if attempt < 3 { Err(()) } else { Ok(()) };
            match ctx.once("flaky", flaky).await {
                Ok(()) => break,
                Err(()) => ctx.log(Level::Info, "retrying").await,
            }
        }
        for number in [99, 100] {
            step(&outside, &ctx, number).await.unwrap();
        }
        ctx.log(Level::Info, "new").await;
        "done"
    };
    let (_, stream, _) = across_a_deploy(|_| tool(retrying), 2, async |_| ()).await;
    assert_eq!(stream, ["retrying", "retrying", "new", "done"]);
}

#[tokio::test]
async fn a_wide_buffer_of_steps_runs_and_is_handed_over() {
    let buffering = async |State(outside): Shared, ctx: RequestContext| {
        let (outside, ctx) = (&outside, &ctx);
        let reads = stream::iter(1..=600).map(move |number| step(outside, ctx, number));
        let (mut reads, mut sum) = (reads.boxed().buffered(400), 0);
        while let Some(read) = reads.next().await {
            sum += step(outside, ctx, 1000 + read.unwrap()).await.unwrap();
        }
        sum.to_string()
    };
    let (world, stream, task) = across_a_deploy(|_| tool(buffering), 1000, async |_| ()).await;
    assert_eq!([stream, task], [["780300"]; 2]);
    assert_eq!(world.outside.effects.borrow().len(), 2400);
}

#[tokio::test]
async fn a_timeout_around_a_step_that_a_deploy_holds_back_does_not_fail_the_call() {
    let hurried = async |State(outside): Shared, ctx: RequestContext| {
        let ticking = async {
            for number in 100.. {
                let limited = timeout(Duration::from_secs(2), step(&outside, &ctx, number));
                if limited.await.is_err() {
                    outside
                        .effects
                        .send_modify(|all| all.push(("late".into(), 0, String::new())));
                    ctx.log(Level::Error, "timed out").await;
                    return "timed out";
                }
                if *outside.held_step.borrow() == 0 {
                    break;
                }
            }
            "done"
        };
        tokio::join!(step(&outside, &ctx, 99), ticking).1
    };
    let until_late = async |world: &World| {
        eventually(async || (world.steps_of("late").len() == 2).then_some(())).await;
    };
    let (_, stream, task) = across_a_deploy(|_| tool(hurried), 10, until_late).await;
    assert_eq!([stream, task], [["done"]; 2]);
}

#[tokio::test]
async fn a_question_that_was_given_up_stays_closed() {
    let impatient = async |State(outside): Shared, ctx: RequestContext| {
        let asked = timeout(Duration::from_millis(200), ctx.sample("Hello?")).await;
        for number in [99, 100] {
            step(&outside, &ctx, number).await.unwrap();
        }
        asked.map_or("no answer", |_| "answered")
    };
    let world = World::new();
    world.outside.held_step.send_replace(99);
    let first = host(&world, tool(impatient)).await;
    let mut pair = Pair::start(&first, json!({})).await;
    let (question, _withdrawn) = (pair.stream.next().await, pair.stream.next().await);
    world.until_effects(2).await;
    let next = world.host_with("work", tool(impatient), |it| it).await;
    world.crash(first).await;
    assert_eq!(
        status(pair.in_session.reply(&next.endpoint, &question, "Late.")).await,
        202
    );
    world.outside.held_step.send_replace(0);
    let (stream, task) = pair.finish(&world).await;
    assert_eq!([stream, task], [["no answer"]; 2]);
}

#[tokio::test]
async fn a_route_s_own_403_ends_its_call() {
    let route = |world: &World| {
        let forbidden = async |State(outside): Shared, ctx: RequestContext| {
            step(&outside, &ctx, 99).await?;
            step(&outside, &ctx, 100).await?;
            ctx.once("denied", async || Err::<(), _>(StatusCode::FORBIDDEN))
                .await
        };
        let api = Router::new().route("/work", post(forbidden));
        let input = json!({ "type": "object", "properties": { "name": { "type": "string" } } });
        Endpoint::post("/work")
            .route(&api.with_state(world.outside.clone()))
            .input_schema(input)
    };
    let (_, stream, task) = across_a_deploy(route, 2, async |_| ()).await;
    assert_eq!([stream, task], [["403 Forbidden"]; 2]);
}

#[tokio::test]
async fn a_task_whose_journal_finds_no_room_leaves_nothing_and_is_an_ordinary_call() {
    let world = World::new();
    let one_step = async |State(outside): Shared, ctx: RequestContext| {
        step(&outside, &ctx, 1).await.map(|_| "done")
    };
    let host = world
        .host_with("work", tool(one_step), |it| it.max_task_bytes(4096))
        .await;
    let (client, long) = (Client::default(), json!({ "name": "x".repeat(9000) }));
    assert_eq!(
        text(&answer(client.call(&host.endpoint, "work", long)).await),
        "done"
    );
    assert_eq!(world.journals(), [""; 0]);
    client.start_task(&host.endpoint, "work", json!({})).await;
}
