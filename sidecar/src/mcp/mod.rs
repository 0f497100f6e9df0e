//! MCP's messages, as far as `tools` needs them: the tool that a request calls, and the lists of tools in answers. No I/O.

mod events;
mod object;
mod request;
mod tool_list;

pub use events::EventFilter;
pub use request::{Message, Method, check_head, error_for};
pub use tool_list::filter_tools;

/// The largest request, list of tools or filtered event. It is the default limit of the TypeScript SDK's servers.
pub const MAX_MESSAGE_BYTES: usize = 4 * 1024 * 1024;
