use std::io::Write;

use jiff::Timestamp;
use serde::Serialize;

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Output {
    #[default]
    Text,
    Json,
}

impl Output {
    pub fn show(self, json: &impl Serialize, text: &str) {
        match self {
            Self::Text => line(text),
            Self::Json => line(&format!("{:#}", serde_json::json!(json))),
        }
    }
}

pub fn line(text: &str) {
    write(format!("{text}\n").as_bytes());
}

/// Exits quietly on a broken pipe, as when the output goes to `head`.
pub fn write(bytes: &[u8]) {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Ok(()) => {}
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => std::process::exit(0),
        Err(error) => {
            eprintln!("error: cannot write the output: {error}");
            std::process::exit(1);
        }
    }
}

/// Escapes control and bidirectional characters, since labels and user agents are untrusted and a terminal acts on them.
pub fn printable(text: &str) -> String {
    let is_unsafe =
        |symbol: char| symbol.is_control() || matches!(symbol, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|symbol| if is_unsafe(symbol) { symbol.escape_default().to_string() } else { symbol.to_string() })
        .collect()
}

/// Columns as kubectl prints them, with a dash for an empty cell.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let cell = |text: String| if text.is_empty() { "-".to_owned() } else { printable(&text) };
    let rows: Vec<[String; N]> =
        [header.map(str::to_owned)].into_iter().chain(rows.into_iter().map(|row| row.map(cell))).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let lines = rows.iter().map(|row| {
        let padded: String = row.iter().zip(widths).map(|(text, width)| format!("{text:width$}   ")).collect();
        padded.trim_end().to_owned()
    });
    lines.collect::<Vec<_>>().join("\n")
}

pub fn local_time(time: Timestamp) -> String {
    time.to_zoned(jiff::tz::TimeZone::system()).strftime("%Y-%m-%d %H:%M").to_string()
}

pub fn time_or_never(time: Option<Timestamp>) -> String {
    time.map_or_else(|| "never".to_owned(), local_time)
}
