use crate::{
    app::{App, pass, settle},
    wire::{ERAS, SESSION, STATELESS, Wire, counted, gist, sampled},
};
use serde_json::json;
use std::time::Duration;
use tokio::{runtime::Handle, time::Instant};

#[tokio::test(start_paused = true)]
async fn listeners_end_at_once_and_calls_get_a_bounded_time() {
    for version in ERAS {
        let app = App::new();
        let wire = Wire::connect(&app.router, version).await;
        let mut listener = wire.listen().await;
        let (short, long) = (
            wire.call("sleep", json!({ "ms": 5000 })).await,
            wire.call("sleep", json!({ "ms": 500_000 })).await,
        );
        let started = Instant::now();
        let shutdown = tokio::spawn(app.handle.shutdown_on(async {}));

        let last_words = listener.rest().await;
        assert_eq!(
            (last_words.len(), started.elapsed()),
            (usize::from(version.is_stateless()), Duration::ZERO)
        );
        assert!(
            last_words
                .iter()
                .all(|message| message["result"]["resultType"] == "complete")
        );
        for refused in [wire.add().await, wire.listen().await] {
            refused.assert_error(503, -32603, "shutting down").await;
        }
        assert_eq!(short.text().await, "slept");
        long.assert_error(200, -32603, "server stopped").await;
        shutdown.await.unwrap();
        assert_eq!((started.elapsed().as_secs(), app.running().await), (10, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn with_nothing_running_it_is_immediate() {
    let app = App::new();
    Wire::connect(&app.router, SESSION)
        .await
        .assert_works()
        .await;
    let started = Instant::now();
    app.handle.shutdown().await;
    assert_eq!(started.elapsed(), Duration::ZERO);
}

#[tokio::test(start_paused = true)]
async fn clients_can_still_answer_and_poll() {
    let app = App::new();
    let wire = Wire::connect(&app.router, SESSION).await;
    let mut asking = wire.call("ask", json!({ "text": "hi" })).await;
    let mut polled = wire
        .call(
            "count",
            json!({ "n": 2, "delay_ms": 1000, "close_after": 0 }),
        )
        .await;
    polled.rest().await;
    let shutdown = tokio::spawn(app.handle.shutdown_on(async {}));
    settle().await;
    wire.answer(&asking.next().await.unwrap(), sampled("ho"))
        .await;
    assert_eq!(asking.text().await, "ho");

    pass(Duration::from_secs(3)).await;
    assert!(
        !shutdown.is_finished(),
        "the server left before its client came for the result"
    );
    assert_eq!(
        gist(&wire.resume(&polled.cursor).await.rest().await),
        counted(1, 2)
    );
    shutdown.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_any_unread_result_and_answers_ping_meanwhile() {
    // The call ends before the signal, and then after it.
    for signal_after in [60_000, 0] {
        let app = App::with(|layer| layer.max_connection_age(Duration::from_millis(100)));
        let wire = Wire::connect(&app.router, SESSION).await;
        let mut polled = wire.call("sleep", json!({ "ms": 500 })).await;
        assert!(polled.rest().await.is_empty());
        pass(Duration::from_millis(signal_after)).await;
        let shutdown = tokio::spawn(app.handle.shutdown_on(async {}));
        pass(Duration::from_secs(5)).await;
        assert!(!shutdown.is_finished());
        assert_eq!(wire.result("ping", json!({})).await, json!({}));
        assert_eq!(wire.resume(&polled.cursor).await.text().await, "slept");
        pass(Duration::from_millis(200)).await;
        assert!(shutdown.is_finished());
    }
}

#[tokio::test(start_paused = true)]
async fn it_waits_for_an_unread_task_but_no_longer_than_the_grace() {
    for (is_read, seconds) in [(true, 5), (false, 10)] {
        let app = App::new();
        let mut wire = Wire::new(&app.router, STATELESS);
        wire.capabilities = crate::tasks::capabilities();
        let task = crate::tasks::start(&wire, "job", json!({ "n": 1 })).await;
        let (started, shutdown) = (
            Instant::now(),
            tokio::spawn(app.handle.shutdown_on(async {})),
        );
        pass(Duration::from_secs(5)).await;
        if is_read {
            assert_eq!(wire.result("tasks/get", task).await["status"], "completed");
        }
        assert!(!shutdown.is_finished());
        shutdown.await.unwrap();
        assert_eq!(started.elapsed().as_secs(), seconds);
    }
}

#[tokio::test(start_paused = true)]
async fn a_task_that_outlasts_the_grace_fails() {
    let app = App::new();
    let mut wire = Wire::new(&app.router, STATELESS);
    wire.capabilities = crate::tasks::capabilities();
    let task = crate::tasks::start(&wire, "job", json!({ "n": 100, "delay_ms": 1000 })).await;
    app.handle.shutdown().await;
    assert_eq!(wire.result("tasks/get", task).await["status"], "failed");
}

#[test]
fn a_layer_is_built_with_no_runtime_and_its_background_work_ends_with_it() {
    let App { router, handle, .. } = App::new();
    handle.announce(mcp_layer::Change::Tools);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(async {
        let wire = Wire::connect(&router, SESSION).await;
        drop(wire.call("sleep", json!({ "ms": 500_000 })).await);
        assert_eq!(Handle::current().metrics().num_alive_tasks(), 2);
        drop((wire, router));
        settle().await;
        assert_eq!(Handle::current().metrics().num_alive_tasks(), 0);
    });
}
