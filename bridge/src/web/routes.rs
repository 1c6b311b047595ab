//! What is served at which path.

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Router,
    body::{Body, to_bytes},
    extract::{Path, Request, State},
    middleware,
    response::{IntoResponse, Response},
    routing::{get, post},
};
use futures_util::stream;
use http::{HeaderMap, StatusCode, header::CONTENT_TYPE};
use serde_json::json;
use tokio::{
    sync::{Semaphore, oneshot},
    time::{MissedTickBehavior, interval, timeout},
};

use super::{REQUEST_TIME, Settings, guard::guard, history::History, updates::Updates};
use crate::{
    command::{self, Target},
    hub::{
        Hub,
        payload::{CommandResult, ErrorCode},
    },
    metrics,
};

const MOST_BROWSERS: usize = 16;
const UPDATE_PERIOD: Duration = Duration::from_millis(500);
/// The `now` of the last update that the page had when it sent a command.
const SEEN: &str = "multidrop-seen";

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("/icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("/bridge.js", SCRIPT, include_str!("page/bridge.js")),
    ("/chart.js", SCRIPT, include_str!("page/chart.js")),
    ("/controls.js", SCRIPT, include_str!("page/controls.js")),
    ("/device.js", SCRIPT, include_str!("page/device.js")),
    ("/dom.js", SCRIPT, include_str!("page/dom.js")),
    ("/link.js", SCRIPT, include_str!("page/link.js")),
    ("/main.js", SCRIPT, include_str!("page/main.js")),
    ("/uplink.js", SCRIPT, include_str!("page/uplink.js")),
];

#[derive(Clone)]
struct App {
    hub: Hub,
    history: Arc<History>,
    browsers: Arc<Semaphore>,
}

pub fn router(hub: Hub, history: Arc<History>, settings: Settings) -> Router {
    let files = FILES.into_iter().fold(Router::new(), |router, (path, kind, content)| {
        router.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], content) }))
    });
    files
        .route("/api/events", get(events))
        .route("/api/devices/{device}/set", post(set))
        .route("/api/devices/{device}/call/{action}", post(call))
        .route("/metrics", get(metrics))
        .route("/healthz", get(healthz))
        .layer(middleware::from_fn_with_state(Arc::new(settings), guard))
        .with_state(App { hub, history, browsers: Arc::new(Semaphore::new(MOST_BROWSERS)) })
}

async fn metrics(State(app): State<App>) -> impl IntoResponse {
    ([(CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::render(&app.hub))
}

async fn healthz(State(app): State<App>) -> (StatusCode, String) {
    match metrics::liveness(&app.hub) {
        Ok(()) => (StatusCode::OK, "ok\n".into()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, why + "\n"),
    }
}

async fn events(State(app): State<App>) -> Response {
    let Ok(place) = app.browsers.try_acquire_owned() else {
        let why = format!("The page is open in {MOST_BROWSERS} browsers; close one.\n");
        return (StatusCode::SERVICE_UNAVAILABLE, why).into_response();
    };
    let mut ticks = interval(UPDATE_PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let browser = (Updates::new(&app.hub, app.history), ticks, place);
    let events = stream::unfold(browser, |(mut updates, mut ticks, place)| async move {
        ticks.tick().await;
        let event = format!("data: {}\n\n", updates.take());
        Some((Ok::<_, Infallible>(event), (updates, ticks, place)))
    });
    ([(CONTENT_TYPE, "text/event-stream")], Body::from_stream(events)).into_response()
}

async fn set(State(app): State<App>, Path(device): Path<String>, request: Request) -> Response {
    submit(&app, &device, Target::Set, request).await
}

async fn call(
    State(app): State<App>,
    Path((device, action)): Path<(String, String)>,
    request: Request,
) -> Response {
    submit(&app, &device, Target::Call(action), request).await
}

/// Whatever the hub has judged is answered with 200, and says in its result how it went.
async fn submit(app: &App, device: &str, target: Target, request: Request) -> Response {
    let refuse = |status, why: &str| answer(status, &ErrorCode::BadRequest.with(why).into());
    let (head, body) = request.into_parts();
    // No other site's form can send this type.
    if !is_json(&head.headers) {
        return refuse(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send the type application/json");
    }
    let payload = match timeout(REQUEST_TIME, to_bytes(body, command::MAX_BYTES)).await {
        Ok(Ok(payload)) => payload,
        Ok(Err(_)) => {
            let why = format!("the command is cut off, or over {} bytes", command::MAX_BYTES);
            return refuse(StatusCode::PAYLOAD_TOO_LARGE, &why);
        }
        Err(_) => return refuse(StatusCode::REQUEST_TIMEOUT, "the command took too long to come"),
    };
    let request = command::Request {
        expires_in: time_left(&head.headers, app.history.now()),
        ..command::Request::new("web".into(), device, target, payload)
    };
    let (reply, result) = oneshot::channel();
    app.hub.submit(request, |result| drop(reply.send(result)));
    match result.await {
        Ok(result) => answer(StatusCode::OK, &result),
        Err(_) => refuse(StatusCode::BAD_REQUEST, "the command is empty; send a JSON object"),
    }
}

fn is_json(headers: &HeaderMap) -> bool {
    let kind = headers.get(CONTENT_TYPE).and_then(|kind| kind.to_str().ok()?.split(';').next());
    kind.is_some_and(|kind| kind.trim().eq_ignore_ascii_case("application/json"))
}

/// A click that was held up on a bad network must not switch anything minutes later.
fn time_left(headers: &HeaderMap, now: u64) -> Option<Duration> {
    let seen = headers.get(SEEN)?.to_str().ok().and_then(|text| text.parse().ok());
    let age = seen.and_then(|seen| now.checked_sub(seen)).map(Duration::from_millis);
    Some(age.map_or(Duration::ZERO, |age| command::LONGEST_WAIT.saturating_sub(age)))
}

fn answer(status: StatusCode, result: &CommandResult) -> Response {
    (status, [(CONTENT_TYPE, "application/json")], json!(result).to_string()).into_response()
}
