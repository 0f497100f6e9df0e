//! Charges for the responses that a client has stopped reading.
//!
//! The rest of such a response piles up in the kernel, where nothing looks. But on HTTP/2 every stream waits for its
//! client now and then, so the charge starts only once a wait has lasted through a whole period.

use crate::util::budget::Charge;

/// The waits on one connection, as the bytes that could pile up behind them.
pub struct Stalls {
    period: u64,
    this_period: usize,
    last_period: usize,
    older: Charge,
}

pub struct Stall {
    period: u64,
    bytes: usize,
}

impl Stalls {
    pub fn new(memory: Charge) -> Self {
        Self { period: 0, this_period: 0, last_period: 0, older: memory }
    }

    pub fn begin(&mut self, bytes: usize) -> Stall {
        self.this_period += bytes;
        Stall { period: self.period, bytes }
    }

    pub fn end(&mut self, stall: Stall) {
        match self.period - stall.period {
            0 => self.this_period -= stall.bytes,
            1 => self.last_period -= stall.bytes,
            _ => self.older.set(self.older.bytes() - stall.bytes),
        }
    }

    pub fn next_period(&mut self) {
        self.older.set(self.older.bytes() + self.last_period);
        self.last_period = std::mem::take(&mut self.this_period);
        self.period += 1;
    }
}
