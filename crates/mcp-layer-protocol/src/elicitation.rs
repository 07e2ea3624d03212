use crate::JsonObject;
use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

/// The parameters of `elicitation/create`: a form to fill in, or a URL to visit.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ElicitParams {
    /// `form` or `url`. Unset means `form`.
    pub mode: Option<String>,
    /// What to tell the user.
    pub message: String,
    /// The form, as the JSON Schema of a flat object.
    pub requested_schema: Option<Value>,
    /// The names of the form's fields to write first, in this order. Clients show fields in the
    /// order that they arrive, but a `Value` sorts them by name. After deserialising, this list is
    /// empty.
    #[serde(skip)]
    pub field_order: Vec<String>,
    /// The page to visit.
    pub url: Option<String>,
    /// Identifies a URL elicitation, in 2025-11-25 only.
    pub elicitation_id: Option<String>,
}

impl Serialize for ElicitParams {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        #[serde(rename_all = "camelCase")]
        struct Params<'a> {
            #[serde(skip_serializing_if = "Option::is_none")]
            mode: Option<&'a str>,
            message: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            requested_schema: Option<Ordered<'a>>,
            #[serde(skip_serializing_if = "Option::is_none")]
            url: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            elicitation_id: Option<&'a str>,
        }

        let in_order = |schema| Ordered::Form(schema, &self.field_order);
        let params = Params {
            mode: self.mode.as_deref(),
            message: &self.message,
            requested_schema: self.requested_schema.as_ref().map(in_order),
            url: self.url.as_deref(),
            elicitation_id: self.elicitation_id.as_deref(),
        };
        params.serialize(output)
    }
}

/// A part of a form, with the order of its fields.
enum Ordered<'a> {
    Form(&'a Value, &'a [String]),
    Fields(&'a Value, &'a [String]),
}

impl Serialize for Ordered<'_> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Form(Value::Object(keywords), order) => {
                output.collect_map(keywords.iter().map(|(keyword, value)| {
                    let order = if keyword == "properties" { order } else { &[] };
                    (keyword, Self::Fields(value, order))
                }))
            }
            Self::Fields(Value::Object(fields), order) => {
                let mut fields: Vec<_> = fields.iter().collect();
                let place = |name| order.iter().position(|it| it == name).unwrap_or(usize::MAX);
                fields.sort_by_key(|(name, _)| place(*name));
                output.collect_map(fields)
            }
            Self::Form(other, _) | Self::Fields(other, _) => other.serialize(output),
        }
    }
}

impl ElicitParams {
    /// Asks the user to fill in a form.
    pub fn form(message: impl Into<String>, schema: Value) -> Self {
        Self {
            mode: None,
            message: message.into(),
            requested_schema: Some(schema),
            field_order: Vec::new(),
            url: None,
            elicitation_id: None,
        }
    }

    /// Asks the user to visit a page.
    pub fn url(message: impl Into<String>, url: impl Into<String>) -> Self {
        Self {
            mode: Some("url".into()),
            message: message.into(),
            requested_schema: None,
            field_order: Vec::new(),
            url: Some(url.into()),
            elicitation_id: None,
        }
    }
}

/// What the user did.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ElicitAction {
    /// Submitted the form, or agreed to visit the page.
    Accept,
    /// Said no.
    Decline,
    /// Dismissed the question.
    Cancel,
}

/// The result of `elicitation/create`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ElicitResult {
    /// What the user did.
    pub action: ElicitAction,
    /// The fields of an accepted form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content: Option<JsonObject>,
}

impl ElicitResult {
    /// The user accepted. `content` is the form's fields; anything but an object means none.
    pub fn accept(content: Value) -> Self {
        let content = match content {
            Value::Object(fields) => Some(fields),
            _ => None,
        };
        Self {
            action: ElicitAction::Accept,
            content,
        }
    }

    /// The user said no.
    pub fn decline() -> Self {
        Self {
            action: ElicitAction::Decline,
            content: None,
        }
    }

    /// The user dismissed the question.
    pub fn cancel() -> Self {
        Self {
            action: ElicitAction::Cancel,
            content: None,
        }
    }
}
