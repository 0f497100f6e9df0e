use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use secrecy::ExposeSecret;
use sqlx::postgres::PgConnectOptions;

use super::*;

fn queries(url: &str, tls: &TlsDefaults) -> Vec<String> {
    let hosts = PostgresUrl::parse(url, tls).unwrap().hosts;
    hosts.iter().map(|host| host.url.expose_secret().replace("postgres://?", "").replace("%2F", "/")).collect()
}

#[test]
fn each_host_gets_a_url_of_its_own() {
    let cases: &[(&str, &[&str])] = &[
        ("postgres://u:p%40@db/app", &["host=db&user=u&password=p%40&dbname=app"]),
        (
            "postgresql://a:1,b,[::1]:3?target_session_attrs=read-write",
            &["host=a&port=1", "host=b", "host=%3A%3A1&port=3"],
        ),
        ("postgres:///app?host=a,b&port=6", &["host=a&port=6&dbname=app", "host=b&port=6&dbname=app"]),
        ("postgres://u@/app?host=/run/pg&sslmode=require", &["host=/run/pg&sslmode=disable&user=u&dbname=app"]),
        ("postgres://%2Frun%2Fpg:6/", &["host=/run/pg&port=6&sslmode=disable"]),
        ("postgres://db?hostaddr=10.0.0.1&options=-c%20a%3Db", &["host=db&hostaddr=10.0.0.1&options=-c+a%3Db"]),
        ("postgres://?ssl=true", &["sslmode=require"]),
        ("postgres://", &[""]),
    ];
    for (url, expected) in cases {
        assert_eq!(queries(url, &TlsDefaults::default()), *expected, "{url}");
    }
}

#[test]
fn a_ca_that_is_given_is_always_checked() {
    let none = TlsDefaults::default();
    let chart = TlsDefaults { mode: Some("verify-full".into()), root_certificate: Some("/ca".into()) };
    for weak in ["", "disable", "allow", "prefer", "require"] {
        assert_eq!(queries(&format!("postgres://?sslmode={weak}"), &chart), ["sslmode=verify-full"]);
        let with = |ca: &str| queries(&format!("postgres://?sslmode={weak}&sslrootcert={ca}"), &none);
        assert_eq!(with("/ca"), ["sslmode=verify-ca&sslrootcert=/ca"]);
        assert_eq!(with("system"), ["sslmode=verify-full"]);
    }
    assert_eq!(queries("postgres://?sslmode=verify-ca", &chart), ["sslmode=verify-ca"]);
    assert_eq!(queries("postgres://?sslmode=require", &none), ["sslmode=require"]);
}

#[test]
fn what_cannot_be_honoured_is_named() {
    let parse = |url: &str| PostgresUrl::parse(url, &TlsDefaults::default());
    let parsed = parse("postgres://db?channel_binding=require&sslpassword=secret&connect_timeout=9").unwrap();
    assert_eq!(parsed.ignored, ["channel_binding", "sslpassword"]);
    assert_eq!(parsed.connect_timeout, Duration::from_secs(9));
    for (query, ignored) in [
        ("target_session_attrs=prefer-standby&ssl=true", &[][..]),
        ("target_session_attrs=standby&connect_timeout=10s", &["target_session_attrs", "connect_timeout"]),
        ("secret@host/app", &["(malformed)"]),
        ("secret=word@host/app", &["(malformed)"]),
    ] {
        assert_eq!(parse(&format!("postgres://db?{query}")).unwrap().ignored, ignored);
    }
    for (url, named) in [("postgres://a,b,c?port=1,2", "same number"), ("postgres://u:secret/word@db", "%2F")] {
        let message = parse(url).unwrap_err().to_string();
        assert!(message.contains(named) && !message.contains("secret"), "{message}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 1000, ..ProptestConfig::default() })]

    #[test]
    fn a_url_that_sqlx_takes_keeps_its_meaning(
        url in "postgres://[a-c+]{1,3}(:([a-c@:+&=]|%2F){1,4})?@[a-c]{1,3}(:[1-9]{1,3})?(/([a-c+]|%20){0,3})?\
                (\\?(port=7|user=a\\+b|application_name=%26|sslmode=require|options=-c%20a|ssl-mode=disable))?"
    ) {
        let options = |url: &str| format!("{:?}", url.parse::<PgConnectOptions>().unwrap());
        let ours = PostgresUrl::parse(&url, &TlsDefaults::default()).unwrap();
        prop_assert_eq!(options(ours.hosts[0].url.expose_secret()), options(&url));
    }

    #[test]
    fn any_text_gives_a_host_or_an_error(rest in "([a1,:@/?&=%\\[\\]]|host=|port=|hostaddr=){0,12}") {
        if let Ok(parsed) = PostgresUrl::parse(&format!("postgres://{rest}"), &TlsDefaults::default()) {
            prop_assert!(!parsed.hosts.is_empty());
        }
    }
}
