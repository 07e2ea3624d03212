//! Plays the client in the official conformance suite.
//!
//! The suite passes its server's URL as the last argument, and the scenario in the environment.

use mcp_layer_client::{
    Client,
    protocol::{ElicitResult, Root, SampleResult, skills::SkillResources},
    sign_in::{Credentials, SignIn},
};
use serde_json::{Value, json};
use std::{env, error::Error};

type Outcome<T = ()> = Result<T, Box<dyn Error + Send + Sync>>;

/// The suite has its clients use this id where the server takes metadata documents.
const DOCUMENT: &str = "https://conformance-test.local/client-metadata.json";

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome {
    let url = env::args().nth(1).ok_or("usage: conformance-client URL")?;
    let scenario =
        env::var("MCP_CONFORMANCE_SCENARIO").map_err(|_| "MCP_CONFORMANCE_SCENARIO is not set")?;

    let context = env::var("MCP_CONFORMANCE_CONTEXT").unwrap_or_else(|_| "{}".into());
    let context: Value = serde_json::from_str(&context)?;

    // No version is pinned, so each scenario also tests the choice of era.
    let client = Client::http(url)
        .sign_in(sign_in(&scenario, &context)?)
        .on_elicit(async |_| Ok(ElicitResult::accept(json!({}))))
        .on_sample(async |_| Ok(SampleResult::new("fixed", "Hello")))
        .on_roots(async || Ok(vec![Root::new("file:///workspace")]))
        .await?;
    match scenario.strip_prefix("sep-2640-client-") {
        Some("no-prefetch") => drop(client.list_skills().await?),
        Some(_) => load_skills(&client).await?,
        None => play(&client, &scenario, &context).await?,
    }
    if let Err(error) = client.close().await {
        eprintln!("the session was not ended: {error}");
    }
    Ok(())
}

fn sign_in(scenario: &str, context: &Value) -> Outcome<SignIn> {
    let with_user = SignIn::browser("http://127.0.0.1:3000/callback", browse);
    let Some(id) = context["client_id"].as_str() else {
        // With any other scenario, the suite would try to fetch the document.
        return Ok(match scenario {
            "auth/basic-cimd" => with_user.metadata_document(DOCUMENT),
            _ => with_user,
        });
    };
    let mut credentials = Credentials::new(id);
    if let Some(secret) = context["client_secret"].as_str() {
        credentials = credentials.secret(secret);
    }
    if let Some(key) = context["private_key_pem"].as_str() {
        credentials = credentials.private_key(key)?;
    }
    Ok(if scenario.starts_with("auth/client-credentials") {
        SignIn::client_credentials(credentials)
    } else {
        with_user.credentials(credentials)
    })
}

/// The suite's authorization servers approve at once, and redirect.
async fn browse(url: String) -> Outcome<String> {
    let browser = reqwest::Client::builder().redirect(reqwest::redirect::Policy::none());
    let response = browser.build()?.get(url).send().await?;
    let location = response.headers().get("location").ok_or("no redirect")?;
    Ok(location.to_str()?.to_owned())
}

/// Reads each skill and then its other files, as a host that acts on it would.
async fn load_skills(client: &Client) -> Outcome {
    for skill in client.list_skills().await? {
        if let Err(error) = client.read_skill(&skill).await {
            eprintln!("the skill is not loaded: {error}");
        } else if let SkillResources::Listed(files) = &skill.resources {
            for file in files {
                client.read_skill_file(&skill, &file.uri).await?;
            }
        }
    }
    Ok(())
}

async fn play(client: &Client, scenario: &str, context: &Value) -> Outcome {
    let tools = client.list_tools().await?;
    match scenario {
        "initialize" | "request-metadata" | "json-schema-ref-no-deref" => {}
        "tools_call" => {
            client
                .call_tool("add_numbers", json!({"a": 2, "b": 3}))
                .await?;
        }
        "sse-retry"
        | "elicitation-sep1034-client-defaults"
        | "sep-2322-client-request-state"
        | "http-invalid-tool-headers" => {
            for tool in &tools {
                client.call_tool(&tool.name, ()).await?;
            }
        }
        "json-schema-2020-12-preservation" => {
            let tool = tools
                .iter()
                .find(|tool| tool.name == "json_schema_2020_12_tool")
                .ok_or("the tool whose schema is to be echoed is not listed")?;
            client
                .call_tool("json_schema_echo", json!({"schema": tool.input_schema}))
                .await?;
        }
        "http-standard-headers" => {
            for tool in &tools {
                client.call_tool(&tool.name, ()).await?;
            }
            for resource in client.list_resources().await? {
                client.read_resource(&resource.uri).await?;
            }
            for prompt in client.list_prompts().await? {
                client.get_prompt(&prompt.name, ()).await?;
            }
        }
        "http-custom-headers" => {
            for call in context["toolCalls"].as_array().ok_or("no toolCalls")? {
                let name = call["name"].as_str().ok_or("a call has no name")?;
                client.call_tool(name, &call["arguments"]).await?;
            }
        }
        _ if scenario.starts_with("auth/") => drop(client.call_tool("test-tool", ()).await?),
        _ => return Err(format!("unknown scenario `{scenario}`").into()),
    }
    Ok(())
}
