use crate::{
    app::add,
    wire::{STATELESS, Wire, assert_mentions},
};
use axum::{
    Json, Router,
    extract::{FromRef, State},
    http::{HeaderMap, Method},
    routing::post,
};
use mcp_layer::{Endpoint, McpLayer, McpRouter, RegistrationError, prompt, resource, tool};
use serde_json::{Value, json};
use std::panic::{UnwindSafe, catch_unwind};

#[track_caller]
pub(crate) fn assert_panics<T>(build: impl FnOnce() -> T + UnwindSafe, cause: &str) {
    let panic = catch_unwind(build).err().expect("it did not panic");
    assert_mentions(panic.downcast_ref::<String>().unwrap(), cause);
}

fn router() -> McpRouter {
    McpRouter::new("test", "1").tool("add", tool(add))
}

#[test]
fn mistakes_panic_at_start_up_and_say_what_is_wrong() {
    let written = |schema: Value| router().tool("a", tool(async || {}).input_schema(schema));
    assert_panics(
        || router().tool("add", tool(add)),
        "\"add\" is already registered",
    );
    assert_panics(|| router().merge(router()), "already registered");
    assert_panics(|| router().tool("two words", tool(add)), "a tool's name");
    assert_panics(
        || router().tool("a", tool(async |_: Json<Vec<u8>>| {})),
        "use a struct",
    );
    assert_panics(|| router().tool("a", tool(add).scope("a b")), "scope");
    assert_panics(|| written(json!({ "type": "array" })), "at its root");
    let output = |schema| router().tool("a", tool(add).output_schema(schema));
    assert_panics(|| output(json!(true)), "output schema must be");
    #[cfg(feature = "validation")]
    assert_panics(
        || output(json!({ "type": "objekt" })),
        "output schema is not a valid",
    );
    assert_panics(
        || {
            written(
                json!({ "type": "object", "properties": { "a": { "type": "number", "x-mcp-header": "A" } } }),
            )
        },
        "x-mcp-header",
    );
    assert_panics(
        || router().resource("a://{b", resource(async || "")),
        "no `}`",
    );
    assert_panics(
        || router().resource("a://{a}", resource(add)),
        "\"b\", which is not a variable",
    );
    assert_panics(
        || {
            router().prompt(
                "a",
                prompt(add).complete("c", async || Vec::<String>::new()),
            )
        },
        "no argument `c`",
    );
    assert_panics(
        || {
            router().tool(
                "a",
                Endpoint::get("/{a}/{c}")
                    .path::<crate::app::Add>()
                    .route(&Router::new()),
            )
        },
        "variables",
    );
    assert_panics(|| McpLayer::new(router()).state_key("short"), "32 bytes");
    assert_panics(
        || McpLayer::new(router()).allow_origin("example.com"),
        "an origin looks like",
    );
    assert_panics(|| McpLayer::new(router()).path("mcp"), "must look like");
    #[cfg(feature = "validation")]
    {
        assert_panics(
            || written(json!({ "type": "object", "required": 5 })),
            "not a valid JSON Schema",
        );
        assert_panics(
            || written(json!({ "type": "object", "$ref": "https://schemas.example/a.json" })),
            "never fetched",
        );
    }
}

#[test]
fn at_run_time_they_are_errors() {
    let (mcp, merged) = (router(), McpRouter::default());
    let handle = merged.handle();
    assert_eq!(
        handle.add_tool("b", tool(add)),
        Err(RegistrationError::NotServing)
    );
    let _layer = McpLayer::new(mcp.merge(merged));
    assert!(matches!(
        handle.add_tool("add", tool(add)),
        Err(RegistrationError::Duplicate { .. })
    ));
    assert!(matches!(
        handle.add_tool("", tool(add)),
        Err(RegistrationError::Invalid { .. })
    ));
    assert_eq!(handle.add_tool("b", tool(add)), Ok(()));
}

#[tokio::test(start_paused = true)]
async fn routers_compose_and_take_state_as_in_axum() {
    #[derive(Clone)]
    struct Outer(u8);

    impl FromRef<Outer> for u8 {
        fn from_ref(outer: &Outer) -> Self {
            outer.0
        }
    }

    let number = async |State(number): State<u8>| number.to_string();
    let inner = McpRouter::default()
        .tool("number", tool(number))
        .with_state(1_u8);
    let mcp = McpRouter::new("test", "1")
        .nest("inner_", inner)
        .tool("own", tool(number).with_state(2_u8))
        .tool("outer", tool(number))
        .with_state(Outer(3));
    let wire = Wire::new(&McpLayer::new(mcp).into_router(), STATELESS);
    for (name, expected) in [("inner_number", "1"), ("own", "2"), ("outer", "3")] {
        assert_eq!(wire.call(name, json!({})).await.text().await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_function_of_16_arguments_is_a_tool_and_a_route() {
    type M = Method;

    #[allow(clippy::too_many_arguments)]
    async fn wide(
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: M,
        _: HeaderMap,
        ctx: Option<mcp_layer::RequestContext>,
        terms: Json<crate::app::Add>,
    ) -> String {
        format!("{} {}", add(terms).await, ctx.is_some())
    }

    let app = Router::new()
        .route("/wide", post(wide))
        .layer(McpLayer::new(router().tool("wide", tool(wide))));
    let (wire, terms) = (Wire::new(&app, STATELESS), json!({ "a": 1, "b": 2 }));
    assert_eq!(
        wire.call("wide", terms.clone()).await.text().await,
        "3 true"
    );
    let mut request = wire.post_request(&terms);
    *request.uri_mut() = "/wide".parse().unwrap();
    assert_eq!(wire.fetch(request).await.frame().await.unwrap(), "3 false");
}
