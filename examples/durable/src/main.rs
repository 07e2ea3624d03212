//! A server is killed in the middle of a call. Another takes its place, and the call goes on.
//!
//! It needs a Redis, at `REDIS_URL` or else on this machine's default port. The program is the
//! client, and starts itself again as each server.

use axum::{BoxError, Router};
use mcp_layer::{McpLayer, McpRouter, ProtocolVersion, RequestContext, tool};
use mcp_layer_client::{Client, Event};
use mcp_layer_redis::RedisStore;
use std::{
    convert::Infallible,
    env,
    io::{self, Write},
    process::{self, Stdio},
    time::Duration,
};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    net::TcpListener,
    process::{Child, Command},
};

const STEPS: usize = 20;
const FATAL_STEP: usize = 8;

async fn render(ctx: RequestContext) -> String {
    let mut painters = Vec::new();
    for step in 1..=STEPS {
        let paint = async || {
            tokio::time::sleep(Duration::from_millis(200)).await;
            Ok::<_, Infallible>(process::id())
        };
        let Ok(painter) = ctx.once(&format!("stroke {step}"), paint).await;
        painters.push(painter);
        ctx.progress(step).total(STEPS).await;
    }
    painters.dedup();
    format!("a fine picture, by the processes {painters:?}")
}

async fn serve(address: &str) -> Result<(), BoxError> {
    let render = tool(render).description("Render a picture").durable();
    let mcp = McpRouter::new("studio", "1.0.0").tool("render", render);
    let url = env::var("REDIS_URL").unwrap_or_else(|_| "redis://127.0.0.1".into());
    let store = RedisStore::builder(url).prefix("studio").connect().await?;
    let app = Router::new().layer(McpLayer::new(mcp).store(store));
    let listener = TcpListener::bind(address).await?;
    println!("{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}

/// Gives the process and its address.
async fn start_server(address: &str) -> Result<(Child, String), BoxError> {
    let mut command = Command::new(env::current_exe()?);
    let mut server = (command
        .arg(address)
        .stdout(Stdio::piped())
        .kill_on_drop(true))
    .spawn()?;
    let mut lines = BufReader::new(server.stdout.take().ok_or("it has no output")?).lines();
    let address = lines.next_line().await?.ok_or("the server did not start")?;
    Ok((server, address))
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    if let Some(address) = env::args().nth(1) {
        return serve(&address).await;
    }
    let (mut server, address) = start_server("127.0.0.1:0").await?;
    // In this version the call is a stream. In later ones it is a task, and survives as well.
    let client = Client::http(format!("http://{address}/mcp"))
        .version(ProtocolVersion::V2025_11_25)
        .await?;
    let mut call = client.call_tool("render", ());
    let mut bar = String::new();
    while let Some(event) = call.next().await {
        let Event::Progress(report) = event else {
            continue;
        };
        bar.push('#');
        print!("\r[{bar:<STEPS$}] {}/{STEPS}", report.progress);
        io::stdout().flush()?;
        if bar.len() == FATAL_STEP {
            server.kill().await?;
            println!("\nThe server was killed. The next one notices that in about 12 seconds.");
            (server, _) = start_server(&address).await?;
        }
    }
    println!("\nResult: {}", call.await?.text());
    Ok(client.close().await?)
}
