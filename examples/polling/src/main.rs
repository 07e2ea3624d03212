//! A slow tool closes its stream halfway. The client waits, resumes, and misses nothing.

use axum::{BoxError, Router};
use mcp_layer::{McpLayer, McpRouter, ProtocolVersion, RequestContext, tool};
use mcp_layer_client::{Client, Event};
use std::{
    io::{self, Write},
    time::Duration,
};
use tokio::net::TcpListener;

const STEPS: usize = 20;

async fn render(ctx: RequestContext) -> &'static str {
    for step in 1..=STEPS {
        tokio::time::sleep(Duration::from_millis(150)).await;
        ctx.progress(step).total(STEPS).await;
        if step == 7 {
            ctx.close_stream();
        }
    }
    "a fine picture"
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let mcp = McpRouter::new("studio", "1.0.0")
        .tool("render", tool(render).description("Render a picture"));
    let app = Router::new().layer(McpLayer::new(mcp));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let url = format!("http://{}/mcp", listener.local_addr()?);
    tokio::spawn(axum::serve(listener, app).into_future());

    // Only this version polls streams. In later ones a long call becomes a task.
    let client = Client::http(url)
        .version(ProtocolVersion::V2025_11_25)
        .await?;
    let mut call = client.call_tool("render", ());
    let mut bar = String::new();
    while let Some(event) = call.next().await {
        match event {
            Event::Progress(report) => {
                bar.push('#');
                print!("\r[{bar:<STEPS$}] {}/{STEPS}", report.progress);
                io::stdout().flush()?;
            }
            Event::Reconnecting { delay, .. } => {
                println!("\nThe server closed the stream and works on. Waiting {delay:?}.");
            }
            Event::Resumed => println!("Resumed with Last-Event-ID."),
            _ => {}
        }
    }
    println!("\nResult: {}", call.await?.text());
    Ok(client.close().await?)
}
