//! WebSocket handshakes and frames, written apart from the sidecar's own code for them.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{AUTHORIZATION, Harness, http1};

const UPGRADE: &str = "connection: Upgrade\r\nupgrade: websocket\r\n";
const FINAL_TEXT: u8 = 0x81;
const FINAL_CLOSE: u8 = 0x88;

pub fn handshake(path: &str, headers: &str) -> String {
    let key = "sec-websocket-version: 13\r\nsec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==\r\n";
    http1::get(path, &format!("{UPGRADE}{key}{headers}"))
}

/// The application's end of the next socket.
pub async fn accept(harness: &Harness) -> TcpStream {
    let mut application = harness.accept_request().await;
    http1::send(&mut application, &format!("HTTP/1.1 101 Switching Protocols\r\n{UPGRADE}\r\n")).await;
    application
}

/// The client's end and the application's end of a known caller's socket.
pub async fn open(harness: &Harness) -> (TcpStream, TcpStream) {
    let mut client = harness.connect().await;
    http1::send(&mut client, &handshake("/private", AUTHORIZATION)).await;
    let application = accept(harness).await;
    assert_eq!(http1::read_status(&mut client).await, 101);
    (client, application)
}

/// Masked with zeros, which leaves the text as it is.
pub async fn send_from_client(client: &mut TcpStream, text: &str) {
    client.write_all(&client_frame(text)).await.unwrap();
}

fn client_frame(text: &str) -> Vec<u8> {
    let length = match u16::try_from(text.len()).unwrap() {
        short @ ..126 => vec![0x80 | short as u8],
        long => [&[0x80 | 126][..], &long.to_be_bytes()].concat(),
    };
    [&[FINAL_TEXT][..], &length, &[0; 4], text.as_bytes()].concat()
}

pub async fn assert_relays(client: &mut TcpStream, application: &mut TcpStream) {
    let from_client = client_frame("ping");
    assert_arrives(&from_client, client, application).await;
    assert_arrives(b"\x81\x04pong", application, client).await;
}

async fn assert_arrives(frame: &[u8], from: &mut TcpStream, to: &mut TcpStream) {
    from.write_all(frame).await.unwrap();
    let mut received = vec![0; frame.len()];
    to.read_exact(&mut received).await.unwrap();
    assert_eq!(received, frame);
}

pub async fn read_close_code(client: &mut TcpStream) -> u16 {
    assert_eq!(client.read_u8().await.unwrap(), FINAL_CLOSE);
    let _length = client.read_u8().await.unwrap();
    client.read_u16().await.unwrap()
}
