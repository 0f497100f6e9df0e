//! One thread's idle HTTP/1 connections to the application.

use parking_lot::Mutex;

use super::Socket;
use super::stream::PoolKey;
use crate::util::clock;

/// For each port.
const MAX_IDLE: usize = 1024;

/// With the time until which it may be used.
type IdleSocket = (Socket, u64);

#[derive(Default)]
pub struct Pool {
    /// A Gate has few ports. Each list ends with the connection last used.
    idle: Mutex<Vec<(PoolKey, Vec<IdleSocket>)>>,
}

impl Pool {
    /// With `ask_kernel`, asks the kernel whether the connection is open, rather than go by the last event seen.
    pub(super) fn take(&self, key: PoolKey, ask_kernel: bool) -> Option<Socket> {
        let mut idle = self.idle.lock();
        let (_, sockets) = idle.iter_mut().find(|(listed, _)| *listed == key)?;
        let now = clock::millis();
        std::iter::from_fn(|| sockets.pop())
            .find_map(|(mut socket, until)| (now < until && socket.is_reusable(ask_kernel)).then_some(socket))
    }

    pub(super) fn put(&self, socket: Socket, idle_millis: u64) {
        let mut idle = self.idle.lock();
        let (key, idle_socket) = (socket.pool_key, (socket, clock::millis().saturating_add(idle_millis)));
        match idle.iter_mut().find(|(listed, _)| *listed == key) {
            Some((_, sockets)) if sockets.len() >= MAX_IDLE => {}
            Some((_, sockets)) => sockets.push(idle_socket),
            None => idle.push((key, vec![idle_socket])),
        }
    }

    pub fn sweep(&self) {
        let now = clock::millis();
        self.idle.lock().retain_mut(|(_, sockets)| {
            sockets.retain(|(_, until)| now < *until);
            !sockets.is_empty()
        });
    }
}
