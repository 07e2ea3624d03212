//! Handlers that do the same in every way.

use super::{Outcome, assert_same, play};
use crate::{
    app::pass,
    logs::Logs,
    ways::{Effects, WAYS, Way, agree, wording},
    wire::sampled,
};
use futures_util::future::try_join_all;
use mcp_layer::{AskError, Level, RequestContext};
use std::time::Duration;
use tokio::{
    sync::oneshot,
    task::JoinSet,
    time::{Instant, timeout},
};

#[tokio::test(start_paused = true)]
async fn a_key_is_scoped_by_the_once_that_it_is_inside() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let charge = |what| ctx.once("charge", || effects.have(what, 5));
        let (deposit, balance) = ("deposit".to_owned(), "balance".to_owned());
        let deposit = ctx.once("setup", || charge(deposit)).await?;
        ctx.sample("go on").await?;
        Ok(format!("{deposit} {}", charge(balance).await?))
    }
    let logs = Logs::capture();
    assert_same(handler, "deposit balance", &["balance", "deposit"]).await;
    assert!(!logs.has_warning(), "{}", logs.text());
}

#[tokio::test(start_paused = true)]
async fn no_key_can_be_taken_for_another() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let inner = || ctx.once("b", || effects.have("inner", 0));
        let mut all = vec![];
        for key in ["a#0/1:b", "1:a#0/1:b", "", "?", "a#0"] {
            all.push(ctx.once(key, || effects.have(key, 0)).await?);
        }
        all.push(ctx.once("a", inner).await?);
        ctx.sample("go on").await?;
        Ok(all.join(" "))
    }
    let effects = ["", "1:a#0/1:b", "?", "a#0", "a#0/1:b", "inner"];
    assert_same(handler, "a#0/1:b 1:a#0/1:b  ? a#0 inner", &effects).await;
}

#[tokio::test(start_paused = true)]
async fn joined_branches_that_share_keys_keep_their_own_values() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let branch = async |name: String, millis: u64| {
            let found = ctx.once("lookup", || effects.have(name, millis)).await?;
            let ticket = || effects.have(format!("ticket {found}"), 50 - millis);
            Ok::<_, AskError>(format!("{found}: {}", ctx.once("ticket", ticket).await?))
        };
        let both = try_join_all([branch("a".into(), 20), branch("b".into(), 10)]).await?;
        ctx.sample("one").await?;
        ctx.sample("two").await?;
        Ok(both.join(", "))
    }
    let effects = ["a", "b", "ticket a", "ticket b"];
    assert_same(handler, "a: ticket a, b: ticket b", &effects).await;
}

#[tokio::test(start_paused = true)]
async fn a_saved_value_waits_for_a_branch_that_only_sleeps() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let a = async {
            ctx.once("slow", || effects.have("slow", 3000)).await?;
            ctx.once("ticket", || effects.have("a", 0)).await
        };
        let b = async {
            pass(Duration::from_secs(2)).await;
            ctx.once("ticket", || effects.have("b", 5000)).await
        };
        let (a, b) = tokio::try_join!(a, b)?;
        ctx.sample("go on").await?;
        Ok(a + &b)
    }
    assert_same(handler, "ab", &["a", "b", "slow"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_handler_that_takes_another_path_is_not_held_up() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        if effects.count() == 0 {
            ctx.once("fill", || effects.have("fill", 20_000)).await?;
        }
        let began = Instant::now();
        for key in ["a", "b", "c"] {
            ctx.once(key, || effects.have(key, 0)).await?;
        }
        ctx.sample("go on").await?;
        Ok((began.elapsed() <= Duration::from_millis(100)).to_string())
    }
    assert_same(handler, "true", &["a", "b", "c", "fill"]).await;
}

#[tokio::test(start_paused = true)]
async fn questions_in_another_order_each_round_are_each_asked_once() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let mut items: Vec<_> = ('a'..='h').map(String::from).collect();
        fastrand::Rng::with_seed(effects.count() as u64).shuffle(&mut items);
        effects.have("run", 0).await?;
        for item in items {
            assert_eq!(ctx.sample(&*item).await?.text(), item);
        }
        Ok("done".into())
    }
    for way in WAYS {
        let (played, _) = play(way, handler).await;
        assert_eq!((played.text(), played.asked().len()), ("done", 8));
    }
}

#[tokio::test(start_paused = true)]
async fn one_question_three_times_gets_three_answers() {
    async fn handler(ctx: RequestContext, _: Effects) -> Outcome {
        let mut all = String::new();
        for _ in 0..3 {
            all += &ctx.sample("again").await?.text();
        }
        Ok(all)
    }
    for way in WAYS {
        let mut serials = 1..;
        let answer = |question: &_| {
            sampled(&format!(
                "{} {};",
                wording(question),
                serials.next().unwrap()
            ))
        };
        let (played, _) = way.play_with_effects(handler, answer).await;
        assert_eq!(played.text(), "again 1;again 2;again 3;");
    }
}

#[tokio::test(start_paused = true)]
async fn a_spawned_task_starts_no_effect_after_its_round() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let clone = ctx.clone();
        let task = tokio::spawn(async move {
            pass(Duration::from_millis(10)).await;
            clone.once("mail", || effects.have("mail", 0)).await
        });
        ctx.sample("go on").await?;
        task.await.unwrap()
    }
    let tasks = || {
        tokio::runtime::Handle::current()
            .metrics()
            .num_alive_tasks()
    };
    let before = tasks();
    play(Way::Replay, handler).await;
    assert_eq!(tasks(), before, "the stopped task is freed");
    assert_same(handler, "mail", &["mail"]).await;
}

#[tokio::test(start_paused = true)]
async fn an_ask_in_a_spawned_task_gets_no_error_from_the_end_of_its_round() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let task = tokio::spawn(async move {
            match ctx.sample("commit?").await {
                Ok(_) => effects.have("commit", 0).await,
                Err(_) => effects.have("roll back", 0).await,
            }
        });
        task.await.unwrap()
    }
    assert_same(handler, "commit", &["commit"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_task_that_an_effect_leaves_running_outlives_the_round() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        ctx.remember("start", || {
            let ctx = ctx.clone();
            tokio::spawn(async move {
                pass(Duration::from_millis(10)).await;
                ctx.once("job", || effects.have("job", 0)).await
            });
        })
        .await;
        Ok(ctx.sample("done").await?.text())
    }
    assert_same(handler, "done", &["job"]).await;
}

#[tokio::test(start_paused = true)]
async fn an_effect_that_timed_out_is_not_started_again() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let slow = ctx.once("slow", || effects.have("slow", 5000));
        let is_late = timeout(Duration::from_secs(1), slow).await.is_err();
        ctx.sample("one").await?;
        ctx.sample("two").await?;
        Ok(is_late.to_string())
    }
    assert_same(handler, "true", &["slow"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_remembered_value_is_the_same_in_every_round() {
    async fn handler(ctx: RequestContext, _: Effects) -> Outcome {
        let id = ctx
            .remember("id", || uuid::Uuid::new_v4().to_string())
            .await;
        Ok((ctx.sample(&*id).await?.text() == id).to_string())
    }
    assert_same(handler, "true", &[]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn tasks_on_other_threads_finish_in_the_order_in_which_they_first_did() {
    let handler = async |ctx: RequestContext| {
        let mut tasks = JoinSet::new();
        let (mut openers, mut order) = (Vec::new(), Vec::new());
        for number in 0..8 {
            let (ctx, (open, gate)) = (ctx.clone(), oneshot::channel::<()>());
            openers.push(open);
            let effect = async move || gate.await.or(Ok::<_, ()>(())).map(|()| number);
            tasks.spawn(async move { ctx.once(&number.to_string(), effect).await });
        }
        while openers.pop().is_some() {
            order.push(tasks.join_next().await.unwrap().unwrap().unwrap());
        }
        ctx.sample("go on").await?;
        Ok::<_, AskError>(format!("{order:?}"))
    };
    for _ in 0..50 {
        let played = Way::Replay.play(handler, agree).await;
        assert_eq!(played.text(), "[7, 6, 5, 4, 3, 2, 1, 0]");
    }
}

#[tokio::test(start_paused = true)]
async fn a_spawned_task_does_not_take_the_uses_of_the_handlers_keys() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let (clone, shared) = (ctx.clone(), effects.clone());
        let deposit = async move { clone.once("charge", || shared.have("deposit", 5)).await };
        let deposit = ctx
            .once("setup", || async { tokio::spawn(deposit).await.unwrap() })
            .await?;
        ctx.sample("go on").await?;
        let balance = ctx.once("charge", || effects.have("balance", 5)).await?;
        Ok(format!("{deposit} {balance}"))
    }
    assert_same(handler, "deposit balance", &["balance", "deposit"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_spawned_task_does_not_go_on_as_a_task_after_its_round() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let clone = ctx.clone();
        let task = tokio::spawn(async move {
            pass(Duration::from_millis(10)).await;
            clone.become_task().await;
            effects.have("work", 0).await
        });
        ctx.sample("go on").await?;
        task.await.unwrap()
    }
    assert_same(handler, "work", &["work"]).await;
}

#[tokio::test(start_paused = true)]
async fn a_skipped_effect_does_not_use_up_the_timeout_of_the_next() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        if effects.count() == 0 {
            ctx.once("fill", || effects.have("fill", 300)).await?;
        }
        let quote = ctx.once("quote", || effects.have("quote", 10));
        let quote = timeout(Duration::from_millis(500), quote).await;
        ctx.sample("go on").await?;
        quote.unwrap()
    }
    assert_same(handler, "quote", &["fill", "quote"]).await;
}

#[tokio::test(start_paused = true)]
async fn logs_are_sent_once_when_a_replay_logs_less_or_in_another_order() {
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        if effects.count() == 0 {
            ctx.log(Level::Info, effects.have("cold", 0).await?).await;
        }
        for question in ["one", "two"] {
            let ask = async {
                let answer = ctx.sample(question).await.unwrap().text();
                ctx.log(Level::Info, answer).await;
            };
            tokio::join!(biased; ask, ctx.log(Level::Info, "beside").into_future());
        }
        Ok("done".into())
    }
    for way in [Way::Session, Way::Replay] {
        let (played, _) = play(way, handler).await;
        assert_eq!(played.notices, ["cold", "beside", "one", "beside", "two"]);
    }
}

#[tokio::test(start_paused = true)]
async fn choices_in_another_order_are_the_same_question() {
    #[derive(serde::Deserialize, schemars::JsonSchema)]
    struct Pick {
        #[serde(default)]
        item: String,
    }
    async fn handler(ctx: RequestContext, effects: Effects) -> Outcome {
        let mut items = [("a", "A"), ("b", "B")];
        items.rotate_left(effects.count() % 2);
        effects.have("run", 0).await?;
        let form = ctx.elicit::<Pick>("Which?").choices("item", items);
        Ok(form.default_value("item", "b").await?.required()?.item)
    }
    let (played, _) = play(Way::Replay, handler).await;
    assert_eq!((played.text(), played.rounds), ("b", 2));
}
