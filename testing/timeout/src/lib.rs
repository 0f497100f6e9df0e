//! `#[wicket_timeout::test]` is `#[tokio::test]` with a time limit, so that a test that hangs fails under its own name.

use proc_macro::{Delimiter, Group, TokenStream, TokenTree};

/// Far longer than any test takes on a busy machine.
const DEFAULT_SECONDS: u64 = 300;

/// Takes an optional limit in seconds: `#[wicket_timeout::test(600)]`. The limit is on tokio's clock, so this is not for
/// a test that pauses time.
#[proc_macro_attribute]
pub fn test(seconds: TokenStream, function: TokenStream) -> TokenStream {
    let seconds = if seconds.is_empty() { DEFAULT_SECONDS.to_string() } else { seconds.to_string() };
    let mut signature: Vec<TokenTree> = function.into_iter().collect();
    let body = signature.pop().expect("a function ends with its body");

    // The body's own tokens are kept, so that errors and panics point at its lines.
    let mut limited = parse("let test = async move");
    limited.extend([body]);
    limited.extend(parse(&format!(
        "; match ::tokio::time::timeout(::std::time::Duration::from_secs({seconds}), test).await {{
            Ok(output) => output,
            Err(_) => panic!(\"the test did not finish in {seconds} s\"),
        }}"
    )));

    let mut output = parse("#[::tokio::test]");
    output.extend(signature);
    output.extend([TokenTree::Group(Group::new(Delimiter::Brace, limited))]);
    output
}

fn parse(code: &str) -> TokenStream {
    code.parse().expect("the generated code is valid Rust")
}
