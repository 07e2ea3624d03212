use crate::protocol::ProtocolVersion;
use serde_json::Value;

const FORMATS: &[&str] = &["email", "uri", "date", "date-time"];

/// The schema as the form that a client of this version can show, or why it is not one.
pub(crate) fn form(schema: &Value, version: ProtocolVersion) -> Result<Value, String> {
    let is_early = version < ProtocolVersion::V2025_11_25;
    let mut form = schema.clone();
    let fields = form["properties"]
        .as_object_mut()
        .ok_or("a form must have `properties`")?;
    for (name, field) in fields {
        let items = &field["items"];
        let is_choice = items["enum"].is_array() || items["anyOf"].is_array();
        match field["type"].as_str() {
            Some("string" | "number" | "integer" | "boolean") => {}
            Some("array") if is_choice && !is_early => {}
            Some("array") if is_choice => {
                return Err(format!(
                    "the field `{name}` is a list, which version {version} lacks"
                ));
            }
            _ => {
                return Err(format!(
                    "the field `{name}` is not a string, number, boolean, unit enum or list of unit enums"
                ));
            }
        }
        let Some(keywords) = field.as_object_mut() else {
            continue;
        };
        if keywords
            .get("format")
            .and_then(Value::as_str)
            .is_some_and(|format| !FORMATS.contains(&format))
        {
            keywords.remove("format");
        }
        if is_early && let Some(Value::Array(options)) = keywords.remove("oneOf") {
            let column = |keyword| {
                options
                    .iter()
                    .map(|option| option[keyword].clone())
                    .collect()
            };
            keywords.insert("enum".into(), column("const"));
            keywords.insert("enumNames".into(), column("title"));
        }
    }
    Ok(form)
}
