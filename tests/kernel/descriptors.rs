//! `via`, `conn`, `accepted`, `peer`, `local` and `path`.

use tests::{Background, Record, Sandbox, attach, plain, trace};

use crate::events_of;

#[test]
fn via_and_conn_follow_the_open_file_and_not_the_number() {
    let sandbox = Sandbox::default();
    let events = events_of(&trace(&[], &[&sandbox.program("descriptors"), &sandbox.path("")]));
    let mut conns = Vec::new();
    let describe = |event: &Record| {
        let data = event["data"].as_str()?;
        assert_eq!(event["via"], data.split(' ').next().unwrap());
        if !conns.contains(&event["conn"]) {
            conns.push(event["conn"].clone());
        }
        Some(format!("{data} {}", conns.iter().position(|conn| *conn == event["conn"]).unwrap()))
    };
    let expected = "tcp 0|unix 1|udp 2|tty 3|other 4|pipe 5|pipe 5|pipe named 6|pipe named 6|file first 7|file dup 7|file child 7|file again 8";
    assert_eq!(
        events.iter().filter_map(describe).collect::<Vec<_>>(),
        expected.split('|').collect::<Vec<_>>()
    );
}

#[test]
fn addresses_and_paths_are_the_kernels_however_and_whenever_a_descriptor_came() {
    const DESCRIPTORS: usize = 58;
    let sandbox = Sandbox::default();
    let mut program = Background::start(plain(sandbox.program("addresses")).arg(sandbox.path("")));
    program.expect("ready");
    let watcher = attach(&["trace", "-p", &program.pid().to_string()]);
    program.finish().assert_code(0);

    let mut sends = watcher.finish().events("send");
    sends.retain(|send| send["data"] != ".");
    assert_eq!(sends.len(), 5 * DESCRIPTORS);
    for send in &sends {
        let [local, peer, path] =
            ["local", "peer", "path"].map(|field| send[field].as_str().unwrap_or_default());
        assert_eq!(
            send["data"],
            format!("{}|{local}|{peer}|{path}", u8::from(send["accepted"] == true)),
            "{send}"
        );
    }
    let conns: std::collections::HashSet<_> = sends.iter().map(|send| &send["conn"]).collect();
    assert_eq!(conns.len(), DESCRIPTORS);
}

#[test]
fn each_datagram_has_its_own_length_and_peer() {
    let sandbox = Sandbox::default();
    let traced = trace(&[], &[&sandbox.program("datagrams")]);
    let (sends, receives) = (traced.events("send"), traced.events("recv"));
    assert_eq!((sends.len(), receives.len()), (5, 5));
    for (index, (send, recv)) in sends.iter().zip(&receives).enumerate() {
        let address = format!("127.0.0.1:{}", send["data"].as_str().unwrap().trim());
        assert_eq!([&send["peer"], &recv["local"]], [address.as_str(); 2]);
        assert_eq!((&send["len"], &send["data"]), (&recv["len"], &recv["data"]));
        // The last is read without asking who sent it.
        assert_eq!(recv["peer"], if index < 4 { send["local"].clone() } else { Record::Null });
    }
    assert_eq!(receives[4]["incomplete"][0], "peer");
}
