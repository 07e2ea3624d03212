//! The rules of the Agent Skills specification for a `SKILL.md`.

use super::InvalidSkill;
use crate::protocol::{JsonObject, skills};
use bytes::Bytes;
use std::path::Path;

pub(super) const FILE_NAME: &str = "SKILL.md";

const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
/// The fields that are text, whether each is required, and its most characters.
const TEXTS: [(&str, bool, usize); 3] = [
    ("name", true, 64),
    ("description", true, 1024),
    ("compatibility", false, 500),
];

/// Hosts look for `---` at the very start of the file.
pub(super) fn without_mark(file: Bytes) -> Bytes {
    match file.strip_prefix(BYTE_ORDER_MARK) {
        Some(rest) => file.slice_ref(rest),
        None => file,
    }
}

/// The skill's name and frontmatter. `folder` is the name that the skill must have, if it is known.
pub(super) fn check(
    path: &Path,
    file: &[u8],
    folder: Option<&str>,
) -> Result<(String, JsonObject), InvalidSkill> {
    let text = str::from_utf8(file).map_err(|error| {
        let line = file[..error.valid_up_to()].split(|byte| *byte == b'\n');
        InvalidSkill::new(path, "it is not UTF-8").at(line.count())
    })?;
    let fields = skills::frontmatter(text)
        .map_err(|error| InvalidSkill::new(path, error.reason).at(error.line))?;
    let invalid = |field: &str, fault: String| {
        let starts_it = |line: &str| line.split(':').next().map(str::trim_end) == Some(field);
        let line = text.lines().position(starts_it).unwrap_or_default() + 1;
        InvalidSkill::new(path, format!("`{field}` {fault}")).at(line)
    };
    for (field, is_required, most) in TEXTS {
        let fits = |text: &str| !text.trim().is_empty() && text.chars().count() <= most;
        match fields.get(field) {
            None if is_required => return Err(invalid(field, "is missing".into())),
            Some(value) if !value.as_str().is_some_and(fits) => {
                let fault =
                    format!("must be text of 1 to {most} characters; quote a number or a list");
                return Err(invalid(field, fault));
            }
            _ => {}
        }
    }

    let name = fields["name"].as_str().unwrap_or_default().to_owned();
    let is_word = |word: &str| {
        !word.is_empty() && (word.bytes()).all(|it| it.is_ascii_lowercase() || it.is_ascii_digit())
    };
    if !name.split('-').all(is_word) {
        let fault = "must be lower-case letters and digits, with single hyphens between them";
        return Err(invalid("name", fault.into()));
    }
    if let Some(folder) = folder.filter(|folder| *folder != name) {
        let fault = format!("is {name:?}, but must be that of its folder, {folder:?}");
        return Err(invalid("name", fault));
    }
    Ok((name, fields))
}
