//! Starting, background work, stopping, backup and restore.

mod backup;
mod startup;
mod upkeep;
