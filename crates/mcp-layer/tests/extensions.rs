//! Apps and Skills need only the public API: here their source is compiled outside the crate.

#![cfg(all(feature = "apps", feature = "skills"))]
#![allow(dead_code, unreachable_pub, reason = "only the imports are tested")]

use mcp_layer::*;

#[path = "../src/skills/mod.rs"]
mod skills;
#[path = "../src/apps/view.rs"]
mod view;

#[test]
fn a_copy_outside_the_crate_builds_a_router() {
    let file = "---\nname: a\ndescription: b\n---\n";
    let skills = skills::Skills::from_files([("a/SKILL.md", file)]).unwrap();
    let view = view::View::new("<p>");
    let router: McpRouter = view.add_to(skills.into_router(), "chart".into(), tool(async || ()));
    let described = format!("{router:?}");
    assert!(described.contains(r#"["skill://a/SKILL.md", "ui://views/chart"]"#));
}
