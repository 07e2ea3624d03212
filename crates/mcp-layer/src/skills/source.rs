//! Where the files of skills come from.

use super::InvalidSkill;
use bytes::Bytes;
use std::{
    collections::BTreeMap,
    fs::File,
    io::Read,
    path::{Component, Path, PathBuf},
};
use walkdir::WalkDir;

const LEADS_OUT: &str = "this link leads out of the folder of skills";

/// A path inside a source.
pub(super) type Segments = Vec<String>;

/// The names of its files and folders. A file on disk is read only if it belongs to a skill.
#[derive(Default)]
pub(super) struct Source {
    /// As the application has spelt it, for errors.
    root: PathBuf,
    pub(super) entries: BTreeMap<Segments, Entry>,
}

pub(super) enum Entry {
    Folder,
    OnDisk(PathBuf),
    Embedded(Bytes),
    /// It is an error if it belongs to a skill.
    Refused(&'static str),
}

fn is_hidden(name: impl AsRef<std::ffi::OsStr>) -> bool {
    name.as_ref().as_encoded_bytes().starts_with(b".")
}

fn segments(path: &Path) -> Result<Segments, &'static str> {
    let segment = |component| match component {
        Component::Normal(name) => name
            .to_str()
            .map(String::from)
            .ok_or("its name is not UTF-8"),
        _ => Err("the path must be relative, and have no `..`"),
    };
    let components = path.components().filter(|it| *it != Component::CurDir);
    components.map(segment).collect()
}

impl Source {
    pub(super) fn embedded(
        files: impl Iterator<Item = (impl AsRef<Path>, Bytes)>,
    ) -> Result<Self, InvalidSkill> {
        let mut source = Self::default();
        for (path, bytes) in files {
            let invalid = |fault| InvalidSkill::new(path.as_ref(), fault);
            let segments = segments(path.as_ref()).map_err(invalid)?;
            if segments.is_empty() {
                return Err(invalid("a file needs a name"));
            }
            if segments.iter().any(|name| name.contains('\\')) {
                return Err(invalid("separate folders with `/`"));
            }
            if !segments.iter().any(is_hidden)
                && (source.entries.insert(segments, Entry::Embedded(bytes))).is_some()
            {
                return Err(invalid("it is given twice"));
            }
        }
        Ok(source)
    }

    pub(super) fn folder(root: &Path) -> Result<Self, InvalidSkill> {
        let real = |path: &Path| {
            path.canonicalize()
                .map_err(|it| InvalidSkill::new(path, it))
        };
        let real_root = real(root)?;
        if !real_root.is_dir() {
            return Err(InvalidSkill::new(root, "it is not a folder"));
        }
        let mut entries = BTreeMap::new();
        let walk = WalkDir::new(root).min_depth(1).follow_links(true);
        for found in (walk.into_iter()).filter_entry(|it| !is_hidden(it.file_name())) {
            let found = match found {
                Ok(found) => found,
                // An editor's lock file is a hidden link to nothing.
                Err(error)
                    if error
                        .path()
                        .and_then(Path::file_name)
                        .is_some_and(is_hidden)
                        && error.depth() > 0 =>
                {
                    continue;
                }
                Err(error) => return Err(InvalidSkill::new(error.path().unwrap_or(root), &error)),
            };
            let path = found.path();
            let invalid = |fault| InvalidSkill::new(path, fault);
            let target = real(path)?;
            let entry = match (found.file_type(), target.starts_with(&real_root)) {
                (kind, false) if kind.is_dir() => return Err(invalid(LEADS_OUT)),
                (_, false) => Entry::Refused(LEADS_OUT),
                (kind, _) if kind.is_dir() => Entry::Folder,
                (kind, _) if kind.is_file() => Entry::OnDisk(target),
                _ => Entry::Refused("it is neither a file nor a folder"),
            };
            let inside = path.strip_prefix(root).unwrap_or(path);
            entries.insert(segments(inside).map_err(invalid)?, entry);
        }
        Ok(Self {
            root: root.into(),
            entries,
        })
    }

    pub(super) fn path(&self, segments: &[String]) -> PathBuf {
        let mut path = self.root.clone();
        path.extend(segments);
        path
    }

    /// What is in a folder, at any depth.
    pub(super) fn inside<'a>(
        &'a self,
        folder: &'a [String],
    ) -> impl Iterator<Item = (&'a Segments, &'a Entry)> {
        (self.entries.range(folder.to_vec()..)).take_while(|(path, _)| path.starts_with(folder))
    }

    /// `None` for a folder. It reads no more of a file than shows that it is longer than `limit`.
    pub(super) fn read(&self, path: &[String], limit: u64) -> Result<Option<Bytes>, InvalidSkill> {
        match self.entries.get(path) {
            Some(Entry::Embedded(bytes)) => Ok(Some(bytes.clone())),
            Some(Entry::OnDisk(target)) => {
                let mut bytes = Vec::new();
                File::open(target)
                    .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
                    .map_err(|error| InvalidSkill::new(self.path(path), error))?;
                Ok(Some(bytes.into_boxed_slice().into()))
            }
            Some(Entry::Refused(fault)) => Err(InvalidSkill::new(self.path(path), fault)),
            Some(Entry::Folder) | None => Ok(None),
        }
    }
}
