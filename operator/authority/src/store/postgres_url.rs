//! Reads a connection URL as libpq does, and writes one that sqlx takes for each of its hosts. No I/O.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use secrecy::SecretString;
use url::form_urlencoded;

use crate::model::{Error, Result};

const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const ALLOW_A_PRIMARY: [&str; 4] = ["any", "read-write", "primary", "prefer-standby"];
/// sqlx takes these as they are.
const PASSED_ON: &[&str] = &[
    "application_name",
    "dbname",
    "options",
    "password",
    "ssl-cert",
    "ssl-key",
    "sslcert",
    "sslkey",
    "statement-cache-capacity",
    "user",
];

#[derive(Debug)]
pub(super) struct PostgresUrl {
    /// Never empty.
    pub hosts: Vec<Host>,
    pub connect_timeout: Duration,
    /// The URL's `sslrootcert`, unless that is `system`.
    pub root_certificate: Option<String>,
    /// The names of the parameters that have no effect.
    pub ignored: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Host {
    /// For messages.
    pub name: String,
    pub url: SecretString,
}

/// What the environment says of TLS. The chart's `database.caSecret` sets both.
#[derive(Default)]
pub(super) struct TlsDefaults {
    pub mode: Option<String>,
    pub root_certificate: Option<String>,
}

impl TlsDefaults {
    pub fn from_environment() -> Self {
        let read = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        Self { mode: read("PGSSLMODE"), root_certificate: read("PGSSLROOTCERT") }
    }

    /// The `sslmode` to use. Unlike libpq's, no mode leaves a CA that is given unchecked.
    fn mode_for<'a>(&'a self, mode: Option<&'a str>, root_certificate: Option<&str>) -> Option<&'a str> {
        let verifies = |mode: &&str| mode.to_ascii_lowercase().starts_with("verify-");
        match root_certificate.or(self.root_certificate.as_deref()) {
            None => mode,
            // Anyone can get a public certificate, so only its name proves anything.
            Some("system") => Some("verify-full"),
            Some(_) => mode.filter(verifies).or(self.mode.as_deref().filter(verifies)).or(Some("verify-ca")),
        }
    }
}

impl PostgresUrl {
    /// No error quotes the URL, which may hold a password.
    pub fn parse(url: &str, tls: &TlsDefaults) -> Result<Self> {
        let mut parameters = Parameters::of(url)?;
        let mut ignored = Vec::new();
        // Wicket writes, so it always takes the primary.
        if parameters.take(&["target_session_attrs"]).is_some_and(|wanted| !ALLOW_A_PRIMARY.contains(&wanted.as_str()))
        {
            ignored.push("target_session_attrs".to_owned());
        }
        let seconds = parameters.take(&["connect_timeout"]).map(|text| text.parse::<u32>());
        if matches!(seconds, Some(Err(_))) {
            ignored.push("connect_timeout".to_owned());
        }
        let connect_timeout = match seconds {
            Some(Ok(seconds @ 1..)) => Duration::from_secs(seconds.into()),
            _ => DEFAULT_CONNECT_TIMEOUT,
        };
        let requires_tls = parameters.take(&["ssl", "requiressl"]).is_some_and(|value| value == "true" || value == "1");
        let mode = parameters.take(&["sslmode", "ssl-mode"]).or(requires_tls.then(|| "require".to_owned()));
        let root_certificate = parameters.take(&["sslrootcert", "ssl-root-cert", "ssl-ca"]);
        let mode = tls.mode_for(mode.as_deref(), root_certificate.as_deref());
        // sqlx has the public roots built in.
        let root_certificate = root_certificate.as_deref().filter(|file| *file != "system");

        let addresses = parameters.take_addresses()?;
        let is_known = |name: &str| PASSED_ON.contains(&name) || name.starts_with("options[");
        let (passed_on, unknown): (Vec<_>, Vec<_>) = parameters.0.into_iter().partition(|(name, _)| is_known(name));
        let host = |Address { host, ip, port }: Address| {
            // PostgreSQL speaks no TLS on a socket.
            let mode = if host.starts_with('/') { Some("disable") } else { mode };
            let own = [("host", host.as_str()), ("hostaddr", &ip), ("port", &port)];
            let tls = [("sslmode", mode.unwrap_or_default()), ("sslrootcert", root_certificate.unwrap_or_default())];
            let given = own.into_iter().chain(tls).filter(|(_, value)| !value.is_empty());
            let query =
                form_urlencoded::Serializer::new(String::new()).extend_pairs(given).extend_pairs(&passed_on).finish();
            let name = [host.as_str(), &ip, "the default host"].into_iter().find(|name| !name.is_empty());
            let name = name.unwrap_or_default();
            let name = if port.is_empty() { name.to_owned() } else { format!("{name}:{port}") };
            Host { name, url: format!("postgres://?{query}").into() }
        };
        // What follows a `?` in a password reads as a parameter.
        let is_a_name =
            |name: &String| name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_' || byte == b'-');
        let shown = |(name, value): (String, String)| {
            if is_a_name(&name) && !value.contains('@') { name } else { "(malformed)".to_owned() }
        };
        ignored.extend(unknown.into_iter().map(shown));
        Ok(Self {
            hosts: addresses.into_iter().map(host).collect(),
            connect_timeout,
            root_certificate: root_certificate.map(str::to_owned),
            ignored,
        })
    }
}

/// An empty part is left to its default.
struct Address {
    host: String,
    ip: String,
    port: String,
}

/// All parts of a URL, by libpq's names for them. A later one overrides an earlier.
struct Parameters(Vec<(String, String)>);

impl Parameters {
    fn of(url: &str) -> Result<Self> {
        let (_, rest) = url.split_once("://").ok_or_else(|| invalid("it must start with postgres://"))?;
        let rest = rest.split('#').next().unwrap_or_default();
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        let (account, servers) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (user, password) = account.split_once(':').unwrap_or((account, ""));
        let (hosts, ports): (Vec<&str>, Vec<&str>) = servers.split(',').map(split_port).unzip();
        let (hosts, ports) = (hosts.join(","), ports.join(","));

        let mut parameters = Vec::new();
        let parts = [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", database)];
        for (name, text) in parts.into_iter().filter(|(_, text)| !text.is_empty()) {
            let value =
                percent_decode_str(text).decode_utf8().map_err(|_| invalid(&format!("its {name} is not UTF-8")))?;
            parameters.push((name.to_owned(), value.into_owned()));
        }
        parameters.extend(form_urlencoded::parse(query.as_bytes()).into_owned());
        Ok(Self(parameters))
    }

    /// Removes a parameter under all its names, and returns its last value.
    fn take(&mut self, names: &[&str]) -> Option<String> {
        let taken = self.0.extract_if(.., |(name, _)| names.contains(&name.as_str()));
        taken.last().map(|(_, value)| value).filter(|value| !value.is_empty())
    }

    fn take_addresses(&mut self) -> Result<Vec<Address>> {
        let [hosts, ips, ports] = ["host", "hostaddr", "port"]
            .map(|name| self.take(&[name]).unwrap_or_default().split(',').map(str::to_owned).collect::<Vec<_>>());
        if !ports.iter().all(|port| port.is_empty() || port.parse::<u16>().is_ok()) {
            return Err(invalid("a port is not a number. In a password, write /, ? and # as %2F, %3F and %23"));
        }
        let count = hosts.len().max(ips.len());
        if [&hosts, &ips, &ports].iter().any(|list| ![1, count].contains(&list.len())) {
            return Err(invalid("host, hostaddr and port must list the same number of entries"));
        }
        let nth = |list: &[String], index: usize| list.get(index).unwrap_or(&list[0]).clone();
        Ok((0..count).map(|n| Address { host: nth(&hosts, n), ip: nth(&ips, n), port: nth(&ports, n) }).collect())
    }
}

fn split_port(server: &str) -> (&str, &str) {
    match server.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((ipv6, rest)) => (ipv6, rest.strip_prefix(':').unwrap_or(rest)),
        None => server.split_once(':').unwrap_or((server, "")),
    }
}

fn invalid(problem: &str) -> Error {
    Error::Invalid(format!("the database URL cannot be read: {problem}"))
}

#[cfg(test)]
mod tests;
