//! What an older version lacks is left out or turned into text, here and nowhere else.

use crate::{
    protocol::{Content, Implementation, ProtocolVersion, ResourceContents, Text},
    schema,
    util::json,
};
use serde::Serialize;
use serde_json::Value;

pub(super) fn declares_completions(version: ProtocolVersion) -> bool {
    version >= ProtocolVersion::V2025_03_26
}

pub(super) fn has_structured_content(version: ProtocolVersion) -> bool {
    version >= ProtocolVersion::V2025_06_18
}

/// Whether structured content must be an object, so that anything else is wrapped in one.
pub(super) fn wraps_structured_content(version: ProtocolVersion) -> bool {
    version < ProtocolVersion::V2026_07_28
}

/// A tool, prompt, resource or template, as this version lists it. Every version gets `_meta`, since
/// hosts with extensions name old versions too.
pub(super) fn definition(definition: &impl Serialize, version: ProtocolVersion) -> Value {
    let mut definition = json::to_value(definition);
    let Some(fields) = definition.as_object_mut() else {
        return definition;
    };
    if version < ProtocolVersion::V2025_11_25 {
        fields.remove("icons");
    }
    if wraps_structured_content(version)
        && let Some(output) = fields
            .get_mut("outputSchema")
            .filter(|output| output["type"] != "object")
    {
        *output = schema::wrap(output);
    }
    if version < ProtocolVersion::V2025_06_18 {
        fields.remove("outputSchema");
        for argument in fields
            .get_mut("arguments")
            .and_then(Value::as_array_mut)
            .into_iter()
            .flatten()
        {
            argument
                .as_object_mut()
                .and_then(|argument| argument.remove("title"));
        }
        if let Some(title) = fields.remove("title")
            && fields.contains_key("inputSchema")
        {
            definition["annotations"]["title"] = title;
        }
    }
    if version < ProtocolVersion::V2025_03_26
        && let Some(fields) = definition.as_object_mut()
        && fields.contains_key("inputSchema")
    {
        fields.remove("annotations");
    }
    definition
}

pub(super) fn content(block: &mut Content, version: ProtocolVersion) {
    if let Content::Audio(sound) = block
        && version < ProtocolVersion::V2025_03_26
    {
        let mut contents = ResourceContents::blob("audio:content", []);
        contents.blob = Some(std::mem::take(&mut sound.data));
        *block = Content::resource(contents.with_mime_type(&sound.mime_type));
    }
    let Content::ResourceLink(link) = block else {
        return;
    };
    if version < ProtocolVersion::V2025_06_18 {
        let description = link
            .description
            .as_ref()
            .map(|description| format!(" ({description})"))
            .unwrap_or_default();
        let mut text = Text::new(format!("Resource {}: {}{description}", link.name, link.uri));
        text.annotations = link.annotations.take();
        *block = Content::Text(text);
    } else if version < ProtocolVersion::V2025_11_25 {
        link.icons.clear();
    }
}

pub(super) fn implementation(full: &Implementation, version: ProtocolVersion) -> Implementation {
    if version >= ProtocolVersion::V2025_11_25 {
        return full.clone();
    }
    let mut plain = Implementation::new(&full.name, &full.version);
    plain.title = full
        .title
        .clone()
        .filter(|_| version >= ProtocolVersion::V2025_06_18);
    plain
}
