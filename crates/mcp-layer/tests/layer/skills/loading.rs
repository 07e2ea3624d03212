//! What is read at start-up, and what is refused.

use super::{client, manifest, uris};
use crate::{logs::Logs, wire::assert_mentions};
use mcp_layer::skills::Skills;
use serde_json::json;
use std::{fs, path::Path};
use tempfile::{TempDir, tempdir};

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = tempdir().unwrap();
    for (path, text) in files {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    folder
}

#[test]
fn a_bad_manifest_is_refused_with_its_file_and_line() {
    let long = format!("---\nname: a\ndescription: {}\n---", "é".repeat(1025));
    for (text, line, cause) in [
        (&b"# Title\n---\n"[..], 1, "must start with"),
        (b"", 1, "must start with"),
        (b"---\nname: a\n", 1, "ends the frontmatter"),
        (b"---\n---\n", 1, "`name` is missing"),
        (b"---\n- a\n---\n", 2, "YAML mapping"),
        (b"---\nname: a\n---\n", 1, "`description` is missing"),
        (
            b"---\nname: a\ndescription: Use when: late\n---",
            3,
            "needs quotes",
        ),
        (b"---\r\nname: a\r\nname: a\r\n---", 3, "duplicate"),
        (b"---\nname: a\ndescription:\n---", 3, "must be text"),
        (long.as_bytes(), 3, "1 to 1024 characters"),
        (b"---\ndescription: b\nname: 7\n---", 3, "must be text"),
        (b"---\ndescription: b\nname: A\n---", 3, "lower-case"),
        (b"---\ndescription: b\nname: a--b\n---", 3, "single hyphens"),
        (b"---\ndescription: b\n\nname: b\n---", 4, "its folder"),
        (b"---\nname: a\ndescription: b\n---\n\xff", 5, "UTF-8"),
        (b"\xff\xfe-\0-\0-\0", 1, "UTF-8"),
    ] {
        let error = Skills::from_files([("x/a/SKILL.md", text.to_vec())]).unwrap_err();
        assert_mentions(&error, &format!("x/a/SKILL.md:{line}: "));
        assert_mentions(&error, cause);
    }
}

#[tokio::test]
async fn a_byte_order_mark_crlf_and_any_yaml_are_served_and_verified() {
    let text = "--- \nname: a\ndescription: >\n  Two\n  lines\nflag: no\nmetadata:\n  version: 1.0\n  date: 2026-01-02\n  7: [true, ~, 1_000]\n---\nBody\n---\n";
    let text = text.replace('\n', "\r\n");
    let skills = Skills::from_files([("a/SKILL.md", format!("\u{feff}{text}"))]);
    let client = client(skills.unwrap()).await;
    let skill = client.list_skills().await.unwrap().remove(0);
    let metadata = json!({ "version": 1.0, "date": "2026-01-02", "7": [true, null, "1_000"] });
    assert_eq!(
        json!(skill.frontmatter),
        json!({ "name": "a", "description": "Two lines\n", "flag": "no", "metadata": metadata })
    );
    assert_eq!(client.read_skill(&skill).await.unwrap(), text);
}

#[tokio::test]
async fn a_folder_gives_its_skills_as_they_were_and_nothing_else() {
    let root = folder(&[
        ("README.md", "no skill's"),
        (".git/b/SKILL.md", &manifest("b")),
        ("team/a/SKILL.md", &manifest("a")),
        ("team/a/.env", "secret"),
        ("team/a/notes/1.md", "one"),
    ]);
    fs::create_dir(root.path().join("team/a/empty")).unwrap();
    let whole = client(Skills::from_folder(root.path()).unwrap()).await;
    let one = client(Skills::from_folder(root.path().join("team/a/.")).unwrap()).await;
    drop(root);

    let files = |start| ["SKILL.md", "notes/1.md"].map(|file| format!("skill://{start}/{file}"));
    assert_eq!(uris(&whole).await, files("team/a"));
    assert_eq!(uris(&one).await, files("a"));
    assert_eq!(one.read_directory("skill://a/empty").await.unwrap(), []);
    let skill = one.get_skill("skill://a/SKILL.md").await.unwrap();
    assert_eq!(
        one.read_skill_file(&skill, "notes/1.md").await.unwrap(),
        b"one"
    );
}

#[cfg(unix)]
#[tokio::test]
async fn links_are_followed_only_inside_the_folder() {
    use std::os::unix::{fs::symlink, net::UnixListener};

    let outer = folder(&[
        ("skills-secret/key", "secret"),
        ("skills/..data/a/SKILL.md", &manifest("a")),
        ("skills/shared.md", "shared"),
    ]);
    let root = outer.path().join(".linked");
    symlink("skills", &root).unwrap();
    // This is how Kubernetes mounts a volume.
    symlink("..data/a", root.join("a")).unwrap();
    symlink("../../shared.md", root.join("a/shared.md")).unwrap();
    symlink("../skills-secret/key", root.join("LICENSE")).unwrap();
    symlink("nowhere", root.join("a/.#SKILL.md")).unwrap();
    let client = client(Skills::from_folder(&root).unwrap()).await;
    assert_eq!(
        uris(&client).await,
        ["skill://a/SKILL.md", "skill://a/shared.md"]
    );

    let link = root.join("a/link");
    for (target, cause) in [
        (Path::new("../../../skills-secret/key"), "leads out"),
        (&outer.path().join("skills-secret"), "leads out"),
        (Path::new("nowhere"), "No such file"),
        (Path::new("."), "loop"),
    ] {
        symlink(target, &link).unwrap();
        let error = Skills::from_folder(&root).unwrap_err();
        assert_eq!(error.path(), link);
        assert_mentions(error, cause);
        fs::remove_file(&link).unwrap();
    }
    let _socket = UnixListener::bind(&link).unwrap();
    assert_mentions(Skills::from_folder(&root).unwrap_err(), "neither a file");
}

#[test]
fn a_source_with_no_skill_or_with_bad_paths_is_refused() {
    let root = folder(&[("a/README.md", "")]);
    for (path, cause) in [
        ("", "no SKILL.md"),
        ("a/README.md", "not a folder"),
        ("missing", "missing"),
    ] {
        let error = Skills::from_folder(root.path().join(path)).unwrap_err();
        assert_mentions(error, cause);
    }
    for (path, cause) in [
        ("b/skill.md", "named exactly"),
        ("x/a/../b", "relative"),
        ("/x/a/b", "relative"),
        (".", "needs a name"),
        ("b\\SKILL.md", "separate folders"),
        ("./x/a/SKILL.md", "twice"),
        ("X/a/SKILL.md", "has its URI"),
    ] {
        let files = [("x/a/SKILL.md", manifest("a")), (path, manifest("a"))];
        assert_mentions(Skills::from_files(files).unwrap_err(), cause);
    }
}

#[test]
fn a_skill_may_reach_the_specifications_limits_and_not_pass_them() {
    let with = |files: usize, bytes: usize| {
        let file = |number| (format!("a/{number}"), " ".repeat(bytes));
        let own = ("a/SKILL.md".to_owned(), manifest("a"));
        Skills::from_files((0..files).map(file).chain([own])).map(drop)
    };
    let room = (16 << 20) - manifest("a").len();
    assert_eq!((with(511, 0), with(1, room)), (Ok(()), Ok(())));
    assert_mentions(with(512, 0).unwrap_err(), "512 files");
    assert_mentions(with(1, room + 1).unwrap_err(), "16777216 bytes");
}

#[tokio::test]
async fn a_skill_inside_another_is_listed_and_a_template_is_only_a_file() {
    let logs = Logs::capture();
    let skills = Skills::from_files([
        ("a/SKILL.md", manifest("a")),
        ("a/B/b/SKILL.md", manifest("b")),
        ("a/template/SKILL.md", manifest("{{name}}")),
    ]);
    assert_mentions(logs.text(), "a/template/SKILL.md:2");
    let listed = client(skills.unwrap()).await.list_skills().await.unwrap();
    let files = |skill| json!(skill)["resources"].as_array().unwrap().len();
    let listed: Vec<_> = listed.iter().map(|it| (&*it.uri, files(it))).collect();
    assert_eq!(
        listed,
        [("skill://a/B/b/SKILL.md", 1), ("skill://a/SKILL.md", 3)]
    );
}

#[tokio::test]
async fn sets_merge_unless_they_share_a_skills_folder() {
    let set = |folder: &str| {
        let name = folder.rsplit('/').next().unwrap();
        Skills::from_files([(format!("{folder}/SKILL.md"), manifest(name))]).unwrap()
    };
    let client = client(set("x/a").merge(set("x/b")).unwrap()).await;
    assert_eq!(client.list_skills().await.unwrap().len(), 2);
    assert_eq!(client.read_directory("skill://x").await.unwrap().len(), 2);
    for (one, other) in [("a", "a"), ("a", "a/b"), ("a/b", "a")] {
        assert_mentions(set(one).merge(set(other)).unwrap_err(), "skill://a");
    }
}
