//! Accepts connections, and sees to it that a stop outlives the one that it came on.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::ConnectInfo;
use axum::http::Request;
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::net::{UnixListener, UnixStream};

use super::arrival::Dated;
use super::hold::Peer;
use super::lock;
use crate::station::Vigil;

/// Carried out even if their client hangs up. Any other request ends with its client.
const UNCANCELLABLE: [&str; 2] = ["/v1/stop", "/v1/abort"];

pub async fn listen(listener: UnixListener, router: Router) {
    let vigil = Vigil::start();
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                drop(tokio::spawn(serve(stream, router.clone(), vigil.clone(), Instant::now())))
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(stream: UnixStream, router: Router, vigil: Vigil, accepted: Instant) {
    let credentials = stream.peer_cred().ok();
    let (uid, pid) = (credentials.map(|c| c.uid()), credentials.and_then(|c| c.pid()));
    let stream = Dated::new(stream, vigil, accepted);
    let (is_first, latest) = (AtomicBool::new(true), stream.arrived.clone());
    let router = TowerToHyperService::new(router);
    // hyper calls this once it has a request's head. If the client has gone by then, it drops the
    // future without ever polling it.
    let service = service_fn(|mut request: Request<Incoming>| {
        // Connections are accepted in the order that they were made, but served in any.
        let arrived = if is_first.swap(false, Relaxed) { accepted } else { *lock(&latest) };
        request.extensions_mut().insert(ConnectInfo(Peer { uid, pid, arrived }));
        let is_uncancellable = UNCANCELLABLE.contains(&request.uri().path());
        let answer = router.call(request).map(|Ok(response)| Ok(response));
        match is_uncancellable {
            true => tokio::spawn(answer).map(Result::flatten).left_future(),
            false => answer.right_future(),
        }
    });
    let _ = http1::Builder::new().serve_connection(TokioIo::new(stream), service).await;
}
