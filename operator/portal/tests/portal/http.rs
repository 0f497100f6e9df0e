//! Calls the portal's router without a socket.

use std::net::SocketAddr;
use std::ops::Deref;

use axum::Router;
use axum::body::Body;
use axum::extract::ConnectInfo;
use axum::http::{HeaderMap, HeaderValue, Request, request};
use http_body_util::BodyExt;
use serde_json::{Value, json};
use tower::ServiceExt;
use wicket_portal::Options;

use crate::support::{Install, PASSWORD};

pub struct Portal {
    pub install: Install,
    pub router: Router,
}

impl Deref for Portal {
    type Target = Install;

    fn deref(&self) -> &Install {
        &self.install
    }
}

impl Portal {
    /// A portal on the default test installation. The owner is given a password.
    pub async fn new() -> Self {
        Self::with(Install::new().await, Options::default()).await
    }

    pub async fn with(install: Install, options: Options) -> Self {
        install.give_password("olive").await;
        Self { router: wicket_portal::router(install.authority.clone(), install.resources.clone(), options), install }
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        Call::to(&self.router, method, path)
    }

    pub async fn login(&self, extra: Value) -> Reply {
        let mut body = json!({"email": "olive@example.com", "password": PASSWORD});
        body.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        self.call("POST", "/auth/login").json(body).send().await
    }
}

pub struct Call {
    router: Router,
    request: request::Builder,
    body: Body,
}

impl Call {
    pub fn to(router: &Router, method: &str, path: &str) -> Self {
        let peer = ConnectInfo(SocketAddr::from(([192, 0, 2, 1], 5000)));
        let request = Request::builder().method(method).uri(path).header("host", "localhost:8080").extension(peer);
        Self { router: router.clone(), request, body: Body::empty() }
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self { request: self.request.header(name, HeaderValue::from_bytes(value.as_bytes()).unwrap()), ..self }
    }

    pub fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub fn session(self, session: &str) -> Self {
        self.header("cookie", &format!("wicket_session={session}"))
    }

    pub fn body(self, media_type: &str, body: impl Into<Body>) -> Self {
        Self { body: body.into(), ..self }.header("content-type", media_type)
    }

    pub fn json(self, body: Value) -> Self {
        self.body("application/json", body.to_string())
    }

    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        self.body("application/x-www-form-urlencoded", serde_urlencoded::to_string(fields).unwrap())
    }

    pub async fn stream(self) -> axum::response::Response {
        self.router.oneshot(self.request.body(self.body).unwrap()).await.unwrap()
    }

    pub async fn send(self) -> Reply {
        let (parts, body) = self.stream().await.into_parts();
        let text = String::from_utf8(body.collect().await.unwrap().to_bytes().into()).unwrap();
        Reply {
            status: parts.status.as_u16(),
            headers: parts.headers,
            json: serde_json::from_str(&text).unwrap_or_default(),
            text,
        }
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub json: Value,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text);
        self
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn field(&self, name: &str) -> &str {
        self.json[name].as_str().unwrap_or_else(|| panic!("no {name} in {}", self.text))
    }

    #[track_caller]
    pub fn oauth_error(&self) -> (u16, &str) {
        (self.status, self.field("error"))
    }
}
