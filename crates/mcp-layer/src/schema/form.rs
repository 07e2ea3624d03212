//! A form for the user: what the client is shown, and how its answer is read.

use super::{
    Input,
    field::{self, Choice},
    merge,
};
use crate::{
    protocol::{JsonObject, ProtocolVersion},
    util::json,
};
use serde::de::{self, DeserializeOwned, Deserializer, Visitor};
use serde_json::{Value, json};
use std::collections::BTreeMap;

const FORMATS: &[&str] = &["email", "uri", "date", "date-time"];

/// What a handler adds to a form at run time, by field.
#[derive(Default)]
pub(crate) struct Additions {
    pub(crate) choices: BTreeMap<String, Vec<Choice>>,
    pub(crate) defaults: BTreeMap<String, serde_json::Result<Value>>,
}

pub(crate) struct Form {
    input: Input,
    choices: BTreeMap<String, Vec<Choice>>,
    defaults: JsonObject,
}

impl Form {
    /// The form, and the schema that a client of this version is shown.
    pub(crate) fn new(
        input: Input,
        Additions { choices, defaults }: Additions,
        version: ProtocolVersion,
    ) -> Result<(Self, Value), String> {
        let mut schema = match input.schema() {
            enforced if merge::is_composed(enforced) => input.listed(),
            enforced => enforced.clone(),
        };
        if let Some(root) = schema.as_object_mut().filter(|_| !input.is_written()) {
            // Some hosts refuse a form with any other keyword at its root.
            root.retain(|keyword, _| matches!(&**keyword, "type" | "properties" | "required"));
        }
        for (name, choices) in &choices {
            field::offer(&mut schema, name, choices)?;
        }
        for (name, default) in defaults {
            let default = default.map_err(|fault| format!("the default of `{name}`: {fault}"))?;
            if let Some(choices) = choices.get(&name) {
                field::check_chosen(&name, &default, choices)
                    .map_err(|fault| format!("the default of {fault}"))?;
            }
            field::set_default(&mut schema, &name, default)?;
        }
        let schema = shown(schema, version)?;
        let defaults = (schema["properties"].as_object().into_iter().flatten())
            .filter(|(_, field)| !field["default"].is_null())
            .map(|(name, field)| (name.clone(), field["default"].clone()))
            .collect();
        let form = Self {
            input,
            choices,
            defaults,
        };
        Ok((form, schema))
    }

    /// Reads what the user submitted, with a default for each field that was left out.
    pub(crate) fn read<T: DeserializeOwned>(
        &self,
        submitted: JsonObject,
        convert: bool,
    ) -> Result<T, String> {
        let mut filled = self.defaults.clone();
        for (name, value) in &submitted {
            if !value.is_null() || !filled.contains_key(name) {
                filled.insert(name.clone(), value.clone());
            }
        }
        // A schema may have a default that it would not itself accept, such as an empty text.
        self.parse(&filled, convert)
            .or_else(|fault| self.parse(&submitted, convert).map_err(|_| fault))
    }

    fn parse<T: DeserializeOwned>(&self, content: &JsonObject, convert: bool) -> Result<T, String> {
        let content = json::to_bytes(content);
        if !self.choices.is_empty() {
            let mended: Value = json::parse(&self.input.mend(&content, convert)?)?;
            for (name, choices) in &self.choices {
                field::check_chosen(name, &mended[name], choices)?;
            }
        }
        self.input.parse_here(&content, convert)
    }
}

/// The names of a struct's fields, as they are declared. Other types give none.
pub(crate) fn declared_fields<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Asked<'a>(&'a mut &'static [&'static str]);

    impl<'de> Deserializer<'de> for Asked<'_> {
        type Error = de::value::Error;

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom("there is nothing to read"))
        }

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields = &[][..];
    T::deserialize(Asked(&mut fields)).ok();
    fields
}

/// An enum whose variants have titles comes as both `enum` and `oneOf`. A form takes one of them.
fn keep_titles(field: &mut Value) {
    let is_titled = |schema: &Value| schema["enum"].is_array() && schema["oneOf"].is_array();
    if is_titled(&field["items"]) {
        field["items"] = json!({ "anyOf": field["items"]["oneOf"] });
    } else if is_titled(field) {
        field.as_object_mut().and_then(|it| it.remove("enum"));
    }
}

/// The schema as the form that a client of this version can show, or why it is not one.
fn shown(mut form: Value, version: ProtocolVersion) -> Result<Value, String> {
    let is_early = version < ProtocolVersion::V2025_11_25;
    let fields = form["properties"]
        .as_object_mut()
        .ok_or("a form must have `properties`")?;
    for (name, field) in fields {
        keep_titles(field);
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
