use crate::client_of;
use axum::{Json, response::IntoResponse};
use mcp_layer::{
    CachePolicy, Catalogues, Change, McpHandle, McpRouter, MethodRoute, NotifyError,
    RegistrationError, RequestContext, ResultMeta, SessionId, Tenant, TenantHandle,
    apps::{self, Permission, View, Visibility},
    handler::{Output, kind},
    method, notification, prompt,
    protocol::{
        ClientCapabilities, JsonObject, Resource,
        skills::{self, InvalidFrontmatter, Skill, SkillResource, SkillResources},
    },
    resource,
    skills::{InvalidSkill, Skills},
    store::{Bus, MemoryStore},
    tool,
};
use mcp_layer_client::Error;
use serde_json::{Value, json};
use std::{path::Path, time::Duration};

const SKILL: &str = "---\nname: a\ndescription: b\n---\n";

async fn echo(
    ctx: RequestContext,
    Json(params): Json<Value>,
) -> Result<(ResultMeta, Json<Value>), NotifyError> {
    ctx.notify("com.example/echoing", ()).await?;
    let other: &JsonObject = &ctx.client_capabilities().other;
    Ok((ResultMeta::from(other.clone()).with("a", 1), Json(params)))
}

#[tokio::test]
async fn methods_and_notifications() -> Result<(), Error> {
    fn returns<K, T: Output<K>>() {}
    returns::<kind::Method, Option<Value>>();
    returns::<kind::Notification, ()>();
    let _ = ResultMeta::new().into_response();
    let _: MethodRoute = (method(echo).scope("a").require_caller())
        .layer(tower::layer::util::Identity::new())
        .with_state(());

    let echo = (method(echo).cache(CachePolicy::default())).visible_when(|_| true);
    let mcp = McpRouter::default()
        .extension("com.example/echo", json!({}))
        .experimental("echo", json!({}))
        .method("com.example/echo", echo)
        .method("com.example/seen", notification(async || ()));
    let session = (mcp.handle()).session(
        "6f1d3b1e-8a47-4c0b-9d52-3e7a5c9b2f10"
            .parse::<SessionId>()
            .unwrap(),
    );
    let client = client_of(mcp).await?;
    let echoed: Value = client
        .request("com.example/echo", json!({ "b": 2 }))
        .await?;
    assert_eq!([&echoed["_meta"]["a"], &echoed["b"]], [1, 2]);
    assert!(client.server().capabilities.other.is_empty());

    let unsent = session.notify("ping", ()).await;
    assert!(matches!(unsent, Err(NotifyError::Invalid { method, .. }) if method == "ping"));
    let unsent = session.notify("com.example/a", ()).await;
    assert!(matches!(unsent, Err(NotifyError::Store(_))));
    client.notify("com.example/seen", ()).await
}

#[tokio::test]
async fn changes_and_tenants() -> Result<(), Error> {
    async fn build(tenant: Tenant) -> Result<McpRouter, String> {
        let mut mcp = McpRouter::default();
        let added: [Result<(), RegistrationError>; 3] = [
            mcp.add_tool(tenant.name(), tool(async || "")),
            mcp.add_prompt("a", prompt(async || "")),
            mcp.add_resource("a://a", resource(async || "")),
        ];
        assert_eq!(added, [Ok(()), Ok(()), Ok(())]);
        Ok(mcp)
    }
    fn returns<K, T: Output<K>>() {}
    returns::<kind::Tenant, Option<String>>();
    returns::<kind::Catalogue, Option<McpRouter>>();

    let catalogues: Catalogues = Catalogues::new(async || "acme", build)
        .cache_capacity(10)
        .build_timeout(Duration::from_secs(5))
        .cache_lifetime(Duration::from_secs(60));
    let mcp = McpRouter::default().dynamic_prompts().dynamic_resources();
    let handle: McpHandle = mcp.handle();
    let client = client_of(mcp.catalogues(catalogues)).await?;
    handle.add_prompt("b", prompt(async || "")).unwrap();
    handle.add_resource("a://b", resource(async || "")).unwrap();
    assert!(handle.remove_prompt("b") && handle.remove_resource("a://b"));
    let acme: TenantHandle = handle.tenant("acme");
    acme.invalidate();
    acme.announce(Change::Tools);
    handle.invalidate_tenants();
    MemoryStore::new().catch_up().await;
    assert_eq!(client.list_tools().await?[0].name, "acme");
    Ok(())
}

#[tokio::test]
async fn views() -> Result<(), Error> {
    let origin = "https://example.com";
    let view: View = View::new("<p>")
        .uri("ui://a")
        .connect_domain(origin)
        .resource_domain(origin)
        .frame_domain(origin)
        .base_uri_domain(origin)
        .sandbox_domain("example.com")
        .prefers_border(true);
    let permissions = [
        Permission::Camera,
        Permission::Microphone,
        Permission::Geolocation,
        Permission::ClipboardWrite,
    ];
    let view = permissions.into_iter().fold(view, View::permission);
    let _: View = View::from_resource(resource(async || String::from("<p>")));
    let mut chart = tool(async || "");
    chart.meta_mut().insert("a".into(), 1.into());
    for visibility in [Visibility::App, Visibility::Model, Visibility::ModelAndApp] {
        chart = chart.ui_visibility(visibility);
    }
    let client = client_of(McpRouter::default().tool_with_view("chart", chart, view)).await?;
    let read = client.read_resource("ui://a").await?;
    assert_eq!(read.contents[0].mime_type.as_deref(), Some(apps::MIME_TYPE));
    assert!((client.server().capabilities.extensions).contains_key(apps::EXTENSION));
    assert!(!apps::is_supported(&ClientCapabilities::default()));
    Ok(())
}

#[tokio::test]
async fn skills() -> Result<(), Error> {
    let missing: InvalidSkill = Skills::from_folder("missing").unwrap_err();
    assert_eq!(
        (missing.path(), missing.line()),
        (Path::new("missing"), None)
    );
    let set = |path| Skills::from_files([(path, SKILL)]).unwrap();
    let _: McpRouter<u8> = set("a/SKILL.md").scope("a").into_router();
    let both = set("a/SKILL.md").merge(set("b/a/SKILL.md")).unwrap();
    let client = client_of(both.cache(CachePolicy::default()).into_router()).await?;

    let listed: Vec<Skill> = client.list_skills().await?;
    let skill: Skill = client.get_skill(&listed[0].uri).await?;
    assert_eq!((skill.name(), skill.description()), (Some("a"), Some("b")));
    assert_eq!(client.read_skill(&skill).await?, SKILL);
    let unlisted: Result<Vec<u8>, _> = client.read_skill_file(&skill, "c").await;
    assert!(
        matches!(unlisted, Err(Error::Unverified { uri, reason, .. }) if uri == "skill://a/c" && !reason.is_empty())
    );
    let children: Vec<Resource> = client.read_directory("skill://b").await?;
    assert_eq!(
        children[0].mime_type.as_deref(),
        Some(skills::DIRECTORY_MIME_TYPE)
    );
    assert_eq!(skill.directory(), Some("skill://a"));

    let file = SkillResource::new(&skill.uri, SKILL.as_bytes());
    let _: (&String, &String, u64) = (&file.uri, &file.digest, file.size);
    let fields = skills::frontmatter(SKILL).unwrap();
    assert_eq!(
        skill,
        Skill::new(&skill.uri, fields, SkillResources::Listed(vec![file]))
    );
    assert_ne!(skill.resources, SkillResources::Dynamic);
    let InvalidFrontmatter { line, reason, .. } = skills::frontmatter("").unwrap_err();
    assert!(line == 1 && !reason.is_empty() && !skill.frontmatter.is_empty());
    let _: [&str; 4] = [
        skills::EXTENSION,
        skills::LIST,
        skills::GET,
        skills::READ_DIRECTORY,
    ];
    Ok(())
}
