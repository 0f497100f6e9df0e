//! The link's renewal, and the operator's refusals.

use std::time::Duration;

use http::StatusCode;
use tokio::time::sleep;
use wicket_link::protocol::{Event, GATEWAY_TOKEN, LOOKUPS, REPORT, ReportedEvent, WATCH};

use super::operator::Model;
use super::{Run, TICK};
use crate::grants::Asker;
use crate::reply::Refusal;

const SECOND: Duration = Duration::from_secs(1);

/// With no grace, and a stream open on each of the credentials 0 and 1.
async fn linked() -> Run {
    let mut model = Model::default();
    model.outage_grace_seconds = Some(0);
    let mut run = Run::start(0, model).await;
    (0..2).for_each(|credential| run.request(credential));
    run.heal().await;
    assert_eq!(run.accepted, 2);
    run
}

#[tokio::test(start_paused = true)]
async fn a_renewal_is_no_outage_and_misses_no_revocation() {
    let mut run = linked().await;
    let shared = run.sidecar.shared.clone();
    run.model.lock().end_stream("");
    run.model.lock().change(Event::Revoked { credential: "0".to_owned() }, |database| database.revoked[0] = true);
    // The new stream has been asked for, and has brought nothing yet.
    sleep(2 * SECOND).await;
    assert_eq!(shared.link.outage(), None);
    (1..3).for_each(|credential| run.request(credential));
    run.settle().await;
    run.model.lock().answer_all();
    run.settle().await;
    assert_eq!((run.accepted, run.ended), (4, 0));

    run.heal().await;
    assert_eq!((run.ended, shared.metrics.reconnects.get()), (1, 0));
    run.converge().await;
}

#[tokio::test(start_paused = true)]
async fn a_renewal_that_is_refused_is_an_outage_at_once() {
    let run = linked().await;
    run.model.lock().refuses = Some((WATCH, StatusCode::FORBIDDEN));
    run.model.lock().end_stream("");
    sleep(TICK).await;
    assert!(run.sidecar.shared.link.outage().unwrap().contains("403"));
    assert!(matches!(run.grant(0, Asker::Sidecar).await, Err(Refusal::Outage)));
}

#[tokio::test(start_paused = true)]
async fn a_renewal_that_hangs_is_trusted_no_longer_than_a_silent_stream() {
    let run = linked().await;
    sleep(5 * SECOND).await;
    run.model.lock().end_stream("");
    sleep(SECOND + TICK).await;
    assert!(matches!(run.grant(0, Asker::Sidecar).await, Err(Refusal::Outage)));
}

#[tokio::test(start_paused = true)]
async fn an_operator_that_ends_every_stream_is_backed_away_from() {
    let mut run = linked().await;
    for _ in 0..2 {
        run.model.lock().end_stream("");
        run.heal().await;
    }
    assert_eq!(run.sidecar.shared.metrics.reconnects.get(), 1);
}

#[tokio::test(start_paused = true)]
async fn the_operators_rate_limit_reaches_the_caller_as_one() {
    let run = linked().await;
    let (shared, entry) = (&run.sidecar.shared, run.grant(0, Asker::Sidecar).await.unwrap());
    let is_passed_on = |refusal: Option<Refusal>| {
        let (head, ()) = http::Request::new(()).into_parts();
        let trace = crate::request::TraceId::of(crate::request::Headers::of(&head.headers));
        let response = refusal.unwrap().respond(&head, None, &trace);
        response.status() == 429 && response.headers()["retry-after"] == "8"
    };
    run.model.lock().refuses = Some((GATEWAY_TOKEN, StatusCode::TOO_MANY_REQUESTS));
    assert!(is_passed_on(shared.issue_gateway_token(&entry, [127, 0, 0, 1].into()).await.err()));
    run.model.lock().refuses = Some((LOOKUPS, StatusCode::TOO_MANY_REQUESTS));
    assert!(is_passed_on(run.grant(5, Asker::Sidecar).await.err()));
    assert_eq!(shared.link.outage(), None);
}

#[tokio::test(start_paused = true)]
async fn audit_events_wait_out_a_rate_limit_in_bounded_memory_and_are_dropped_when_forbidden() {
    for (status, recorded) in [(StatusCode::TOO_MANY_REQUESTS, 2000), (StatusCode::FORBIDDEN, 0)] {
        let mut run = linked().await;
        run.model.lock().refuses = Some((REPORT, status));
        for number in 0..2500 {
            run.sidecar.shared.audit(ReportedEvent { action: number.to_string(), ..ReportedEvent::default() });
        }
        run.pass(3 * SECOND).await;
        run.model.lock().refuses = None;
        run.pass(2 * SECOND).await;
        let reports = std::mem::take(&mut run.model.lock().reports);
        let actions = reports.into_iter().flat_map(|report| report.events).map(|event| event.action);
        assert!(actions.eq((0..recorded).map(|number| number.to_string())), "{status}");
        assert_eq!(run.sidecar.shared.metrics.events_dropped.get(), 2500 - recorded);
    }
}
