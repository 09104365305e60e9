//! HTTP/2, in nginx and in curl.

use std::io::Write;
use std::net::TcpStream;

use tests::{Background, Finished, Nginx, Watch, plain, run};

use super::{judged, number_after, started, violations};

#[test]
fn nginx_is_read_in_http_2() {
    let nginx = Nginx::default();
    nginx.sandbox.write("large", vec![b'x'; 300_000]);
    let load = |options: &str, path| {
        let url = format!("http://{}/{path}", nginx.multiplexed);
        Finished::of(plain("h2load").args(options.split(' ')).arg(url)).stdout
    };
    let options = [
        "--keep-going",
        "--use=http.no_5xx",
        "--use=http.replies_within(2s)",
        "--use=http.completes_within(5s)",
    ];
    for watch in Watch::BOTH {
        let healthy = watch.service(&nginx, &options, || {
            assert_eq!(number_after(&load("-n4000 -c8 -m16", "pid"), "status codes:"), 4000);
            assert_eq!(number_after(&load("-n40 -c2 -m4 -w14", "large"), "status codes:"), 40);
        });
        healthy.assert_code(0);
        for (property, kind) in
            [("replies_within", "request"), ("no_5xx", "response"), ("completes_within", "end")]
        {
            assert_eq!(
                judged(&healthy, &format!("http.{property}"), &format!("http_{kind}")),
                4040,
                "{watch:?}"
            );
        }
        let faulty = watch.service(
            &nginx,
            &["--keep-going", "--use=http.no_5xx", "--use=http.replies_within(500ms)"],
            || {
                load("-n30 -c3 -m4", "busy");
                load("-n1 -T1", "upstream");
            },
        );
        let expected = [vec!["http.no_5xx /busy"; 30], vec!["http.replies_within /upstream"]];
        assert_eq!(violations(&faulty, "target"), expected.concat(), "{watch:?}");
    }
}

#[test]
fn requests_that_nginx_refuses_as_it_ends_a_connection_are_not_late() {
    let nginx = Nginx::default();
    let finished = Watch::Run.service(&nginx, &["--use=http.replies_within"], || {
        // It takes 1,000 requests on a connection.
        let url = format!("http://{}/pid", nginx.multiplexed);
        Finished::of(plain("h2load").args(["-n1100", "-m64", &url]));
    });
    assert_eq!(judged(finished.assert_code(0), "http.replies_within", "http_response"), 1000);
}

#[test]
fn curl_is_read_in_each_way_to_http_2_with_its_headers() {
    let nginx = Nginx::default();
    let _server = started(&nginx);
    // It takes an upgrade, which nginx does not.
    let (front, back) = (tests::free_address(), nginx.plain);
    let sides = [
        format!("-f{},{};no-tls", front.ip(), front.port()),
        format!("-b{},{}", back.ip(), back.port()),
    ];
    let _proxy = Background::start(
        plain("nghttpx").args(["--conf=/dev/null", "--single-process"]).args(sides),
    );
    tests::wait_for("the proxy", || TcpStream::connect(front).ok());
    let formula = r#"eventually http_request(host == "h.test", header("X-Mark") == "7")
        and eventually http_response(status == 503, header("content-type") == "text/plain", duration < 60s)
        and eventually http_end(complete) and never http_response(status != 503)"#;
    for (version, url) in [
        ("--http1.1", format!("http://{}/busy", nginx.plain)),
        ("--http2-prior-knowledge", format!("http://{}/busy", nginx.multiplexed)),
        ("--http2", format!("http://{front}/busy")),
        ("--http2", format!("https://{}/busy", nginx.secure)),
    ] {
        let curl = [
            "curl",
            "-qsko",
            "/dev/null",
            "-w%{http_version}",
            "-HHost: h.test",
            "-Hx-mark: 7",
            version,
            &url,
        ];
        let finished = Finished::of(&mut run(&["--tls", "-e", formula], &curl));
        assert_eq!(finished.assert_code(0).verdicts(), ["satisfied"], "{url}");
        assert!(
            finished.stderr.ends_with(if version == "--http1.1" { "1.1" } else { "2" }),
            "{}",
            finished.stderr
        );
    }
}

#[test]
fn a_response_that_the_server_cuts_off_is_not_complete() {
    let nginx = Nginx::default();
    for (version, address) in
        [("--http1.1", nginx.plain), ("--http2-prior-knowledge", nginx.multiplexed)]
    {
        let finished = Watch::Attach.service(&nginx, &["--use=http.completes_within"], || {
            let curl = Background::start(plain("curl").args([
                "-qs",
                version,
                &format!("http://{address}/upstream"),
            ]));
            let (mut upstream, _) = nginx.upstream.accept().unwrap();
            upstream
                .write_all(
                    &[
                        &b"HTTP/1.1 200 OK\r\nContent-Length: 99999\r\n\r\n"[..],
                        &vec![b'x'; 50_000],
                    ]
                    .concat(),
                )
                .unwrap();
            upstream.shutdown(std::net::Shutdown::Write).unwrap();
            assert_ne!(curl.finish().code, Some(0));
        });
        let violation = finished
            .assert_code(1)
            .of_type("verdict")
            .into_iter()
            .find(|own| own["verdict"] == "violated")
            .unwrap();
        assert_eq!(
            (&violation["event"]["event"], &violation["event"]["complete"]),
            (&"http_end".into(), &false.into()),
            "{version}"
        );
    }
}

#[test]
fn malformed_frames_make_only_their_own_connection_inconclusive() {
    let nginx = Nginx::default();
    let mut client = None;
    let finished =
        Watch::Attach.service(&nginx, &["--use=http.no_5xx", "--use=http.no_status(404)"], || {
            let mut connection = TcpStream::connect(nginx.multiplexed).unwrap();
            connection
                .write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\x01\x03\0\0\0\0\0x")
                .unwrap();
            client = connection.local_addr().ok();
            _ = std::io::copy(&mut connection, &mut std::io::sink());
            Finished::of(plain("h2load").arg(format!("http://{}/busy", nginx.multiplexed)));
        });
    let verdicts = finished.assert_code(1).of_type("verdict");
    let doubts: Vec<_> = verdicts
        .iter()
        .filter(|own| own["property"] == "http.no_status" && own["verdict"] == "inconclusive")
        .collect();
    assert!(
        matches!(doubts[..], [own] if own["connection"]["peer"] == client.unwrap().to_string()),
        "{verdicts:?}"
    );
}
