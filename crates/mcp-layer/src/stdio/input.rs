use super::Reader;
use crate::{ProtocolError, util::BYTE_ORDER_MARK};
use bytes::Bytes;
use std::{
    io::{self, Read},
    thread,
};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, BufReader},
    sync::mpsc,
};
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::io::StreamReader;

const CHUNK_BYTES: usize = 64 << 10;

/// Reads on a thread that nothing waits for. A runtime cannot shut down while tokio's `Stdin` reads.
pub(super) fn on_thread(mut input: impl Read + Send + 'static) -> io::Result<Reader> {
    let (sender, receiver) = mpsc::channel(2);
    let mut buffer = vec![0; CHUNK_BYTES];
    let read = move || {
        loop {
            let chunk = match input.read(&mut buffer) {
                Ok(0) => return,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                read => read.map(|length| Bytes::copy_from_slice(&buffer[..length])),
            };
            if sender.blocking_send(chunk).is_err() {
                return;
            }
        }
    };
    thread::Builder::new()
        .name("mcp-stdin".into())
        .spawn(read)?;
    Ok(Box::pin(StreamReader::new(ReceiverStream::new(receiver))))
}

pub(super) struct Lines {
    reader: BufReader<Reader>,
    max_length: usize,
}

pub(super) enum Line {
    /// It is not blank, and has no line end.
    Text(Bytes),
    TooLong(ProtocolError),
}

impl Lines {
    pub(super) fn new(reader: Reader, max_length: usize) -> Self {
        let reader = BufReader::with_capacity(CHUNK_BYTES, reader);
        Self { reader, max_length }
    }

    /// The last line needs no line end.
    pub(super) async fn next(&mut self) -> io::Result<Option<Line>> {
        loop {
            let mut line = self.read_up_to(self.max_length.saturating_add(2)).await?;
            if line.is_empty() {
                return Ok(None);
            }
            let text = line.strip_suffix(b"\n").unwrap_or(&line);
            if text.strip_suffix(b"\r").unwrap_or(text).len() > self.max_length {
                while !(line.is_empty() || line.ends_with(b"\n")) {
                    line = self.read_up_to(CHUNK_BYTES).await?;
                }
                return Ok(Some(Line::TooLong(ProtocolError::invalid_request(
                    format!(
                        "the line is longer than {} bytes (ServeStdio::max_line_length)",
                        self.max_length
                    ),
                ))));
            }
            let text = (text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text)).trim_ascii();
            if !text.is_empty() {
                return Ok(Some(Line::Text(Bytes::copy_from_slice(text))));
            }
        }
    }

    async fn read_up_to(&mut self, bytes: usize) -> io::Result<Vec<u8>> {
        let (mut part, mut line) = ((&mut self.reader).take(bytes as u64), Vec::new());
        part.read_until(b'\n', &mut line).await?;
        Ok(line)
    }
}
