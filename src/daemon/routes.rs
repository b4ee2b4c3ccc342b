//! The HTTP routes: requests are checked in full before anything is done.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{ConnectInfo, Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::stream::{self, Stream, StreamExt};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio_util::sync::DropGuard;

use super::api::{Activity, Files, Reason, Rejection, Repaired, Start, StartCampaign, Switch};
use super::hold::Peer;
use super::hub::Follower;
use super::{Daemon, campaign, diagnosis, manual};
use crate::campaign::{Script, enter, stored_results};
use crate::input::Source;
use crate::record::{Header, Journal, RunKind, StoreError, moment};
use crate::rig::Fact;
use crate::run::{completed, think};

const MAX_BODY: usize = 64 << 10;
/// A script of 4 MiB, with room for JSON's escapes.
const MAX_SCRIPT_BODY: usize = 9 << 20;
const MAX_DRAINED: usize = 128 << 20;
/// A comment this often shows each end that the other is still there.
const HEARTBEAT: Duration = Duration::from_secs(1);

type Shared = State<Arc<Daemon>>;
type Caller = ConnectInfo<Peer>;
type Answer = Result<Response, Rejection>;

impl IntoResponse for Rejection {
    fn into_response(self) -> Response {
        let status = match self.reason {
            Reason::BadRequest => StatusCode::BAD_REQUEST,
            Reason::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Reason::NotFound => StatusCode::NOT_FOUND,
            Reason::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Reason::Interlock
            | Reason::Risk
            | Reason::Held
            | Reason::NotWaiting
            | Reason::Tripped => StatusCode::CONFLICT,
            Reason::Unconfirmed | Reason::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, Json(self)).into_response()
    }
}

pub fn router(daemon: Arc<Daemon>) -> Router {
    Router::new()
        .route("/v1/status", get(async |State(daemon): Shared| Json(daemon.status())))
        .route("/v1/files", get(files))
        .route("/v1/events", get(events))
        .route("/v1/runs", get(runs).post(start))
        .route("/v1/runs/{id}", get(run))
        .route("/v1/switch", post(switch))
        .route("/v1/campaigns", post(start_campaign))
        .route("/v1/campaigns/{id}/trials", get(trials))
        .route(
            "/v1/step",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller, body| {
                daemon.approve(&peer, &read(body, MAX_BODY).await?).map(Json)
            }),
        )
        .route(
            "/v1/answer",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller, body| {
                diagnosis::answer(&daemon, &peer, read(body, MAX_BODY).await?).await.map(Json)
            }),
        )
        .route(
            "/v1/inject",
            post(async |State(daemon): Shared, body| {
                daemon.inject(read(body, MAX_BODY).await?).await.map(Json)
            }),
        )
        .route(
            "/v1/reset",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller, body| {
                let Nothing {} = read(body, MAX_BODY).await?;
                daemon.reset(&peer).await.map(Json)
            }),
        )
        .route(
            "/v1/repaired",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller, body| {
                let Repaired { parts } = read(body, MAX_BODY).await?;
                daemon.repaired(&peer, parts).await.map(Json)
            }),
        )
        // These two only ever open, so nothing about a request can keep them from it.
        .route(
            "/v1/abort",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller| {
                daemon.abort(&peer).await.map(Json)
            }),
        )
        .route(
            "/v1/stop",
            post(async |State(daemon): Shared, ConnectInfo(peer): Caller| {
                daemon.stop(&peer).await.map(Json)
            }),
        )
        .fallback(async || Reason::NotFound.because("no such route; they all start with /v1/"))
        .method_not_allowed_fallback(async || {
            Reason::WrongMethod.because("this route takes another method")
        })
        .with_state(daemon)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

/// The body as JSON, whatever type it claims. An empty one is `{}`.
async fn read<T: DeserializeOwned>(body: Body, limit: usize) -> Result<T, Rejection> {
    let (mut chunks, mut bytes, mut length) = (body.into_data_stream(), Vec::new(), 0);
    // An oversized body is still read, within reason, or its sender would never see the answer.
    while let Some(chunk) = chunks.next().await.filter(|_| length <= MAX_DRAINED) {
        let chunk = chunk.map_err(|_| Reason::BadRequest.because("the body is incomplete"))?;
        length += chunk.len();
        if length <= limit {
            bytes.extend_from_slice(&chunk);
        }
    }
    if length > limit {
        return Err(
            Reason::TooLarge.because(format!("the body is larger than {} KiB", limit >> 10))
        );
    }
    let json = match bytes.trim_ascii() {
        [] => b"{}",
        json @ [b'{', ..] => json,
        _ => return Err(Reason::BadRequest.because("the body must be a JSON object")),
    };
    serde_json::from_slice(json)
        .map_err(|error| Reason::BadRequest.because(format!("bad request: {error}")))
}

/// Server-sent events. `guard` is dropped when the client goes.
fn event_stream(
    frames: impl Stream<Item = Bytes> + Send + 'static,
    guard: Option<DropGuard>,
) -> Response {
    let next = |(mut frames, guard): (std::pin::Pin<Box<dyn Stream<Item = Bytes> + Send>>, _)| async move {
        let frame = tokio::time::timeout(HEARTBEAT, frames.next())
            .await
            .unwrap_or(Some(Bytes::from_static(b":\n\n")))?;
        Some((Ok::<_, Infallible>(frame), (frames, guard)))
    };
    let headers =
        [(header::CONTENT_TYPE, "text/event-stream"), (header::CACHE_CONTROL, "no-cache")];
    (headers, Body::from_stream(stream::unfold((frames.boxed(), guard), next))).into_response()
}

async fn files(State(daemon): Shared) -> Json<Files> {
    let config = daemon.bench.config();
    Json(Files {
        rig: config.rig.source.text.clone(),
        config: config.source.text.clone(),
        mock: daemon.bench.is_mock(),
        places: if daemon.bench.is_mock() { Vec::new() } else { config.places() },
    })
}

async fn events(State(daemon): Shared) -> Answer {
    daemon.publish_status();
    Ok(event_stream(
        daemon.hub.subscribe().ok_or(Reason::Unavailable.because("too many readers of events"))?,
        None,
    ))
}

async fn start(State(daemon): Shared, ConnectInfo(peer): Caller, body: Body) -> Answer {
    let mut request: Start = read(body, MAX_BODY).await?;
    let case = request
        .inject
        .take()
        .map(|faults| daemon.mock_case(faults))
        .transpose()?
        .map(|(_, case)| case);
    let known = Fact::all_known(&daemon.bench.model.rig, request.known.clone())
        .map_err(|cause| Reason::BadRequest.because(format!("known: {cause}")))?;
    let lease = daemon.take_hold(&peer, Activity::Diagnosis, request.detach).await?;
    let header = daemon.bench.header(RunKind::Diagnosis, lease.user.clone());
    let goal = header.goal.with(request.budget.map(u32::from), request.policy);
    let journal = Journal::begin(&daemon.store, Header { goal, ..header }).await?;
    let (follower, frames) = Follower::new();
    let response = match request.detach {
        true => {
            (StatusCode::ACCEPTED, Json(serde_json::json!({"id": journal.id()}))).into_response()
        }
        false => event_stream(frames, Some(lease.cancel.clone().drop_guard())),
    };
    tokio::spawn(diagnosis::diagnose(daemon, lease, journal, request, (case, known), follower));
    Ok(response)
}

async fn switch(State(daemon): Shared, ConnectInfo(peer): Caller, body: Body) -> Answer {
    let (Switch { contactors, hold }, (follower, frames)) =
        (read(body, MAX_BODY).await?, Follower::new());
    let guard = manual::switch(&daemon, &peer, &contactors, hold.then_some(follower)).await?;
    Ok(if hold { event_stream(frames, guard) } else { Json(daemon.status()).into_response() })
}

async fn start_campaign(State(daemon): Shared, ConnectInfo(peer): Caller, body: Body) -> Answer {
    let request: StartCampaign = read(body, MAX_SCRIPT_BODY).await?;
    let (source, config) = (
        Source::new(request.path.as_deref().unwrap_or("script"), &request.script),
        daemon.bench.config().clone(),
    );
    let script = Arc::new(
        think(move || Script::for_config(&source, &config))
            .await
            .map_err(|error| Reason::BadRequest.because(error))?,
    );
    let (entered, mock, selection, resume) =
        (script.clone(), daemon.bench.is_mock(), request.selection, request.resume);
    selection.check_size(&script, mock).map_err(|error| Reason::BadRequest.because(error))?;
    let lease = daemon.take_hold(&peer, Activity::Campaign, false).await?;
    let id = daemon
        .store
        .off_thread(move |store| enter(&entered, store, mock, selection, resume))
        .await?;
    let (follower, frames) = Follower::new();
    let response = event_stream(frames, Some(lease.cancel.clone().drop_guard()));
    tokio::spawn(campaign::run_campaign(daemon, lease, script, id, request, follower));
    Ok(response)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Listing {
    limit: Option<u32>,
    #[serde(default)]
    all: bool,
    since: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    #[serde(default)]
    after: u64,
}

async fn runs(State(daemon): Shared, query: Result<Query<Listing>, QueryRejection>) -> Answer {
    let Query(Listing { limit, all, since }) =
        query.map_err(|error| Reason::BadRequest.because(error))?;
    let since = since.as_deref().map(moment).transpose();
    let since = since
        .map_err(|fix| Reason::BadRequest.because(format!("since: {fix}")))?
        .unwrap_or_default();
    Ok(Json(
        daemon.store.off_thread(move |store| store.runs(limit.or(Some(100)), all, &since)).await?,
    )
    .into_response())
}

async fn run(State(daemon): Shared, id: Result<Path<i64>, PathRejection>) -> Answer {
    let Path(id) = id.map_err(|error| Reason::BadRequest.because(error))?;
    let record = match daemon.store.off_thread(move |store| store.run(id)).await {
        Err(error @ StoreError::Refused(_)) => return Err(Reason::NotFound.because(error)),
        record => record?,
    };
    Ok(Json(think(|| completed(record)).await.map_err(|error| Reason::Unavailable.because(error))?)
        .into_response())
}

async fn trials(
    State(daemon): Shared,
    id: Result<Path<i64>, PathRejection>,
    query: Result<Query<Page>, QueryRejection>,
) -> Answer {
    let Path(id) = id.map_err(|error| Reason::BadRequest.because(error))?;
    let Query(Page { after }) = query.map_err(|error| Reason::BadRequest.because(error))?;
    Ok(Json(daemon.store.off_thread(move |store| stored_results(store, id, after)).await?)
        .into_response())
}
