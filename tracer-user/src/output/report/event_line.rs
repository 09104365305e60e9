//! An event's line of JSON, written without serde's cost for each key. A recording has a line for every call.

use std::io::{self, Write};

use monitor::internal::Member;
use monitor::{Event, Value};

use crate::os::console::write_json_value;

pub(super) fn write_event(line: &mut Vec<u8>, event: &Event) -> io::Result<()> {
    let mut separator = b'{';
    event.each_member(|key, member| {
        line.push(std::mem::replace(&mut separator, b','));
        write_string(line, key.as_bytes())?;
        line.push(b':');
        match member {
            Member::Value(Value::Int(int)) if let Ok(int) = i64::try_from(int) => {
                line.write_all(itoa::Buffer::new().format(int).as_bytes())
            }
            Member::Value(Value::Bytes(text) | Value::Cut { seen: text, .. }) => {
                write_string(line, text)
            }
            Member::Value(value) => write_json_value(line, &value),
            Member::Texts(texts) => write_json_value(line, &texts),
        }
    })?;
    line.write_all(b"}\n")
}

/// `text` must be UTF-8.
#[inline]
fn write_string(line: &mut Vec<u8>, text: &[u8]) -> io::Result<()> {
    const IS_PLAIN: [bool; 256] = {
        let (mut is_plain, mut byte) = ([false; _], b' ');
        while byte <= b'~' {
            is_plain[byte as usize] = byte != b'"' && byte != b'\\';
            byte += 1;
        }
        is_plain
    };
    let (start, mut rest) = (line.len(), text);
    line.push(b'"');
    while let Some(at) = rest.iter().position(|&byte| !IS_PLAIN[usize::from(byte)]) {
        let escape = match rest[at] {
            b'\n' => b'n',
            b'\r' => b'r',
            quoted @ (b'"' | b'\\') => quoted,
            _ => {
                line.truncate(start);
                return write_json_value(line, &Value::Bytes(text));
            }
        };
        line.extend_from_slice(&rest[..at]);
        line.extend_from_slice(&[b'\\', escape]);
        rest = &rest[at + 1..];
    }
    line.extend_from_slice(rest);
    line.push(b'"');
    Ok(())
}

#[cfg(test)]
mod tests {
    use monitor::{List, Missing};

    use super::*;
    use crate::os::console::write_json;

    #[test]
    fn an_event_is_written_as_it_serialises() {
        const PIECES: [&[u8]; 10] = [
            b"a ~",
            b"\r\n",
            b"\"",
            b"\\",
            b"\t",
            b"\0",
            b"\x7f",
            b"\xff",
            "\u{e9}".as_bytes(),
            "\u{202e}".as_bytes(),
        ];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..1_000 {
            let count = random.usize(..4);
            let bytes = (0..count)
                .map(|_| PIECES[random.usize(..PIECES.len())])
                .collect::<Vec<_>>()
                .concat();
            let event = Event::new("send")
                .at(random.u64(..))
                .with(
                    "data",
                    if random.bool() {
                        Value::Bytes(&bytes)
                    } else {
                        Value::Cut { seen: &bytes, len: 99 }
                    },
                )
                .with(
                    &String::from_utf8_lossy(&bytes),
                    Value::Int(random.i128(..) >> random.u32(..128)),
                )
                .with("argv", List::new(&bytes, random.bool()))
                .with("spliced", random.bool())
                .with("path", Value::Unknown(Missing::Field));
            let (mut fast, mut usual) = (Vec::new(), Vec::new());
            write_event(&mut fast, &event).unwrap();
            write_json(&mut usual, &event).unwrap();
            assert_eq!(String::from_utf8(fast).unwrap(), String::from_utf8(usual).unwrap());
        }
    }
}
