//! What kind of program a request comes from, for choosing how to ask it for a credential.

use super::Headers;

const GIT: &[&str] = &["git/", "git-lfs/", "JGit/", "go-git/"];
/// They take any `Bearer` challenge for the address of a token server.
const REGISTRY_CLIENTS: &[&str] = &[
    "docker/",
    "containerd/",
    "containers/",
    "buildkit/",
    "Buildah/",
    "skopeo/",
    "go-containerregistry",
    "Helm/",
    "oras",
];
/// They send `Sec-Fetch-Mode`, as a browser does.
const FETCH_LIBRARIES: &[&str] = &["node", "undici"];
/// They call themselves Mozilla, and then this.
const MOZILLA_PROGRAMS: &[&str] = &["Thunderbird/", "mirall/", "KIO/", "PowerShell/"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UserAgent {
    Browser,
    Git,
    RegistryClient,
    OtherProgram,
}

impl UserAgent {
    pub fn of(headers: Headers) -> Self {
        let name = headers.user_agent();
        let is_among = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        if is_among(GIT) {
            Self::Git
        } else if is_among(REGISTRY_CLIENTS) {
            Self::RegistryClient
        } else if is_among(FETCH_LIBRARIES) || MOZILLA_PROGRAMS.iter().any(|program| name.contains(program)) {
            Self::OtherProgram
        } else if name.starts_with("Mozilla/")
            || headers.has_fetch_mode()
            || (name.is_empty() && headers.is_navigation())
        {
            Self::Browser
        } else {
            Self::OtherProgram
        }
    }
}
