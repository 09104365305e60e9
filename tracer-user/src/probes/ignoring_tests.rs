//! Compares the probes' test on an ignored connection with what its parsers would have found.

use monitor::{Event, Spec, Verdict};
use tracer_ebpf::ignoring::CallStart;

fn resumes(bytes: &[u8], is_question: bool) -> bool {
    let mut start = [0_u8; 8];
    start.iter_mut().zip(bytes).for_each(|(to, &byte)| *to = byte);
    let len = bytes.len().try_into().unwrap();
    CallStart { word: u64::from_le_bytes(start), len, is_question, is_first: true }
        .may_start_http_or_tls()
}

#[test]
fn every_start_of_http_or_tls_resumes_a_connection() {
    let spec = Spec::parse("never (http_request or http_response)").unwrap();
    let call = |is_question, bytes: &[u8]| {
        let event = Event::new(if is_question { "recv" } else { "send" });
        event.with("via", "tcp").with("conn", 1).with("accepted", true).with("data", bytes)
    };
    let matters = |is_question: bool, parts: [&[u8]; 2]| {
        let mut monitor = spec.properties()[0].monitor();
        monitor.observe(
            &Event::new("accept").with("via", "tcp").with("conn", 1).with("accepted", true),
        );
        for turn in 0..20 + usize::from(!is_question) {
            monitor.observe(&call(turn % 2 == 0, b"\0"));
        }
        for part in parts {
            monitor.observe(&call(is_question, part));
        }
        monitor.finish(None).verdict() != Verdict::Satisfied
    };
    let (mut found, mut left_out) = (0, 0);
    for (is_question, message) in [
        (true, &b"GET / HTTP/1.1\r\n\r\n"[..]),
        (true, b"A_LONG_METHOD / HTTP/1.1\r\n\r\n"),
        (true, b"\r\nGET /\r\n"),
        (true, b"\x16\x03\x01\x00\x01\x01"),
        (false, b"HTTP/1.1 500 No\r\n\r\n"),
        (false, b"\r\nHTTP/1.1 500 No\r\n\r\n"),
        (false, b"\x17\x03\x03\x00\x01x"),
    ] {
        for (place, byte) in (0..4).flat_map(|place| (0..=u8::MAX).map(move |byte| (place, byte))) {
            let mut bytes = message.to_vec();
            bytes[place] = byte;
            for split in [place + 1, bytes.len()] {
                let (first, rest) = bytes.split_at(split);
                let is_resumed =
                    resumes(first, is_question) || !rest.is_empty() && resumes(rest, is_question);
                let is_found = matters(is_question, [first, rest]);
                assert!(is_resumed || !is_found, "{}, split at {split}", bytes.escape_ascii());
                (found, left_out) =
                    (found + u32::from(is_found), left_out + u32::from(!is_resumed));
            }
        }
    }
    assert!(found > 1000 && left_out > 1000, "{found}, {left_out}");
}
