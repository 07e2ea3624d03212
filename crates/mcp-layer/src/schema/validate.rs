//! Holds a value to what its schema promises: a yes or no first, and then a bounded explanation.

use super::{
    document::Node,
    edit::visit,
    metered::{Budget, MeteredJson},
    pattern::expand_rust_classes,
    probe::Breach,
};
use crate::util::json;
use jsonschema::{ValidationError, error::ValidationErrorKind};
use serde_json::Value;
use std::collections::HashMap;

/// Enough for a model to mend its call in one go, without a flood.
const REPORTED_FAULTS: usize = 5;
/// Only a pattern with one of these needs the regex engine that backtracks.
const BACKTRACKING_SYNTAX: &[&str] = &[
    "(?=", "(?!", "(?<=", "(?<!", "(?>", r"\k", r"\1", r"\2", r"\3", r"\4", r"\5", r"\6", r"\7",
    r"\8", r"\9",
];

pub(super) struct Validator {
    compiled: jsonschema::Validator<MeteredJson>,
    backtracks: bool,
}

impl Validator {
    pub(super) fn compile(schema: &Value) -> Result<Option<Self>, String> {
        /// Another crate in the build may have turned on jsonschema's network and file access.
        struct NeverFetch;

        impl jsonschema::Retrieve for NeverFetch {
            fn retrieve(&self, _: &jsonschema::Uri<String>) -> Result<Value, axum::BoxError> {
                Err("a `$ref` is never fetched; put what it names under `$defs`".into())
            }
        }

        let build = |schema: &Value| {
            jsonschema::options_for::<MeteredJson>()
                .with_retriever(NeverFetch)
                .should_validate_formats(true)
                .build(schema)
        };
        let mut schema = schema.clone();
        visit(&mut schema, &mut expand_rust_classes);
        let schema = &schema;
        // A `$ref` may name a branch that the rewrite has moved.
        let compiled = build(&super::tags::dispatch_on_tags(schema))
            .or_else(|_| build(schema))
            .map_err(|fault| format!("is not a valid JSON Schema: {fault}"))?;
        Ok(Some(Self {
            compiled,
            backtracks: backtracks(schema),
        }))
    }

    /// Whether even a short text can take long.
    pub(super) fn backtracks(&self) -> bool {
        self.backtracks
    }

    pub(super) fn accepts(&self, node: Node<'_>) -> Result<bool, String> {
        let budget = Budget::new(node, self.backtracks);
        budget
            .steps
            .accept(self.compiled.is_valid(budget.watch(node)))
    }

    /// Fails unless each fault `is_excused`. That is given the breach and its JSON pointer, and is
    /// asked once for each rule of the schema. With `trusts_the_rest`, faults that are too many to
    /// look at are taken to be like those that were excused.
    pub(super) fn check(
        &self,
        node: Node<'_>,
        trusts_the_rest: bool,
        is_excused: impl Fn(&Breach<'_>, &str) -> bool,
    ) -> Result<(), String> {
        if self.accepts(node)? {
            return Ok(());
        }
        let mut verdicts = HashMap::new();
        let mut excuses = |error: &ValidationError<'_>| {
            breach(error).is_some_and(|breach| {
                let is_null = error.instance().as_str() == Some("null");
                let rule = format!("{} {breach:?} {is_null}", error.schema_path());
                let judge = || is_excused(&breach, error.instance_path().as_str());
                *verdicts.entry(rule).or_insert_with(judge)
            })
        };
        let budget = Budget::new(node, self.backtracks);
        let errors = self.compiled.iter_errors(budget.watch(node));
        let faults: Vec<_> = errors
            .filter_map(|error| {
                let cause = cause(&error)?;
                let stands = !excuses(cause) || !is_wholly_excused(&error, &mut excuses);
                stands.then(|| describe(cause))
            })
            .take(REPORTED_FAULTS)
            .collect();
        match &faults[..] {
            [] if !verdicts.is_empty() && (trusts_the_rest || !budget.steps.has_run_out()) => {
                Ok(())
            }
            [] => Err("they do not fit the schema, and are too many to say where".into()),
            faults => Err(faults.join("; ")),
        }
    }
}

/// A union's fault is excused only if all the faults of one of its branches are.
fn is_wholly_excused(
    error: &ValidationError<'_>,
    excuses: &mut dyn FnMut(&ValidationError<'_>) -> bool,
) -> bool {
    use ValidationErrorKind::{AnyOf, OneOfNotValid};

    match error.kind() {
        AnyOf { context } | OneOfNotValid { context } => (context.iter())
            .any(|branch| branch.iter().all(|inner| is_wholly_excused(inner, excuses))),
        _ => excuses(error),
    }
}

fn breach<'a>(error: &'a ValidationError<'_>) -> Option<Breach<'a>> {
    use ValidationErrorKind as Kind;

    Some(match error.kind() {
        Kind::Required { property } => Breach::Missing(property.as_str()?),
        Kind::AdditionalProperties { .. } | Kind::UnevaluatedProperties { .. } => {
            Breach::UnknownField
        }
        // serde reads a struct from a list too, which fits no branch of a union.
        Kind::Type { .. }
        | Kind::OneOfMultipleValid { .. }
        | Kind::AnyOf { .. }
        | Kind::OneOfNotValid { .. } => Breach::WrongType,
        Kind::Enum { .. } | Kind::Constant { .. } => Breach::NotAChoice,
        Kind::Format { format } => Breach::WrongFormat(format),
        _ => return None,
    })
}

fn backtracks(schema: &Value) -> bool {
    let is_backtracking = |pattern: &str| {
        BACKTRACKING_SYNTAX
            .iter()
            .any(|syntax| pattern.contains(syntax))
    };
    match schema {
        Value::Object(keywords) => {
            let of_names = schema["patternProperties"]
                .as_object()
                .into_iter()
                .flat_map(|patterns| patterns.keys());
            of_names
                .map(String::as_str)
                .chain(schema["pattern"].as_str())
                .any(is_backtracking)
                || keywords.values().any(backtracks)
        }
        Value::Array(schemas) => schemas.iter().any(backtracks),
        _ => false,
    }
}

/// The fault worth telling. For a union that is the deepest in any branch, unless every branch is
/// simply of another shape.
fn cause<'a>(error: &'a ValidationError<'a>) -> Option<&'a ValidationError<'a>> {
    use ValidationErrorKind::{AnyOf, Constant, Enum, FalseSchema, OneOfNotValid, Required, Type};

    let promise = |error: &ValidationError<'_>| {
        let is_of_shape = matches!(
            error.kind(),
            Type { .. }
                | Required { .. }
                | Constant { .. }
                | Enum { .. }
                | AnyOf { .. }
                | OneOfNotValid { .. }
        );
        (
            error.instance_path().as_str().matches('/').count(),
            !is_of_shape,
        )
    };
    let own = error.instance().is_string().then_some(error);
    let (AnyOf { context } | OneOfNotValid { context }) = error.kind() else {
        return own;
    };
    // A field that is ruled out only says that the value is not of that branch.
    let is_ruled_out = |error: &ValidationError<'_>| matches!(error.kind(), FalseSchema);
    let open = context
        .iter()
        .filter(|branch| !branch.iter().any(is_ruled_out));
    let is_only = open.clone().count() == 1;
    let inner = open.flatten().rev().filter_map(|error| cause(error));
    // Of equals, the last is the greatest.
    let deepest = inner
        .chain(own.filter(|_| !is_only))
        .max_by_key(|error| promise(error));
    deepest.or(own)
}

fn describe(error: &ValidationError<'_>) -> String {
    let value = error.instance().as_str().unwrap_or_default();
    let fault = json::clip_to(&error.masked_with(value).to_string(), 2000);
    match error.instance_path().as_str().strip_prefix('/') {
        Some(path) => format!("`{}`: {fault}", json::clip(&path.replace('/', "."))),
        None => fault,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema::document::{Document, tests::random_value};
    use serde_json::json;

    #[test]
    fn it_agrees_with_validating_a_value() {
        let schemas = [
            json!({ "uniqueItems": true, "items": { "not": { "const": [1] } }, "maxItems": 2 }),
            json!({ "propertyNames": { "maxLength": 1 }, "minProperties": 2 }),
            json!({ "enum": [1, "a", null, {}, [], { "a": 1 }, [1]] }),
            json!({ "anyOf": [{ "type": "integer", "minimum": 0 }, { "items": { "$ref": "#" }, "type": "array" }, { "pattern": "^(?!a)" , "type": "string" }] }),
            json!({ "properties": { "a": { "type": ["null", "boolean"] } }, "patternProperties": { "^b": true }, "additionalProperties": { "$ref": "#" }, "required": [""] }),
            json!({ "prefixItems": [true], "contains": { "type": "string" }, "unevaluatedItems": false, "unevaluatedProperties": { "type": "number" } }),
        ];
        let mut random = fastrand::Rng::with_seed(2);
        for schema in schemas {
            let (ours, theirs) = (
                Validator::compile(&schema).unwrap().unwrap(),
                jsonschema::validator_for(&schema).unwrap(),
            );
            let mut verdicts = std::collections::HashSet::new();
            for _ in 0..2000 {
                let value = random_value(&mut random, 3);
                let json = value.to_string();
                let checked = ours.check(
                    Document::parse(json.as_bytes()).unwrap().root(),
                    false,
                    |_, _| false,
                );
                assert_eq!(checked.is_ok(), theirs.is_valid(&value), "{schema} {json}");
                assert!(
                    !format!("{checked:?}").contains("too many"),
                    "{schema} {json}"
                );
                verdicts.insert(checked.is_ok());
            }
            assert_eq!(verdicts.len(), 2, "{schema}");
        }
    }
}
