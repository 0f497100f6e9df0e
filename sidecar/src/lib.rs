//! The proxy that guards a workload.
//!
//! Each module is a layer, and imports only from those before it:
//!
//! | Layer | Holds |
//! |---|---|
//! | `util` | The clock, metrics, token buckets, the memory budget, hashing and buffers |
//! | `refusal` | Every way in which a request can fail |
//! | `http` | Headers, cookies, queries and forwarded addresses |
//! | `mcp` | MCP's messages: the tool that a request calls, and lists of tools |
//! | `gate` | The compiled Gate, a grant's entry, and a request as the Gate reads it |
//! | `link` | The connection to the operator: events, calls and reports |
//! | `grants` | The cache of credentials, its lookups and its invalidation |
//! | `streams` | The requests in flight, which end when they lose access |
//! | `upstream` | The clients that talk to the application |
//! | `access` | Who is calling, whether they may, and which credentials to remove |
//! | `service` | One request from its headers to its response |
//! | `server` | Listeners, TLS, shutdown and the admin port |
//! | `app` | The wiring, and port capture |

mod access;
mod app;
mod gate;
mod grants;
mod http;
mod link;
mod mcp;
mod refusal;
mod server;
mod service;
mod streams;
#[cfg(test)]
mod tests;
mod upstream;
mod util;

#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub use app::fuzzing;
pub use app::{Options, Sidecar, capture};
pub use link::Operator;
pub use server::{Admin, AuditKey, Tls, TlsError, listen};
