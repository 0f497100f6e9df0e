//! Sends the traffic for the application's ports to the sidecar, with this nftables table:
//!
//! ```text
//! table inet wicket {
//!     chain prerouting { type nat hook prerouting priority -90;  tcp dport PORT redirect to :SIDECAR }
//!     chain output {
//!         type nat hook output priority -90;
//!         oif != lo accept
//!         meta mark & 0xfff == 0x539 tcp dport PORT dnat to :SIDECAR
//!         ip daddr 127.0.0.0/8 accept;  ip6 daddr ::1 accept
//!         ip saddr 127.0.0.1 accept;    ip6 saddr ::1 accept
//!         tcp dport PORT redirect to :SIDECAR
//!     }
//! }
//! ```
//!
//! A mesh's rules come first (at -100), so that its proxy ends its own TLS. That proxy then dials the pod's own address,
//! which the output chain catches.
//!
//! The mark is that of Istio's ztunnel, which dials from the caller's address. No exemption applies to it, and only its
//! port is changed: `redirect` would send it to 127.0.0.1, from which the kernel routes no reply to that caller.
//!
//! The numbers are those of `linux/netfilter/nf_tables.h`.

mod netlink;

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

use netlink::{Attribute, Batch, NLM_F_APPEND, NLM_F_CREATE, bytes, nested, number, text};

const TABLE: &str = "wicket";
const PRIORITY: i32 = -90;
const MAX_PORTS: usize = 257;
const ISTIO_MARK: u32 = 0x539;
const ISTIO_MARK_MASK: u32 = 0xfff;

const NEW_TABLE: u16 = 0;
const DELETE_TABLE: u16 = 2;
const NEW_CHAIN: u16 = 3;
const NEW_RULE: u16 = 6;
const HOOK_PREROUTING: u32 = 0;
const HOOK_OUTPUT: u32 = 3;
const VERDICT_REGISTER: u32 = 0;
const REGISTER: u32 = 1;
const META_MARK: u32 = 3;
const META_OUTPUT_INTERFACE: u32 = 5;
const META_FAMILY: u32 = 15;
const META_PROTOCOL: u32 = 16;
const NETWORK_HEADER: u32 = 1;
const TRANSPORT_HEADER: u32 = 2;
const EQUAL: u32 = 0;
const UNEQUAL: u32 = 1;
const ACCEPT: u32 = 1;
const DESTINATION_NAT: u32 = 1;
const BOTH_FAMILIES: u32 = 1;
const IPV4: u8 = 2;
const IPV6: u8 = 10;
const TCP: u8 = 6;
const LOOPBACK_INTERFACE: u32 = 1;

#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    #[error("name 1 to {MAX_PORTS} ports")]
    Count,
    #[error("port {0} cannot be both the application's and the sidecar's")]
    Clash(u16),
    #[error("changing nftables needs the capability NET_ADMIN")]
    Forbidden,
    #[error("the kernel refused the nftables rules ({0}): it needs Linux 5.2 with nft_redir, or choose capture: Ports")]
    Kernel(io::Error),
}

/// Replaces the table of an earlier run, since an init container can run again in the same network namespace.
pub fn redirect(ports: &[u16], to: u16) -> Result<(), CaptureError> {
    if !(1..=MAX_PORTS).contains(&ports.len()) {
        return Err(CaptureError::Count);
    }
    if ports.contains(&to) {
        return Err(CaptureError::Clash(to));
    }
    // A kernel without nft_nat takes no `dnat`. ztunnel's connections are then caught too, but get no answer.
    let installed = table(ports, to, change_port()).commit().or_else(|_| table(ports, to, redirect_port()).commit());
    installed.map_err(|error| match error.kind() {
        io::ErrorKind::PermissionDenied => CaptureError::Forbidden,
        _ => CaptureError::Kernel(error),
    })
}

fn table(ports: &[u16], to: u16, ztunnel_action: Attribute) -> Batch {
    let mut batch = Batch::default();
    for (operation, flags) in [(NEW_TABLE, NLM_F_CREATE), (DELETE_TABLE, 0), (NEW_TABLE, NLM_F_CREATE)] {
        batch.push(operation, flags, &[text(1, TABLE)]);
    }
    let redirections = || ports.iter().map(|port| redirection(*port, to));
    let from_ztunnel = ports.iter().map(|port| ztunnel_redirection(*port, to, ztunnel_action.clone()));
    let output = [leaves_the_pod()].into_iter().chain(from_ztunnel).chain(from_the_sidecar()).chain(redirections());
    let chains: [(&str, u32, Vec<_>); 2] =
        [("prerouting", HOOK_PREROUTING, redirections().collect()), ("output", HOOK_OUTPUT, output.collect())];
    for (chain, hook, rules) in chains {
        let hook = nested(4, &[number(1, hook), number(2, PRIORITY.cast_unsigned())]);
        batch.push(NEW_CHAIN, NLM_F_CREATE, &[text(1, TABLE), text(3, chain), hook, text(7, "nat")]);
        for rule in rules {
            batch.push(NEW_RULE, NLM_F_CREATE | NLM_F_APPEND, &[text(1, TABLE), text(2, chain), nested(4, &rule)]);
        }
    }
    batch
}

fn leaves_the_pod() -> Vec<Attribute> {
    vec![meta(META_OUTPUT_INTERFACE), compare(UNEQUAL, &LOOPBACK_INTERFACE.to_ne_bytes()), accept()]
}

/// The sidecar connects to the application at or from a loopback address.
fn from_the_sidecar() -> [Vec<Attribute>; 4] {
    let (localhost_v4, localhost_v6) = (Ipv4Addr::LOCALHOST.octets(), Ipv6Addr::LOCALHOST.octets());
    let address = |family, offset, start: &[u8]| {
        let is_family = [meta(META_FAMILY), compare(EQUAL, &[family])];
        [&is_family[..], &[payload(NETWORK_HEADER, offset, start.len()), compare(EQUAL, start), accept()]].concat()
    };
    [
        address(IPV4, 16, &localhost_v4[..1]),
        address(IPV6, 24, &localhost_v6),
        address(IPV4, 12, &localhost_v4),
        address(IPV6, 8, &localhost_v6),
    ]
}

fn redirection(port: u16, to: u16) -> Vec<Attribute> {
    [&match_port(port, to)[..], &[redirect_port()]].concat()
}

fn ztunnel_redirection(port: u16, to: u16, action: Attribute) -> Vec<Attribute> {
    let is_marked = [meta(META_MARK), mask(ISTIO_MARK_MASK), compare(EQUAL, &ISTIO_MARK.to_ne_bytes())];
    [&is_marked[..], &match_port(port, to), &[action]].concat()
}

/// Matches TCP to `port`, and leaves `to` in the register.
fn match_port(port: u16, to: u16) -> [Attribute; 5] {
    [
        meta(META_PROTOCOL),
        compare(EQUAL, &[TCP]),
        payload(TRANSPORT_HEADER, 2, 2),
        compare(EQUAL, &port.to_be_bytes()),
        set(REGISTER, bytes(1, &to.to_be_bytes())),
    ]
}

fn redirect_port() -> Attribute {
    expression("redir", &[number(1, REGISTER)])
}

fn change_port() -> Attribute {
    expression("nat", &[number(1, DESTINATION_NAT), number(2, BOTH_FAMILIES), number(5, REGISTER)])
}

fn accept() -> Attribute {
    set(VERDICT_REGISTER, nested(2, &[number(1, ACCEPT)]))
}

fn mask(bits: u32) -> Attribute {
    let value = |kind, value: u32| nested(kind, &[bytes(1, &value.to_ne_bytes())]);
    expression("bitwise", &[number(1, REGISTER), number(2, REGISTER), number(3, 4), value(4, bits), value(5, 0)])
}

fn meta(key: u32) -> Attribute {
    expression("meta", &[number(1, REGISTER), number(2, key)])
}

fn payload(header: u32, offset: u32, length: usize) -> Attribute {
    expression("payload", &[number(1, REGISTER), number(2, header), number(3, offset), number(4, length as u32)])
}

fn compare(operator: u32, value: &[u8]) -> Attribute {
    expression("cmp", &[number(1, REGISTER), number(2, operator), nested(3, &[bytes(1, value)])])
}

fn set(register: u32, value: Attribute) -> Attribute {
    expression("immediate", &[number(1, register), nested(2, &[value])])
}

fn expression(name: &str, attributes: &[Attribute]) -> Attribute {
    nested(1, &[text(1, name), nested(2, attributes)])
}
