//! Questions of yes or no, and forms with choices and defaults.

use crate::{
    app::App,
    ways::{WAYS, Way, agree},
    wire::{ERAS, Wire, accepted, assert_mentions},
};
use mcp_layer::{AskError, McpRouter, RequestContext, context::Elicit, tool};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

#[tokio::test(start_paused = true)]
async fn anything_but_an_accept_can_be_an_error() {
    let handler = async |ctx: RequestContext| {
        ctx.confirm("Delete?").await?.required()?;
        Ok::<_, AskError>("deleted")
    };
    let cases = [
        ("accept", "deleted"),
        ("decline", "the user declined"),
        ("cancel", "the user dismissed the question"),
    ];
    for way in WAYS {
        for (action, text) in cases {
            let played = way.play(handler, |_| json!({ "action": action })).await;
            assert_eq!(played.text(), text);
            assert_eq!(played.last["result"]["isError"] == true, action != "accept");
            assert_eq!(
                played.questions[0]["params"]["requestedSchema"],
                json!({ "type": "object", "properties": {} })
            );
        }
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[expect(dead_code, reason = "it is read through `Debug`")]
struct Order {
    /// Where to.
    city: String,
    extras: Vec<String>,
    count: u8,
    note: Option<String>,
}

type Build = for<'a> fn(Elicit<'a, Order>) -> Elicit<'a, Order>;

/// The form that was shown, and how the call ended.
async fn order(way: Way, build: Build, content: Value) -> (Value, String) {
    let handler = move |ctx: RequestContext| async move {
        match build(ctx.elicit("What?")).await {
            Ok(order) => format!("{:?}", order.required().unwrap()),
            Err(error) => error.to_string(),
        }
    };
    let played = way.play(handler, |_| accepted(content.clone())).await;
    let form = json!(played.questions)[0]["params"]["requestedSchema"].clone();
    (form, played.text().to_owned())
}

fn menu(form: Elicit<'_, Order>) -> Elicit<'_, Order> {
    form.choices(
        "city",
        [("ber", "Berlin"), ("osl", "Oslo"), ("ber", "again")],
    )
    .choices("extras", ["milk", "sugar"])
    .default_value("extras", ["milk"])
    .default_value("count", 2)
    .default_value("note", None::<&str>)
}

#[tokio::test(start_paused = true)]
async fn a_form_shows_its_choices_and_the_server_applies_its_defaults() {
    for way in WAYS {
        let (form, text) = order(way, menu, json!({ "city": "osl", "count": null })).await;
        assert_eq!(
            text,
            r#"Order { city: "osl", extras: ["milk"], count: 2, note: None }"#
        );
        let fields = &form["properties"];
        let cities = json!([
            { "const": "ber", "title": "Berlin" },
            { "const": "osl", "title": "Oslo" },
        ]);
        assert_eq!(
            fields["city"],
            json!({ "type": "string", "description": "Where to.", "oneOf": cities })
        );
        let extras = json!({ "type": "string", "enum": ["milk", "sugar"] });
        assert_eq!(
            fields["extras"],
            json!({ "type": "array", "items": extras, "default": ["milk"] })
        );
        assert_eq!(fields["count"]["default"], 2);
        assert_eq!(form["required"], json!(["city"]));

        let chosen = json!({ "city": "ber", "extras": [], "count": 0 });
        assert_mentions(order(way, menu, chosen).await.1, "extras: [], count: 0");
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_outside_the_choices_is_invalid() {
    let cases = [
        (json!({ "city": "Oslo" }), "city"),
        (
            json!({ "city": "osl", "extras": ["milk", "rum"] }),
            "extras",
        ),
        (json!({ "city": "osl", "extras": r#"["rum"]"# }), "extras"),
    ];
    for (content, field) in cases {
        assert_eq!(
            order(Way::Replay, menu, content).await.1,
            format!("the client's answer is invalid: `{field}` is not one of the choices")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_form_that_cannot_be_filled_in_is_not_asked() {
    let cases: [(Build, &str); 7] = [
        (
            |form| menu(form).default_value("count", 300),
            "the default of `count`",
        ),
        (|form| form.choices("town", ["a"]), "no field `town`"),
        (|form| form.default_value("town", 1), "no field `town`"),
        (|form| form.choices("count", ["1"]), "must be a string"),
        (|form| form.choices("city", [""; 0]), "has no choices"),
        (|form| menu(form).default_value("count", 0.5), "integer"),
        (
            |form| menu(form).default_value("city", "rom"),
            "the default of `city` is not one of the choices",
        ),
    ];
    for (build, cause) in cases {
        let (form, text) = order(Way::Replay, build, json!({})).await;
        assert_eq!(form, Value::Null);
        assert_mentions(text, cause);
    }
}

#[tokio::test(start_paused = true)]
async fn the_defaults_of_a_written_schema_apply_where_it_accepts_them() {
    for (default, expected) in [(json!(3), r#"{"n":3}"#), (json!("none"), "{}")] {
        #[derive(Deserialize, serde::Serialize, JsonSchema)]
        struct Count {
            #[serde(skip_serializing_if = "Option::is_none")]
            n: Option<u8>,
        }
        let fields = json!({ "n": { "type": "integer", "default": default } });
        let handler = move |ctx: RequestContext| async move {
            let schema = json!({ "type": "object", "properties": fields });
            let count: Count = ctx.elicit("?").schema(schema).await?.required()?;
            Ok::<_, AskError>(json!(count).to_string())
        };
        assert_eq!(Way::Replay.play(handler, agree).await.text(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_form_has_its_fields_in_order_its_titles_and_nothing_else() {
    #[derive(Deserialize, JsonSchema)]
    enum Floor {
        #[schemars(title = "Ground floor")]
        Ground,
        Top,
    }
    /// Where to deliver.
    #[derive(Deserialize, JsonSchema)]
    #[serde(deny_unknown_fields)]
    #[expect(dead_code, reason = "it is here for its schema")]
    struct Address {
        street: String,
        floor: Option<Floor>,
        city: String,
        apartment: Vec<Floor>,
    }

    let handler = async |ctx: RequestContext| ctx.elicit::<Address>("Where?").await.map(drop);
    let answer = json!({ "street": "a", "floor": "Top", "city": "b", "apartment": ["Ground"] });
    for way in WAYS {
        let played = way.play(handler, |_| accepted(answer.clone())).await;
        assert!(played.last["result"]["isError"].is_null());
        let form = &played.questions[0]["params"]["requestedSchema"];
        assert_eq!(form.as_object().unwrap().len(), 3, "{form}");
        let fields = &form["properties"];
        assert!(fields["floor"]["enum"].is_null());
        for options in [
            &fields["floor"]["oneOf"],
            &fields["apartment"]["items"]["anyOf"],
        ] {
            let options = options.as_array().unwrap();
            assert!(options.contains(&json!({ "const": "Ground", "title": "Ground floor" })));
            assert!(options.contains(&json!({ "const": "Top", "title": "Top" })));
        }
    }
    for version in ERAS {
        let app = App::serving(McpRouter::default().tool("where", tool(handler)));
        let wire = Wire::connect(&app.router, version).await;
        let mut reply = wire.call("where", json!({})).await;
        let mut text = String::new();
        while !text.contains("requestedSchema") {
            text = reply.frame().await.unwrap();
        }
        let places =
            ["street", "floor", "city", "apartment"].map(|it| text.find(&format!("{it:?}:")));
        assert!(places[0].is_some() && places.is_sorted(), "{text}");
    }
}
