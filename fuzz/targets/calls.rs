//! Turns any bytes into the calls of one connection, for the readers of messages.

use monitor::{Event, Gap, Missing, Position, Spec, Verdict};

/// No input may crash a reader, and no loss may reverse a verdict that the whole calls give.
///
/// The first byte says how the connection begins. The others are calls, each after a byte `0xff`
/// and one that gives its direction and what becomes of it. Inside a call, `0xf7` stands for `0xff`.
pub(crate) fn examine(spec: &Spec, bytes: &[u8]) {
    let Some((&start, rest)) = bytes.split_first() else { return };
    let (is_server, is_attached, has_positions) = (start & 1 == 0, start & 2 != 0, start & 4 == 0);
    let via = if start & 9 == 9 { "udp" } else { "tcp" };
    let event = |kind| {
        Event::new(kind)
            .with("via", via)
            .with("conn", 7)
            .with("accepted", is_server)
            .with("peer", "10.0.0.1:53")
    };
    let first = match (is_attached, is_server) {
        (true, _) => Event::new("init").with("attached", true),
        (false, true) => event("accept"),
        (false, false) => event("connect"),
    };
    // Bytes that a server sends unasked can be of any protocol, so no verdict on them is the right one.
    let starts_with_a_question = matches!(rest, [control, data, ..] if (control & 1 == 0) == is_server && *control != 0xff && *data != 0xff);
    for property in spec.properties() {
        let [mut whole, mut damaged] = [property.monitor(), property.monitor()];
        whole.observe(&first);
        damaged.observe(&first);
        let mut next = Position::default();
        let calls = rest.split(|&byte| byte == 0xff).filter_map(<[u8]>::split_first);
        for ((&control, data), time) in calls.zip(1..) {
            let sends = control & 1 == 1;
            let data = &data
                .iter()
                .map(|&byte| if byte == 0xf7 { 0xff } else { byte })
                .collect::<Vec<_>>()[..];
            let mut call = event(if sends { "send" } else { "recv" }).at(time);
            call.set("len", data.len())
                .set("data", data)
                .set_position(has_positions.then_some(next));
            *(if sends { &mut next.sent } else { &mut next.received }) += data.len() as u64;
            whole.observe(&call);
            match control >> 1 {
                0x7e => damaged.gap(&Gap::new(Missing::Events)),
                seen @ 0x40.. => damaged
                    .observe(call.set("data", &data[..data.len().min(usize::from(seen - 0x40))])),
                _ => damaged.observe(&call),
            };
        }
        // An answer that waits for its question is read once no question can come.
        let exit = Event::new("exit").at(bytes.len() as u64);
        whole.observe(&exit);
        damaged.observe(&exit);
        let [whole, damaged] = [whole.finish(None), damaged.finish(None)];
        assert!(!format!("{whole}{damaged}").contains('\x1b'));
        if !is_attached && starts_with_a_question {
            let verdicts = (whole.verdict(), damaged.verdict());
            assert_ne!(verdicts, (Verdict::Satisfied, Verdict::Violated), "{damaged}");
        }
    }
}
