//! gRPC, in etcd and in its clients.

use tests::{Background, Etcd, Finished, Watch, plain};

use super::{command, judged, number_after, started, violations, watched};

#[test]
fn etcd_is_read_as_grpc() {
    let etcd = Etcd::default();
    let call = |options: &str, method: &str, message: &[u8]| {
        let length = u32::try_from(message.len()).unwrap().to_be_bytes();
        let body = etcd.files.write("body", [&[0], &length[..], message].concat());
        let headers = ["-Hcontent-type: application/grpc", "-Hte: trailers", "-d", &body];
        Finished::of(
            plain("h2load")
                .args(options.split(' '))
                .args(headers)
                .arg(format!("http://{}/{method}", etcd.address)),
        );
    };
    let handled = || {
        let metrics =
            Finished::of(plain("curl").args(["-qs", &format!("http://{}/metrics", etcd.address)]))
                .stdout;
        let unary = metrics
            .lines()
            .filter(|line| line.starts_with("grpc_server_handled_total") && line.contains("unary"));
        unary.map(|line| number_after(line, "} ")).sum::<u64>()
    };
    for watch in Watch::BOTH {
        let mut count = 0;
        let healthy = watch.service(&etcd, &["--use=grpc", "--set=limit=5s"], || {
            // A stream that its client ends by leaving.
            let mut stream =
                Background::start(&mut command(&etcd.client(), &["watch", "--rev=1", "key"]));
            Finished::of(&mut command(&etcd.client(), &["put", "key", "value"])).assert_code(0);
            call("-n3000 -c6 -m8", "etcdserverpb.KV/Range", b"\x0a\x03key");
            stream.expect("value");
            count = handled();
        });
        assert_eq!(
            (count, judged(healthy.assert_code(0), "grpc.replies_within", "grpc_request")),
            (3001, 3001),
            "{watch:?}"
        );
        let faulty =
            watch.service(&etcd, &["--keep-going", "--use=grpc", "--set=limit=1s"], || {
                call("-n20 -c2 -m4", "etcdserverpb.KV/Range", b"");
                // The second call waits for the lock that the first has taken.
                call(
                    "-n2 -T2",
                    "v3lockpb.Lock/Lock",
                    format!("\x0a\x01{}", watch as u8).as_bytes(),
                );
            });
        let expected = [
            vec!["grpc.no_errors /etcdserverpb.KV/Range"; 20],
            vec!["grpc.replies_within /v3lockpb.Lock/Lock"],
        ];
        assert_eq!(violations(&faulty, "method"), expected.concat(), "{watch:?}");
    }
    let _server = started(&etcd);
    watched(&["--use=grpc", "--set=limit=5s"], &etcd.client(), &["get", "key"]).assert_code(0);
    let refused = watched(
        &["--keep-going", "--use=grpc.no_errors"],
        &etcd.client(),
        &["get", "--rev=99999", "key"],
    );
    assert_eq!(violations(&refused, "status"), ["grpc.no_errors 11"]);
}
