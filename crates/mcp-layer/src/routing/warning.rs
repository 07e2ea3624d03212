//! What registers, but is likely not to work.

use crate::{
    protocol::Tool,
    schema::{objections_to_input, objections_to_output},
};
use parking_lot::Mutex;
use std::{fmt, sync::Arc};

const MAX_NAME_LENGTH: usize = 64;
const MAX_DESCRIPTION_LENGTH: usize = 1024;
const MAX_TOOLS: usize = 128;
/// About 25,000 tokens.
const MAX_TOOL_BYTES: usize = 100_000;
const MAX_LIST_BYTES: usize = 1_000_000;

/// A likely mistake, or something that a known host refuses. It does not stop registration.
///
/// The warning's text names the tool, the cause and the fix. See
/// [`McpLayer::warnings`](crate::McpLayer::warnings).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    tool: Option<String>,
    objection: String,
}

/// The likely mistakes in how a tool was made. Clones share them.
#[derive(Clone, Default)]
pub(super) struct Objections(Arc<Mutex<Vec<String>>>);

impl Objections {
    pub(super) fn extend(&self, objections: impl IntoIterator<Item = String>) {
        self.0.lock().extend(objections);
    }
}

impl Warning {
    pub(super) fn new(tool: Option<&str>, objection: String) -> Self {
        let tool = tool.map(String::from);
        Self { tool, objection }
    }

    /// The name of the tool that the warning is about. It is `None` if the warning is about the
    /// whole list or a scope.
    pub fn tool(&self) -> Option<&str> {
        self.tool.as_deref()
    }

    pub(crate) fn log(&self) {
        tracing::warn!("{self}");
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.tool {
            Some(tool) => write!(f, "the tool `{tool}`: {}", self.objection),
            None => f.write_str(&self.objection),
        }
    }
}

/// `bytes` is the size of the tool in a list.
pub(super) fn about_tool(tool: &Tool, bytes: usize, objections: &Objections) -> Vec<Warning> {
    let mut found = objections.0.lock().clone();
    if tool.name.len() > MAX_NAME_LENGTH || tool.name.contains(['.', '/']) {
        found.push(format!(
            "OpenAI's and Anthropic's APIs refuse its name; use at most {MAX_NAME_LENGTH} ASCII \
             letters, digits, `_` and `-`"
        ));
    }
    if !tool
        .name
        .starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
    {
        found.push("Gemini's API refuses its name; start it with a letter or `_`".into());
    }
    match tool.description.as_deref().unwrap_or_default().trim() {
        "" => found.push(
            "it has no description, which Amazon Bedrock requires and every model \
             needs; add one with `.description(...)`"
                .into(),
        ),
        text if text.chars().count() > MAX_DESCRIPTION_LENGTH => found.push(format!(
            "Azure OpenAI refuses a description of over {MAX_DESCRIPTION_LENGTH} characters; move \
             some of it to the arguments' descriptions, or to `McpRouter::instructions`"
        )),
        _ => {}
    }
    if bytes > MAX_TOOL_BYTES {
        found.push(format!(
            "it takes {bytes} bytes to list, which hosts such as Claude Code and VS Code send to \
             the model with every request until its context overflows; give it smaller types, or \
             a shorter schema with `.input_schema(...)` or `.output_schema(...)`"
        ));
    }
    found.extend(objections_to_input(&tool.input_schema));
    found.extend(tool.output_schema.iter().flat_map(objections_to_output));

    found.sort();
    found.dedup();
    let warning = |objection| Warning::new(Some(&tool.name), objection);
    found.into_iter().map(warning).collect()
}

/// `sizes` has the bytes of each tool.
pub(super) fn about_list(sizes: impl ExactSizeIterator<Item = usize>) -> Vec<Warning> {
    let (count, bytes) = (sizes.len(), sizes.sum::<usize>());
    // The texts hold no figure of the list's own, so that a list that grows gives no new warning.
    let too_many = (count > MAX_TOOLS).then(|| {
        format!(
            "there are more than {MAX_TOOLS} tools, the most that OpenAI's API and VS Code take in \
             one request; merge some, or split them among several endpoints"
        )
    });
    let too_long = (bytes > MAX_LIST_BYTES).then(|| {
        "the list of tools takes over 1 MB, which overflows a model's context, and which the \
         official Python client cannot read as an SSE event; shorten the largest schemas, or split \
         the tools among several endpoints"
            .to_owned()
    });
    let warning = |objection| Warning::new(None, objection);
    too_many.into_iter().chain(too_long).map(warning).collect()
}
