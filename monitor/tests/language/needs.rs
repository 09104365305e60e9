//! What a tracer can leave out. The differential tests show that it changes no verdict.

use monitor::Kind;

use crate::property;

#[test]
fn kinds() {
    for (text, expected) in [
        ("never fork", "fork"),
        ("always [recv] eventually send", "send recv"),
        ("always [recv] send", "init fork exec exit send recv"),
        ("on send, open check <any> tt", "send open"),
        ("per conn check never close", "send recv close"),
        ("never (fail and previously fork)", "init fork exec exit send recv fail"),
    ] {
        let property = property(text);
        let needed = Kind::ALL.iter().filter(|&&kind| property.needs().kind(kind));
        assert_eq!(
            needed.map(|kind| kind.name()).collect::<Vec<_>>().join(" "),
            expected,
            "{text}"
        );
    }
}

#[test]
fn payloads() {
    for (test, expected) in [
        ("len > 3, size(data) > 3", 0),
        (r#"data starts "abc" or seen starts "a""#, 3),
        (r#"seen in ["a", "abc"]"#, 4),
        ("be32(data, 300) == 1, data[2] == 1", 304),
        ("int(data[9:12]) >= 500", 12),
        ("data[-1] == 10", usize::MAX),
        ("size(data[2:]) == 1", usize::MAX),
        ("size(seen) == 1", usize::MAX),
        ("$x = data", usize::MAX),
        (r#"stream contains "a""#, usize::MAX),
    ] {
        let property = property(&format!("never send({test}) and never recv"));
        let needs = property.needs();
        assert_eq!((needs.payload(Kind::Send), needs.payload(Kind::Recv)), (expected, 0), "{test}");
    }
}
