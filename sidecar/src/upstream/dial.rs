use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::Duration;

use tokio::net::{TcpSocket, TcpStream};
use tokio::time::timeout;

use crate::util::footprint;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const LOOPBACKS: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];
/// Addresses set aside for documentation. Nothing is sent to them: they only select the default route.
const DOCUMENTATION_ADDRESSES: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1))];

/// Connects to a port of this pod, whichever of its addresses the application listens on.
pub async fn dial(port: u16) -> io::Result<TcpStream> {
    let attempts = async {
        let mut first_error = None;
        for address in LOOPBACKS.into_iter().chain(DOCUMENTATION_ADDRESSES.into_iter().filter_map(own_address)) {
            match connect(address, port).await {
                Ok(stream) => return Ok(stream),
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }
        Err(first_error.unwrap_or(io::ErrorKind::ConnectionRefused.into()))
    };
    timeout(CONNECT_TIMEOUT, attempts).await?
}

async fn connect(address: IpAddr, port: u16) -> io::Result<TcpStream> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_nodelay(true)?;
    footprint::limit_unsent_bytes(&(&socket).into());
    if !address.is_loopback() {
        // Capture lets this source through. From any other, the connection would come back to the sidecar.
        socket.bind((LOOPBACKS[usize::from(address.is_ipv6())], 0).into())?;
    }
    socket.connect((address, port).into()).await
}

fn own_address(destination: IpAddr) -> Option<IpAddr> {
    let any: IpAddr = if destination.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((destination, 9)).ok()?;
    Some(socket.local_addr().ok()?.ip())
}
