//! Skills: folders of instructions that a host loads for its model. Needs the feature `skills`.
//!
//! A skill is a folder with a `SKILL.md` and any other files. [`Skills`] reads and checks them once,
//! and serves them from memory, so a digest always matches its file.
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
    /// Reads every skill in a folder, at any depth, or the one skill that the folder is.
    ///
    /// The file `billing/refunds/SKILL.md` becomes `skill://billing/refunds/SKILL.md`. Names that
    /// start with a dot, and files that belong to no skill, are left out. It blocks while it reads.
    ///
    /// # Errors
    ///
    /// If the folder has no skill, a skill breaks the specification's rules or limits, a file cannot
    /// be read, or a link leads out of the folder.
    pub fn from_folder(folder: impl AsRef<Path>) -> Result<Self, InvalidSkill> {
        Self::from_source(Source::folder(folder.as_ref())?)
    }

    /// Does what [`from_folder`](Self::from_folder) does, for relative paths and their contents.
    ///
    /// ```
    /// use mcp_layer::skills::Skills;
    ///
    /// let skills = Skills::from_files([
    ///     ("refunds/SKILL.md", "---\nname: refunds\ndescription: Refund an order\n---\nUse email.md."),
    ///     ("refunds/email.md", "We are sorry."),
    /// ]);
    /// assert!(skills.is_ok());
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

    /// Adds other skills, since a server has one list of them. The scopes of both then guard all.
    ///
    /// # Errors
    ///
    /// If both have files in one skill's folder.
    pub fn merge(mut self, other: Self) -> Result<Self, InvalidSkill> {
        Arc::make_mut(&mut self.library).merge(Arc::unwrap_or_clone(other.library))?;
        self.scopes.extend(other.scopes);
        Ok(self)
    }

    /// Requires a [`Caller`](crate::auth::Caller) with this scope, to list the skills and to read
    /// their files. Other callers still see the files' names and the skills' descriptions in
    /// `resources/list`.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.scopes.push(scope.into());
        self
    }

    /// Lets clients reuse the list, the entries and the files.
    pub fn cache(mut self, policy: CachePolicy) -> Self {
        self.cache = policy;
        self
    }

    /// The extension, its methods and a resource for each file, to [`merge`](McpRouter::merge) into
    /// your router. A router takes only one, so [`merge`](Self::merge) sets of skills first.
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

/// A skill cannot be served. Its text names the file, the line where there is one, and the cause.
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

    /// The line of that file, counted from 1.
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
