//! One nftables transaction over netlink. The numbers are those of `linux/netlink.h` and `linux/netfilter/nfnetlink.h`.

use std::io::{self, Read};
use std::time::Duration;

use socket2::{Domain, Protocol, Socket, Type};

const AF_NETLINK: i32 = 16;
const SOCK_RAW: i32 = 3;
const NETLINK_NETFILTER: i32 = 12;
const NLMSG_ERROR: u16 = 2;
const NLM_F_REQUEST: u16 = 0x1;
const NLM_F_ACK: u16 = 0x4;
pub const NLM_F_CREATE: u16 = 0x400;
pub const NLM_F_APPEND: u16 = 0x800;
const NLA_F_NESTED: u16 = 0x8000;
const NFNL_MSG_BATCH_BEGIN: u16 = 16;
const NFNL_MSG_BATCH_END: u16 = 17;
const NFNL_SUBSYS_NFTABLES: u16 = 10;
const NFPROTO_INET: u8 = 1;
const HEADER_SIZE: usize = 16;

pub type Attribute = Vec<u8>;

pub fn bytes(kind: u16, value: &[u8]) -> Attribute {
    let mut attribute = [&(value.len() as u16 + 4).to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    attribute.resize(attribute.len().next_multiple_of(4), 0);
    attribute
}

pub fn number(kind: u16, value: u32) -> Attribute {
    bytes(kind, &value.to_be_bytes())
}

pub fn text(kind: u16, value: &str) -> Attribute {
    bytes(kind, &[value.as_bytes(), b"\0"].concat())
}

pub fn nested(kind: u16, attributes: &[Attribute]) -> Attribute {
    bytes(kind | NLA_F_NESTED, &attributes.concat())
}

/// Changes to `inet` tables, which the kernel applies all together or not at all.
#[derive(Default)]
pub struct Batch(Vec<(u16, u16, Vec<u8>)>);

impl Batch {
    pub fn push(&mut self, operation: u16, flags: u16, attributes: &[Attribute]) {
        self.0.push((NFNL_SUBSYS_NFTABLES << 8 | operation, flags, attributes.concat()));
    }

    pub fn commit(self) -> io::Result<()> {
        let mut request = message(NFNL_MSG_BATCH_BEGIN, 0, 0, NFNL_SUBSYS_NFTABLES, &[]);
        for (index, (kind, flags, attributes)) in self.0.iter().enumerate() {
            // Errors are always reported, and ahead of this one acknowledgement.
            let acknowledge = if index + 1 == self.0.len() { NLM_F_ACK } else { 0 };
            request.extend(message(*kind, flags | acknowledge, NFPROTO_INET, 0, attributes));
        }
        request.extend(message(NFNL_MSG_BATCH_END, 0, 0, NFNL_SUBSYS_NFTABLES, &[]));

        let mut socket =
            Socket::new(Domain::from(AF_NETLINK), Type::from(SOCK_RAW), Some(Protocol::from(NETLINK_NETFILTER)))?;
        socket.set_read_timeout(Some(Duration::from_secs(10)))?;
        socket.set_send_buffer_size(request.len().max(1 << 16))?;
        socket.send(&request)?;
        let mut reply = [0; HEADER_SIZE + 4];
        if socket.read(&mut reply)? < reply.len() || reply[4..6] != NLMSG_ERROR.to_ne_bytes() {
            return Err(io::Error::other("the kernel's answer is not an acknowledgement"));
        }
        match i32::from_ne_bytes([reply[16], reply[17], reply[18], reply[19]]) {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(-code)),
        }
    }
}

/// An `nlmsghdr`, an `nfgenmsg` and the attributes.
fn message(kind: u16, flags: u16, family: u8, resource: u16, attributes: &[u8]) -> Vec<u8> {
    let length = (HEADER_SIZE + 4 + attributes.len()) as u32;
    let header =
        [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &(flags | NLM_F_REQUEST).to_ne_bytes(), &[0; 8]].concat();
    [&header[..], &[family, 0], &resource.to_be_bytes(), attributes].concat()
}
