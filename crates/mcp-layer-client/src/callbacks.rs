use futures_util::future::BoxFuture;
use mcp_layer_protocol::{
    ClientCapabilities, ElicitAction, ElicitParams, ElicitResult, ElicitationCapability, ErrorCode,
    ErrorObject, InputRequest, JsonObject, ListRootsResult, Root, SampleParams, SampleResult,
    method,
};
use serde_json::{Value, json};
use std::sync::Arc;

type Callback<P, R> = Arc<dyn Fn(P) -> BoxFuture<'static, Result<R, ErrorObject>> + Send + Sync>;
type Observer = Arc<dyn Fn(&str, Value) + Send + Sync>;

/// What the user does about messages that the server starts.
#[derive(Clone, Default)]
pub(crate) struct Callbacks {
    pub(crate) sample: Option<Callback<SampleParams, SampleResult>>,
    pub(crate) elicit: Option<Callback<ElicitParams, ElicitResult>>,
    pub(crate) roots: Option<Callback<(), Vec<Root>>>,
    pub(crate) notification: Option<Observer>,
}

impl Callbacks {
    pub(crate) fn is_empty(&self) -> bool {
        self.sample.is_none()
            && self.elicit.is_none()
            && self.roots.is_none()
            && self.notification.is_none()
    }

    /// Adds what the callbacks can do to what the user has declared.
    pub(crate) fn declare(&self, capabilities: &mut ClientCapabilities) {
        if self.sample.is_some() {
            capabilities.sampling.get_or_insert_default();
        }
        if self.elicit.is_some() {
            capabilities.elicitation.get_or_insert_with(|| {
                let mut modes = ElicitationCapability::default();
                modes.form = Some(JsonObject::new());
                modes
            });
        }
        if self.roots.is_some() {
            capabilities.roots.get_or_insert_default();
        }
    }

    /// Answers a request that came on a stream.
    pub(crate) async fn answer_request(
        &self,
        declared: &ClientCapabilities,
        name: &str,
        params: Value,
    ) -> Result<Value, ErrorObject> {
        match name {
            method::PING => Ok(json!({})),
            method::SAMPLE | method::ELICIT | method::LIST_ROOTS => {
                let question = serde_json::from_value(json!({"method": name, "params": params}))
                    .map_err(|error| invalid(error.to_string()))?;
                self.answer(declared, question).await
            }
            _ => Err(not_served(name)),
        }
    }

    pub(crate) async fn answer(
        &self,
        declared: &ClientCapabilities,
        question: InputRequest,
    ) -> Result<Value, ErrorObject> {
        match question {
            InputRequest::Sample(params) => {
                let sample = registered(&self.sample, method::SAMPLE)?;
                if !params.tools.is_empty() && !declared.supports_sampling_tools() {
                    return Err(invalid("the client did not declare sampling with tools"));
                }
                Ok(json!(sample(params).await?))
            }
            InputRequest::Elicit(params) => {
                let elicit = registered(&self.elicit, method::ELICIT)?;
                let supported = match params.mode.as_deref() {
                    None | Some("form") => declared.supports_form_elicitation(),
                    Some("url") => declared.supports_url_elicitation(),
                    Some(_) => false,
                };
                if !supported {
                    return Err(invalid("the client did not declare this elicitation mode"));
                }
                let form = params.requested_schema.clone().unwrap_or_default();
                let mut answer = elicit(params).await?;
                if answer.action == ElicitAction::Accept {
                    fill_defaults(&mut answer, &form);
                }
                Ok(json!(answer))
            }
            InputRequest::ListRoots {} => {
                let roots = registered(&self.roots, method::LIST_ROOTS)?;
                Ok(json!(ListRootsResult::new(roots(()).await?)))
            }
            _ => Err(not_served("this question")),
        }
    }
}

fn fill_defaults(answer: &mut ElicitResult, form: &Value) {
    for (name, field) in form["properties"].as_object().into_iter().flatten() {
        if let Some(default) = field.get("default").filter(|value| !value.is_null()) {
            let content = answer.content.get_or_insert_default();
            content.entry(name).or_insert_with(|| default.clone());
        }
    }
}

fn registered<'a, T>(callback: &'a Option<T>, name: &str) -> Result<&'a T, ErrorObject> {
    callback.as_ref().ok_or_else(|| not_served(name))
}

fn not_served(name: &str) -> ErrorObject {
    let message = format!("the client has no callback for {name}");
    ErrorObject::new(ErrorCode::METHOD_NOT_FOUND, message)
}

fn invalid(message: impl Into<String>) -> ErrorObject {
    ErrorObject::new(ErrorCode::INVALID_PARAMS, message)
}
