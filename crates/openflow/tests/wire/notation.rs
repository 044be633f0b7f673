//! Messages written as hexadecimal, and short ways to build and split them.

use switchd_openflow::message::*;
use switchd_openflow::wire::{Header, decode, encode};

pub const XID: u32 = 0x0102_0304;

/// Words of hexadecimal, where `_n` is so many zeros and `text/n` is a string in so many bytes.
pub fn bytes(words: &str) -> Vec<u8> {
    let word = |word: &str| match (word.strip_prefix('_'), word.split_once('/')) {
        (Some(len), _) => vec![0; len.parse().unwrap()],
        (_, Some((text, len))) => {
            text.bytes().chain(std::iter::repeat(0)).take(len.parse().unwrap()).collect()
        }
        _ => hex::decode(word).unwrap_or_else(|_| panic!("`{word}` is not hexadecimal")),
    };
    words.split_whitespace().flat_map(word).collect()
}

/// A header before this body.
pub fn framed(version: u8, kind: u8, body: &[u8]) -> Vec<u8> {
    let len = u16::try_from(8 + body.len()).unwrap();
    [&[version, kind][..], &len.to_be_bytes(), &XID.to_be_bytes(), body].concat()
}

pub fn read(version: Version, kind: u8, body: &str) -> Result<Message, Error> {
    decode(&framed(version as u8, kind, &bytes(body)))
}

pub fn written(version: Version, message: &Message) -> Vec<u8> {
    let mut out = Vec::new();
    encode(version, XID, message, &mut out);
    out
}

/// Takes the first message from `stream`, if it is all there.
pub fn next_message<'a>(stream: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = Header::peek(stream)?.len;
    assert!(len >= 8, "a message of {len} bytes");
    stream.split_off(..len.into())
}

/// What the other end reads when `message` is sent.
pub fn received(version: Version, message: &Message) -> Vec<Message> {
    let out = written(version, message);
    let mut stream = &out[..];
    let all = std::iter::from_fn(|| next_message(&mut stream)).map(|one| decode(one).unwrap());
    let all = all.collect();
    assert!(stream.is_empty());
    all
}

pub fn exact(field: Field, value: u128) -> Oxm {
    Oxm::exact(field, value)
}

pub fn masked(field: Field, value: u128, mask: u128) -> Oxm {
    Oxm { field, value, mask: Some(mask) }
}

pub fn output(port: u32) -> Action {
    Action::Output { port, max_len: 0 }
}

/// Adds a flow, in a way that both versions can.
pub fn add(pattern: Match, instructions: Vec<Instruction>) -> Message {
    let selector = Selector { pattern, ..Selector::default() };
    let flags = flow_flag::RESET_COUNTS;
    Message::FlowMod(FlowMod { selector, instructions, flags, ..FlowMod::default() })
}

pub fn packet_out(actions: Vec<Action>, data: Vec<u8>) -> Message {
    Message::PacketOut(PacketOut { buffer_id: NO_BUFFER, in_port: port::CONTROLLER, actions, data })
}

pub fn request(query: Query) -> Message {
    Message::MultipartRequest(query, false)
}

pub fn reply(answer: Answer) -> Message {
    Message::MultipartReply(answer, false)
}
