//! Each operation sends the request that its document calls for.

use super::{document, model, serve, serve_through, with_body};
use crate::{
    endpoints::{echoing, listed, sent},
    wire::{STATELESS, Wire, assert_mentions},
};
use axum::{Router, extract::Multipart, routing::post};
use mcp_layer::{McpLayer, OpenApi};
use serde_json::{Value, json};

#[tokio::test(start_paused = true)]
async fn every_style_and_explode() {
    // The keys are in the order of their names, which is how a `Value` writes them.
    let values = [
        json!("blue"),
        json!(["blue", "black"]),
        json!({ "B": 150, "G": 200 }),
    ];
    #[rustfmt::skip]
    let table = [
        ("path", "matrix", false, [";color=blue", ";color=blue,black", ";color=B,150,G,200"]),
        ("path", "matrix", true, [";color=blue", ";color=blue;color=black", ";B=150;G=200"]),
        ("path", "label", false, [".blue", ".blue,black", ".B,150,G,200"]),
        ("path", "label", true, [".blue", ".blue.black", ".B=150.G=200"]),
        ("path", "simple", false, ["blue", "blue,black", "B,150,G,200"]),
        ("path", "simple", true, ["blue", "blue,black", "B=150,G=200"]),
        ("header", "simple", false, ["blue", "blue,black", "B,150,G,200"]),
        ("header", "simple", true, ["blue", "blue,black", "B=150,G=200"]),
        ("query", "form", false, ["color=blue", "color=blue,black", "color=B,150,G,200"]),
        ("query", "form", true, ["color=blue", "color=blue&color=black", "B=150&G=200"]),
        ("query", "spaceDelimited", false, ["color=blue", "color=blue%20black", "color=B%20150%20G%20200"]),
        ("query", "pipeDelimited", false, ["color=blue", "color=blue%7Cblack", "color=B%7C150%7CG%7C200"]),
        ("query", "deepObject", true, ["color=blue", "color%5B0%5D=blue&color%5B1%5D=black", "color%5BB%5D=150&color%5BG%5D=200"]),
    ];
    for (place, style, explode, forms) in table {
        let parameter = json!({ "name": "color", "in": place, "required": true, "style": style, "explode": explode, "schema": {} });
        let path = if place == "path" { "/{color}" } else { "/" };
        let wire = serve(path, json!({ "parameters": [parameter] }));
        for (value, form) in values.iter().zip(forms) {
            let request = sent(&wire, json!({ "color": value })).await;
            let found = match place {
                "path" => &request["path"].as_str().unwrap()[1..],
                "header" => request["headers"]["color"].as_str().unwrap(),
                _ => request["query"].as_str().unwrap(),
            };
            assert_eq!(found, form, "{style} {explode}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_a_style_cannot_write_is_refused() {
    let object = json!({ "type": "object", "properties": { "a": {} } });
    for (parameter, value, cause) in [
        (
            json!({ "style": "pipeDelimited", "schema": {} }),
            json!(["a|b"]),
            "`|`",
        ),
        (
            json!({ "style": "spaceDelimited", "schema": {} }),
            json!(["a b"]),
            "` `",
        ),
        (json!({ "schema": {} }), json!([[1]]), "a string, a number"),
        (
            json!({ "schema": object }),
            json!({ "admin": true }),
            "no field \"admin\"",
        ),
        (
            json!({ "style": "deepObject", "schema": {} }),
            json!({ "a]": 1 }),
            "brackets",
        ),
        (
            json!({ "schema": {} }),
            json!(vec![1; 30_000]),
            "65535 bytes",
        ),
    ] {
        let mut parameter = parameter;
        (parameter["name"], parameter["in"]) = ("q".into(), "query".into());
        let wire = serve("/", json!({ "parameters": [parameter] }));
        let error = wire
            .call("it", json!({ "q": value }))
            .await
            .tool_error()
            .await;
        assert_mentions(&error, "`q`");
        assert_mentions(&error, cause);
    }
    let label = json!({ "name": "q", "in": "path", "style": "label" });
    let reply = serve("/a/{q}", json!({ "parameters": [label] }))
        .call("it", json!({ "q": "." }))
        .await;
    assert_mentions(reply.tool_error().await, "path segment");
}

#[tokio::test(start_paused = true)]
async fn names_that_clash_or_that_hosts_refuse_get_other_keys() {
    let text = json!({ "type": "string" });
    let mut operation = with_body(
        "application/json",
        json!({ "schema": { "properties": { "id": text, "@type": text } } }),
    );
    let filter = json!({ "application/json": { "schema": { "type": "object" } } });
    operation["parameters"] = json!([
        { "name": "id", "in": "path" },
        { "name": "page[size]", "in": "query", "schema": { "type": "integer" } },
        { "name": "sort[by]", "in": "query" },
        { "name": "sort_by", "in": "query" },
        { "name": "filter", "in": "query", "content": filter },
    ]);
    let wire = serve("/a/{id}", operation);
    let tool = listed(&wire).await;
    let mut keys: Vec<_> = tool["inputSchema"]["properties"]
        .as_object()
        .unwrap()
        .keys()
        .collect();
    keys.sort();
    assert_eq!(
        keys,
        [
            "body_id",
            "filter",
            "id",
            "page_size",
            "query_sort_by",
            "sort_by",
            "type"
        ]
    );

    for size in ["page_size", "page[size]"] {
        let arguments = json!({ "id": "1", "body_id": "2", "type": "t", size: "5", "query_sort_by": "a", "filter": { "b": 1 } });
        let request = sent(&wire, arguments).await;
        assert_eq!(request["path"], "/a/1");
        assert_eq!(
            request["query"],
            "page%5Bsize%5D=5&sort%5Bby%5D=a&filter=%7B%22b%22%3A1%7D"
        );
        assert_eq!(request["json"], json!({ "id": "2", "@type": "t" }));
    }
    let twice = json!({ "id": "1", "page_size": 1, "page[size]": 2 });
    assert_mentions(
        wire.call("it", twice).await.tool_error().await,
        "one argument",
    );
}

#[tokio::test(start_paused = true)]
async fn a_required_header_is_an_argument_unless_the_caller_has_it() {
    let header = |name| json!({ "name": name, "in": "header", "required": true });
    let parameters = ["If-Match", "X-Tenant", "Authorization", "X-Forwarded-For"].map(header);
    let wire = serve("/", json!({ "parameters": parameters }));
    assert_eq!(
        listed(&wire).await["inputSchema"]["required"],
        json!(["If-Match", "X-Tenant"])
    );

    let arguments = json!({ "If-Match": "\"v1\"", "X-Tenant": "model", "Authorization": "x" });
    let headers = sent(&wire, arguments.clone()).await["headers"].take();
    assert_eq!(
        json!([
            headers["if-match"],
            headers["x-tenant"],
            headers["authorization"]
        ]),
        json!(["\"v1\"", "model", null])
    );
    let through_gateway = wire.with("x-tenant", "gateway");
    for arguments in [arguments, json!({ "If-Match": "*" })] {
        assert_eq!(
            sent(&through_gateway, arguments).await["headers"]["x-tenant"],
            "gateway"
        );
    }
    // A layer of the route may add it, so the route is the judge.
    assert!(sent(&wire, json!({})).await["headers"]["x-tenant"].is_null());
    let reply = wire.call("it", json!({ "If-Match": "a\r\nb: c" })).await;
    assert_mentions(reply.tool_error().await, "control characters");

    let fields = json!({ "schema": { "properties": { "version": {} } } });
    let mut operation = with_body("application/json", fields);
    operation["parameters"] = json!([header("version")]);
    let arguments = json!({ "version": "a", "header_version": "b" });
    let request = sent(&serve("/", operation), arguments).await;
    assert_eq!(request["json"]["version"], "a");
    assert_eq!(request["headers"]["version"], "b");
}

#[tokio::test(start_paused = true)]
async fn a_model_cannot_supply_a_header_that_is_the_callers() {
    let names = [
        "x-user",
        "cookie",
        "host",
        "forwarded",
        "x-real-ip",
        "proxy-authorization",
        "x-optional",
    ];
    let header = |name| json!({ "name": name, "in": "header", "required": name != "x-optional" });
    let document = document("/", json!({ "parameters": names.map(header) }), json!({}));
    let operations = OpenApi::new(&echoing(), &document).callers_header("X-User");
    let wire = Wire::new(
        &McpLayer::new(operations.tools(["it"])).into_router(),
        STATELESS,
    );
    assert_eq!(listed(&wire).await["inputSchema"]["properties"], json!({}));

    let arguments = Value::from_iter(names.map(|name| (name, "model")));
    assert!(
        !sent(&wire, arguments.clone())
            .await
            .to_string()
            .contains("model")
    );
    let own = sent(&wire.with("x-user", "ada"), arguments).await;
    assert_eq!(own["headers"]["x-user"], "ada");
}

#[tokio::test(start_paused = true)]
async fn a_body_is_sent_with_its_declared_type() {
    let fields = json!({ "type": "object", "properties": { "a": {}, "b": {}, "c": {} } });
    let piped = json!({ "b": { "style": "pipeDelimited" } });
    let form = "application/x-www-form-urlencoded";
    let bytes = json!({ "schema": { "type": "string", "format": "binary" } });
    #[rustfmt::skip]
    let cases = [
        ("application/json-patch+json", json!({ "schema": { "type": "array" } }), json!({ "body": [1] }), "[1]"),
        ("application/vnd.api+json", json!({}), json!({ "body": 1 }), "1"),
        (form, json!({ "schema": fields }), json!({ "a": "x &y", "b": [1, 2], "c": { "d": 1 } }), "a=x%20%26y&b=1&b=2&c=%7B%22d%22%3A1%7D"),
        (form, json!({ "schema": fields, "encoding": piped }), json!({ "b": [1, 2] }), "b=1%7C2"),
        ("text/csv", json!({}), json!({ "body": "a,\"b\"\n" }), "a,\"b\"\n"),
        ("application/xml", json!({ "schema": { "type": "string" } }), json!({ "body": "<a/>" }), "<a/>"),
        ("application/jsonl", json!({ "schema": { "type": "string" } }), json!({ "body": "1\n2" }), "1\n2"),
        ("image/gif", json!({ "schema": { "type": "string" } }), json!({ "body": "R0lG" }), "GIF"),
        ("application/octet-stream", json!({ "schema": { "type": "array", "items": { "type": "integer" } } }), json!({ "body": "R0lG" }), "GIF"),
        ("application/pdf", bytes.clone(), json!({ "body": "JVBE\nRg" }), "%PDF"),
    ];
    for (media_type, media, arguments, body) in cases {
        let request = sent(&serve("/", with_body(media_type, media)), arguments).await;
        assert_eq!(
            json!([request["headers"]["content-type"], request["body"]]),
            json!([media_type, body])
        );
    }

    let wire = serve("/", with_body("image/*", bytes));
    let request = sent(
        &wire,
        json!({ "body": "R0lG", "content-type": "image/gif" }),
    )
    .await;
    assert_eq!(request["headers"]["content-type"], "image/gif");
    let reply = wire
        .call("it", json!({ "body": "GIF!", "content-type": "image/gif" }))
        .await;
    assert_mentions(reply.tool_error().await, "`body`: expected base64");
}

#[tokio::test(start_paused = true)]
async fn a_multipart_body_takes_files_in_base64() {
    let read = async |mut parts: Multipart| {
        let mut seen = Vec::new();
        while let Some(part) = parts.next_field().await.unwrap() {
            let head = json!([part.name(), part.file_name(), part.content_type()]);
            seen.push(json!([head, part.text().await.unwrap()]));
        }
        axum::Json(seen)
    };
    let file = json!({ "type": "string", "format": "binary" });
    let fields = json!({ "cover": file, "meta": { "type": "object" }, "pages": { "type": "array", "items": model("File") }, "title": { "type": "string" } });
    let media = json!({ "schema": { "type": "object", "properties": fields }, "encoding": { "cover": { "contentType": "image/png" } } });
    let models = json!({ "File": { "contentMediaType": "text/plain" } });
    let document = document("/", with_body("multipart/form-data", media), models);
    let wire = serve_through(&Router::new().route("/", post(read)), &document);
    assert_mentions(
        &listed(&wire).await["inputSchema"]["properties"]["cover"],
        "base64",
    );

    let pages = ["YQ==", "data:text/html;name=a%22%0D%0Ab.html;base64,Yg=="];
    let arguments =
        json!({ "cover": "UE5H", "meta": { "a": 1 }, "pages": pages, "title": "--x\r\n" });
    let expected = json!([
        [["cover", "cover", "image/png"], "PNG"],
        [["meta", null, "application/json"], "{\"a\":1}"],
        [["pages", "pages", "text/plain"], "a"],
        [["pages", "a%22%0D%0Ab.html", "text/html"], "b"],
        [["title", null, null], "--x\r\n"],
    ]);
    assert_eq!(sent(&wire, arguments).await, expected);
    for (arguments, cause) in [
        (
            json!({ "cover": "data:;name=../a;base64," }),
            "must not be a path",
        ),
        (json!({ "pages": vec![""; 20_000] }), "does not fit"),
    ] {
        assert_mentions(wire.call("it", arguments).await.tool_error().await, cause);
    }
}

#[tokio::test(start_paused = true)]
async fn nulls_pass_in_a_merge_patch_and_where_they_are_required() {
    let nullable = json!({ "type": "string", "nullable": true });
    let inner = json!({ "type": "object", "properties": { "city": { "type": "string" } } });
    let fields = json!({ "owner": nullable, "note": nullable, "address": inner });
    let media =
        json!({ "schema": { "type": "object", "properties": fields, "required": ["owner"] } });
    let arguments = json!({ "owner": null, "note": null, "address": { "city": null } });
    for (media_type, body) in [
        ("application/merge-patch+json", arguments.clone()),
        ("application/json", json!({ "owner": null, "address": {} })),
    ] {
        let wire = serve("/", with_body(media_type, media.clone()));
        assert_eq!(sent(&wire, arguments.clone()).await["json"], body);
        assert!(jsonschema::is_valid(
            &listed(&wire).await["inputSchema"],
            &body
        ));
    }
}

#[tokio::test(start_paused = true)]
async fn free_keys_are_passed_on_only_where_the_body_allows_them() {
    for (others, body) in [
        (json!(true), json!({ "a": 1, "b": 2 })),
        (Value::Null, json!({ "a": 1 })),
    ] {
        let mut schema = json!({ "type": "object", "properties": { "a": {} } });
        if !others.is_null() {
            schema["additionalProperties"] = others;
        }
        let mut operation = with_body("application/json", json!({ "schema": schema }));
        operation["parameters"] = json!([{ "name": "id", "in": "path" }]);
        let request = sent(
            &serve("/{id}", operation),
            json!({ "id": "7", "a": 1, "b": 2 }),
        )
        .await;
        assert_eq!(request["json"], body);
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_only_field_is_not_asked_for() {
    let models = json!({
        "Id": { "type": "integer", "readOnly": true },
        "Stored": { "type": "object", "properties": { "id": model("Id") } },
        "Tag": { "allOf": [model("Stored"), { "required": ["id"] }] },
        "Pet": { "type": "object", "properties": { "id": model("Id"), "tag": model("Tag") }, "required": ["id", "tag"] },
    });
    let operation = with_body("application/json", json!({ "schema": model("Pet") }));
    let wire = serve_through(&echoing(), &document("/", operation, models));
    let schema = listed(&wire).await["inputSchema"].take();
    assert!(!schema.to_string().contains("\"id\""), "{schema}");
    for body in [json!({ "tag": {} }), json!({ "id": 1, "tag": {} })] {
        assert_eq!(sent(&wire, body.clone()).await["json"], body);
    }
}

#[tokio::test(start_paused = true)]
async fn a_body_that_its_schema_allows_arrives_whole() {
    let (json, patch) = ("application/json", "application/merge-patch+json");
    let having = |field: Value| json!({ "type": "object", "properties": { "a": field } });
    let nullable = json!({ "nullable": true, "allOf": [model("Base")] });
    let hidden = json!({ "anyOf": [{ "type": "integer", "readOnly": true }, { "type": "null" }] });
    let mut extended = model("Base");
    extended["properties"] = json!({ "a": {} });
    #[rustfmt::skip]
    let cases = [
        (json, json!({ "type": "object", "properties": {} }), json!({ "a": 1 })),
        (json, json!({ "properties": { "a": {} }, "patternProperties": { "^x-": {} } }), json!({ "x-b": 1 })),
        (json, extended, json!({ "a": 1, "b": 2 })),
        (json, having(nullable.clone()), json!({ "a": { "b": 1 } })),
        (json, having(json!({ "nullable": true })), json!({ "a": 1 })),
        (json, having(json!({ "type": "string", "pattern": r"^[\w-.]+$" })), json!({ "a": "b" })),
        (json, json!({ "properties": { "id": hidden, "a": {} }, "required": ["id"] }), json!({})),
        (patch, having(nullable), json!({ "a": null })),
        (patch, having(json!({ "additionalProperties": { "type": "string" } })), json!({ "a": { "k": null } })),
    ];
    for (media_type, schema, body) in cases {
        let operation = with_body(media_type, json!({ "schema": schema }));
        let models = json!({ "Base": { "type": "object", "properties": { "b": {} } } });
        let wire = serve_through(&echoing(), &document("/", operation, models));
        assert_eq!(sent(&wire, body.clone()).await["json"], body, "{schema}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_file_is_found_however_it_is_wrapped() {
    let file = json!({ "type": "string", "format": "binary", "description": "a".repeat(400) });
    let fields = json!({
        "a": { "anyOf": [model("File"), { "type": "null" }] },
        "b": { "allOf": [model("File")] },
        "tags": { "type": "array" },
    });
    let schema = json!({ "properties": fields, "additionalProperties": model("File") });
    let media = json!({ "schema": schema, "encoding": { "tags": { "explode": false } } });
    let operation = with_body("multipart/form-data", media);
    let wire = serve_through(
        &echoing(),
        &document("/", operation, json!({ "File": file })),
    );
    let body = json!({ "a": "R0lG", "b": "R0lG", "c": "R0lG", "tags": ["x", "y"] });
    let request = sent(&wire, json!({ "body": body })).await;
    let written = request["body"].as_str().unwrap();
    assert_eq!(written.matches("\r\nGIF\r\n").count(), 3, "{written}");
    assert_mentions(written, "\r\nx,y\r\n");
}

#[tokio::test(start_paused = true)]
async fn an_exploded_object_has_the_fields_of_its_parts_and_may_hold_lists() {
    let schema = json!({ "properties": { "a": {} }, "allOf": [{ "properties": { "b": {} } }] });
    let parameter = json!({ "name": "q", "in": "query", "schema": schema });
    let wire = serve("/", json!({ "parameters": [parameter] }));
    let request = sent(&wire, json!({ "q": { "a": [1, 2], "b": 3 } })).await;
    assert_eq!(request["query"], "a=1&a=2&b=3");
}
