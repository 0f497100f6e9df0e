use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub name: &'static str,
    pub attempts: u32,
    /// Counted from the first attempt.
    pub per: Duration,
}
