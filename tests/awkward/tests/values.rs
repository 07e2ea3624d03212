//! Random values of the awkward types, against what the server lists.

use axum::Router;
use jsonschema::{Draft, Validator};
use mcp_layer::ProtocolVersion;
use mcp_layer_client::Client;
use serde_json::Value;
use std::collections::BTreeMap;

const SEEDS: u64 = 150;

/// Some clients read every schema as draft 7, which has no `prefixItems`.
fn validators(schema: &Value) -> [Validator; 2] {
    [Draft::Draft202012, Draft::Draft7].map(|draft| {
        let options = jsonschema::options().should_validate_formats(true);
        options.with_draft(draft).build(schema).unwrap()
    })
}

/// A model leaves an optional argument out, where serde writes `null`.
fn without_nulls(value: &Value) -> Value {
    match value {
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        Value::Object(members) => (members.iter())
            // The content of `Adjacent::Maybe` is required, and may be `null`.
            .filter(|(key, value)| !value.is_null() || *key == "value")
            .map(|(key, value)| (key.clone(), without_nulls(value)))
            .collect(),
        _ => value.clone(),
    }
}

#[tokio::test]
async fn every_value_fits_the_listed_schemas_and_arrives_unchanged() {
    let app: Router = Router::new().layer(awkward::layer());
    for version in [ProtocolVersion::V2025_11_25, ProtocolVersion::V2026_07_28] {
        let client = Client::in_process(app.clone())
            .version(version)
            .await
            .unwrap();
        let mut tools = BTreeMap::new();
        for tool in client.list_tools().await.unwrap() {
            let output = tool.output_schema.unwrap_or(false.into());
            tools.insert(
                tool.name,
                (validators(&tool.input_schema), validators(&output)),
            );
        }
        for seed in 0..SEEDS {
            for (name, value) in awkward::samples(seed) {
                let ((inputs, outputs), sent) = (&tools[name], without_nulls(&value));
                for (validators, value) in [(inputs, &sent), (outputs, &value)] {
                    for validator in validators {
                        let fault = validator.validate(value).err();
                        assert!(fault.is_none(), "{name}, seed {seed}: {value}: {fault:?}");
                    }
                }
                for sent in [&sent, &value] {
                    let result = client.call_tool(name, sent).await.unwrap();
                    let got = result.structured_content.as_ref();
                    assert_eq!(got, Some(&value), "{name}, seed {seed}: {}", result.text());
                }
            }
        }
    }
}

#[test]
fn no_host_would_refuse_them() {
    assert_eq!(awkward::layer().warnings(), []);
}
