//! A test for each row of the Limits table in `docs/gates.md`. Each shows both sides of its limit.

mod caches;
mod connections;
mod mcp;
mod memory;
mod requests;
mod streams;
mod timeouts;

use std::time::Duration;

use super::harness;

const MANUAL: &str = include_str!("../../../../docs/gates.md");

const MILLISECOND: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
/// How late a time limit may be enforced: a sweep finds it, and runs four times a second.
const SWEEP_DELAY: Duration = Duration::from_millis(260);

/// Makes a test of each async function. A row is quoted whole, so that a changed figure needs a look at its test.
macro_rules! limits {
    ($($row:literal => $($module:ident::$test:ident),+;)+) => {
        const TESTED_ROWS: &[&str] = &[$($row),+];
        $($(
            #[test]
            fn $test() {
                harness::run($module::$test());
            }
        )+)+
    };
}

limits! {
    "A request's headers | 64 KB; on HTTP/1.1 also 100 fields | 431"
        => requests::headers_may_have_64_kb, requests::http1_headers_may_have_100_fields;
    "Its path | 8,192 bytes | 414"
        => requests::a_path_may_have_8192_bytes;
    "Time to send the headers | 10 s | Closed"
        => timeouts::the_first_headers_may_take_10_seconds, timeouts::later_headers_may_take_10_seconds;
    "Conflicting lengths, a bad `%` escape, `CONNECT` | None allowed | 400"
        => requests::ambiguous_requests_are_refused, requests::a_pipelined_conflict_is_refused;
    "An idle connection | 11 minutes | Closed"
        => timeouts::a_connection_may_idle_for_11_minutes;
    "Connections, WebSockets included | 20,000 | Closed at once"
        => connections::connections_over_the_limit_are_closed;
    "HTTP/2 streams on a connection | 256 | Refused"
        => connections::a_connection_may_have_256_streams;
    "HTTP/2 streams reset before they are served | 100 | `GOAWAY`"
        => connections::a_client_may_reset_100_waiting_streams;
    "A WebSocket's first message | 8,192 bytes, 10 s | 1008"
        => streams::a_first_message_may_have_8192_bytes, streams::a_first_message_may_take_10_seconds;
    "A body on a route with [`tools`](mcp.md#tools) | 4 MiB, 30 s | 413, 408"
        => mcp::a_message_may_have_4_mib, mcp::a_message_may_take_30_seconds;
    "Connecting to the application | 5 s | 502"
        => timeouts::connecting_may_take_5_seconds;
    "From a request's end to its response's headers, except for gRPC | 5 minutes, or `upstream.responseTimeout` | 504"
        => timeouts::a_response_may_take_5_minutes,
           timeouts::the_5_minutes_start_at_the_end_of_the_request,
           timeouts::a_grpc_response_may_take_longer;
    "Reading the rest of a request that has been answered | 30 s, or 5 s of silence | Closed"
        => timeouts::a_refused_upload_may_go_on_for_30_seconds, timeouts::a_refused_upload_may_pause_for_5_seconds;
    "Memory held for connections and requests | 85% of the [budget](#overload); for known callers, 92% | 503"
        => memory::a_slow_application_gives_503,
           memory::anonymous_requests_take_no_room_from_known_callers,
           memory::idle_connections_are_closed_to_make_room;
    "The same, as open requests grow | The whole budget | The largest are closed"
        => memory::unfinished_headers_are_evicted,
           memory::a_client_that_does_not_read_is_evicted,
           memory::an_upload_that_is_not_read_is_evicted,
           memory::a_websocket_that_is_not_read_is_evicted;
    "Cached credentials | About 32 MB, or 30,000 | Rarely used ones are looked up again"
        => caches::about_30000_credentials_are_cached;
    "Rate-limit buckets | 50,000 | Rarely used ones are forgotten"
        => caches::about_50000_buckets_are_kept;
}

#[test]
fn every_row_of_the_table_has_a_test() {
    let (_, section) = MANUAL.split_once("\n## Limits\n").expect("the manual has the section");
    let table = section.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    let rows: Vec<_> = table.skip(2).map(|row| row.trim_matches(['|', ' '])).collect();
    let untested: Vec<_> = rows.iter().filter(|row| !TESTED_ROWS.contains(row)).collect();
    assert!(untested.is_empty(), "add these rows to `limits!`, each with a test: {untested:#?}");
    let undocumented: Vec<_> = TESTED_ROWS.iter().filter(|row| !rows.contains(row)).collect();
    assert!(undocumented.is_empty(), "these rows of `limits!` are not in the manual: {undocumented:#?}");
}
