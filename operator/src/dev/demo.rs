//! A page that shows the headers it gets, behind a Gate.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Result;
use askama::Template;
use axum::Router;
use axum::http::{HeaderMap, Uri, header};
use axum::response::{Html, IntoResponse, Response};
use secrecy::ExposeSecret;
use tokio::net::TcpListener;
use wicket_authority::{Actor, Authority};
use wicket_controller::folder::write_atomically;

use crate::server::{Server, bind};

const LOOPBACK: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
pub const PORTAL: SocketAddr = SocketAddr::new(LOOPBACK, 8080);
const GATE: SocketAddr = SocketAddr::new(LOOPBACK, 4180);

pub struct Demo {
    pub manifests: PathBuf,
    url: String,
    token_file: PathBuf,
}

/// Falls back to any free port if that one is taken.
pub fn bind_or_any_port(address: SocketAddr) -> Result<TcpListener> {
    bind(address).or_else(|_| bind((LOOPBACK, 0).into()))
}

impl Demo {
    pub fn start(data: &Path, server: &Server) -> Result<Self> {
        let manifests = data.join("manifests");
        let application = bind((LOOPBACK, 0).into())?;
        let url = format!("http://localhost:{}", bind_or_any_port(GATE)?.local_addr()?.port());
        if !manifests.join("member.yaml").exists() {
            write_atomically(&manifests.join("member.yaml"), include_str!("demo.yaml"))?;
        }
        let gate = format!(
            "apiVersion: wicket.auth/v1alpha1\nkind: Gate\nmetadata: {{name: demo}}\nspec:\n  urls: [{url}]\n  port: {}\n  \
             routes:\n    - {{path: /public/**, public: true}}\n",
            application.local_addr()?.port()
        );
        write_atomically(&manifests.join("gate.yaml"), &gate)?;
        server.serve(application, Router::new().fallback(show_headers));
        Ok(Self { manifests, url, token_file: data.join("secrets/demo-token/token") })
    }

    /// The demo's owner signs in by a link, so needs no password.
    pub async fn finish_setup(&self, authority: &Authority) -> Result<()> {
        Ok(authority.finish_setup(&Actor::SYSTEM).await?)
    }

    pub async fn print_instructions(&self, authority: &Authority) -> Result<()> {
        let (code, url) = (authority.sign_in_link("demo").await?, &self.url);
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("code", code.expose_secret()), ("next", &format!("{url}/"))])
            .finish();
        println!(
            "Open this link to sign in to the demo. It works once.\n\n  {}/auth/link?{query}\n",
            authority.settings().portal_url
        );
        println!(
            "Or call it with a token:\n\n  curl -H \"Authorization: Bearer $(cat {})\" {url}\n",
            self.token_file.display()
        );
        Ok(())
    }
}

#[derive(Template)]
#[template(path = "demo.html")]
struct Page {
    uri: Uri,
    headers: Vec<(String, String)>,
}

async fn show_headers(uri: Uri, received: HeaderMap) -> Response {
    let mut headers: Vec<(String, String)> = received
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()))
        .collect();
    headers.sort_by_key(|(name, _)| (!name.starts_with("x-user"), !name.starts_with("x-"), name.clone()));
    if received.get(header::ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/html")) {
        return Html(Page { uri, headers }.to_string()).into_response();
    }
    headers.iter().map(|(name, value)| format!("{name}: {value}\n")).collect::<String>().into_response()
}
