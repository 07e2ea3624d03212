//! Choices and defaults that a handler gives to a form's field at run time.

use super::Input;
use crate::util::json;
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// One of the values that a field offers. See [`Elicit::choices`](crate::context::Elicit::choices).
///
/// A choice is made from a value, or from a pair of a value and the title that the user sees.
///
/// ```
/// # use mcp_layer::context::Choice;
/// let regions = [Choice::from("local"), Choice::from(("eu-1", "Frankfurt"))];
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Choice {
    value: String,
    title: Option<String>,
}

impl From<String> for Choice {
    fn from(value: String) -> Self {
        Self { value, title: None }
    }
}

impl From<&String> for Choice {
    fn from(value: &String) -> Self {
        value.clone().into()
    }
}

impl From<&str> for Choice {
    fn from(value: &str) -> Self {
        value.to_owned().into()
    }
}

impl<V: Into<String>, T: Into<String>> From<(V, T)> for Choice {
    fn from((value, title): (V, T)) -> Self {
        Self {
            value: value.into(),
            title: Some(title.into()),
        }
    }
}

fn find<'a>(form: &'a mut Value, name: &str) -> Result<&'a mut Value, String> {
    (form.get_mut("properties"))
        .and_then(|fields| fields.get_mut(name))
        .filter(|field| field.is_object())
        .ok_or_else(|| format!("the form has no field `{name}`"))
}

/// Makes a field of text, or of a list of texts, a choice among `choices`.
pub(super) fn offer(form: &mut Value, name: &str, choices: &[Choice]) -> Result<(), String> {
    let field = find(form, name)?;
    let is_list = field["type"] == "array";
    let item = if is_list { &field["items"] } else { &*field };
    if item["type"] != "string" {
        return Err(format!(
            "the field `{name}` has choices, so it must be a string or a list of strings"
        ));
    }
    if choices.is_empty() {
        return Err(format!("the field `{name}` has no choices"));
    }

    let mut seen = BTreeSet::new();
    let distinct = choices.iter().filter(|choice| seen.insert(&choice.value));
    let (keyword, options): (_, Value) = if choices.iter().all(|choice| choice.title.is_none()) {
        ("enum", distinct.map(|choice| &*choice.value).collect())
    } else {
        let titled = distinct.map(|Choice { value, title }| {
            json!({ "const": value, "title": title.as_ref().unwrap_or(value) })
        });
        (if is_list { "anyOf" } else { "oneOf" }, titled.collect())
    };

    let is_default_offered = check_chosen(name, &field["default"], choices).is_ok();
    if let Some(keywords) = field.as_object_mut() {
        keywords.retain(|keyword, _| match keyword.as_str() {
            "type" | "title" | "description" | "minItems" | "maxItems" => true,
            "default" => is_default_offered,
            _ => false,
        });
    }
    match (is_list, keyword) {
        (true, "enum") => field["items"] = json!({ "type": "string", "enum": options }),
        (true, _) => field["items"] = json!({ keyword: options }),
        (false, _) => field[keyword] = options,
    }
    Ok(())
}

/// Gives a field a default, so that the user may leave it out. `null` changes nothing.
pub(super) fn set_default(form: &mut Value, name: &str, default: Value) -> Result<(), String> {
    let field = find(form, name)?;
    let fits = match &default {
        Value::Null => return Ok(()),
        Value::Bool(_) => field["type"] == "boolean",
        Value::Number(number) => {
            field["type"] == "number" || field["type"] == "integer" && !number.is_f64()
        }
        Value::String(_) => field["type"] == "string",
        Value::Array(_) => field["type"] == "array",
        Value::Object(_) => false,
    };
    if !fits {
        return Err(format!(
            "the default of `{name}` is not of its type, {}",
            field["type"]
        ));
    }
    // Without this, the client would be blamed for a default that is out of range.
    let alone = json!({ "type": "object", "properties": { name: field } });
    if let Ok(alone) = Input::written(alone) {
        let answer = json::to_bytes(&json!({ name: default }));
        (alone.parse_here::<IgnoredAny>(&answer, false))
            .map_err(|fault| format!("the default of `{name}` does not fit: {fault}"))?;
    }
    field["default"] = default;
    if let Some(Value::Array(required)) = form.get_mut("required") {
        required.retain(|required| required != name);
    }
    Ok(())
}

/// Fails unless the field's value, or each item of it, is one of `choices`.
pub(super) fn check_chosen(name: &str, value: &Value, choices: &[Choice]) -> Result<(), String> {
    let chosen = match value {
        Value::Null => &[],
        Value::Array(items) => &items[..],
        one => std::slice::from_ref(one),
    };
    let is_offered = |value: &Value| choices.iter().any(|choice| *value == choice.value);
    if chosen.iter().all(is_offered) {
        Ok(())
    } else {
        Err(format!("`{name}` is not one of the choices"))
    }
}
