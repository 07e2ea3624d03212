//! All that is listed is enforced, and a type that checks a field itself has the last word on it.

use crate::{
    listing::{echo, serve},
    wire::{Wire, assert_mentions},
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{collections::BTreeMap, net::Ipv4Addr};

async fn assert_read(wire: &Wire, sent: Value, field: &str, read: Value) {
    let result = wire.call("0", sent.clone()).await.result().await;
    assert!(result["isError"].is_null(), "{sent}: {result}");
    assert_eq!(result["structuredContent"][field], read, "{sent}");
}

async fn assert_refused(wire: &Wire, sent: Value, cause: &str) {
    assert_mentions(wire.call("0", sent).await.tool_error().await, cause);
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(tag = "kind")]
enum Shape {
    Dot,
    Line { length: u8 },
}

#[derive(Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Unit {
    #[default]
    #[serde(alias = "m")]
    Metre,
    /// It is documented, which makes the schema a union.
    Mile,
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn what_only_the_schema_says_is_enforced() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Search {
        #[schemars(required)]
        query: Option<String>,
        #[schemars(extend("enum" = ["asc", "desc"]))]
        order: Option<String>,
        #[schemars(email)]
        mail: Option<String>,
        #[schemars(extend("const" = 2))]
        version: Option<u8>,
        #[schemars(extend("enum" = [[1], [2]]))]
        list: Option<Vec<u8>>,
        more: Option<Vec<Search>>,
    }
    let wire = serve(echo::<Search>());
    let fine = json!({ "query": "a", "order": "asc", "mail": "a@example.com", "version": 2 });
    assert_read(&wire, fine, "order", json!("asc")).await;
    for (sent, cause) in [
        (json!({}), "query"),
        (json!({ "qeury": "a" }), "query"),
        (json!({ "query": null }), "`query`"),
        (json!({ "query": "a", "order": "up" }), "`order`"),
        (json!({ "query": "a", "mail": "nobody" }), "`mail`"),
        (json!({ "query": "a", "version": 1 }), "`version`"),
        (json!({ "query": "a", "list": [3] }), "`list`"),
        (json!({ "query": "a", "more": [{}] }), "`more.0`"),
    ] {
        assert_refused(&wire, sent, cause).await;
    }

    let mail = json!({ "type": "string", "format": "email" });
    let written = json!({ "type": "object", "properties": { "mail": mail } });
    let wire = serve(echo::<Value>().input_schema(written));
    assert_refused(&wire, json!({ "mail": "nobody" }), "`mail`").await;
}

#[tokio::test(start_paused = true)]
async fn what_a_type_reads_beyond_its_schema_is_still_read() {
    fn given<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<Option<u8>>, D::Error> {
        Deserialize::deserialize(input).map(Some)
    }
    fn as_text<'de, D: serde::Deserializer<'de>>(input: D) -> Result<String, D::Error> {
        serde_json::Number::deserialize(input).map(|number| number.to_string())
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    struct Lenient {
        #[serde(alias = "nm")]
        name: String,
        #[serde(default)]
        units: Vec<Unit>,
        #[serde(default, deserialize_with = "given")]
        #[serde(skip_serializing_if = "Option::is_none")]
        limit: Option<Option<u8>>,
        #[serde(default, deserialize_with = "as_text")]
        id: String,
    }
    let wire = serve(echo::<Lenient>());
    assert_read(&wire, json!({ "nm": "a" }), "name", json!("a")).await;
    assert_read(&wire, json!({ "nm": "a", "id": 5 }), "id", json!("5")).await;
    let units = json!({ "name": "a", "units": vec!["m"; 9000] });
    assert_read(&wire, units, "units", json!(vec!["metre"; 9000])).await;
    for units in [json!([]), json!(["MILE"]), json!("[]")] {
        let sent = json!({ "name": "a", "limit": null, "units": units });
        assert_mentions(wire.call("0", sent).await.text().await, r#""limit":null"#);
    }

    #[derive(Deserialize, Serialize, JsonSchema)]
    #[serde(tag = "t", content = "c")]
    enum Adjacent {
        Maybe(Option<u8>),
    }
    assert_read(
        &serve(echo::<Adjacent>()),
        json!({ "t": "Maybe" }),
        "t",
        json!("Maybe"),
    )
    .await;
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn an_alias_does_not_get_a_required_field_past_its_bounds() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Booking {
        #[serde(alias = "n")]
        #[schemars(range(max = 8))]
        seats: u32,
    }
    assert_refused(&serve(echo::<Booking>()), json!({ "n": 99 }), "seats").await;
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_format_that_the_type_reads_loosely_hides_no_other_fault() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    enum Visit {
        Remote {
            #[schemars(extend("format" = "ipv4"))]
            host: std::net::IpAddr,
            #[schemars(range(max = 8))]
            seats: u32,
        },
        Local {},
    }
    let wire = serve(echo::<Visit>());
    let visit = |seats| json!({ "host": "::1", "seats": seats });
    assert_read(&wire, json!({ "Remote": visit(8) }), "Remote", visit(8)).await;
    assert_refused(&wire, json!({ "Remote": visit(9) }), "`Remote.").await;
}

#[tokio::test(start_paused = true)]
async fn a_fault_is_named_where_serde_has_lost_its_place() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    #[serde(try_from = "String")]
    struct Day(String);
    impl TryFrom<String> for Day {
        type Error = &'static str;

        fn try_from(text: String) -> Result<Self, Self::Error> {
            text.ends_with("day").then_some(Self(text)).ok_or("no day")
        }
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Span {
        from: Day,
        to: Day,
        host: Option<Ipv4Addr>,
        #[serde(default)]
        off: Vec<BTreeMap<String, Day>>,
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    #[serde(tag = "kind")]
    enum Repeat {
        Weekly { on: Day },
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Plan {
        z: u8,
        #[serde(flatten)]
        span: Span,
        repeat: Option<Repeat>,
    }

    let wire = serve(echo::<Plan>());
    for (field, value, named) in [
        ("from", json!("soon"), "`from`: no day"),
        ("to", json!("soon"), "`to`: no day"),
        ("to", json!(5), "`to`"),
        ("host", json!("1.2"), "`host`"),
        (
            "off",
            json!([{}, { "a": "Monday", "b": "x", "c": "x" }, {}]),
            "`off[1].b`",
        ),
        (
            "repeat",
            json!({ "kind": "Weekly", "on": "x" }),
            "`repeat.on`",
        ),
    ] {
        let mut sent = json!({ "from": "Monday", "to": "Friday", "z": 1 });
        sent[field] = value;
        assert_refused(&wire, sent, named).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_blank_is_absent_and_a_choice_is_found_despite_case_and_spaces() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    enum Case {
        Mb,
        MB,
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    enum Size {
        Auto,
        Fixed(u8),
    }
    #[derive(Default, Deserialize, Serialize, JsonSchema)]
    #[serde(default)]
    struct Sloppy {
        count: Option<u8>,
        flag: Option<bool>,
        host: Option<Ipv4Addr>,
        text: Option<String>,
        unit: Unit,
        units: Vec<Unit>,
        case: Option<Case>,
        shape: Option<Shape>,
        size: Option<Size>,
    }
    let wire = serve(echo::<Sloppy>());
    for (field, sent, read) in [
        ("flag", json!(""), Value::Null),
        ("host", json!(""), Value::Null),
        ("shape", json!(""), Value::Null),
        ("size", json!(" "), Value::Null),
        ("text", json!(""), json!("")),
        ("unit", json!(""), json!("metre")),
        ("unit", json!(" MILE\n"), json!("mile")),
        ("units", json!(["Mile", "m"]), json!(["mile", "metre"])),
        ("case", json!("MB "), json!("MB")),
        ("size", json!("auto"), json!("Auto")),
        (
            "shape",
            json!({ "kind": "line", "length": "2" }),
            json!({ "kind": "Line", "length": 2 }),
        ),
    ] {
        assert_read(&wire, json!({ "count": "", field: sent }), field, read).await;
    }
    assert_refused(&wire, json!({ "case": "mb" }), "`case`").await;
    assert_refused(&wire, json!({ "units": [""] }), "`units[0]`").await;
    let required = json!({ "shape": { "kind": "Line", "length": "" } });
    assert_refused(&wire, required, "length").await;
}

#[tokio::test(start_paused = true)]
async fn mending_one_field_leaves_the_others_as_the_type_reads_them() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    enum Prefix {
        #[serde(rename = "m")]
        Milli,
        #[serde(rename = "mega", alias = "M")]
        Mega,
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Amount {
        prefix: Prefix,
        n: u8,
    }
    let sent = json!({ "prefix": "M", "n": "5" });
    assert_read(&serve(echo::<Amount>()), sent, "prefix", json!("mega")).await;
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn what_serde_would_swallow_is_mended_or_refused() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Address {
        zip: u32,
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Maybe<T> {
        #[serde(flatten)]
        inner: Option<T>,
    }
    #[derive(Deserialize, Serialize, JsonSchema)]
    #[schemars(deny_unknown_fields)]
    struct Closed {}

    let wire = serve(echo::<Maybe<Address>>());
    assert_read(&wire, json!({}), "zip", Value::Null).await;
    assert_read(&wire, json!({ "zip": "123" }), "zip", json!(123)).await;
    assert_refused(&wire, json!({ "zip": "none" }), "`zip`").await;

    let wire = serve(echo::<Maybe<Shape>>());
    assert_read(&wire, json!({}), "kind", Value::Null).await;
    assert_read(
        &wire,
        json!({ "kind": "line", "length": "2" }),
        "length",
        json!(2),
    )
    .await;
    assert_refused(&wire, json!({ "kind": "Blob" }), "`kind`").await;
    assert_refused(&wire, json!({ "kind": "Line" }), "length").await;

    let wire = serve(echo::<Closed>());
    assert_read(&wire, json!({}), "a", Value::Null).await;
    assert_refused(&wire, json!({ "extra": 1 }), "extra").await;
}

#[cfg(feature = "validation")]
#[tokio::test(start_paused = true)]
async fn a_route_judges_the_formats_that_types_check() {
    #[derive(Deserialize, Serialize, JsonSchema)]
    struct Visit {
        #[schemars(extend("format" = "date-time"))]
        at: String,
        #[schemars(email)]
        mail: Option<String>,
    }
    let api = axum::Router::new().route("/", axum::routing::post(async |it: axum::Json<Visit>| it));
    let wire = serve(mcp_layer::Endpoint::post("/").json::<Visit>().route(&api));
    let at = "2024-01-01T10:00:00";
    assert_read(&wire, json!({ "at": at }), "at", json!(at)).await;
    for mail in ["nobody", ""] {
        assert_refused(&wire, json!({ "at": at, "mail": mail }), "`mail`").await;
    }
}
