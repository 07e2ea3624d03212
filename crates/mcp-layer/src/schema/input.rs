use super::{
    convert::mend,
    document::{Document, JsonKind, Node},
    portable::{self, Generated},
    untagged,
    validate::Validator,
};
use crate::util::{blocking, json};
use bytes::Bytes;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::sync::Arc;

/// Arguments of more bytes than this are checked away from the runtime's threads.
const LARGE: usize = 32 << 10;

/// Fails for a schema that the validator cannot read.
pub(crate) fn check_schema(schema: &Value) -> Result<(), String> {
    Validator::compile(schema).map(drop)
}

/// The schema of an object that a client sends, and the means to hold the client to it.
pub(crate) struct Input {
    schema: Value,
    /// Only for schemas that serde cannot enforce alone.
    validator: Option<Validator>,
    recursion: Recursion,
    /// The schema of a recursive type, if a written one has taken its place.
    type_schema: Option<Value>,
}

/// How the type that the schema was made from contains itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Recursion {
    /// It does not, or there is no type. serde reads it in one pass.
    None,
    /// serde may pass over a value once for each level above it.
    Plain,
    /// serde's work may double with each level.
    Untagged,
}

impl Recursion {
    fn of(schema: &Value) -> Self {
        // Subschemas are written out in place, unless they are recursive.
        if !schema.to_string().contains(r#""$ref":"#) {
            Self::None
        } else if untagged::has_untagged_enum(schema) {
            Self::Untagged
        } else {
            Self::Plain
        }
    }
}

impl Input {
    /// For a handler that takes no arguments.
    pub(crate) fn none() -> Self {
        Self {
            schema: json!({ "type": "object", "properties": {} }),
            validator: None,
            recursion: Recursion::None,
            type_schema: None,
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
        Ok(Self {
            recursion: Recursion::of(&schema),
            type_schema: None,
            schema,
            validator,
        })
    }

    /// A schema that the user wrote is sent unchanged.
    pub(crate) fn written(schema: Value) -> Result<Self, String> {
        if schema["type"] != "object" {
            return Err(r#"the schema must have `"type": "object"` at its root"#.into());
        }
        let validator =
            Validator::compile(&schema).map_err(|fault| format!("the schema {fault}"))?;
        Ok(Self {
            schema,
            validator,
            recursion: Recursion::None,
            type_schema: None,
        })
    }

    /// Takes the place of `replaced`, whose type serde still has to read.
    pub(crate) fn in_place_of(mut self, replaced: Option<Self>) -> Self {
        if let Some(replaced) = replaced.filter(|it| it.recursion != Recursion::None) {
            self.recursion = replaced.recursion;
            self.type_schema = replaced.type_schema.or(Some(replaced.schema));
        }
        self
    }

    pub(crate) fn schema(&self) -> &Value {
        &self.schema
    }

    /// Reads an object as it was sent, and failing that as it was clearly meant.
    pub(crate) async fn parse<T>(self: &Arc<Self>, json: &Bytes, convert: bool) -> Result<T, String>
    where
        T: DeserializeOwned + Send + 'static,
    {
        if self.validator.is_none()
            && self.recursion == Recursion::None
            && let Ok(parsed) = serde_json::from_slice(json)
        {
            return Ok(parsed);
        }
        self.work_on(json, move |input, json| input.parse_here(json, convert))
            .await
    }

    /// Does what [`parse`](Self::parse) does, on this thread.
    pub(crate) fn parse_here<T: DeserializeOwned>(
        &self,
        json: &[u8],
        convert: bool,
    ) -> Result<T, String> {
        let fits_as_sent = || {
            let document = Document::parse(json)?;
            let is_valid = (self.validator.as_ref())
                .map_or(Ok(true), |validator| validator.accepts(document.root()))?;
            Ok::<_, String>(is_valid && self.check_cost(document.root()).is_ok())
        };
        let is_left_to_serde = self.validator.is_none() && self.recursion != Recursion::Untagged;
        if (is_left_to_serde || fits_as_sent()?)
            && let Ok(parsed) = serde_json::from_slice(json)
        {
            return Ok(parsed);
        }
        json::parse(&self.check_here(json, convert)?)
    }

    /// Mends and validates, for a handler that names no type.
    pub(crate) async fn check(
        self: &Arc<Self>,
        json: &Bytes,
        convert: bool,
    ) -> Result<Vec<u8>, String> {
        self.work_on(json, move |input, json| input.check_here(json, convert))
            .await
    }

    /// The mended arguments as far as `properties` lead, which is all that headers can mirror.
    pub(crate) async fn outline(
        self: &Arc<Self>,
        json: &Bytes,
        convert: bool,
    ) -> Result<Value, String> {
        self.work_on(json, move |input, json| {
            let mended = input.mend(json, convert)?;
            Ok(outline(Document::parse(&mended)?.root(), &input.schema))
        })
        .await
    }

    pub(crate) fn has_validator(&self) -> bool {
        self.validator.is_some()
    }

    /// Runs `work` here if it is sure to be quick.
    async fn work_on<T: Send + 'static>(
        self: &Arc<Self>,
        json: &Bytes,
        work: impl FnOnce(&Self, &[u8]) -> T + Send + 'static,
    ) -> T {
        let may_be_slow = json.len() > LARGE
            || self.recursion == Recursion::Untagged
            || self.validator.as_ref().is_some_and(Validator::backtracks);
        if !may_be_slow {
            return work(self, json);
        }
        let (input, json) = (self.clone(), json.clone());
        Box::pin(blocking::run(move || work(&input, &json))).await
    }

    pub(super) fn mend(&self, json: &[u8], convert: bool) -> Result<Vec<u8>, String> {
        mend(Document::parse(json)?.root(), &self.schema, convert)
    }

    fn check_here(&self, json: &[u8], convert: bool) -> Result<Vec<u8>, String> {
        let mended = self.mend(json, convert)?;
        if self.validator.is_some() || self.recursion == Recursion::Untagged {
            let document = Document::parse(&mended)?;
            (self.validator.iter()).try_for_each(|validator| validator.check(document.root()))?;
            self.check_cost(document.root())?;
        }
        Ok(mended)
    }

    fn check_cost(&self, node: Node<'_>) -> Result<(), String> {
        match self.recursion {
            Recursion::Untagged => {
                untagged::check_cost(node, self.type_schema.as_ref().unwrap_or(&self.schema))
            }
            Recursion::None | Recursion::Plain => Ok(()),
        }
    }
}

fn outline(node: Node<'_>, schema: &Value) -> Value {
    let described = |(key, value): (Node<'_>, Node<'_>)| {
        let property = schema["properties"].get(&*key.string())?;
        Some((key.string().into_owned(), outline(value, property)))
    };
    match node.kind() {
        JsonKind::Object => Value::Object(node.members().filter_map(described).collect()),
        JsonKind::Array => json!([]),
        _ => serde_json::from_str(node.text()).unwrap_or_default(),
    }
}
