//! Filters the lists of tools in an event stream. Every other event passes byte for byte, as soon as it is complete.

use super::{MAX_MESSAGE_BYTES, filter_tools};
use crate::refusal::Refusal;

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Default)]
pub struct EventFilter {
    /// The event so far.
    event: Vec<u8>,
    is_within_line: bool,
    /// A line ends with CR, LF or both, and the LF may come in the next read.
    is_after_cr: bool,
}

impl EventFilter {
    pub fn buffered_bytes(&self) -> usize {
        self.event.capacity()
    }

    /// Returns what can be passed on.
    pub fn push(&mut self, input: &[u8], allows: &dyn Fn(&str) -> bool) -> Result<Vec<u8>, Refusal> {
        let mut output = Vec::new();
        for piece in input.split_inclusive(is_line_end) {
            let completes_crlf = self.is_after_cr && piece == b"\n";
            let ends_line = piece.last().is_some_and(is_line_end);
            let ends_event = ends_line && piece.len() == 1 && !self.is_within_line && !completes_crlf;
            (self.is_within_line, self.is_after_cr) = (!ends_line, piece.ends_with(b"\r"));
            if self.event.len() + piece.len() > MAX_MESSAGE_BYTES {
                return Err(Refusal::BadToolList("an event is larger than 4 MiB"));
            }
            self.event.extend_from_slice(piece);
            if ends_event {
                output.extend(filter_event(std::mem::take(&mut self.event), allows)?);
            } else if ends_line && data_of(&self.event).is_none() {
                // Only the lines from an event's first `data` on are held, so a comment that keeps the stream alive is not.
                output.append(&mut self.event);
            }
        }
        Ok(output)
    }

    /// What is left at the end of the stream. Some clients take an event that lacks its blank line.
    pub fn finish(&mut self, allows: &dyn Fn(&str) -> bool) -> Result<Vec<u8>, Refusal> {
        filter_event(std::mem::take(&mut self.event), allows)
    }
}

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}

fn lines(event: &[u8]) -> impl Iterator<Item = &[u8]> {
    event.split(is_line_end).filter(|line| !line.is_empty())
}

fn data_of(line: &[u8]) -> Option<&[u8]> {
    line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line).strip_prefix(b"data:")
}

fn filter_event(event: Vec<u8>, allows: &dyn Fn(&str) -> bool) -> Result<Vec<u8>, Refusal> {
    let mut data = Vec::new();
    for line in lines(&event).filter_map(data_of) {
        data.extend_from_slice(line);
        data.push(b' ');
    }
    // What is not JSON at all holds no list, such as the address that the older transport starts with.
    let is_json = matches!(data.trim_ascii_start().first(), Some(b'{' | b'['));
    let filtered = if is_json { filter_tools(&data, allows)? } else { None };
    let Some(filtered) = filtered else { return Ok(event) };
    let mut rewritten = Vec::new();
    for line in lines(&event).filter(|line| data_of(line).is_none()) {
        rewritten.extend_from_slice(line);
        rewritten.push(b'\n');
    }
    let ending = &event[event.iter().rposition(|byte| !is_line_end(byte)).map_or(0, |last| last + 1)..];
    Ok([&rewritten, &b"data: "[..], filtered.as_bytes(), ending].concat())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;

    fn allows(name: &str) -> bool {
        name != "drop"
    }

    #[test]
    fn a_comment_passes_at_once_and_an_endless_event_is_refused() {
        let mut filter = EventFilter::default();
        assert_eq!(filter.push(b": alive\n: again\r\ndata: {", &allows).unwrap(), b": alive\n: again\r\n");
        assert!(filter.push(&vec![b' '; MAX_MESSAGE_BYTES], &allows).is_err());
    }

    #[test]
    fn a_list_that_cannot_be_read_is_not_passed_on() {
        let event = b"data: {\"result\":{\"tools\":[{\"name\":\"drop\",\"most\":Infinity}]}}\n\n";
        assert!(EventFilter::default().push(event, &allows).is_err());
    }

    const LIST: &str =
        "id: 7\ndata: {\"result\":{\"tools\":\n: between\ndata:[{\"name\":\"drop\"},{\"name\":\"a\"}]}}\n\n";
    const FILTERED: &str =
        "id: 7\n: between\ndata: {\"result\":{\"tools\":[{\"name\":\"a\"}],\"cacheScope\":\"private\"}}\n\n";
    const EVENTS: &[&str] =
        &[LIST, ": ping\n\n", "event: endpoint\ndata: /messages\n\n", "data: {\"result\": {}}\n\n", "\n"];

    proptest! {
        #![proptest_config(crate::tests::seeded())]

        #[test]
        fn only_lists_change_however_lines_end_and_reads_fall(
            events in vec(select(EVENTS), 0..6),
            line_end in select(&["\n", "\r", "\r\n"]),
            read_size in 1..200usize,
        ) {
            let (mut filter, mut output) = (EventFilter::default(), Vec::new());
            let stream = events.concat().replace('\n', line_end);
            for read in stream.as_bytes().chunks(read_size) {
                output.extend(filter.push(read, &allows).unwrap());
            }
            prop_assert_eq!(filter.finish(&allows).unwrap(), b"");
            let output = String::from_utf8(output).unwrap();
            prop_assert_eq!(output.replace(line_end, "\n"), events.concat().replace(LIST, FILTERED));
            prop_assert!(events.contains(&LIST) || output == stream);
        }
    }
}
