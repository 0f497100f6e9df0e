//! The link's renewal, and the operator's refusals.

use std::time::Duration;

use http::StatusCode;
use tokio::time::sleep;
use wicket_link::protocol::{Event, GATEWAY_TOKEN, LOOKUPS, REPORT, ReportedEvent, WATCH};

use super::{Simulation, TICK};
use crate::grants::LookupKind;
use crate::http::Headers;
use crate::refusal::Refusal;
use crate::service::reply;
use crate::tests::harness;
use crate::tests::operator::FakeOperator;

const SECOND: Duration = Duration::from_secs(1);

/// With no grace, and a stream open on each of the credentials 0 and 1.
async fn linked() -> Simulation {
    let mut model = FakeOperator::default();
    model.outage_grace_seconds = Some(0);
    let mut run = Simulation::start(0, model).await;
    (0..2).for_each(|credential| run.request(credential));
    run.run_until_synced().await;
    assert_eq!(run.accepted, 2);
    run
}

#[test]
fn a_renewal_is_no_outage_and_misses_no_revocation() {
    harness::run(async {
        let mut run = linked().await;
        run.model.lock().end_stream("");
        run.model.lock().change(Event::Revoked { credential: "0".to_owned() }, |database| database.revoked[0] = true);
        // The new stream has been asked for, and has brought nothing yet.
        sleep(2 * SECOND).await;
        assert_eq!(run.sidecar.link.outage(), None);
        (1..3).for_each(|credential| run.request(credential));
        run.run_until_idle().await;
        run.model.lock().answer_all();
        run.run_until_idle().await;
        assert_eq!((run.accepted, run.ended), (4, 0));

        run.run_until_synced().await;
        assert_eq!((run.ended, run.sidecar.server.metrics.reconnects.get()), (1, 0));
        run.assert_converges().await;
    });
}

#[test]
fn a_renewal_that_is_refused_is_an_outage_at_once() {
    harness::run(async {
        let run = linked().await;
        run.model.lock().refusal_for = Some((WATCH, StatusCode::FORBIDDEN));
        run.model.lock().end_stream("");
        sleep(TICK).await;
        assert!(run.sidecar.link.outage().unwrap().contains("403"));
        assert!(matches!(run.grant(0, LookupKind::Internal).await, Err(Refusal::Outage)));
    });
}

#[test]
fn a_renewal_that_hangs_is_trusted_no_longer_than_a_silent_stream() {
    harness::run(async {
        let run = linked().await;
        sleep(5 * SECOND).await;
        run.model.lock().end_stream("");
        sleep(SECOND + TICK).await;
        assert!(matches!(run.grant(0, LookupKind::Internal).await, Err(Refusal::Outage)));
    });
}

#[test]
fn an_operator_that_ends_every_stream_is_backed_away_from() {
    harness::run(async {
        let mut run = linked().await;
        for _ in 0..2 {
            run.model.lock().end_stream("");
            run.run_until_synced().await;
        }
        assert_eq!(run.sidecar.server.metrics.reconnects.get(), 1);
    });
}

#[test]
fn the_operators_rate_limit_reaches_the_caller_as_one() {
    harness::run(async {
        let run = linked().await;
        let (auth, entry) = (&run.sidecar.server.service.auth, run.grant(0, LookupKind::Internal).await.unwrap());
        let is_passed_on = |refusal: Option<Refusal>| {
            let (head, ()) = http::Request::new(()).into_parts();
            let trace = Headers::of(&head.headers).trace_id();
            let response = reply::refuse(
                &refusal.unwrap(),
                &reply::Recipient { head: &head, gate: None, request: None, caller: None, trace: &trace },
            );
            response.status() == 429 && response.headers()["retry-after"] == "8"
        };
        run.model.lock().refusal_for = Some((GATEWAY_TOKEN, StatusCode::TOO_MANY_REQUESTS));
        assert!(is_passed_on(auth.issue_gateway_token(&entry, [127, 0, 0, 1].into()).await.err()));
        run.model.lock().refusal_for = Some((LOOKUPS, StatusCode::TOO_MANY_REQUESTS));
        assert!(is_passed_on(run.grant(5, LookupKind::Internal).await.err()));
        assert_eq!(run.sidecar.link.outage(), None);
    });
}

#[test]
fn audit_events_wait_out_a_rate_limit_in_bounded_memory_and_are_dropped_when_forbidden() {
    harness::run(async {
        for (status, recorded) in [(StatusCode::TOO_MANY_REQUESTS, 2000), (StatusCode::FORBIDDEN, 0)] {
            let mut run = linked().await;
            run.model.lock().refusal_for = Some((REPORT, status));
            for number in 0..2500 {
                run.sidecar.reports.record(ReportedEvent { action: number.to_string(), ..ReportedEvent::default() });
            }
            run.run_for(3 * SECOND).await;
            run.model.lock().refusal_for = None;
            run.run_for(2 * SECOND).await;
            let reports = std::mem::take(&mut run.model.lock().reports);
            let actions = reports.into_iter().flat_map(|report| report.events).map(|event| event.action);
            assert!(actions.eq((0..recorded).map(|number| number.to_string())), "{status}");
            assert_eq!(run.sidecar.server.metrics.events_dropped.get(), 2500 - recorded);
        }
    });
}

#[test]
fn rules_that_cannot_be_read_close_the_gate_and_keep_the_link() {
    harness::run(async {
        let mut run = linked().await;
        let mut config = crate::tests::operator::config();
        config["rules"]["routes"][0]["auth"] = serde_json::json!(["OfANewerOperator"]);
        run.model.lock().send_line(&config);
        run.run_until_idle().await;
        assert!(run.sidecar.server.service.gate.get().is_none());
        assert_eq!(run.sidecar.link.outage(), None);
    });
}

/// Breaks the link, and keeps it down. With `is_announced`, the operator has said that it restarts.
async fn stop_operator(run: &mut Simulation, is_announced: bool) {
    if is_announced {
        run.model.lock().send_line(&serde_json::json!(Event::Restarting));
        run.run_until_idle().await;
    }
    run.model.lock().refusal_for = Some((WATCH, StatusCode::SERVICE_UNAVAILABLE));
    run.model.lock().disconnect();
}

#[test]
fn a_first_visit_waits_20_seconds_for_a_restart_and_5_in_any_other_outage() {
    harness::run(async {
        let mut run = Simulation::start(0, FakeOperator::default()).await;
        let address = [127, 0, 0, 1].into();
        for (is_announced, kind, millis) in [
            (true, LookupKind::Required(address), 20_000),
            (false, LookupKind::Required(address), 5000),
            (true, LookupKind::Optional(address), 1500),
        ] {
            stop_operator(&mut run, is_announced).await;
            for expected in [millis, 0] {
                let started = tokio::time::Instant::now();
                assert!(matches!(run.grant(0, kind).await, Err(Refusal::Outage)));
                assert_eq!(started.elapsed().as_millis(), expected);
            }
            run.model.lock().refusal_for = None;
            run.run_until_synced().await;
        }

        stop_operator(&mut run, true).await;
        run.request(1);
        sleep(18 * SECOND).await;
        run.model.lock().refusal_for = None;
        run.run_until_synced().await;
        assert_eq!(run.accepted, 1);
    });
}

#[test]
fn a_stream_whose_member_has_changed_does_not_outlast_a_restart_unchecked() {
    harness::run(async {
        let mut run = Simulation::start(0, FakeOperator::default()).await;
        run.request(0);
        run.run_until_synced().await;
        run.model.lock().send_line(&serde_json::json!(Event::Changed { member: "0".to_owned() }));
        stop_operator(&mut run, true).await;
        sleep(2 * SECOND).await;
        let waker = std::task::Context::from_waker(std::task::Waker::noop());
        assert!(run.open[0].1.poll_ended(crate::streams::Side::Response, &waker).is_ready());
    });
}
