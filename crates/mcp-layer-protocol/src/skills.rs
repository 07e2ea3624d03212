//! Wire types of the Skills extension. Needs the feature `skills`.
//!
//! A skill is a folder of instructions for a model. A server lists each skill as a [`Skill`], with
//! the [`frontmatter`] of its `SKILL.md` and a [`SkillResource`] for each file.
//!
//! ```
//! use mcp_layer_protocol::skills::{Skill, SkillResource, SkillResources, frontmatter};
//!
//! let uri = "skill://refunds/SKILL.md";
//! let file = "---\nname: refunds\ndescription: Refund an order\n---\nCall `refund`.";
//! let files = SkillResources::Listed(vec![SkillResource::new(uri, file.as_bytes())]);
//! let skill = Skill::new(uri, frontmatter(file)?, files);
//! assert_eq!(skill.name(), Some("refunds"));
//! # Ok::<(), mcp_layer_protocol::skills::InvalidFrontmatter>(())
//! ```
//!
//! To serve skills, use the module `skills` of `mcp-layer`.

use crate::JsonObject;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// The extension's identifier.
pub const EXTENSION: &str = "io.modelcontextprotocol/skills";
/// `skills/list`
pub const LIST: &str = "skills/list";
/// `skills/get`
pub const GET: &str = "skills/get";
/// `resources/directory/read`
pub const READ_DIRECTORY: &str = "resources/directory/read";
/// The media type of a directory.
pub const DIRECTORY_MIME_TYPE: &str = "inode/directory";

/// A skill, as it is listed.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Skill {
    /// The URI of its `SKILL.md`.
    pub uri: String,
    /// Every field of that file's frontmatter.
    pub frontmatter: JsonObject,
    /// Its files.
    pub resources: SkillResources,
}

impl Skill {
    /// A skill with these fields.
    pub fn new(uri: impl Into<String>, frontmatter: JsonObject, resources: SkillResources) -> Self {
        Self {
            uri: uri.into(),
            frontmatter,
            resources,
        }
    }

    /// The skill's name. Other skills may have the same name.
    pub fn name(&self) -> Option<&str> {
        self.frontmatter.get("name")?.as_str()
    }

    /// What the skill does, and when to use it.
    pub fn description(&self) -> Option<&str> {
        self.frontmatter.get("description")?.as_str()
    }

    /// The URI of the skill's directory, or `None` if the skill's URI does not end in `/SKILL.md`.
    pub fn directory(&self) -> Option<&str> {
        self.uri.strip_suffix("/SKILL.md")
    }
}

/// The files of a [`Skill`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SkillResources {
    /// The files are generated, so they have no digests.
    Dynamic,
    /// Every file, including `SKILL.md`.
    #[serde(untagged)]
    Listed(Vec<SkillResource>),
}

/// One file of a [`Skill`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SkillResource {
    /// The URI to read the file from.
    pub uri: String,
    /// `sha256:`, followed by the SHA-256 of the file's bytes in hexadecimal.
    pub digest: String,
    /// Its length in bytes.
    pub size: u64,
}

impl SkillResource {
    /// The entry for a file that has these bytes.
    pub fn new(uri: impl Into<String>, bytes: &[u8]) -> Self {
        let hash = Sha256::digest(bytes);
        let digits: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
        Self {
            uri: uri.into(),
            digest: format!("sha256:{digits}"),
            size: bytes.len() as u64,
        }
    }
}

/// The start of a `SKILL.md` cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {reason}")]
#[non_exhaustive]
pub struct InvalidFrontmatter {
    /// The line of the file, counted from 1.
    pub line: usize,
    /// What is wrong.
    pub reason: String,
}

/// Reads the YAML 1.2 between the two `---` lines that a `SKILL.md` starts with. The file may have
/// a byte order mark, and CRLF line ends.
pub fn frontmatter(file: &str) -> Result<JsonObject, InvalidFrontmatter> {
    let invalid = |line, reason: String| InvalidFrontmatter { line, reason };
    let is_fence = |line: &&str| line.trim_end() == "---";
    let mut lines = file.strip_prefix('\u{feff}').unwrap_or(file).lines();
    if lines.next().filter(is_fence).is_none() {
        let fault = "the file must start with a line `---`, and YAML frontmatter after it";
        return Err(invalid(1, fault.into()));
    }
    if !lines.clone().any(|line| is_fence(&line)) {
        return Err(invalid(1, "no line `---` ends the frontmatter".into()));
    }
    // An empty first line keeps the parser's line numbers those of the file.
    let yaml: String = (lines.take_while(|line| !is_fence(line)))
        .flat_map(|line| ["\n", line])
        .chain(["\n"])
        .collect();
    let options = serde_saphyr::options! {
        strict_booleans: true,
        allow_numeric_underscores: false,
        with_snippet: false,
    };
    serde_saphyr::from_str_with_options(&yaml, options).map_err(|error| {
        let line = error.location().map_or(1, |at| at.line() as usize);
        let reason = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
        invalid(
            line,
            format!("the frontmatter is not a YAML mapping: {reason}; a value with `: `, `[` or `*` needs quotes"),
        )
    })
}
