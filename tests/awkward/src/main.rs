//! Serves the awkward tools on a free port, and arguments for them at `/samples/{seed}`.

use axum::{Json, Router, extract::Path, routing::get};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let samples = async |Path(seed): Path<u64>| Json(awkward::samples(seed));
    let app = Router::new().route("/samples/{seed}", get(samples));
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}/mcp", listener.local_addr()?);
    axum::serve(listener, app.layer(awkward::layer())).await
}
