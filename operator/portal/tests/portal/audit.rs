use wicket_link::protocol::ReportedEvent;

use crate::http::*;
use crate::support::*;

#[wicket_timeout::test]
async fn an_export_has_every_record_and_escapes_formulas() {
    let portal = Portal::new().await;
    let actor = Some("=HYPERLINK(\"x\"),\nZoë".into());
    let events =
        vec![ReportedEvent { from_application: true, action: "user.banned".into(), actor, ..Default::default() }; 1200];
    portal.record_from_gate(&gate("chat"), &events).await.unwrap();
    let olive = portal.session("olive").await;
    let get = async |query: &str| {
        portal.call("GET", &format!("/api/admin/audit?action=user&actor=&{query}")).session(&olive).send().await
    };

    for (query, count) in [
        ("", 100),
        ("limit=5000", 1000),
        ("format=json", 1200),
        ("format=json&limit=3", 3),
        ("format=json&source=none", 0),
    ] {
        assert_eq!(get(query).await.json.as_array().unwrap().len(), count, "{query}");
    }
    let file = get("format=csv").await.text;
    let rows: Vec<csv::StringRecord> =
        csv::Reader::from_reader(file.as_bytes()).records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &rows[0][2], &rows[0][3]), (1200, "application:chat/chat", "'=HYPERLINK(\"x\"),\nZoë"));
    assert!(get("since=yesterday").await.expect(422).field("detail").starts_with("since:"));
    portal.call("GET", "/api/admin/audit?format=csv").session(&portal.session("alice").await).send().await.expect(403);
}
