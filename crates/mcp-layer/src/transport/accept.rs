use http::{HeaderMap, header};

/// What the official clients send with every POST.
const USUAL: &str = "application/json, text/event-stream";

/// Which of our two kinds of answer a client takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Accept {
    pub(super) json: bool,
    pub(super) sse: bool,
    /// It is named outright, as by a browser's address bar.
    pub(super) html: bool,
}

/// The most specific range that has matched a type so far, and whether it accepts that type.
#[derive(Default)]
struct Best(u8, bool);

impl Best {
    fn consider(&mut self, range: &[u8], accepted: bool, exact: &[u8], family: &[u8]) {
        let specificity = match range {
            _ if range.eq_ignore_ascii_case(exact) => 3,
            _ if range.eq_ignore_ascii_case(family) => 2,
            b"*/*" | b"*" => 1,
            _ => return,
        };
        if specificity > self.0 {
            *self = Self(specificity, accepted);
        }
    }
}

impl Accept {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let values = headers.get_all(header::ACCEPT);
        if values.iter().eq([USUAL]) {
            return Self {
                json: true,
                sse: true,
                html: false,
            };
        }
        let (mut json, mut sse) = (Best::default(), Best::default());
        let (mut html, mut any_range) = (false, false);
        for entry in values
            .iter()
            .flat_map(|value| value.as_bytes().split(|byte| *byte == b','))
        {
            let mut parts = entry.split(|byte| *byte == b';').map(<[u8]>::trim_ascii);
            let Some(range) = parts.next().filter(|range| !range.is_empty()) else {
                continue;
            };
            let accepted = !parts.any(is_zero_weight);
            json.consider(range, accepted, b"application/json", b"application/*");
            sse.consider(range, accepted, b"text/event-stream", b"text/*");
            html |= range.eq_ignore_ascii_case(b"text/html");
            any_range = true;
        }
        Self {
            json: json.1 || !any_range,
            sse: sse.1 || !any_range,
            html,
        }
    }
}

fn is_zero_weight(parameter: &[u8]) -> bool {
    let weight = str::from_utf8(parameter)
        .ok()
        .and_then(|parameter| parameter.split_once('='));
    weight.is_some_and(|(name, value)| {
        name.trim().eq_ignore_ascii_case("q") && value.trim().parse() == Ok(0.0_f32)
    })
}
