//! States that earlier versions sealed. They must open until they expire in 2056.

use crate::{
    app::App,
    replay::round,
    ways::Effects,
    wire::{STATELESS, Wire, gist, sampled},
};
use mcp_layer::{AskError, Level, McpRouter, RequestContext, tool};
use serde_json::{Value, json};
use std::time::Duration;

fn serve(effects: &Effects) -> Wire {
    let effects = effects.clone();
    let handler = move |ctx: RequestContext| async move {
        let have = |key: &'static str, name: &'static str| {
            let effect = effects.have(name, 0);
            ctx.once(key, || effect)
        };
        let failing = || async {
            have("step", "inner").await?;
            Err::<(), _>(AskError::TimedOut)
        };
        ctx.once("outer", failing).await.ok();
        let mut all = vec![have("step", "a").await?, have("step", "b").await?];
        ctx.log(Level::Info, "asking").await;
        for _ in 0..2 {
            all.push(ctx.sample("again").await?.text());
        }
        all.push(ctx.sample("named").key("name").await?.text());
        all.push(have("step", "c").await?);
        all.push(ctx.sample("last").await?.text());
        Ok::<_, AskError>(all.join(" "))
    };
    let app = App::build(McpRouter::default().tool("it", tool(handler)), |layer| {
        let layer = layer.state_key("a secret that is long enough to be a key");
        layer.ask_timeout(Duration::MAX)
    });
    Wire::new(&app.router, STATELESS)
}

async fn answer(wire: &Wire, earlier: &Value, key: &str) -> Vec<Value> {
    let answers = json!({ key: sampled(key) });
    let mut reply = round(wire, "it", json!({}), earlier, answers).await;
    reply.rest().await
}

/// Each was sealed at the question `named`.
#[tokio::test(start_paused = true)]
async fn a_call_in_flight_finishes_with_no_effect_repeated() {
    for sealed in [include_str!("state-1.txt"), include_str!("state-2.txt")] {
        let effects = Effects::default();
        let wire = serve(&effects);
        let next = answer(&wire, &json!({ "requestState": sealed.trim() }), "name").await;
        assert_eq!(next.len(), 1, "nothing is logged again");
        let last = answer(&wire, &next[0]["result"], "4").await;
        assert_eq!(gist(&last), ["a b 1 2 name c 4"]);
        assert_eq!(effects.sorted(), ["c"]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_state_does_not_open_as_another_format() {
    let relabelled = include_str!("state-1.txt").trim().replacen('1', "2", 1);
    let earlier = json!({ "requestState": relabelled });
    let last = answer(&serve(&Effects::default()), &earlier, "name").await;
    assert_eq!(last[0]["error"]["code"], -32602);
}
