//! A route's answer reaches the client, whatever its document says.

use super::{document, serve_through};
use crate::{
    endpoints::listed,
    wire::{ERAS, Wire, assert_mentions},
};
use axum::{
    Json, Router,
    http::StatusCode,
    response::{IntoResponse, Redirect},
    routing::post,
};
use serde_json::{Value, json};

fn answering(schema: Value) -> Value {
    let content = json!({ "application/json": { "schema": schema } });
    document(
        "/",
        json!({ "responses": { "200": { "content": content } } }),
        json!({}),
    )
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn an_answer_that_breaks_its_document_still_fits_the_listed_schema() {
    let fields = json!({
        "at": { "type": "string", "format": "date-time" },
        "n": { "type": "integer", "minimum": 0, "exclusiveMinimum": true },
    });
    let schema = json!({ "type": "object", "properties": fields, "required": ["at", "n"], "additionalProperties": false });
    let document = answering(schema);
    let loose = json!({ "at": "2024-01-01T10:00:00", "n": 0, "more": 1 });
    let other = |answer: Value| json!({ "undocumentedAnswer": answer });
    let json = |value: Value| post(Json(value));
    for (route, part, data) in [
        (json(loose.clone()), "2024", loose),
        (json(json!({ "n": "5" })), "5", other(json!({ "n": "5" }))),
        (json(json!([7])), "7", other(json!([7]))),
        (
            post(([("content-type", "text/csv")], "a,b")),
            "a,b",
            other(json!("a,b")),
        ),
        (
            post(StatusCode::NO_CONTENT),
            "[]",
            other(json!("see the content")),
        ),
        (
            post(async || Redirect::to("/b").into_response()),
            "/b",
            other(json!("303 See Other, with the location /b")),
        ),
    ] {
        let app = serve_through(&Router::new().route("/", route), &document).app;
        for version in ERAS {
            let wire = Wire::connect(&app, version).await;
            let result = wire.call("it", json!({})).await.result().await;
            assert!(result["isError"].is_null(), "{result}");
            assert_mentions(&result["content"], part);
            assert_eq!(result["structuredContent"], data);
            let strict = jsonschema::options().should_validate_formats(true);
            let validator = strict.build(&listed(&wire).await["outputSchema"]).unwrap();
            assert!(validator.is_valid(&data) && !validator.is_valid(&json!({ "n": "5" })));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_output_schema_that_is_huge_or_cannot_be_kept_is_left_out() {
    let with = |field: Value| json!({ "type": "object", "properties": { "a": field } });
    for schema in [
        with(json!({ "description": "a".repeat(20_000) })),
        with(json!({ "type": "text" })),
        with(json!({ "$ref": "other.json" })),
        json!({ "type": "array" }),
    ] {
        let wire = serve_through(&Router::new(), &answering(schema));
        assert_eq!(listed(&wire).await["outputSchema"], Value::Null);
    }
}
