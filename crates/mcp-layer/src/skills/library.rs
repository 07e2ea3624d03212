//! Skills, their files and their directories, by URI in normal form.

use super::{
    InvalidSkill,
    manifest::{self, FILE_NAME},
    source::{Entry, Segments, Source},
};
use crate::protocol::{
    JsonObject, Resource,
    skills::{DIRECTORY_MIME_TYPE, Skill, SkillResource, SkillResources},
    uri::normalize,
};
use bytes::Bytes;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use std::collections::BTreeMap;

/// What every host takes of one skill.
const MAX_FILES: usize = 512;
const MAX_BYTES: u64 = 16 << 20;

/// What would change the meaning of a path. The normal form escapes the rest.
const IN_PATH: &AsciiSet = &CONTROLS.add(b'%').add(b'?').add(b'#').add(b'[').add(b']');
const IN_AUTHORITY: &AsciiSet = &IN_PATH.add(b'@').add(b':');

pub(super) const SCHEME: &str = "skill://";

#[derive(Clone, Default)]
pub(super) struct Library {
    pub(super) skills: BTreeMap<String, Skill>,
    pub(super) files: BTreeMap<String, (Resource, Bytes)>,
    /// Each with its children.
    pub(super) directories: BTreeMap<String, BTreeMap<String, Resource>>,
}

fn uri(path: &[String]) -> String {
    let sets = [IN_AUTHORITY].into_iter().chain(std::iter::repeat(IN_PATH));
    let escape = |(segment, set): (&String, _)| utf8_percent_encode(segment, set).to_string();
    let segments: Vec<_> = path.iter().zip(sets).map(escape).collect();
    normalize(&format!("{SCHEME}{}", segments.join("/")))
}

/// JSON would write each NUL of a binary file as six bytes.
pub(super) fn as_text(file: &[u8]) -> Option<&str> {
    str::from_utf8(file)
        .ok()
        .filter(|text| !text.contains('\0'))
}

fn mime_type(name: &str, bytes: &[u8]) -> &'static str {
    let is_text = as_text(bytes).is_some();
    // The table takes a TypeScript file for a video.
    let is_likely = |it: &&str| !(is_text && it.starts_with("video/"));
    let guess = mime_guess::from_path(name).first_raw().filter(is_likely);
    guess.unwrap_or(if is_text {
        "text/plain"
    } else {
        "application/octet-stream"
    })
}

/// The files of one outermost skill, by their paths in the source.
fn read_files<'a>(
    source: &'a Source,
    folder: &'a [String],
) -> Result<BTreeMap<&'a Segments, Bytes>, InvalidSkill> {
    let (mut files, mut total) = (BTreeMap::new(), 0);
    for (path, _) in source.inside(folder) {
        let Some(mut bytes) = source.read(path, MAX_BYTES - total)? else {
            continue;
        };
        total += bytes.len() as u64;
        if total > MAX_BYTES || files.len() == MAX_FILES {
            let fault = format!(
                "with this file the skill has more than {MAX_FILES} files or {MAX_BYTES} bytes, which hosts need not load"
            );
            return Err(InvalidSkill::new(source.path(path), fault));
        }
        if is_manifest(path) {
            bytes = manifest::without_mark(bytes);
        }
        files.insert(path, bytes);
    }
    Ok(files)
}

fn is_manifest(path: &[String]) -> bool {
    path.last().is_some_and(|name| name == FILE_NAME)
}

/// The folders of the skills that are inside no other.
fn outermost(source: &Source) -> Result<Vec<&[String]>, InvalidSkill> {
    let has_manifest = |folder: &[String]| {
        let manifest = source.entries.get(&[folder, &[FILE_NAME.into()]].concat());
        manifest.is_some_and(|entry| !matches!(entry, Entry::Folder))
    };
    let mut folders = Vec::new();
    for path in source.entries.keys() {
        let Some((name, folder)) = path.split_last() else {
            continue;
        };
        match (0..path.len()).find(|depth| has_manifest(&path[..*depth])) {
            Some(depth) if depth == folder.len() && name == FILE_NAME => folders.push(folder),
            None if name.eq_ignore_ascii_case(FILE_NAME) => {
                let fault = format!("a skill needs a file that is named exactly {FILE_NAME}");
                return Err(InvalidSkill::new(source.path(path), fault));
            }
            _ => {}
        }
    }
    if folders.is_empty() {
        let fault = format!(
            "there is no {FILE_NAME} here at any depth, except under names that start with a dot"
        );
        return Err(InvalidSkill::new(source.path(&[]), fault));
    }
    Ok(folders)
}

impl Library {
    pub(super) fn read(source: &Source) -> Result<Self, InvalidSkill> {
        let mut library = Self::default();
        for folder in outermost(source)? {
            library.add_outermost(source, folder)?;
        }
        Ok(library)
    }

    /// Adds a skill, and the skills inside it.
    fn add_outermost(&mut self, source: &Source, folder: &[String]) -> Result<(), InvalidSkill> {
        let files = read_files(source, folder)?;
        let (mut manifests, mut prefix) = (Vec::new(), Vec::new());
        for (path, file) in files.iter().filter(|(path, _)| is_manifest(path)) {
            let own_folder = &path[..path.len() - 1];
            let folder_name = own_folder.last().map(String::as_str);
            match manifest::check(&source.path(path), file, folder_name) {
                Ok((name, frontmatter)) => {
                    // A source that is itself a skill has no folder with the skill's name.
                    prefix.extend(own_folder.is_empty().then_some(name));
                    manifests.push((own_folder, frontmatter));
                }
                Err(error) if own_folder == folder => return Err(error),
                // It may well be a template for new skills.
                Err(error) => tracing::warn!("served as a file, and not as a skill: {error}"),
            }
        }

        let served = |path: &[String]| [&prefix, path].concat();
        for (path, _) in source.inside(folder) {
            let Some(bytes) = files.get(path) else {
                self.add_directory(&served(path));
                continue;
            };
            if self.files.contains_key(&uri(&served(path))) {
                let fault = format!("another file has its URI, {}", uri(&served(path)));
                return Err(InvalidSkill::new(source.path(path), fault));
            }
            self.add_file(&served(path), bytes);
        }
        for (own_folder, frontmatter) in manifests {
            let own = files
                .iter()
                .filter(|(path, _)| path.starts_with(own_folder));
            let own = own.map(|(path, bytes)| SkillResource::new(uri(&served(path)), bytes));
            self.add_skill(&uri(&served(own_folder)), frontmatter, own.collect());
        }
        Ok(())
    }

    fn add_skill(&mut self, directory: &str, frontmatter: JsonObject, files: Vec<SkillResource>) {
        let uri = format!("{directory}/{FILE_NAME}");
        let skill = Skill::new(&uri, frontmatter, SkillResources::Listed(files));
        if let Some((resource, _)) = self.files.get_mut(&uri) {
            resource.name = skill.name().unwrap_or_default().into();
            resource.description = skill.description().map(Into::into);
            let siblings = self.directories.entry(directory.into()).or_default();
            siblings.insert(uri.clone(), resource.clone());
        }
        self.skills.insert(uri, skill);
    }

    fn add_file(&mut self, path: &[String], bytes: &Bytes) {
        let mut file = Resource::new(uri(path), path.last().map_or("", String::as_str));
        file.mime_type = Some(mime_type(&file.name, bytes).into());
        file.size = Some(bytes.len() as u64);
        self.add_to_parent(path, file.clone());
        self.files.insert(file.uri.clone(), (file, bytes.clone()));
    }

    fn add_directory(&mut self, path: &[String]) -> &mut BTreeMap<String, Resource> {
        let uri = uri(path);
        if !self.directories.contains_key(&uri) {
            let mut directory = Resource::new(&uri, path.last().map_or("", String::as_str));
            directory.mime_type = Some(DIRECTORY_MIME_TYPE.into());
            self.add_to_parent(path, directory);
        }
        self.directories.entry(uri).or_default()
    }

    fn add_to_parent(&mut self, path: &[String], child: Resource) {
        if let [parent @ .., _] = path
            && !parent.is_empty()
        {
            self.add_directory(parent).insert(child.uri.clone(), child);
        }
    }

    pub(super) fn merge(&mut self, other: Self) -> Result<(), InvalidSkill> {
        for (one, another) in [(&*self, &other), (&other, &*self)] {
            let mut directories = one.skills.values().filter_map(Skill::directory);
            if let Some(shared) = directories.find(|it| another.directories.contains_key(*it)) {
                let fault = "both sets of skills have files in this skill";
                return Err(InvalidSkill::new(shared, fault));
            }
        }
        self.skills.extend(other.skills);
        self.files.extend(other.files);
        for (uri, children) in other.directories {
            self.directories.entry(uri).or_default().extend(children);
        }
        Ok(())
    }
}
