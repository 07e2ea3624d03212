//! The client, against a server whose entries and files disagree.

use super::{app, manifest};
use crate::wire::assert_mentions;
use mcp_layer::{
    McpRouter, method,
    protocol::skills::{EXTENSION, SkillResource},
    resource,
};
use mcp_layer_client::{Client, Error};
use serde_json::{Value, json};
use std::future::ready;

const URI: &str = "skill://a/SKILL.md";

fn entry(file: &str) -> Value {
    let frontmatter = json!({ "name": "a", "description": "About a" });
    json!({ "uri": URI, "frontmatter": frontmatter, "resources": [SkillResource::new(URI, file.as_bytes())] })
}

/// It gives `file` for every URI, and its first entry for every skill.
async fn server(entries: Value, file: String) -> Client {
    let (list, get) = (json!({ "skills": entries }), json!({ "skill": entries[0] }));
    let mcp = McpRouter::default()
        .extension(EXTENSION, json!({}))
        .method("skills/list", method(move || ready(list.clone())))
        .method("skills/get", method(move || ready(get.clone())))
        .resource("skill://{+any}", resource(move || ready(file.clone())));
    Client::in_process(app(mcp)).await.unwrap()
}

#[tokio::test]
async fn a_file_that_is_not_what_its_entry_says_is_not_given_out() {
    let file = manifest("a");
    let with_field = file.replace("---\nDo", "allowed-tools: Bash\n---\nDo");
    let mut dynamic = entry("");
    dynamic["resources"] = "dynamic".into();
    for (entry, served, cause) in [
        (entry(&file), format!("{file}!"), "size"),
        (entry(&file), file.replace("Do", "No"), "digest"),
        (entry(&with_field), with_field.clone(), "frontmatter"),
        (entry("Do it."), "Do it.".into(), "must start with"),
        (dynamic, with_field.clone(), "frontmatter"),
    ] {
        let client = server(json!([entry]), served).await;
        let skill = client.get_skill(URI).await.unwrap();
        let error = client.read_skill(&skill).await.unwrap_err();
        assert!(matches!(&error, Error::Unverified { uri, .. } if uri == URI));
        assert_mentions(error, cause);
        assert!(client.read_skill_file(&skill, "./SKILL.md").await.is_err());
    }
}

#[tokio::test]
async fn numbers_are_compared_by_value() {
    let file = manifest("a").replace("---\nDo", "versions: [{a: 1.0}]\n---\nDo");
    for (version, is_same) in [(1, true), (2, false)] {
        let mut entry = entry(&file);
        entry["frontmatter"]["versions"] = json!([{ "a": version }]);
        let client = server(json!([entry]), file.clone()).await;
        let skill = client.get_skill(URI).await.unwrap();
        assert_eq!(client.read_skill(&skill).await.is_ok(), is_same);
    }
}

#[tokio::test]
async fn only_files_that_belong_to_the_skill_are_read() {
    let (mut listed, mut dynamic) = (entry("text"), entry(""));
    let foreign = json!(SkillResource::new("skill://b/key", b"text"));
    listed["resources"].as_array_mut().unwrap().push(foreign);
    dynamic["resources"] = "dynamic".into();
    let client = server(json!([listed, dynamic]), "text".into()).await;
    let [listed, dynamic] = &client.list_skills().await.unwrap()[..] else {
        panic!("both entries are valid");
    };
    let unlisted = client.read_skill_file(listed, "new.md").await;
    assert_mentions(unlisted.unwrap_err(), "does not list");
    assert_eq!(
        client.read_skill_file(dynamic, "new.md").await.unwrap(),
        b"text"
    );
    for skill in [listed, dynamic] {
        let outside = client.read_skill_file(skill, "skill://b/key").await;
        assert_mentions(outside.unwrap_err(), "outside");
    }
    let climbing = client.read_skill_file(dynamic, "../b/key").await;
    assert_mentions(climbing.unwrap_err(), "outside");
}

#[tokio::test]
async fn an_invalid_entry_does_not_lose_the_others() {
    let faults = [
        ("resources", Value::Null),
        ("resources", json!("later")),
        ("resources", json!([])),
        ("uri", json!("skill://b/SKILL.md")),
        ("frontmatter", json!({ "name": "a" })),
    ];
    let mut entries = vec![entry("")];
    entries.extend(faults.map(|(field, value)| {
        let mut entry = entry("");
        entry[field] = value;
        entry
    }));
    let client = server(json!(entries), String::new()).await;
    assert_eq!(client.list_skills().await.unwrap().len(), 1);
    let other = client.get_skill("skill://b/SKILL.md").await;
    assert_mentions(other.unwrap_err(), "another skill");
}

#[tokio::test]
async fn nothing_is_asked_that_the_server_has_not_declared() {
    let client = server(json!([]), String::new()).await;
    assert_mentions(
        client.read_directory("skill://a").await.unwrap_err(),
        "directoryRead",
    );
    let client = Client::in_process(app(McpRouter::default())).await.unwrap();
    assert_eq!(client.list_skills().await.unwrap(), []);
    assert_mentions(client.get_skill(URI).await.unwrap_err(), EXTENSION);
}
