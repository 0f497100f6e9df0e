use std::sync::Arc;

use bytes::{Buf, Bytes};

use super::budget::{Account, Charge};
use super::footprint;

/// A piece of a body that counts against the budget until it is written. hyper's queue can outlast the body itself.
pub struct ChargedBytes {
    bytes: Bytes,
    _memory: Charge,
}

impl ChargedBytes {
    pub fn new(bytes: Bytes, account: &Arc<Account>) -> Self {
        Self { _memory: account.charge(footprint::FRAME + bytes.len()), bytes }
    }
}

impl Buf for ChargedBytes {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
    }
}
