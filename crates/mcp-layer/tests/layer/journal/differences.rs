//! Where the eras cannot agree. docs/replay.md lists these.

use super::{Outcome, play};
use crate::{
    app::pass,
    logs::Logs,
    replay::round,
    ways::{Effects, WAYS, Way, agree},
    wire::{assert_mentions, sampled},
};
use futures_util::{StreamExt, stream};
use mcp_layer::{AskError, RequestContext};
use serde_json::json;
use std::time::Duration;
use tokio::time::timeout;

#[tokio::test(start_paused = true)]
async fn a_key_that_is_used_again_logs_one_warning_in_every_way() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let mut all = String::new();
        for item in ["a", "b", "c"] {
            all += &ctx.once("token", || effects.have(item, 0)).await?;
        }
        ctx.sample("go on").await?;
        Ok(all)
    }
    for way in WAYS {
        let logs = Logs::capture();
        assert_eq!(play(way, handler).await.0.text(), "abc");
        assert_mentions(logs.text(), "give each a key of its own");
        assert_eq!(logs.text().matches(r#"key="token""#).count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn an_ask_that_races_an_effect_is_not_sent_by_replay_and_warns() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        tokio::select! {
            answer = ctx.sample("stop?").into_future() => Ok(answer?.text()),
            done = ctx.once("long", || effects.have("long", 3000)) => done,
        }
    }
    assert_eq!(play(Way::Session, handler).await.0.text(), "stop?");
    let logs = Logs::capture();
    let (played, _) = play(Way::Replay, handler).await;
    assert_eq!((played.text(), played.questions.len()), ("long", 0));
    assert_mentions(logs.text(), "an ask was given up");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_around_an_ask_warns_in_a_session_and_takes_a_late_answer_by_replay() {
    let handler = async |ctx: RequestContext| match timeout(
        Duration::from_secs(1),
        ctx.sample("quick").into_future(),
    )
    .await
    {
        Ok(answer) => answer.map(|answer| answer.text()),
        Err(_) => Ok("too late".into()),
    };
    let logs = Logs::capture();
    let wire = Way::Replay.serve(handler).await;
    let first = wire.call("it", json!({})).await.result().await;
    pass(Duration::from_secs(2)).await;
    let last = round(
        &wire,
        "it",
        json!({}),
        &first,
        json!({ "1": sampled("late") }),
    )
    .await;
    assert_eq!(last.text().await, "late");
    assert!(!logs.text().contains("given up"));

    let wire = Way::Session.serve(handler).await;
    assert_eq!(wire.call("it", json!({})).await.text().await, "too late");
    assert_mentions(logs.text(), "McpLayer::ask_timeout");
}

#[tokio::test(start_paused = true)]
async fn a_failed_effect_runs_again_with_a_warning_but_not_what_it_completed() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let failing = || async {
            ctx.once("inner", || effects.have("inner", 0)).await?;
            effects.have("outer", 0).await?;
            Err::<(), _>(AskError::TimedOut)
        };
        ctx.once("outer", failing).await.ok();
        Ok(ctx.sample("done").await?.text())
    }
    let logs = Logs::capture();
    assert_eq!(play(Way::Session, handler).await.1, ["inner", "outer"]);
    assert!(!logs.has_warning());
    let (_, effects) = play(Way::Replay, handler).await;
    assert_eq!(effects, ["inner", "outer", "outer"]);
    assert_mentions(logs.text(), "return it inside `Ok`");
}

#[tokio::test(start_paused = true)]
async fn an_effect_that_is_no_longer_cut_short_runs_again_with_a_warning() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let limit = Duration::from_secs(if effects.count() == 0 { 1 } else { 60 });
        let slow = timeout(limit, ctx.once("slow", || effects.have("slow", 5000))).await;
        ctx.sample("go on").await?;
        slow.unwrap()
    }
    let logs = Logs::capture();
    let (played, effects) = play(Way::Replay, handler).await;
    assert_eq!((played.text(), effects.len()), ("slow", 2));
    assert_mentions(logs.text(), "put the timeout inside it");
}

#[tokio::test(start_paused = true)]
async fn an_ask_fails_by_replay_if_an_effect_is_left_unpolled() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let lookups = [("a", 10), ("b", 20)]
            .map(|(key, millis)| (key, effects.have(key, millis)))
            .map(|(key, effect)| ctx.once(key, || effect));
        let mut found = stream::iter(lookups).buffered(2);
        while let Some(item) = found.next().await {
            ctx.sample(item?).await?;
        }
        Ok("done".into())
    }
    assert_eq!(play(Way::Session, handler).await.0.text(), "done");
    let (played, _) = play(Way::Replay, handler).await;
    assert_mentions(played.text(), "await every `once` before asking");
}

#[tokio::test(start_paused = true)]
async fn a_task_that_an_effect_waits_for_cannot_ask_by_replay() {
    let handler = async |ctx: RequestContext| {
        let effect = async || {
            let ctx = ctx.clone();
            let task =
                tokio::spawn(async move { Ok::<_, AskError>(ctx.sample("a").await?.text()) });
            task.await.unwrap()
        };
        ctx.once("outer", effect).await
    };
    assert_eq!(Way::Session.play(handler, agree).await.text(), "a");
    let played = Way::Replay.play(handler, agree).await;
    assert_mentions(played.text(), "inside `once`");
}

#[tokio::test(start_paused = true)]
async fn a_key_that_is_used_again_after_an_error_warns_in_every_way() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        for _ in 0..3 {
            ctx.once("pay", async || Err::<(), _>(())).await.ok();
        }
        ctx.once("pay", || effects.have("invoice", 0)).await
    }
    for way in WAYS {
        let logs = Logs::capture();
        play(way, handler).await;
        assert_mentions(logs.text(), "takes for a retry");
        assert_eq!(logs.text().matches(r#"key="pay""#).count(), 1);
    }
}

#[tokio::test(start_paused = true)]
async fn a_task_that_an_effect_leaves_running_cannot_ask_by_replay() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        ctx.remember("start", || {
            let ctx = ctx.clone();
            tokio::spawn(async move {
                let asked = ctx.sample("mail").await;
                let name = asked.map_or_else(|error| error.to_string(), |answer| answer.text());
                effects.have(name, 0).await
            });
        })
        .await;
        pass(Duration::from_secs(1)).await;
        Ok("done".into())
    }
    assert_eq!(play(Way::Session, handler).await.1, ["mail"]);
    let (played, effects) = play(Way::Replay, handler).await;
    assert!(played.questions.is_empty());
    assert_mentions(effects.concat(), "inside `once`");
}

#[tokio::test(start_paused = true)]
async fn an_effect_that_waits_for_the_asking_branch_is_named_as_the_cause() {
    async fn handler(ctx: RequestContext, _: Effects) -> Outcome {
        let lock = tokio::sync::Mutex::new(0_u8);
        let ask = async {
            let _held = lock.lock().await;
            ctx.sample("done").await
        };
        let effect = ctx.once("locked", || async { Ok(*lock.lock().await) });
        Ok(tokio::try_join!(biased; ask, effect)?.0.text())
    }
    assert_eq!(play(Way::Session, handler).await.0.text(), "done");
    let (played, _) = play(Way::Replay, handler).await;
    assert_mentions(played.text(), "a `once` ran for all of");
}

#[tokio::test(start_paused = true)]
async fn a_timeout_that_drops_a_saved_value_warns_and_leaves_it_for_a_retry() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let slow = async {
            pass(Duration::from_millis(400)).await;
            ctx.once("a", || effects.have("a", 0)).await
        };
        let timed = async {
            ctx.once("b", || effects.have("b", 350)).await?;
            let last = || ctx.once("c", || effects.have("c", 100));
            match timeout(Duration::from_millis(250), last()).await {
                Ok(value) => value,
                Err(_) => Ok(format!("late {}", last().await?)),
            }
        };
        let (_, text) = tokio::try_join!(slow, timed)?;
        ctx.sample("go on").await?;
        Ok(text)
    }
    assert_eq!(play(Way::Session, handler).await.0.text(), "c");
    let logs = Logs::capture();
    let (played, effects) = play(Way::Replay, handler).await;
    assert_eq!((played.text(), effects.len()), ("late c", 3));
    assert_mentions(logs.text(), "dropped while it waited");
}
