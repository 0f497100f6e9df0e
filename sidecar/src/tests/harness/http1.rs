//! HTTP/1 as plain text, so that a test controls every byte.

use std::io::ErrorKind;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub const HOST: &str = "host: chat.example\r\n";
pub const OK: &str = "HTTP/1.1 200 OK\r\ncontent-length: 0\r\nconnection: close\r\n\r\n";

/// Each line of `headers` ends with a line break.
pub fn get(path: &str, headers: &str) -> String {
    format!("GET {path} HTTP/1.1\r\n{HOST}{headers}\r\n")
}

pub fn post(path: &str, headers: &str, body: &str) -> String {
    format!("POST {path} HTTP/1.1\r\n{HOST}{headers}\r\n{body}")
}

pub async fn send(stream: &mut TcpStream, text: &str) {
    stream.write_all(text.as_bytes()).await.unwrap();
}

/// Sends `text`, and gives the status of the response. Its body is left unread.
pub async fn exchange(stream: &mut TcpStream, text: &str) -> u16 {
    send(stream, text).await;
    read_status(stream).await
}

pub async fn read_status(stream: &mut TcpStream) -> u16 {
    read_head(stream).await.split(' ').nth(1).unwrap().parse().unwrap()
}

pub async fn read_head(stream: &mut TcpStream) -> String {
    read_until(stream, "\r\n\r\n").await
}

/// Reads nothing beyond `end`.
pub async fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut text = String::new();
    while !text.ends_with(end) {
        text.push(stream.read_u8().await.expect("the connection is open").into());
    }
    text
}

/// Waits for the next thing to happen on the connection, which must be its end.
pub async fn assert_closed(stream: &mut TcpStream) {
    let read = stream.read_u8().await.map_err(|error| error.kind());
    assert!(matches!(read, Err(ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset)), "{read:?}");
}
