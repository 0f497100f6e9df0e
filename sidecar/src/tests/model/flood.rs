//! First visits among invalid tokens, at the rates that the manual states.

use tokio::task::JoinSet;

use super::{Simulation, TICK};
use crate::grants::LookupKind;
use crate::tests::harness;
use crate::tests::operator::{CREDENTIALS, FakeOperator};

const TICKS_PER_SECOND: usize = 1000 / TICK.as_millis() as usize;

struct Outcome {
    /// Of [`CREDENTIALS`] first visits, one each second.
    admitted: usize,
    refused_without_lookup: usize,
    looked_up: usize,
    calls: usize,
}

fn caller(host: u8) -> LookupKind {
    LookupKind::Required([203, 0, 113, host].into())
}

async fn visit_during_flood(invalid_per_second: usize, visitor: LookupKind, lacks_batches: bool) -> Outcome {
    let mut model = FakeOperator::default();
    model.lacks_batches = lacks_batches;
    let run = Simulation::start(0, model).await;
    let (mut visits, mut flood, mut invalid_credentials) = (JoinSet::new(), JoinSet::new(), CREDENTIALS..);
    let mut outcome = Outcome { admitted: 0, refused_without_lookup: 0, looked_up: 0, calls: 0 };
    for tick in 1.. {
        if tick <= CREDENTIALS * TICKS_PER_SECOND {
            for credential in invalid_credentials.by_ref().take(invalid_per_second / TICKS_PER_SECOND) {
                flood.spawn(run.grant(credential, caller(1)));
            }
            if tick % TICKS_PER_SECOND == 0 {
                visits.spawn(run.grant(tick / TICKS_PER_SECOND - 1, visitor));
            }
        } else if visits.is_empty() {
            break;
        }
        tokio::time::sleep(TICK).await;
        let model = &mut *run.model.lock();
        outcome.calls += model.asked.len();
        outcome.looked_up += model.asked.iter().map(|(credentials, _)| credentials.len()).sum::<usize>();
        model.answer_all();
        if tick % TICKS_PER_SECOND == 0 {
            model.poll_log(&[]);
            model.deliver_all();
        }
        while let Some(verdict) = visits.try_join_next() {
            outcome.admitted += usize::from(verdict.unwrap().is_ok());
        }
        while let Some(verdict) = flood.try_join_next() {
            outcome.refused_without_lookup += usize::from(verdict.unwrap().err().unwrap().status() == 429);
        }
    }
    outcome
}

#[test]
fn a_thousand_invalid_tokens_a_second_from_the_same_address_keep_nobody_out() {
    harness::run(async {
        let outcome = visit_during_flood(1000, caller(1), false).await;
        assert_eq!((outcome.admitted, outcome.refused_without_lookup), (CREDENTIALS, 0));
        assert!(outcome.calls < 60 * CREDENTIALS, "{} calls", outcome.calls);
    });
}

#[test]
fn two_hundred_a_second_keep_nobody_out_at_an_operator_that_takes_no_batches() {
    harness::run(async {
        let outcome = visit_during_flood(200, caller(1), true).await;
        assert_eq!((outcome.admitted, outcome.refused_without_lookup), (CREDENTIALS, 0));
    });
}

#[test]
fn a_flood_keeps_no_other_address_out_and_does_not_reach_the_operator() {
    harness::run(async {
        let outcome = visit_during_flood(3000, caller(2), false).await;
        assert_eq!(outcome.admitted, CREDENTIALS);
        assert!(outcome.refused_without_lookup > 1000 * CREDENTIALS);
        assert!(outcome.looked_up < 1000 * (CREDENTIALS + 2), "{} looked up", outcome.looked_up);
    });
}

#[test]
fn unanswered_first_uses_do_not_hold_up_a_grant_that_is_out_of_date() {
    harness::run(async {
        let run = Simulation::start(0, FakeOperator::default()).await;
        let is_asked = |credential| run.model.lock().asked.iter().any(|(asked, _)| asked.contains(&credential));
        let mut lookups = JoinSet::new();
        for credential in 1..10 {
            lookups.spawn(run.grant(credential, caller(1)));
            tokio::time::sleep(TICK).await;
        }
        assert!(is_asked(1) && !is_asked(9));
        lookups.spawn(run.grant(0, LookupKind::Internal));
        tokio::time::sleep(TICK).await;
        assert!(is_asked(0));
        assert!(!is_asked(9), "a first use went in the call that open streams wait for");
    });
}
