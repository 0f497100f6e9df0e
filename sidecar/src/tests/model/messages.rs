//! Whatever arrives on the link is refused or safe to use.

use proptest::prelude::*;
use wicket_link::protocol::{Answer, Event};

use crate::gate::{Gate, GrantEntry, PrincipalInterner};
use crate::tests::operator::{config, digest, grant};
use crate::util::rate_limit::{BucketKey, Buckets};

/// `message` with a few pieces cut out or put in.
fn damaged(message: serde_json::Value) -> impl Strategy<Value = String> {
    let edit = (any::<prop::sample::Index>(), 0..6usize, r#"[0-9a-z/*:"é]{0,3}|\\r\\n|\\u0000|9{19}"#);
    prop::collection::vec(edit, 1..3).prop_map(move |edits| {
        let mut text = message.to_string().into_bytes();
        for (at, cut, junk) in edits {
            let at = at.index(text.len() - cut);
            text.splice(at..at + cut, junk.into_bytes());
        }
        String::from_utf8_lossy(&text).into_owned()
    })
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 1000, ..crate::tests::seeded() })]

    #[test]
    fn a_damaged_config_lets_no_stranger_in(text in damaged(config())) {
        if let Ok(Event::Config(config)) = serde_json::from_str(&text)
            && let Ok(gate) = Gate::new(&"chat/chat".parse().unwrap(), *config, None)
        {
            let (url, buckets) = (gate.main_url(), Buckets::default());
            prop_assert!(url.origin().ends_with(url.parts().authority));
            prop_assert!(gate.policy.select("GET", "/api/a").unwrap().decide(None).is_err());
            prop_assert!(gate.limits.iter().flatten().all(|limit| buckets.take(limit, BucketKey::of(1)).is_ok()));
        }
    }

    #[test]
    fn a_damaged_grant_adds_no_header_line(text in damaged(serde_json::json!(Answer::Granted(grant(1))))) {
        if let Ok(Answer::<wicket_link::Grant>::Granted(grant)) = serde_json::from_str(&text)
            && let Ok(entry) = GrantEntry::new(digest(1), grant.clone(), &mut PrincipalInterner::default())
        {
            let line_ends = entry.principal.identity_headers.as_bytes().iter().filter(|byte| b"\r\n".contains(byte)).count();
            prop_assert_eq!(line_ends, 2 * grant.headers.len());
            prop_assert_eq!(entry.principal.identity_headers.to_map().unwrap().len(), grant.headers.len());
        }
    }
}
