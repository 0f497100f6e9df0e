//! Formatting values for display.

use jiff::Timestamp;

/// An error's message, as a sentence.
pub(super) fn sentence(message: &str) -> String {
    let mut letters = message.trim_end_matches('.').chars();
    let capital: String = letters.next().into_iter().flat_map(char::to_uppercase).collect();
    format!("{capital}{}.", letters.as_str())
}

pub(super) fn relative_time(time: &Timestamp, now: &Timestamp) -> String {
    const UNITS: [(&str, u64); 4] = [("year", 365 * 86_400), ("day", 86_400), ("hour", 3600), ("minute", 60)];
    let seconds = time.duration_since(*now).as_secs();
    let distance = seconds.unsigned_abs();
    let Some((unit, length)) = UNITS.into_iter().find(|(_, length)| distance >= *length) else {
        return if seconds > 0 { "in under a minute" } else { "just now" }.to_owned();
    };
    let count = (distance + length / 2) / length;
    let amount = format!("{count} {unit}{}", if count == 1 { "" } else { "s" });
    if seconds > 0 { format!("in {amount}") } else { format!("{amount} ago") }
}

/// A browser and its system, or else the program that a `User-Agent` starts with.
pub(super) fn user_agent_name(user_agent: &str) -> String {
    // The order matters, since a browser's `User-Agent` can also name those listed after it.
    const BROWSERS: [(&str, &str); 4] =
        [("Edg/", "Edge"), ("Firefox/", "Firefox"), ("Chrome/", "Chrome"), ("Safari/", "Safari")];
    const SYSTEMS: [(&str, &str); 5] =
        [("Android", "Android"), ("like Mac", "iOS"), ("Mac OS", "macOS"), ("Windows", "Windows"), ("Linux", "Linux")];
    let find =
        |known: &[(&'static str, &'static str)]| known.iter().find(|(mark, _)| user_agent.contains(mark)).copied();
    match (find(&BROWSERS), find(&SYSTEMS)) {
        (Some((_, browser)), Some((_, system))) => format!("{browser} on {system}"),
        _ => user_agent.split(' ').next().unwrap_or_default().to_owned(),
    }
}

pub(super) fn initials(name: &str) -> String {
    let firsts = name.split([' ', '-']).filter_map(|word| word.chars().find(|letter| letter.is_alphanumeric()));
    firsts.take(2).flat_map(char::to_uppercase).collect()
}

pub(super) fn host_of(address: &str) -> &str {
    address.split('/').nth(2).unwrap_or(address)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_rounded_to_its_largest_unit() {
        let from_now = |seconds| relative_time(&Timestamp::from_second(seconds).unwrap(), &Timestamp::UNIX_EPOCH);
        assert_eq!([-5, -61, -7100].map(from_now), ["just now", "1 minute ago", "2 hours ago"]);
        assert_eq!([5, 30 * 86_400 - 1].map(from_now), ["in under a minute", "in 30 days"]);
    }
}
