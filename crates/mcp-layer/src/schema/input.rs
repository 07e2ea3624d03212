use super::{
    convert::Repair,
    portable::{self, Generated},
    validate::Validator,
};
use crate::util::json;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

/// The schema of an object that a client sends, and the means to hold the client to it.
pub(crate) struct Input {
    schema: Value,
    /// Only for schemas that serde cannot enforce alone.
    validator: Option<Validator>,
}

impl Input {
    /// For a handler that takes no arguments.
    pub(crate) fn none() -> Self {
        Self {
            schema: json!({ "type": "object", "properties": {} }),
            validator: None,
        }
    }

    pub(crate) fn of<T: JsonSchema>() -> Result<Self, String> {
        Self::generated(portable::for_input::<T>())
            .map_err(|fault| format!("`{}` {fault}", std::any::type_name::<T>()))
    }

    pub(crate) fn generated(
        Generated {
            mut schema,
            needs_validation,
        }: Generated,
    ) -> Result<Self, String> {
        if !portable::has_object_root(&schema) && schema != json!({}) {
            return Err("is not a JSON object; use a struct with named fields".into());
        }
        portable::complete_object_root(&mut schema);
        let validator = if needs_validation {
            Validator::compile(&schema)?
        } else {
            None
        };
        Ok(Self { schema, validator })
    }

    /// A schema that the user wrote is sent unchanged.
    pub(crate) fn written(schema: Value) -> Result<Self, String> {
        if schema["type"] != "object" {
            return Err(r#"the schema must have `"type": "object"` at its root"#.into());
        }
        let validator =
            Validator::compile(&schema).map_err(|fault| format!("the schema {fault}"))?;
        Ok(Self { schema, validator })
    }

    pub(crate) fn schema(&self) -> &Value {
        &self.schema
    }

    /// Reads an object as it was sent, and failing that as it was clearly meant.
    pub(crate) fn parse<T: DeserializeOwned>(
        &self,
        json: &[u8],
        convert: bool,
    ) -> Result<T, String> {
        let is_valid = |validator: &Validator| {
            serde_json::from_slice(json).is_ok_and(|value| validator.check(&value).is_ok())
        };
        if self.validator.as_ref().is_none_or(is_valid)
            && let Ok(parsed) = serde_json::from_slice(json)
        {
            return Ok(parsed);
        }
        json::parse(&json::to_bytes(&self.check(json, convert)?))
    }

    /// Repairs and validates, for a handler that names no type.
    pub(crate) fn check(&self, json: &[u8], convert: bool) -> Result<Value, String> {
        let value = self.repair(json, convert)?;
        self.validator
            .as_ref()
            .map_or(Ok(()), |validator| validator.check(&value))?;
        Ok(value)
    }

    pub(crate) fn repair(&self, json: &[u8], convert: bool) -> Result<Value, String> {
        let mut value = json::parse(json)?;
        Repair {
            root: &self.schema,
            convert,
        }
        .apply(&mut value);
        Ok(value)
    }

    pub(crate) fn has_validator(&self) -> bool {
        self.validator.is_some()
    }
}
