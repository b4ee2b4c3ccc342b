//! Reads a connection ahead of the HTTP server, which looks at nothing that comes behind a request
//! until that has been answered: not at a stop, and not at the client's hanging up.

use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt, Interest};
use tokio::net::unix::OwnedReadHalf;

/// They only ever open. Each is carried out at once, and even if its client hangs up.
pub(super) const URGENT: [&str; 2] = ["/v1/stop", "/v1/abort"];

/// How far this gets ahead of the server.
pub(super) const MOST_AHEAD: usize = 1 << 20;
/// How much of a line is kept. The server takes no target of over 64 KiB, and the two must count alike.
const LONGEST_LINE: usize = 65 << 10;
const HANG_UP_POLL: Duration = Duration::from_millis(10);

/// Passes the bytes on, and tells of each urgent request among them, once the server has had its
/// chance. Ends when the client has gone.
pub(super) async fn read_ahead(
    mut socket: OwnedReadHalf,
    mut server: impl AsyncWrite + Unpin,
    mut on_urgent: impl FnMut(&'static str),
) {
    let (mut buffer, mut lines) = (vec![0; 16 << 10], Lines::default());
    while let Ok(count @ 1..) = socket.read(&mut buffer).await {
        let urgent = lines.urgent_in(&buffer[..count]);
        let _ = server.write_all(&buffer[..count]).await;
        if !urgent.is_empty() {
            tokio::task::yield_now().await;
            urgent.into_iter().for_each(&mut on_urgent);
        }
    }
    let _ = server.shutdown().await;
    tokio::task::yield_now().await;
    // One that has only stopped sending may still be waiting for its answer.
    while socket.ready(Interest::WRITABLE).await.is_ok_and(|ready| !ready.is_write_closed()) {
        tokio::time::sleep(HANG_UP_POLL).await;
    }
}

/// The end of the line so far. A request's first line follows the previous body without a break.
/// No body has such a line, since JSON has no line break within a string.
#[derive(Default)]
struct Lines(Vec<u8>);

impl Lines {
    fn urgent_in(&mut self, bytes: &[u8]) -> Vec<&'static str> {
        let mut urgent = Vec::new();
        for piece in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.0.extend_from_slice(piece);
            self.0.drain(..self.0.len().saturating_sub(LONGEST_LINE));
            if piece.ends_with(b"\n") {
                urgent.extend(urgent_route(&String::from_utf8_lossy(&self.0)));
                self.0.clear();
            }
        }
        urgent
    }
}

fn urgent_route(line: &str) -> Option<&'static str> {
    let (request, version) = line.trim_end().rsplit_once(' ')?;
    let (method, target) = request.rsplit_once(' ')?;
    let target: axum::http::Uri = target.parse().ok()?;
    let is_post = method.ends_with("POST") && matches!(version, "HTTP/1.0" | "HTTP/1.1");
    URGENT.into_iter().find(|route| is_post && *route == target.path())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_urgent_request_is_found_with_the_longest_target_that_the_server_takes() {
        let line = format!("POST {:x<65534} HTTP/1.1\r\n", "/v1/stop?");
        assert_eq!(Lines::default().urgent_in(line.as_bytes()), ["/v1/stop"]);
    }

    #[test]
    fn an_urgent_request_is_found_however_its_bytes_are_split_and_never_in_a_body() {
        let body = serde_json::json!({"script": "POST /v1/stop HTTP/1.1\r\n".repeat(40)});
        let bytes = format!(
            "POST /v1/campaigns HTTP/1.1\r\n\r\n{body}POST /v1/abort HTTP/1.0\n\n\
             GET /v1/stop HTTP/1.1\r\n\r\nPOST /v1/stops HTTP/1.1\r\n\r\n{body}\n\
             POST http://rigdx/v1/stop?now HTTP/1.1\r\n\r\n"
        );
        for size in 1..bytes.len() {
            let mut lines = Lines::default();
            let found = bytes.as_bytes().chunks(size).flat_map(|chunk| lines.urgent_in(chunk));
            assert_eq!(found.collect::<Vec<_>>(), ["/v1/abort", "/v1/stop"], "{size}");
        }
    }
}
