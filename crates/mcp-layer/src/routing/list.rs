//! Lists are sorted by name or URI, and a cursor is the last of these on its page. So paging goes
//! on rightly on another replica, and when entries come and go between pages.

use super::adapt;
use crate::{
    ProtocolError,
    message::{Params, Reply},
    protocol::ProtocolVersion,
    util::json,
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use std::ops::Bound;

const CURSOR_FORMAT: &str = "1.";

/// An entry or a list, serialised ahead for every version.
pub(super) struct Listed(Vec<(ProtocolVersion, Bytes)>);

impl Listed {
    pub(super) fn new(definition: &impl Serialize) -> Self {
        Self::of_each_version(|version| json::to_bytes(&adapt::definition(definition, version)))
    }

    pub(super) fn array<'a>(entries: impl Iterator<Item = &'a Self> + Clone) -> Self {
        Self::of_each_version(|version| {
            json::array(entries.clone().map(|entry| entry.json(version)))
        })
    }

    /// Keeps each form with the oldest version that has it.
    fn of_each_version(form: impl Fn(ProtocolVersion) -> Bytes) -> Self {
        let versions = [ProtocolVersion::V2024_11_05].iter();
        let mut forms: Vec<_> = (versions.chain(ProtocolVersion::ALL))
            .map(|&version| (version, form(version)))
            .collect();
        forms.dedup_by(|(_, later), (_, earlier)| later == earlier);
        Self(forms)
    }

    /// The size of its longest form.
    pub(super) fn bytes(&self) -> usize {
        self.0
            .iter()
            .map(|(_, json)| json.len())
            .max()
            .unwrap_or_default()
    }

    pub(super) fn json(&self, version: ProtocolVersion) -> &[u8] {
        let form = self.0.iter().rfind(|(since, _)| *since <= version);
        &form.unwrap_or(&self.0[0]).1
    }
}

/// Which page a client wants.
pub(super) struct Page {
    after: Option<String>,
    size: usize,
}

impl Page {
    pub(super) fn requested(params: &Params, size: usize) -> Result<Self, ProtocolError> {
        #[derive(Deserialize)]
        struct Paging {
            cursor: Option<String>,
        }

        let decode = |cursor: String| {
            let key = cursor
                .strip_prefix(CURSOR_FORMAT)
                .and_then(|key| BASE64_URL_SAFE_NO_PAD.decode(key).ok());
            key.and_then(|key| String::from_utf8(key).ok())
                .ok_or_else(|| {
                    ProtocolError::invalid_params(format!(
                        "the cursor {} did not come from this server",
                        json::quote(&cursor)
                    ))
                })
        };
        let cursor = params
            .typed::<Paging>()?
            .cursor
            .filter(|cursor| !cursor.is_empty());
        Ok(Self {
            after: cursor.map(decode).transpose()?,
            size,
        })
    }

    /// The keys that this page and later ones hold.
    pub(super) fn range(&self) -> (Bound<&str>, Bound<&str>) {
        (
            self.after
                .as_deref()
                .map_or(Bound::Unbounded, Bound::Excluded),
            Bound::Unbounded,
        )
    }

    /// Whether it is the whole of a list of this length.
    pub(super) fn holds_all(&self, length: usize) -> bool {
        self.after.is_none() && length <= self.size
    }

    /// A page's entries, and one more to show that there is a next page.
    pub(super) fn most_needed(&self) -> usize {
        self.size.saturating_add(1)
    }

    /// `entries` are the keys in [`Self::range`], in order, each with its JSON.
    pub(super) fn reply<'a>(
        &self,
        name: &'static str,
        mut entries: impl Iterator<Item = (&'a String, &'a [u8])>,
    ) -> Reply {
        let page: Vec<_> = entries.by_ref().take(self.size).collect();
        let bytes: usize = page.iter().map(|(_, json)| json.len() + 1).sum();
        let reply = Reply::with_capacity(bytes).member_with(name, |buffer| {
            json::write_array(buffer, page.iter().map(|(_, json)| *json));
        });
        match (page.last(), entries.next()) {
            (Some((last, _)), Some(_)) => reply.member(
                "nextCursor",
                &format!("{CURSOR_FORMAT}{}", BASE64_URL_SAFE_NO_PAD.encode(last)),
            ),
            _ => reply,
        }
    }
}
