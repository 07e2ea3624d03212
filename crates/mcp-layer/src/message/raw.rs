//! The members of a message, as parts of its text.
//!
//! Values stay raw, so that each fault gets a message of its own.

use crate::{ProtocolError, util::json};
use bytes::Bytes;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor, value::MapAccessDeserializer},
};
use serde_json::value::RawValue;
use std::{fmt, marker::PhantomData};

#[derive(Deserialize)]
pub(super) struct RawMessage<'a, P> {
    #[serde(borrow)]
    pub(super) jsonrpc: Option<&'a RawValue>,
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    pub(super) id: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) method: Option<&'a RawValue>,
    pub(super) params: Option<P>,
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    pub(super) result: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) error: Option<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RawParams<'a> {
    #[serde(borrow)]
    pub(super) name: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) uri: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) task_id: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) arguments: Option<&'a RawValue>,
    #[serde(borrow, rename = "_meta")]
    pub(super) meta: Option<Object<RawMeta<'a>>>,
    #[serde(borrow)]
    pub(super) input_responses: Option<&'a RawValue>,
    #[serde(borrow)]
    pub(super) request_state: Option<&'a RawValue>,
}

#[derive(Deserialize)]
pub(super) struct RawMeta<'a> {
    #[serde(borrow, rename = "progressToken")]
    pub(super) progress_token: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/protocolVersion")]
    pub(super) version: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/clientInfo")]
    pub(super) client_info: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/clientCapabilities")]
    pub(super) capabilities: Option<&'a RawValue>,
    #[serde(borrow, rename = "io.modelcontextprotocol/logLevel")]
    pub(super) log_level: Option<&'a RawValue>,
}

#[derive(Deserialize)]
struct WithMeta<'a> {
    #[serde(borrow, rename = "_meta")]
    meta: Option<&'a RawValue>,
}

/// A struct that is read only from an object. On its own, serde would take an array too.
pub(super) struct Object<T>(pub(super) T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Object<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Members<T>(PhantomData<T>);

        impl<'de, T: Deserialize<'de>> Visitor<'de> for Members<T> {
            type Value = Object<T>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, members: A) -> Result<Object<T>, A::Error> {
                T::deserialize(MapAccessDeserializer::new(members)).map(Object)
            }
        }

        input.deserialize_map(Members(PhantomData))
    }
}

fn even_if_null<'de, D: Deserializer<'de>>(input: D) -> Result<Option<&'de RawValue>, D::Error> {
    <&RawValue>::deserialize(input).map(Some)
}

impl<'a> RawParams<'a> {
    /// Reads one level at a time, so that the error names the level at fault.
    pub(super) fn read(json: &'a RawValue) -> Result<Option<Self>, ProtocolError> {
        // Some languages cannot tell an empty object from an empty array.
        if json.get() == "[]" {
            return Ok(None);
        }
        if let Some(meta) = object::<WithMeta<'_>>(json, "params")?.meta {
            object::<RawMeta<'_>>(meta, "_meta")?;
        }
        object(json, "params").map(Some)
    }
}

fn object<'a, T: Deserialize<'a>>(raw: &'a RawValue, name: &str) -> Result<T, ProtocolError> {
    if !json::is_object(raw.get().as_bytes()) {
        return Err(ProtocolError::invalid_params(format!(
            "`{name}` must be an object"
        )));
    }
    serde_json::from_str(raw.get())
        .map_err(|error| ProtocolError::invalid_params(format!("`{name}` is ambiguous: {error}")))
}

/// The text of a message's `params`.
pub(super) fn params_of(message: &[u8]) -> Option<&str> {
    let raw_message: RawMessage<'_, &RawValue> = serde_json::from_slice(message).ok()?;
    Some(raw_message.params?.get())
}

/// The text of a message's `params._meta`.
pub(super) fn meta_of(message: &[u8]) -> Option<&str> {
    let params: WithMeta<'_> = serde_json::from_str(params_of(message)?).ok()?;
    Some(params.meta?.get())
}

/// The members of `params` but `_meta`, in their order. None is kept apart from the copy.
pub(super) fn without_meta(params: &str) -> Bytes {
    struct Copy(Vec<u8>);

    impl<'de> Visitor<'de> for &mut Copy {
        type Value = ();

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
            while let Some((name, value)) = members.next_entry::<String, &RawValue>()? {
                if name != "_meta" {
                    self.0.extend((self.0.len() > 1).then_some(b','));
                    json::write(&mut self.0, &name);
                    self.0.push(b':');
                    self.0.extend_from_slice(value.get().as_bytes());
                }
            }
            Ok(())
        }
    }

    let mut copy = Copy(vec![b'{']);
    // The message has been parsed, so this fails only for the `[]` that stands for no params.
    (serde_json::Deserializer::from_str(params).deserialize_map(&mut copy)).ok();
    copy.0.push(b'}');
    json::exact(copy.0)
}
