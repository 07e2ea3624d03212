//! The extension's methods and resources.

use super::{
    Skills,
    library::{Library, SCHEME, as_text},
};
use crate::{
    McpRouter, MethodRoute, ProtocolError, ResourceRoute, method,
    protocol::{
        Resource, ResourceContents,
        skills::{EXTENSION, GET, LIST, READ_DIRECTORY},
        uri::normalize,
    },
    resource,
};
use axum::{Json, extract::State};
use bytes::Bytes;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use std::{collections::BTreeMap, future::ready, ops::Bound, sync::Arc};

/// Large, since some clients read only the first page.
const PAGE_SIZE: usize = 1000;

#[derive(Deserialize, JsonSchema)]
struct List {
    cursor: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Get {
    uri: String,
}

#[derive(Deserialize, JsonSchema)]
struct ReadDirectory {
    uri: String,
    cursor: Option<String>,
}

pub(super) fn router<S: Clone + Send + Sync + 'static>(skills: Skills) -> McpRouter<S> {
    let Skills {
        library,
        scopes,
        cache,
    } = skills;
    let guarded = |method| scopes.iter().fold(method, MethodRoute::scope);
    let mut router = McpRouter::default()
        .extension(EXTENSION, json!({ "directoryRead": true }))
        .method(LIST, guarded(method(list).cache(cache)))
        .method(GET, guarded(method(get).cache(cache)))
        .method(READ_DIRECTORY, guarded(method(read_directory)));
    for (uri, (listed, bytes)) in &library.files {
        let file = file(listed, bytes.clone()).cache(cache);
        router = router.resource(uri, scopes.iter().fold(file, ResourceRoute::scope));
    }
    router.with_state(library)
}

fn file<S: Clone + Send + Sync + 'static>(listed: &Resource, bytes: Bytes) -> ResourceRoute<S> {
    let uri = listed.uri.clone();
    let read = move || {
        ready(match as_text(&bytes) {
            Some(text) => ResourceContents::text(&uri, text),
            None => ResourceContents::blob(&uri, &bytes),
        })
    };
    resource(read)
        .name(&listed.name)
        .description(listed.description.as_deref().unwrap_or("A file of a skill"))
        .mime_type(listed.mime_type.as_deref().unwrap_or_default())
}

async fn list(
    State(library): State<Arc<Library>>,
    Json(List { cursor }): Json<List>,
) -> Result<Value, ProtocolError> {
    page("skills", &library.skills, cursor)
}

async fn get(
    State(library): State<Arc<Library>>,
    Json(Get { uri }): Json<Get>,
) -> Result<Value, ProtocolError> {
    let skill = library.skills.get(&normalize(&uri));
    let skill = skill.ok_or_else(|| refusal(&uri, "is not the SKILL.md of a skill"))?;
    Ok(json!({ "skill": skill }))
}

async fn read_directory(
    State(library): State<Arc<Library>>,
    Json(ReadDirectory { uri, cursor }): Json<ReadDirectory>,
) -> Result<Value, ProtocolError> {
    let children = (library.directories).get(normalize(&uri).trim_end_matches('/'));
    let children = children.ok_or_else(|| refusal(&uri, "is not a directory"))?;
    page("resources", children, cursor)
}

/// A cursor is the last URI of its page, so paging goes on rightly on another replica.
fn page<T: Serialize>(
    name: &str,
    all: &BTreeMap<String, T>,
    cursor: Option<String>,
) -> Result<Value, ProtocolError> {
    let after = cursor.unwrap_or_default();
    if !(after.is_empty() || after.starts_with(SCHEME)) {
        return Err(refusal(&after, "is not a cursor of this server"));
    }
    let mut rest = all.range((Bound::Excluded(after), Bound::Unbounded));
    let (uris, entries): (Vec<_>, Vec<_>) = rest.by_ref().take(PAGE_SIZE).unzip();
    let mut result = json!({ name: entries });
    if rest.next().is_some() {
        result["nextCursor"] = json!(uris.last());
    }
    Ok(result)
}

fn refusal(sent: &str, fault: &str) -> ProtocolError {
    let start = &sent[..sent.floor_char_boundary(200)];
    ProtocolError::invalid_params(format!("{start:?} {fault}"))
}
