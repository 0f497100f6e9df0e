//! Makes the Kubernetes client read `HTTPS_PROXY` and `NO_PROXY` as kubectl does.

use std::net::IpAddr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use kube::{Client, Config};

fn variable(names: [&'static str; 2]) -> Option<(&'static str, String)> {
    names.into_iter().find_map(|name| Some((name, std::env::var(name).ok().filter(|value| !value.is_empty())?)))
}

fn https_proxy() -> Option<String> {
    variable(["HTTPS_PROXY", "https_proxy"]).map(|(_, address)| address)
}

/// kube refuses an entry of `NO_PROXY` that is empty or names no host, where other programs skip it, and does not take a
/// domain to cover its subdomains. A process cannot safely change its own environment, so this one replaces itself. If that
/// fails, kube reads the variable as it is.
pub fn normalise_exemptions() {
    let Some((name, listed)) = variable(["NO_PROXY", "no_proxy"]).filter(|_| https_proxy().is_some()) else { return };
    let is_readable = |entry: &&str| {
        !entry.is_empty() && entry.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".:/*_-[]".contains(&byte))
    };
    let mut entries: Vec<String> = listed.split(',').map(str::trim).filter(is_readable).map(str::to_owned).collect();
    let is_domain = |entry: &&String| entry.starts_with(char::is_alphabetic) && !entry.contains([':', '/']);
    let subdomains: Vec<String> = entries.iter().filter(is_domain).map(|domain| format!(".{domain}")).collect();
    for subdomain in subdomains {
        if !entries.contains(&subdomain) {
            entries.push(subdomain);
        }
    }
    let readable = if entries.iter().any(|entry| entry == "*") { "*".to_owned() } else { entries.join(",") };
    if let Some(program) = std::env::current_exe().ok().filter(|_| readable != listed) {
        let _ = Command::new(program).args(std::env::args_os().skip(1)).env(name, readable).exec();
    }
}

/// The environment's proxy needs no scheme, and is not for a cluster on this machine.
pub fn kube_client(mut config: Config) -> anyhow::Result<Client> {
    let is_in_use = |address: &String| config.proxy_url.is_some() && address.parse().ok() == config.proxy_url;
    if let Some(address) = https_proxy().filter(is_in_use) {
        let host = config.cluster_url.host().unwrap_or_default().trim_matches(['[', ']']);
        if host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback()) {
            config.proxy_url = None;
        } else if !address.contains("://") {
            config.proxy_url = Some(format!("http://{address}").parse()?);
        }
    }
    Ok(config.try_into()?)
}
