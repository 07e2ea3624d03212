//! Waits for the browser on the user's own computer (RFC 8252).

use crate::Error;
use futures_util::{StreamExt, stream};
use oauth2::url::{Host, Url};
use std::{
    net::{IpAddr, Ipv4Addr},
    pin::pin,
    time::Duration,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::timeout,
};

const USER_TIMEOUT: Duration = Duration::from_secs(10 * 60);
/// Browsers open connections ahead of need, and leave them silent.
const CONNECTIONS_AT_ONCE: usize = 64;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
/// A browser sends every cookie that any program on this host has set.
const MAX_HEAD_BYTES: usize = 256 << 10;

pub(super) struct Loopback {
    listener: TcpListener,
    /// With the port that it listens on.
    pub(super) redirect_uri: Url,
}

pub(super) fn address_of(redirect_uri: &str) -> Result<(Url, IpAddr), Error> {
    let find = || {
        let url = Url::parse(redirect_uri)
            .ok()
            .filter(|url| url.scheme() == "http")?;
        let address: IpAddr = match url.host()? {
            Host::Domain("localhost") => Ipv4Addr::LOCALHOST.into(),
            Host::Domain(_) => return None,
            Host::Ipv4(address) => address.into(),
            Host::Ipv6(address) => address.into(),
        };
        address.is_loopback().then_some((url, address))
    };
    let fault = "`SignIn::loopback` takes a URL like http://127.0.0.1/callback";
    find().ok_or_else(|| Error::InvalidRequest(fault.into()))
}

impl Loopback {
    pub(super) async fn listen(redirect_uri: &str) -> Result<Self, Error> {
        let (mut url, address) = address_of(redirect_uri)?;
        let cannot = |error| Error::sign_in(format!("cannot listen at {redirect_uri}: {error}"));
        let listener = TcpListener::bind((address, url.port().unwrap_or(0)))
            .await
            .map_err(cannot)?;
        // It fails only for a URL with no host.
        url.set_port(Some(listener.local_addr().map_err(cannot)?.port()))
            .ok();
        Ok(Self {
            listener,
            redirect_uri: url,
        })
    }

    /// The URL of the request that has `state`. Any program or page can send others.
    pub(super) async fn arrival(&self, state: &str) -> Result<String, Error> {
        let connections = stream::poll_fn(|cx| self.listener.poll_accept(cx).map(Some));
        let answer = async |accepted: std::io::Result<(TcpStream, _)>| {
            timeout(CONNECTION_TIMEOUT, self.answer(accepted.ok()?.0, state))
                .await
                .ok()?
        };
        let arrivals = connections
            .map(answer)
            .buffer_unordered(CONNECTIONS_AT_ONCE);
        let mut arrivals = pin!(arrivals.filter_map(std::future::ready));
        let arrival = timeout(USER_TIMEOUT, arrivals.next()).await.ok().flatten();
        arrival.ok_or_else(|| Error::sign_in("the browser did not come back within ten minutes"))
    }

    async fn answer(&self, mut connection: TcpStream, state: &str) -> Option<String> {
        let url = self
            .redirect_uri
            .join(&requested_path(&mut connection).await?)
            .ok()?;
        let is_ours = url.path() == self.redirect_uri.path()
            && (url.query_pairs()).any(|(name, value)| name == "state" && value == state);
        let (status, text) = if is_ours {
            (
                "200 OK",
                "You can close this page and go back to the program.",
            )
        } else {
            (
                "404 Not Found",
                "This is not the sign-in that the program is waiting for.",
            )
        };
        let response = format!(
            "HTTP/1.1 {status}\r\ncontent-type: text/plain\r\ncontent-length: {}\r\ncache-control: no-store\r\nconnection: close\r\n\r\n{text}",
            text.len()
        );
        connection.write_all(response.as_bytes()).await.ok();
        is_ours.then(|| url.into())
    }
}

async fn requested_path(connection: &mut TcpStream) -> Option<String> {
    let mut head = Vec::new();
    while head.len() < MAX_HEAD_BYTES && connection.read_buf(&mut head).await.ok()? > 0 {
        let mut headers = [httparse::EMPTY_HEADER; 100];
        let mut request = httparse::Request::new(&mut headers);
        if request.parse(&head).ok()?.is_complete() {
            return request.path.map(Into::into);
        }
    }
    None
}
