//! The extension on the wire.

use super::{app, client, manifest};
use crate::{
    app::with_callers,
    wire::{ERAS, STATELESS, Wire},
};
use mcp_layer::{CachePolicy, skills::Skills};
use serde_json::json;
use std::time::Duration;

const URI: &str = "skill://a/SKILL.md";

fn skills() -> Skills {
    let files = [
        ("a/SKILL.md", manifest("a").into_bytes()),
        ("a/bin/abc.ts", b"abc".into()),
        ("a/logo.png", b"\0PNG".into()),
    ];
    Skills::from_files(files).unwrap()
}

#[tokio::test(start_paused = true)]
async fn entries_directories_and_files_agree_in_both_eras() {
    let app = app(skills().into_router());
    for version in ERAS {
        let wire = Wire::connect(&app, version).await;
        let listed = wire.result("skills/list", json!({})).await;
        let got = wire.result("skills/get", json!({ "uri": URI })).await;
        assert_eq!(listed["skills"], json!([got["skill"]]));
        // The digest of `abc` is that of FIPS 180-2.
        let digest = "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        let expected = json!({ "uri": "skill://a/bin/abc.ts", "digest": digest, "size": 3 });
        assert_eq!(got["skill"]["resources"][1], expected);
        for result in [listed, got] {
            assert_eq!(result.get("ttlMs").is_some(), version.is_stateless());
        }

        let params = json!({ "uri": "SKILL://a/" });
        let children = wire.result("resources/directory/read", params).await;
        let expected = json!([
            { "uri": URI, "name": "a", "description": "About a", "mimeType": "text/markdown", "size": manifest("a").len() },
            { "uri": "skill://a/bin", "name": "bin", "mimeType": "inode/directory" },
            { "uri": "skill://a/logo.png", "name": "logo.png", "mimeType": "image/png", "size": 4 },
        ]);
        assert_eq!(children["resources"], expected);
        for expected in [
            json!({ "uri": "skill://a/logo.png", "mimeType": "image/png", "blob": "AFBORw==" }),
            json!({ "uri": "skill://a/bin/abc.ts", "mimeType": "text/plain", "text": "abc" }),
        ] {
            let params = json!({ "uri": expected["uri"] });
            let read = wire.result("resources/read", params).await;
            assert_eq!(read["contents"], json!([expected]));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_not_there_is_invalid_params() {
    let wire = Wire::new(&app(skills().into_router()), STATELESS);
    for (method, params, cause) in [
        ("skills/get", json!({}), "uri"),
        (
            "skills/get",
            json!({ "uri": "skill://a" }),
            "not the SKILL.md",
        ),
        (
            "skills/get",
            json!({ "uri": "é".repeat(9999) }),
            "not the SKILL.md",
        ),
        ("skills/list", json!({ "cursor": "7" }), "not a cursor"),
        (
            "resources/directory/read",
            json!({ "uri": URI }),
            "not a directory",
        ),
        (
            "resources/directory/read",
            json!({ "uri": "skill://" }),
            "not a directory",
        ),
        (
            "resources/read",
            json!({ "uri": "skill://a/../../etc/passwd" }),
            "no resource",
        ),
    ] {
        let reply = wire.post(method, params).await;
        let error = reply.assert_error(200, -32602, cause).await;
        assert!(error.to_string().len() < 500);
    }
}

#[tokio::test(start_paused = true)]
async fn a_scope_guards_every_way_in_and_makes_the_cache_private() {
    let public = skills().cache(CachePolicy::public(Duration::from_secs(1)));
    let open = Wire::new(&app(public.clone().into_router()), STATELESS);
    let guarded = with_callers(app(public.scope("docs").into_router()));
    let guest = Wire::new(&guarded, STATELESS);
    for method in ["skills/list", "skills/get", "resources/read"] {
        let params = || json!({ "uri": URI });
        assert_eq!(open.result(method, params()).await["cacheScope"], "public");
        assert_eq!(guest.post(method, params()).await.status, 403);
        let result = (guest.with("x-scopes", "docs").result(method, params())).await;
        assert_eq!(result["cacheScope"], "private");
    }
    let reply = guest.post("resources/directory/read", json!({ "uri": "skill://a" }));
    assert_eq!(reply.await.status, 403);
}

#[tokio::test]
async fn long_lists_are_paged() {
    let skill = |number| {
        (
            format!("x/s{number}/SKILL.md"),
            manifest(&format!("s{number}")),
        )
    };
    let client = client(Skills::from_files((0..1001).map(skill)).unwrap()).await;
    let first: serde_json::Value = client.request("skills/list", ()).await.unwrap();
    assert!(first["nextCursor"].is_string());
    assert_eq!(client.list_skills().await.unwrap().len(), 1001);
    assert_eq!(
        client.read_directory("skill://x").await.unwrap().len(),
        1001
    );
}

#[tokio::test]
async fn a_file_of_any_name_is_read_by_its_path_or_its_uri() {
    let names = [
        "a b.md", "größe", "{id}", "100%41", "100A", "a#b?c", "c++[1]", "a:b@c", "empty",
    ];
    let contents = |name: &str| name.replace("empty", "");
    let files = names.map(|name| (format!("Q&A @ x:1/a/{name}"), contents(name)));
    let own = ("Q&A @ x:1/a/SKILL.md".into(), manifest("a"));
    let client = client(Skills::from_files(files.into_iter().chain([own])).unwrap()).await;
    let skill = client.list_skills().await.unwrap().remove(0);
    assert_eq!(skill.uri, "skill://q&a%20%40%20x%3A1/a/SKILL.md");
    let children = client.read_directory(skill.directory().unwrap()).await;
    for child in children
        .unwrap()
        .iter()
        .filter(|child| child.uri != skill.uri)
    {
        for path in [&child.name, &child.uri] {
            let read = client.read_skill_file(&skill, path).await.unwrap();
            assert_eq!(read, contents(&child.name).as_bytes(), "{path}");
        }
    }
}
