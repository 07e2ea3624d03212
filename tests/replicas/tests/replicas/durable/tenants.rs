//! Catalogues for each tenant, on replicas inside the test's process.

use super::world::{Host, Outside, Pair, World, gist, work};
use crate::{
    client::{Client, Messages, answer, status},
    server::eventually,
};
use axum::{
    extract::State,
    http::{HeaderMap, Method},
};
use mcp_layer::{Catalogues, McpRouter, tool};
use serde_json::json;
use std::sync::Arc;

/// The header `x-tenant` names the tenant, or else the token does.
async fn identify(headers: HeaderMap) -> Option<String> {
    let name = headers.get("x-tenant").or(headers.get("authorization"))?;
    Some(name.to_str().ok()?.trim_start_matches("Bearer ").into())
}

/// The tool's description is the number of the held step, as it was at the build.
async fn build(State(outside): State<Arc<Outside>>) -> McpRouter {
    let held = outside.held_step.borrow().to_string();
    let work = tool(work).description(held).durable();
    McpRouter::default().tool("work", work).with_state(outside)
}

async fn host(world: &World) -> Host {
    let mcp = McpRouter::new("test", "1.0.0").catalogues(Catalogues::new(identify, build));
    world.host_of(mcp, |layer| layer).await
}

fn client(tenant: &str) -> Client {
    Client {
        session: None,
        token: Some(tenant.into()),
    }
}

async fn description(client: &Client, on: &Host) -> String {
    let listed = answer(client.request(&on.endpoint, "tools/list", json!({}))).await;
    let description = listed["result"]["tools"][0]["description"].as_str();
    description.unwrap().into()
}

#[tokio::test]
async fn an_invalidation_reaches_the_tenants_clients_and_catalogues_on_every_replica() {
    let world = World::new();
    let (here, there, third) = (host(&world).await, host(&world).await, host(&world).await);
    let mut clients = Vec::new();
    for tenant in ["acme", "globex"] {
        let in_session = client(tenant).in_session(&here.endpoint).await;
        let standalone = Messages::of(in_session.http(Method::GET, &there.endpoint)).await;
        let filter = json!({ "toolsListChanged": true, "promptsListChanged": true });
        let listener = client(tenant).listen(&there.endpoint, filter).await;
        for (client, stream) in [(in_session, standalone), (client(tenant), listener)] {
            assert_eq!(description(&client, &third).await, "0");
            clients.push((tenant, client, stream));
        }
    }

    world.outside.held_step.send_replace(1);
    here.handle.tenant("acme").invalidate();
    here.handle.announce(mcp_layer::Change::Prompts);
    for (tenant, client, stream) in &mut clients {
        let (list, expected) = match *tenant {
            "acme" => ("tools", "1"),
            _ => ("prompts", "0"),
        };
        let notice = format!("notifications/{list}/list_changed");
        assert_eq!(stream.next().await["method"], notice);
        assert_eq!(description(client, &third).await, expected);
    }
}

#[tokio::test]
async fn a_durable_call_goes_on_only_as_its_own_tenant() {
    let world = World::new();
    let (first, second) = (host(&world).await, host(&world).await);
    world.outside.held_step.send_replace(2);
    let mut pair = Pair::start(&first, json!({ "steps": 3 })).await;
    world.until_effects(4).await;
    assert_eq!(gist(&pair.stream.next().await), "before 1");
    world.crash(first).await;
    world.outside.held_step.send_replace(0);

    let as_other = || {
        pair.polls(&second)
            .map(|it| it.header("x-tenant", "globex"))
    };
    let resume = async || {
        let [resume, _] = as_other();
        (status(resume).await == 403).then_some(())
    };
    eventually(resume).await;
    let [_, get] = as_other();
    assert_eq!(answer(get).await["error"]["code"], -32602);
    assert_eq!(world.outside.effects.borrow().len(), 4);
    let (stream, task) = pair.finish(&world).await;
    assert_eq!([stream.last(), task.last()], [Some(&"1 4 9".into()); 2]);
}
