use serde_json::Value;

/// Fails for a schema that the validator cannot read.
pub(crate) fn check_schema(schema: &Value) -> Result<(), String> {
    Validator::compile(schema).map(drop)
}

#[cfg(feature = "validation")]
pub(super) struct Validator {
    compiled: jsonschema::Validator,
    /// Even the first fault of a union holds every fault of every branch.
    has_unions: bool,
}

#[cfg(feature = "validation")]
impl Validator {
    /// Enough for a model to mend its call in one go, without a flood.
    const REPORTED_FAULTS: usize = 5;
    /// jsonschema builds all of a value's faults before it gives one, and each part can have some.
    const EXPLAINED_PARTS: usize = 10_000;

    pub(super) fn compile(schema: &Value) -> Result<Option<Self>, String> {
        /// Another crate in the build may have turned on jsonschema's network and file access.
        struct NeverFetch;

        impl jsonschema::Retrieve for NeverFetch {
            fn retrieve(&self, _: &jsonschema::Uri<String>) -> Result<Value, axum::BoxError> {
                Err("a `$ref` is never fetched; put what it names under `$defs`".into())
            }
        }

        let build = |schema: &Value| {
            let compiled = jsonschema::options()
                .with_retriever(NeverFetch)
                .build(schema);
            let text = schema.to_string();
            Ok(Some(Self {
                compiled: compiled
                    .map_err(|fault| format!("is not a valid JSON Schema: {fault}"))?,
                has_unions: text.contains(r#""oneOf":"#) || text.contains(r#""anyOf":"#),
            }))
        };
        // A `$ref` may name a branch that the rewrite has moved.
        build(&super::tags::dispatch_on_tags(schema)).or_else(|_: String| build(schema))
    }

    pub(super) fn check(&self, value: &Value) -> Result<(), String> {
        if self.compiled.is_valid(value) {
            return Ok(());
        }
        let faults: Vec<_> = if parts(value) <= Self::EXPLAINED_PARTS {
            self.compiled
                .iter_errors(value)
                .take(Self::REPORTED_FAULTS)
                .collect()
        } else if self.has_unions {
            return Err("they do not fit the schema, and are too many to say where".into());
        } else {
            self.compiled.validate(value).err().into_iter().collect()
        };
        let describe = |error: &jsonschema::ValidationError<'_>| {
            let fault = error
                .masked_with(crate::util::json::clip(&error.instance().to_string()))
                .to_string();
            match error.instance_path().as_str().strip_prefix('/') {
                Some(path) => format!(
                    "`{}`: {fault}",
                    crate::util::json::clip(&path.replace('/', "."))
                ),
                None => fault,
            }
        };
        Err(faults.iter().map(describe).collect::<Vec<_>>().join("; "))
    }
}

#[cfg(feature = "validation")]
fn parts(value: &Value) -> usize {
    1 + match value {
        Value::Array(items) => items.iter().map(parts).sum(),
        Value::Object(members) => members.values().map(parts).sum(),
        _ => 0,
    }
}

/// Without the feature there is no validator, and serde's checks are the only ones.
#[cfg(not(feature = "validation"))]
pub(super) enum Validator {}

#[cfg(not(feature = "validation"))]
impl Validator {
    pub(super) fn compile(_: &Value) -> Result<Option<Self>, String> {
        Ok(None)
    }

    pub(super) fn check(&self, _: &Value) -> Result<(), String> {
        match *self {}
    }
}
