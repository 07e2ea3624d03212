//! Skills: folders of instructions that a host loads for its model. Needs the feature `skills`.
//!
//! A skill is a folder with a `SKILL.md` and any other files. The `SKILL.md` starts with YAML
//! frontmatter, whose `name` must be the folder's name. This is `skills/refunds/SKILL.md`:
//!
//! ```text
//! ---
//! name: refunds
//! description: Refunds an order. Use it when a customer wants their money back.
//! ---
//! Call `refund`, then write to the customer with templates/email.md.
//! ```
//!
//! Read the skills at start-up, and merge them into your router:
//!
//! ```no_run
//! use mcp_layer::{McpRouter, skills::Skills};
//!
//! # fn main() -> Result<(), mcp_layer::skills::InvalidSkill> {
//! let skills = Skills::from_folder("skills")?;
//! let mcp: McpRouter = McpRouter::new("shop", "1.0.0").merge(skills.into_router());
//! # Ok(())
//! # }
//! ```
//!
//! The server then answers `skills/list`, `skills/get` and `resources/directory/read`. Each file is
//! a resource, such as `skill://refunds/templates/email.md`.
//!
//! [`Skills`] reads and checks the files once, and serves them from memory. So a digest always
//! matches its file, and a later change on disk needs a restart.
//!
//! # Where to look
//!
//! | to | see |
//! |---|---|
//! | embed skills in the binary | [`Skills::from_files`] |
//! | serve skills from several places | [`Skills::merge`] |
//! | guard the skills, or let clients cache them | [`Skills::scope`], [`Skills::cache`] |
//! | find what is wrong with a skill | [`InvalidSkill`] |

mod library;
mod manifest;
mod serve;
mod source;

use self::{library::Library, source::Source};
use crate::{CachePolicy, McpRouter};
use bytes::Bytes;
use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

/// Skills that have been read and checked. It is cheap to clone.
#[derive(Clone)]
#[must_use]
pub struct Skills {
    library: Arc<Library>,
    scopes: Vec<String>,
    cache: CachePolicy,
}

impl Skills {
    /// Reads every skill in a folder, at any depth. The folder can also be one skill itself.
    ///
    /// The file `billing/refunds/SKILL.md` becomes `skill://billing/refunds/SKILL.md`. Names that
    /// start with a dot, and files that belong to no skill, are left out. This function blocks
    /// while it reads.
    ///
    /// ```no_run
    /// # use mcp_layer::{McpRouter, skills::Skills};
    /// let skills = Skills::from_folder("skills")?;
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").merge(skills.into_router());
    /// # Ok::<(), mcp_layer::skills::InvalidSkill>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the folder has no skill, a skill breaks the specification's rules or limits, a file
    /// cannot be read, or a link leads out of the folder.
    pub fn from_folder(folder: impl AsRef<Path>) -> Result<Self, InvalidSkill> {
        Self::from_source(Source::folder(folder.as_ref())?)
    }

    /// Like [`from_folder`](Self::from_folder), but takes relative paths and their contents. Use it
    /// with `include_str!` to embed skills in the binary.
    ///
    /// ```
    /// # use mcp_layer::skills::Skills;
    /// let skill = "---\nname: refunds\ndescription: Refund an order\n---\nUse email.md.";
    /// let skills = Skills::from_files([
    ///     ("refunds/SKILL.md", skill),
    ///     ("refunds/email.md", "We are sorry."),
    /// ])?;
    /// # Ok::<(), mcp_layer::skills::InvalidSkill>(())
    /// ```
    pub fn from_files<P, C>(files: impl IntoIterator<Item = (P, C)>) -> Result<Self, InvalidSkill>
    where
        P: AsRef<Path>,
        C: AsRef<[u8]> + Send + 'static,
    {
        let files = files.into_iter();
        let files = files.map(|(path, contents)| (path, Bytes::from_owner(contents)));
        Self::from_source(Source::embedded(files)?)
    }

    fn from_source(source: Source) -> Result<Self, InvalidSkill> {
        Ok(Self {
            library: Arc::new(Library::read(&source)?),
            scopes: Vec::new(),
            cache: CachePolicy::default(),
        })
    }

    /// Joins two sets of skills, since a server has only one list of skills. The scopes of both
    /// sets then guard every skill.
    ///
    /// ```no_run
    /// # use mcp_layer::skills::Skills;
    /// let shared = Skills::from_folder("vendor/skills")?;
    /// let skills = Skills::from_folder("skills")?.merge(shared)?;
    /// # Ok::<(), mcp_layer::skills::InvalidSkill>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If both sets have files in the folder of the same skill.
    pub fn merge(mut self, other: Self) -> Result<Self, InvalidSkill> {
        Arc::make_mut(&mut self.library).merge(Arc::unwrap_or_clone(other.library))?;
        self.scopes.extend(other.scopes);
        Ok(self)
    }

    /// Requires a [`Caller`](crate::auth::Caller) with this scope, to list the skills and to read
    /// their files. Other callers still see the files' names and the skills' descriptions in
    /// `resources/list`.
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, skills::Skills};
    /// # let file = "---\nname: refunds\ndescription: Refund an order\n---\n";
    /// # let skills = Skills::from_files([("refunds/SKILL.md", file)]).unwrap();
    /// let for_staff = skills.scope("staff").into_router();
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0").merge(for_staff);
    /// ```
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        self
    }

    /// Lets 2026-07-28 clients cache the list of skills, each skill's entry and the files.
    ///
    /// ```
    /// # use mcp_layer::{CachePolicy, skills::Skills};
    /// # use std::time::Duration;
    /// # let file = "---\nname: refunds\ndescription: Refund an order\n---\n";
    /// # let skills = Skills::from_files([("refunds/SKILL.md", file)]).unwrap();
    /// let an_hour = CachePolicy::public(Duration::from_secs(3600));
    /// let skills = skills.cache(an_hour);
    /// ```
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.cache = policy;
        self
    }

    /// Makes a router to [`merge`](McpRouter::merge) into your own. It declares the extension,
    /// serves the extension's methods, and has a resource for each file.
    ///
    /// Your router can take only one such router. If you have several sets of skills, join them
    /// first with [`Skills::merge`].
    ///
    /// ```
    /// # use mcp_layer::{McpRouter, skills::Skills, tool};
    /// # let file = "---\nname: refunds\ndescription: Refund an order\n---\n";
    /// # let skills = Skills::from_files([("refunds/SKILL.md", file)]).unwrap();
    /// let mcp: McpRouter = McpRouter::new("shop", "1.0.0")
    ///     .tool("refund", tool(async || "refunded"))
    ///     .merge(skills.into_router());
    /// ```
    pub fn into_router<S: Clone + Send + Sync + 'static>(self) -> McpRouter<S> {
        serve::router(self)
    }
}

impl fmt::Debug for Skills {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Skills")
            .field(&self.library.skills.keys())
            .finish()
    }
}

/// A skill cannot be served. The error's text names the file, the line if there is one, and the
/// cause.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct InvalidSkill {
    path: PathBuf,
    line: Option<usize>,
    reason: String,
}

impl InvalidSkill {
    fn new(path: impl Into<PathBuf>, reason: impl ToString) -> Self {
        Self {
            path: path.into(),
            line: None,
            reason: reason.to_string(),
        }
    }

    fn at(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// The file or folder at fault.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for InvalidSkill {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.path.display(), self.reason)
    }
}

impl std::error::Error for InvalidSkill {}
