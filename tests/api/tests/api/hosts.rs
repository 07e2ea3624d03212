use mcp_layer::{
    McpLayer, McpRouter, ProtocolVersion, Warning,
    protocol::{Completion, ElicitParams, Implementation, headers::ParamHeader, uri},
    resource, tool,
};
use serde_json::json;

#[test]
fn a_server_is_fitted_to_its_hosts() {
    let some = async || Completion::new(["a"]).with_total(9_u64).with_more(true);
    let mcp = McpRouter::new("api", "1")
        .tool("bare", tool(async || ""))
        .tool("known", tool(async || "").without_warnings())
        .resource("a://{b}", resource(async || "").complete("b", some));
    let layer = McpLayer::new(mcp)
        .versions([ProtocolVersion::V2024_11_05])
        .change_notices(false)
        .keep_streams_open_for(|client: &Implementation| client.name == "old");
    let warnings: Vec<Warning> = layer.warnings();
    assert_eq!(warnings[0].tool(), Some("bare"));
    assert!(warnings[0].clone().to_string().contains("description"));
    assert!(ProtocolVersion::V2024_11_05 < ProtocolVersion::V2025_03_26);
}

#[test]
fn the_protocol_has_what_hosts_need() {
    let normal: [String; 2] = [uri::normalize("A://B/ü"), uri::normalize_escapes("%7e")];
    assert_eq!(normal, ["a://b/%C3%BC", "~"]);

    let schema =
        json!({ "properties": { "a": { "type": "string", "x-mcp-header": "A" }, "b": {} } });
    assert_eq!(ParamHeader::all_in(&schema).unwrap()[0].path(), ["a"]);
    let mut form = ElicitParams::form("?", schema);
    form.field_order = vec![String::from("b")];
    assert!(
        serde_json::to_string(&form)
            .unwrap()
            .contains(r#"{"b":{},"a""#)
    );
}
