use crate::{ElicitParams, SampleParams, method};
use serde::{Deserialize, Deserializer, Serialize, de::Error};
use serde_json::Value;
use std::collections::BTreeMap;

/// A question for the client: the `method` and `params` of a request.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "method", content = "params")]
#[non_exhaustive]
pub enum InputRequest {
    /// A question for the client's model.
    #[serde(rename = "sampling/createMessage")]
    Sample(SampleParams),
    /// A question for the client's user.
    #[serde(rename = "elicitation/create")]
    Elicit(ElicitParams),
    /// A request for the client's roots.
    #[serde(rename = "roots/list")]
    ListRoots {},
}

// By hand, because `roots/list` may come with or without `params`.
impl<'de> Deserialize<'de> for InputRequest {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Request {
            method: String,
            #[serde(default)]
            params: Value,
        }

        const METHODS: &[&str] = &[method::SAMPLE, method::ELICIT, method::LIST_ROOTS];
        let request = Request::deserialize(input)?;
        match request.method.as_str() {
            method::SAMPLE => serde_json::from_value(request.params).map(Self::Sample),
            method::ELICIT => serde_json::from_value(request.params).map(Self::Elicit),
            method::LIST_ROOTS => Ok(Self::ListRoots {}),
            other => return Err(Error::unknown_variant(other, METHODS)),
        }
        .map_err(Error::custom)
    }
}

/// A result of type `input_required`: the client answers, and sends the request again.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct InputRequired {
    /// The questions, by the keys that their answers must have.
    #[serde(default, deserialize_with = "crate::null_as_default")]
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub input_requests: BTreeMap<String, InputRequest>,
    /// State that the client sends back unchanged with its answers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request_state: Option<String>,
}

/// The result of `roots/list`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ListRootsResult {
    /// The roots.
    pub roots: Vec<Root>,
}

impl ListRootsResult {
    /// A result made of these roots.
    pub fn new(roots: impl IntoIterator<Item = Root>) -> Self {
        Self {
            roots: roots.into_iter().collect(),
        }
    }
}

/// A folder or file that the client invites the server to work in.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Root {
    /// A `file:` URI.
    pub uri: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

impl Root {
    /// A root with no name.
    pub fn new(uri: impl Into<String>) -> Self {
        Self {
            uri: uri.into(),
            name: None,
        }
    }
}
