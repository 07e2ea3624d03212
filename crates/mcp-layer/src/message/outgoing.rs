use crate::{
    CachePolicy, ProtocolError,
    protocol::{Change, InputRequest, JsonObject, RequestId, method},
    util::json,
};
use bytes::{Buf, Bytes};
use serde::Serialize;

const START: &[u8] = br#"{"jsonrpc":"2.0""#;
/// What a response usually has beside the members of its reply.
const ENVELOPE_BYTES: usize = 320;
/// A reply of more than this leaves room for what comes before it, so that it need not be moved.
const LARGE_REPLY: usize = 4 << 10;
/// It holds the start of a response whose id is a UUID.
const ROOM_BEFORE: usize = 80;

/// A result, serialised as far as both eras agree.
#[derive(Debug, Default)]
pub(crate) struct Reply {
    /// The members of the result without its braces, each followed by a comma, after `room` bytes.
    members: Vec<u8>,
    room: usize,
    pub(crate) meta: Option<JsonObject>,
    /// Set on results that the stateless era lets clients cache.
    pub(crate) cache: Option<CachePolicy>,
    /// It is a tool's result with `isError`.
    pub(crate) is_error: bool,
}

impl Reply {
    /// With room for members of this size, and for the message around them.
    pub(crate) fn with_capacity(bytes: usize) -> Self {
        let room = if bytes > LARGE_REPLY { ROOM_BEFORE } else { 0 };
        let mut members = Vec::with_capacity(room + bytes + ENVELOPE_BYTES);
        members.resize(room, 0);
        Self {
            members,
            room,
            ..Self::default()
        }
    }

    /// The members of a value that serialises as an object with no `_meta`.
    pub(crate) fn from_object(object: &impl Serialize) -> Self {
        let mut reply = Self::with_capacity(256);
        json::write(&mut reply.members, object);
        reply.members.remove(reply.room);
        reply.members.pop();
        if !reply.members().is_empty() {
            reply.members.push(b',');
        }
        reply
    }

    pub(crate) fn member(self, name: &'static str, value: &(impl Serialize + ?Sized)) -> Self {
        self.member_with(name, |buffer| json::write(buffer, value))
    }

    /// Adds a member whose JSON `write` appends.
    pub(crate) fn member_with(
        mut self,
        name: &'static str,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Self {
        self.members.push(b'"');
        self.members.extend_from_slice(name.as_bytes());
        self.members.extend_from_slice(b"\":");
        write(&mut self.members);
        self.members.push(b',');
        self
    }

    pub(crate) fn with_meta(mut self, entries: JsonObject) -> Self {
        if !entries.is_empty() {
            self.meta.get_or_insert_default().extend(entries);
        }
        self
    }

    pub(crate) fn cached(self, policy: CachePolicy) -> Self {
        Self {
            cache: Some(policy),
            ..self
        }
    }

    pub(crate) fn private_if(self, is_personal: bool) -> Self {
        Self {
            cache: self.cache.map(|cache| cache.private_if(is_personal)),
            ..self
        }
    }

    /// The JSON of its members.
    pub(crate) fn members(&self) -> &[u8] {
        &self.members[self.room..]
    }

    /// About how long it is.
    pub(crate) fn bytes(&self) -> usize {
        let meta = self.meta.as_ref().map(json::to_bytes);
        self.members().len() + meta.map_or(0, |meta| meta.len())
    }

    /// The result object.
    pub(crate) fn into_object(self) -> Bytes {
        self.enclose(|_| {}, b"")
    }

    /// Makes the object where its members are, so that a large one needs no second buffer.
    fn enclose(self, write_before: impl FnOnce(&mut Vec<u8>), after: &[u8]) -> Bytes {
        let mut buffer = self.members;
        match &self.meta {
            Some(meta) => {
                buffer.extend_from_slice(br#""_meta":"#);
                json::write(&mut buffer, meta);
            }
            None => drop(buffer.pop_if(|last| *last == b',')),
        }
        buffer.push(b'}');
        buffer.extend_from_slice(after);

        let end = buffer.len();
        write_before(&mut buffer);
        buffer.push(b'{');
        let before = buffer.len() - end;
        let start = if let Some(start) = self.room.checked_sub(before) {
            buffer.copy_within(end.., start);
            buffer.truncate(end);
            start
        } else {
            buffer[self.room..].rotate_right(before);
            self.room
        };
        let mut whole = json::exact(buffer);
        whole.advance(start);
        whole
    }
}

fn write_start(buffer: &mut Vec<u8>, id: Option<&RequestId>) {
    buffer.extend_from_slice(START);
    if let Some(id) = id {
        buffer.extend_from_slice(br#","id":"#);
        json::write(buffer, id);
    }
}

fn start(id: Option<&RequestId>, capacity: usize) -> Vec<u8> {
    let mut buffer = Vec::with_capacity(capacity);
    write_start(&mut buffer, id);
    buffer
}

fn finish(mut buffer: Vec<u8>) -> Bytes {
    buffer.push(b'}');
    json::exact(buffer)
}

pub(crate) fn result(id: &RequestId, reply: Reply) -> Bytes {
    let write_before = |buffer: &mut Vec<u8>| {
        write_start(buffer, Some(id));
        buffer.extend_from_slice(br#","result":"#);
    };
    reply.enclose(write_before, b"}")
}

/// With no id to answer, `id` is left out: the protocol's schemas allow no `null` there.
pub(crate) fn error(id: Option<&RequestId>, error: &ProtocolError) -> Bytes {
    let mut buffer = start(id, 256);
    buffer.extend_from_slice(br#","error":"#);
    json::write(&mut buffer, error.object());
    finish(buffer)
}

/// The text of a notification up to its `params`.
fn start_notification(method: &'static str) -> Vec<u8> {
    let mut buffer = start(None, 160);
    buffer.extend_from_slice(br#","method":""#);
    buffer.extend_from_slice(method.as_bytes());
    buffer.extend_from_slice(br#"","params":"#);
    buffer
}

pub(crate) fn notification(method: &'static str, params: &impl Serialize) -> Bytes {
    let mut buffer = start_notification(method);
    json::write(&mut buffer, params);
    finish(buffer)
}

/// A progress notification. Calls send so many that its constant parts do not pass through serde.
pub(crate) struct Report<'a> {
    /// What [`Report::head`] has made of the call's token.
    pub(crate) head: &'a [u8],
    pub(crate) progress: f64,
    pub(crate) total: Option<f64>,
    pub(crate) message: Option<&'a str>,
}

impl Report<'_> {
    /// The text up to the amount, which is the same in all the reports of a call.
    pub(crate) fn head(token: &RequestId) -> Box<[u8]> {
        let mut buffer = start_notification(method::PROGRESS);
        buffer.extend_from_slice(br#"{"progressToken":"#);
        json::write(&mut buffer, token);
        buffer.extend_from_slice(br#","progress":"#);
        buffer.into()
    }

    pub(crate) fn write(&self, buffer: &mut Vec<u8>) {
        let write_number = |buffer: &mut _, number| match json::whole(number) {
            Some(integer) => json::write(buffer, &integer),
            None => json::write(buffer, &number),
        };
        buffer.extend_from_slice(self.head);
        write_number(buffer, self.progress);
        if let Some(total) = self.total {
            buffer.extend_from_slice(br#","total":"#);
            write_number(buffer, total);
        }
        if let Some(message) = self.message {
            buffer.extend_from_slice(br#","message":"#);
            json::write(buffer, message);
        }
        buffer.extend_from_slice(b"}}");
    }
}

/// `params` is a JSON object.
pub(crate) fn own_notification(method: &str, params: &[u8]) -> Bytes {
    let mut buffer = start(None, method.len() + params.len() + 48);
    buffer.extend_from_slice(br#","method":"#);
    json::write(&mut buffer, method);
    buffer.extend_from_slice(br#","params":"#);
    buffer.extend_from_slice(params);
    finish(buffer)
}

pub(crate) fn request(id: &RequestId, question: &InputRequest) -> Bytes {
    #[derive(Serialize)]
    struct Request<'a> {
        jsonrpc: &'static str,
        id: &'a RequestId,
        #[serde(flatten)]
        question: &'a InputRequest,
    }

    json::to_bytes(&Request {
        jsonrpc: "2.0",
        id,
        question,
    })
}

pub(crate) fn change(change: &Change) -> Bytes {
    #[derive(Serialize)]
    struct Params<'a> {
        #[serde(skip_serializing_if = "Option::is_none")]
        uri: Option<&'a str>,
    }

    notification(change.method(), &Params { uri: change.uri() })
}

/// The URI in a notice that [`change`] has written, with its JSON escapes.
pub(crate) fn changed_uri(notice: &[u8]) -> Option<&str> {
    let uri = (notice.strip_prefix(START)?)
        .strip_prefix(br#","method":"notifications/resources/updated","params":{"uri":""#)?
        .strip_suffix(br#""}}"#)?;
    str::from_utf8(uri).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Progress;

    #[test]
    fn a_result_is_whole_whatever_its_size_and_the_length_of_its_id() {
        for (size, id_length) in [0, 10, LARGE_REPLY + 1]
            .into_iter()
            .flat_map(|size| (0..2 * ROOM_BEFORE).map(move |it| (size, it)))
        {
            let (id, text) = ("i".repeat(id_length), "x".repeat(size));
            let reply = || Reply::with_capacity(size).member("text", &text);
            let object = format!(r#"{{"text":"{text}"}}"#);
            let whole = format!(r#"{{"jsonrpc":"2.0","id":"{id}","result":{object}}}"#);
            assert_eq!(result(&id.into(), reply()), whole);
            assert_eq!(reply().into_object(), object);
            assert_eq!(Reply::with_capacity(size).into_object(), "{}");
        }
    }

    #[test]
    fn a_report_is_written_as_the_protocols_type_is() {
        for token in [RequestId::from(-7), "\"\n".into()] {
            for number in [0.0, -0.0, 3.0, -2.5, 2_f64.powi(53), 1e300] {
                for (total, message) in [(None, None), (Some(number), Some("\"é\"\n"))] {
                    let mut params = Progress::new(token.clone(), number);
                    (params.total, params.message) = (total, message.map(Into::into));
                    let report = Report {
                        head: &Report::head(&token),
                        progress: number,
                        total,
                        message,
                    };
                    let mut written = Vec::new();
                    report.write(&mut written);
                    assert_eq!(written, notification(method::PROGRESS, &params));
                }
            }
        }
    }
}
