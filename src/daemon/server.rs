//! Serves connections, and sees to it that a stop outlives the one that it came on.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::ConnectInfo;
use axum::http::{Method, Request};
use futures_util::FutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{duplex, join};
use tokio::net::UnixStream;

use super::arrival::Dated;
use super::door::Door;
use super::hold::Peer;
use super::lock;
use super::read_ahead::{MOST_AHEAD, URGENT, read_ahead};
use crate::station::Vigil;

/// How long a connection is still read once the server has ended it.
const LINGER: Duration = Duration::from_millis(100);

pub async fn listen(door: Door, router: Router) {
    let (door, vigil) = (Arc::new(door), Vigil::start());
    loop {
        match door.admit().await {
            Ok((stream, made)) => {
                drop(tokio::spawn(serve(stream, made, router.clone(), door.clone(), vigil.clone())))
            }
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn serve(stream: UnixStream, made: Instant, router: Router, door: Arc<Door>, vigil: Vigil) {
    let credentials = stream.peer_cred().ok();
    let (uid, pid) = (credentials.map(|c| c.uid()), credentials.and_then(|c| c.pid()));
    let ((socket, answers), (ahead, requests)) = (stream.into_split(), duplex(MOST_AHEAD));
    let requests = Dated::new(requests, vigil, made);
    let (is_first, latest) = (AtomicBool::new(true), requests.arrived.clone());
    let router = TowerToHyperService::new(router);
    let call = |mut request: Request<Body>, arrived| {
        request.extensions_mut().insert(ConnectInfo(Peer { uid, pid, arrived }));
        router.call(request).map(|Ok(response)| Ok(response))
    };
    // The urgent requests that hyper has got to, less those that have been read.
    let lead = AtomicIsize::new(0);
    // hyper calls this once it has a request's head. If the client has gone by then, it drops the
    // future without ever polling it.
    let service = service_fn(|request: Request<Incoming>| {
        // Connections are accepted in the order that they were made, but served in any.
        let arrived = if is_first.swap(false, Relaxed) { made } else { *lock(&latest) };
        let is_urgent = request.method() == Method::POST && URGENT.contains(&request.uri().path());
        let answer = call(request.map(Body::new), arrived);
        lead.fetch_add(is_urgent.into(), Relaxed);
        match is_urgent {
            true => {
                // What is sent once this has been answered must not pass for older.
                let door = door.clone();
                tokio::spawn(answer.inspect(move |_| door.look()))
                    .map(Result::flatten)
                    .left_future()
            }
            false => answer.right_future(),
        }
    });
    // It is carried out again in its turn, for its answer and for what was sent before it.
    let overtake = |route| {
        if lead.fetch_sub(1, Relaxed) <= 0
            && let Ok(request) = Request::post(route).body(Body::empty())
        {
            tokio::spawn(call(request, Instant::now()));
        }
    };
    let serving =
        http1::Builder::new().serve_connection(TokioIo::new(join(requests, answers)), service);
    let mut reading = pin!(read_ahead(socket, ahead, overtake));
    tokio::select! {
        biased;
        _ = serving => {}
        () = &mut reading => return,
    }
    // A stop may have come behind a request that ended the connection.
    let _ = tokio::time::timeout(LINGER, reading).await;
}
