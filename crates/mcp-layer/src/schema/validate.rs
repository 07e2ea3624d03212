use serde_json::Value;

#[cfg(feature = "validation")]
pub(super) struct Validator(jsonschema::Validator);

#[cfg(feature = "validation")]
impl Validator {
    /// Enough for a model to mend its call in one go, without a flood.
    const REPORTED_FAULTS: usize = 5;

    pub(super) fn compile(schema: &Value) -> Result<Option<Self>, String> {
        /// Another crate in the build may have turned on jsonschema's network and file access.
        struct NeverFetch;

        impl jsonschema::Retrieve for NeverFetch {
            fn retrieve(&self, _: &jsonschema::Uri<String>) -> Result<Value, axum::BoxError> {
                Err("a `$ref` is never fetched; put what it names under `$defs`".into())
            }
        }

        match jsonschema::options()
            .with_retriever(NeverFetch)
            .build(schema)
        {
            Ok(validator) => Ok(Some(Self(validator))),
            Err(fault) => Err(format!("is not a valid JSON Schema: {fault}")),
        }
    }

    pub(super) fn check(&self, value: &Value) -> Result<(), String> {
        if self.0.is_valid(value) {
            return Ok(());
        }
        let describe = |error: jsonschema::ValidationError<'_>| {
            let fault = error
                .masked_with(crate::json::clip(&error.instance().to_string()))
                .to_string();
            match error.instance_path().as_str().strip_prefix('/') {
                Some(path) => format!("`{}`: {fault}", crate::json::clip(&path.replace('/', "."))),
                None => fault,
            }
        };
        let faults: Vec<String> = self
            .0
            .iter_errors(value)
            .take(Self::REPORTED_FAULTS)
            .map(describe)
            .collect();
        Err(faults.join("; "))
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
