use super::{
    convert::{Mending, mend},
    document::{Document, JsonKind, Node},
    edit::{optional_properties, visit},
    listed,
    nulls::drop_null_from_optional,
    portable::{self, Generated},
    probe::{Breach, MISSHAPEN, Probe},
    shape::{branches, list},
    untagged,
    validate::Validator,
};
use crate::util::{blocking, json};
use bytes::Bytes;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use std::{
    collections::HashSet,
    sync::{Arc, OnceLock},
};

/// Arguments of more bytes than this are checked away from the runtime's threads.
const LARGE: usize = 32 << 10;

/// Fails for a schema that the validator cannot read.
pub(crate) fn check_schema(schema: &Value) -> Result<(), String> {
    Validator::compile(schema).map(drop)
}

/// The schema of an object that a client sends, and the means to hold the client to it.
pub(crate) struct Input {
    schema: Value,
    source: Source,
    validator: Option<Validator>,
    /// Whether serde alone enforces the schema. Unset until a call has shown it.
    is_left_to_serde: OnceLock<bool>,
    recursion: Recursion,
    /// The schema of a recursive type, if a written one has taken its place.
    type_schema: Option<Value>,
    /// The schema before its optional properties lost their `null`, if any did.
    with_nulls: Option<Value>,
}

/// Where a schema comes from, which decides who has the last word on a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Source {
    /// A type with no bounds, lengths or patterns. What the type checks by itself is left to it,
    /// so that its aliases and its own ways of reading a field work.
    Type,
    /// A type with them. Only formats are left to it, since an alias would get past a bound.
    ConstrainedType,
    /// The user wrote it. Only formats are left to the handler's type.
    Written,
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
        if !has_cycle(schema) {
            Self::None
        } else if untagged::has_untagged_enum(schema) {
            Self::Untagged
        } else {
            Self::Plain
        }
    }
}

/// Whether a generated schema refers to its root, or its `$defs` to each other in a circle.
fn has_cycle(schema: &Value) -> bool {
    let references = |schema: &Value| {
        let mut found = Vec::new();
        visit(&mut schema.clone(), &mut |keywords| {
            found.extend(keywords.get("$ref").cloned())
        });
        found
    };
    let definitions = schema["$defs"].as_object().into_iter().flatten();
    let mut open: Vec<_> = definitions
        .map(|(name, definition)| {
            (
                Value::from(format!("#/$defs/{name}")),
                references(definition),
            )
        })
        .collect();
    let mut finite = HashSet::new();
    loop {
        let ends = |(_, inner): &mut (_, Vec<Value>)| inner.iter().all(|it| finite.contains(it));
        let found: Vec<_> = open.extract_if(.., ends).map(|(name, _)| name).collect();
        if found.is_empty() {
            return !references(schema).iter().all(|it| finite.contains(it));
        }
        finite.extend(found);
    }
}

impl Input {
    /// For a handler that takes no arguments.
    pub(crate) fn none() -> Self {
        Self::new(
            json!({ "type": "object", "properties": {} }),
            Source::Type,
            None,
        )
    }

    fn new(schema: Value, source: Source, validator: Option<Validator>) -> Self {
        Self {
            schema,
            source,
            is_left_to_serde: validator.is_none().into(),
            validator,
            recursion: Recursion::None,
            type_schema: None,
            with_nulls: None,
        }
    }

    pub(crate) fn of<T: JsonSchema>() -> Result<Self, String> {
        Self::generated(portable::for_input::<T>())
            .map_err(|fault| format!("`{}` {fault}", std::any::type_name::<T>()))
    }

    pub(crate) fn generated(
        Generated {
            mut schema,
            has_constraints,
        }: Generated,
    ) -> Result<Self, String> {
        if !portable::has_object_root(&schema) && schema != json!({}) {
            return Err("is not a JSON object; use a struct with named fields".into());
        }
        portable::complete_object_root(&mut schema);
        let mut plain = schema.clone();
        drop_null_from_optional(&mut plain);
        let with_nulls = (plain != schema).then_some(schema);
        Ok(Self {
            with_nulls,
            ..Self::of_type(plain, has_constraints)?
        })
    }

    /// Lists `null` where the type has it, and never mends it away.
    pub(crate) fn keep_nulls(mut self) -> Result<Self, String> {
        match self.with_nulls.take() {
            Some(schema) => Self::of_type(schema, self.source == Source::ConstrainedType),
            None => Ok(self),
        }
    }

    fn of_type(schema: Value, has_constraints: bool) -> Result<Self, String> {
        let recursion = Recursion::of(&schema);
        let validator = Validator::compile(&as_serde_reads(&schema, has_constraints));
        let mut input = if has_constraints {
            Self::new(schema, Source::ConstrainedType, validator?)
        } else {
            Self::new(schema, Source::Type, validator.unwrap_or_default())
        };
        input.recursion = recursion;
        if !has_constraints && input.has_validator() && is_flat_and_plain(&input.schema) {
            input.is_left_to_serde.take();
        }
        Ok(input)
    }

    /// A schema that the user wrote is sent unchanged.
    pub(crate) fn written(schema: Value) -> Result<Self, String> {
        if schema["type"] != "object" {
            return Err(r#"the schema must have `"type": "object"` at its root"#.into());
        }
        let validator =
            Validator::compile(&schema).map_err(|fault| format!("the schema {fault}"))?;
        Ok(Self::new(schema, Source::Written, validator))
    }

    /// Takes the place of `replaced`, whose type serde still has to read.
    pub(crate) fn in_place_of(mut self, replaced: Option<Self>) -> Self {
        if let Some(replaced) = replaced.filter(|it| it.recursion != Recursion::None) {
            self.recursion = replaced.recursion;
            self.type_schema = replaced.type_schema.or(Some(replaced.schema));
        }
        self
    }

    /// The schema that is enforced.
    pub(crate) fn schema(&self) -> &Value {
        &self.schema
    }

    pub(crate) fn is_written(&self) -> bool {
        self.source == Source::Written
    }

    /// The schema that a tool lists.
    pub(crate) fn listed(&self) -> Value {
        match self.source {
            Source::Written => self.schema.clone(),
            Source::Type | Source::ConstrainedType => listed::of(&self.schema),
        }
    }

    /// Reads an object as it was sent, and failing that as it was clearly meant.
    pub(crate) async fn parse<T>(self: &Arc<Self>, json: &Bytes, convert: bool) -> Result<T, String>
    where
        T: DeserializeOwned + Send + 'static,
    {
        if self.is_left_to_serde.get() == Some(&true)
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
        if let Some(parsed) = self.read(json)? {
            return Ok(parsed);
        }
        let json = {
            let sent = Document::parse(json)?;
            let mut tried = sent.root().text().as_bytes().to_vec();
            for mending in Mending::MILDER.into_iter().filter(|_| convert) {
                let mended = mend(sent.root(), &self.schema, mending)?;
                if mended != tried
                    && let Some(parsed) = self.read(&mended)?
                {
                    return Ok(parsed);
                }
                tried = mended;
            }
            mend(sent.root(), &self.schema, Mending::all(convert))?
        };

        let mended = Document::parse(&json)?;
        self.check_bounds(mended.root())?;
        self.check_cost(mended.root())?;
        let fault_of = |json: &[u8]| self.fault_of::<T>(json);
        let probe = self.probe(mended.root(), &fault_of);
        let parsed = json::parse_locating(&json, |path, fault| probe.locate(path, fault))?;
        self.validate_read(mended.root(), &probe)?;
        Ok(parsed)
    }

    /// The value, if the JSON needs no mending.
    fn read<T: DeserializeOwned>(&self, json: &[u8]) -> Result<Option<T>, String> {
        let document = Document::parse(json)?;
        let node = document.root();
        let is_valid = self.accepts(node)?;
        if (!is_valid && self.check_bounds(node).is_err()) || self.check_cost(node).is_err() {
            return Ok(None);
        }
        let Ok(parsed) = serde_json::from_slice(json) else {
            return Ok(None);
        };
        let fault_of = |json: &[u8]| self.fault_of::<T>(json);
        let probe = self.probe(node, &fault_of);
        if is_valid {
            (self.is_left_to_serde).get_or_init(|| self.is_kept_by_serde(node, &probe));
        }
        Ok((is_valid || self.validate_read(node, &probe).is_ok()).then_some(parsed))
    }

    /// Whether the type refuses a valid object with any field spoilt, or a required one missing.
    fn is_kept_by_serde(&self, valid: Node<'_>, probe: &Probe<'_>) -> bool {
        let mut required = list(&self.schema, "required").filter_map(Value::as_str);
        let fields = self.schema["properties"].as_object().into_iter().flatten();
        let mut typed = fields.filter(|(_, field)| field.get("type").is_some());
        required.all(|name| probe.refuses(valid, name, None))
            && typed.all(|(name, _)| probe.refuses(valid, name, Some(MISSHAPEN)))
    }

    fn fault_of<T: DeserializeOwned>(&self, json: &[u8]) -> Option<String> {
        let cost = || self.check_cost(Document::parse(json)?.root());
        let too_costly = (self.recursion == Recursion::Untagged).then(cost);
        too_costly
            .and_then(Result::err)
            .or_else(|| json::fault::<T>(json))
    }

    fn probe<'a>(
        &self,
        node: Node<'a>,
        fault_of: &'a dyn Fn(&[u8]) -> Option<String>,
    ) -> Probe<'a> {
        Probe::new(node, self.recursion == Recursion::Untagged, fault_of)
    }

    /// Validates what is never left to a type.
    fn check_bounds(&self, node: Node<'_>) -> Result<(), String> {
        match self.source {
            Source::Type => Ok(()),
            _ => self.validate(node, |breach, _| matches!(breach, Breach::WrongFormat(_))),
        }
    }

    fn accepts(&self, node: Node<'_>) -> Result<bool, String> {
        (self.validator.as_ref()).map_or(Ok(true), |validator| validator.accepts(node))
    }

    fn validate(
        &self,
        node: Node<'_>,
        is_excused: impl Fn(&Breach<'_>, &str) -> bool,
    ) -> Result<(), String> {
        (self.validator.as_ref()).map_or(Ok(()), |validator| {
            validator.check(node, self.source == Source::Type, is_excused)
        })
    }

    /// Validates what the type has read, but for what the type checks by itself.
    fn validate_read(&self, node: Node<'_>, probe: &Probe<'_>) -> Result<(), String> {
        self.validate(node, |breach, pointer| {
            probe.is_checked_by_type(breach, pointer)
        })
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

    /// The fault of arguments that [`check`](Self::check) has passed, if formats count too.
    pub(crate) async fn format_fault(self: &Arc<Self>, mended: &Bytes) -> Option<String> {
        let validate =
            |input: &Self, json: &[u8]| input.validate(Document::parse(json)?.root(), |_, _| false);
        self.work_on(mended, validate).await.err()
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
        mend(
            Document::parse(json)?.root(),
            &self.schema,
            Mending::all(convert),
        )
    }

    fn check_here(&self, json: &[u8], convert: bool) -> Result<Vec<u8>, String> {
        let mended = self.mend(json, convert)?;
        if self.validator.is_some() || self.recursion == Recursion::Untagged {
            let document = Document::parse(&mended)?;
            // A route's own types read dates, ids and addresses, but none checks an email.
            let is_left_to_route = |format: &str| !self.is_written() && format != "email";
            self.validate(document.root(), |breach, _| {
                matches!(breach, Breach::WrongFormat(format) if is_left_to_route(format))
            })?;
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

/// An `Option<Option<T>>` tells `null` from absent, so `null` must reach it. And serde reads an
/// absent `Option` even where the schema requires it, as in the content of a tagged variant.
fn as_serde_reads(schema: &Value, has_constraints: bool) -> Value {
    let is_nullable = |field: &Value| {
        list(field, "type").any(|kind| kind == "null")
            || branches(field).any(|it| it["type"] == "null")
    };
    let mut schema = schema.clone();
    visit(&mut schema, &mut |keywords| {
        let fields = keywords.get("properties").filter(|_| !has_constraints);
        let fields = fields.and_then(Value::as_object).into_iter().flatten();
        let nullable: Vec<_> = fields
            .filter(|(_, it)| is_nullable(it))
            .map(|(name, _)| name.clone())
            .collect();
        if let Some(Value::Array(required)) = keywords.get_mut("required") {
            required.retain(|name| !nullable.iter().any(|nullable| name == nullable));
        }
        for property in optional_properties(keywords) {
            *property = json!({ "if": { "type": "null" }, "else": property.take() });
        }
    });
    schema
}

/// Whether the schema is of one object, and says no more than its fields' types and which are required.
fn is_flat_and_plain(schema: &Value) -> bool {
    let (mut objects, mut says_more) = (0, false);
    visit(&mut schema.clone(), &mut |keywords| {
        objects += usize::from(keywords.contains_key("properties"));
        says_more |= ["enum", "const", "format", "$ref"]
            .iter()
            .any(|it| keywords.contains_key(*it))
            || keywords.get("additionalProperties") == Some(&false.into());
    });
    objects == 1 && !says_more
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
