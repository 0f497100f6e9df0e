//! A TCP proxy between a replica and its PostgreSQL, which injects network faults.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

use super::Database;

#[derive(Clone)]
pub struct FaultProxy {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    /// New connections are closed at once.
    pub refusing: bool,
    /// The first connection to send this text goes silent, without passing it on.
    pub silence_at: Option<&'static str>,
    /// Connections with a lower number are silent: still open, and passing nothing.
    pub silent_below: usize,
    pub connections: Vec<AbortHandle>,
    pub most_at_once: usize,
}

impl FaultProxy {
    pub async fn start(database: &Database) -> Self {
        let mut url = url::Url::parse(&database.url).unwrap();
        let server = format!("{}:{}", url.host_str().unwrap(), url.port().expect("a PostgreSQL URL with a port"));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        url.set_port(Some(listener.local_addr().unwrap().port())).unwrap();
        url.set_query(Some("sslmode=disable"));
        let proxy = Self { url: url.into(), state: Arc::default() };
        tokio::spawn(proxy.clone().accept(listener, server));
        proxy
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn close_all(&self) {
        self.state().connections.iter().for_each(AbortHandle::abort);
    }

    async fn accept(self, listener: TcpListener, server: String) {
        loop {
            let (client, _) = listener.accept().await.unwrap();
            let mut state = self.state();
            if !state.refusing {
                let task = tokio::spawn(self.clone().forward(state.connections.len(), client, server.clone()));
                state.connections.push(task.abort_handle());
                let open = state.connections.iter().filter(|connection| !connection.is_finished()).count();
                state.most_at_once = state.most_at_once.max(open);
            }
        }
    }

    async fn forward(self, number: usize, mut client: TcpStream, server: String) -> std::io::Result<()> {
        let mut server = TcpStream::connect(server).await?;
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        loop {
            let (mut up, mut down) = (Vec::with_capacity(16_384), Vec::with_capacity(16_384));
            let (bytes, to) = tokio::select! {
                read = client.read_buf(&mut up) => read.map(|_| (&up, &mut server))?,
                read = server.read_buf(&mut down) => read.map(|_| (&down, &mut client))?,
            };
            let is_marked = self.state().silence_at.take_if(|text| String::from_utf8_lossy(bytes).contains(*text));
            if is_marked.is_some() || number < self.state().silent_below {
                return std::future::pending().await;
            }
            if bytes.is_empty() {
                return Ok(());
            }
            to.write_all(bytes).await?;
        }
    }
}
