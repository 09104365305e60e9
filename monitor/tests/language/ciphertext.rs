//! `plaintext contains`, which does not take ciphertext for the absence of a text.

use monitor::{Event, Missing, Options, Verdict};

use crate::{after, exit};

const NO_SECRET: &str = r#"never send(plaintext contains "secret")"#;
const TLS: &[u8] = b"\x17\x03\x03\x00\x02??";

fn judge(text: &str, has_plaintext: bool, sends: &[(&str, &[u8])]) -> (Verdict, Option<Missing>) {
    let mut options = Options::default();
    options.has_plaintext = has_plaintext;
    let send = |&(via, data)| Event::new("send").with("via", via).with("data", data);
    let trace: Vec<_> = sends.iter().map(send).chain([exit(0)]).collect();
    let outcome = after(text, options, &trace).stop().clone();
    (outcome.verdict(), outcome.missing())
}

#[test]
fn tls_is_inconclusive_unless_its_plaintext_is_in_the_trace() {
    let encrypted = (Verdict::Inconclusive, Some(Missing::Encrypted));
    assert_eq!(judge(NO_SECRET, false, &[("tcp", TLS)]), encrypted);
    assert_eq!(judge(NO_SECRET, true, &[("tcp", TLS), ("tls", b"x")]).0, Verdict::Satisfied);
    assert_eq!(judge(NO_SECRET, false, &[("file", TLS)]).0, Verdict::Satisfied);
    // Only on a socket would a gap say that the plaintext is missing.
    assert_eq!(judge(NO_SECRET, true, &[("pipe", TLS)]).1, Some(Missing::Tls));
    let on_the_wire = r#"never send(stream contains "secret")"#;
    assert_eq!(judge(on_the_wire, false, &[("tcp", TLS)]).0, Verdict::Satisfied);
}

#[test]
fn ciphertext_hides_no_violation_beside_it() {
    let sends: [(_, &[u8]); _] = [("tcp", TLS), ("tcp", b"sec"), ("tcp", b"ret")];
    assert_eq!(judge(NO_SECRET, false, &sends).0, Verdict::Violated);
}

#[test]
fn other_ciphers_are_inconclusive_even_beside_the_plaintext_of_tls() {
    let (dtls, quic) = (b"\x16\xfe\xfd\x00\x00\x00", b"\xc3\x00\x00\x00\x01\x08");
    for send in [("tcp", &b"SSH-2.0-OpenSSH_10.0\r\n"[..]), ("udp", dtls), ("udp", quic)] {
        assert_eq!(judge(NO_SECRET, true, &[send]), (Verdict::Inconclusive, Some(Missing::Cipher)));
    }
    assert_eq!(judge(NO_SECRET, true, &[("tcp", quic)]).0, Verdict::Satisfied);
}

#[test]
fn a_query_of_dns_is_not_taken_for_a_cipher_whatever_its_id() {
    let query = |id, flags| [id, flags, 1, 0, 0, 0].map(u16::to_be_bytes).concat();
    let queries: Vec<_> =
        (0..=u16::MAX).flat_map(|id| [0, 0x100, 0x120].map(|flags| query(id, flags))).collect();
    let sends: Vec<_> = queries.iter().map(|query| ("udp", &query[..])).collect();
    assert_eq!(judge(NO_SECRET, false, &sends).0, Verdict::Satisfied);
}

#[test]
fn a_field_of_that_name_is_still_a_field() {
    let spec =
        r#"event note(plaintext: str) property p on note check never any(plaintext contains "x")"#;
    let note = Event::new("note").with("plaintext", "xyz");
    assert_eq!(crate::judge(spec, &[note]).0, Verdict::Violated);
}
