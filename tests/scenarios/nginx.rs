//! A real server with two workers, on loopback.

use tests::{Background, Finished, Nginx, Record, attach, onlooker, plain, trace};

const NO_5XX: &str = r#"never send(accepted, not spliced, data starts "HTTP/1.1 5")"#;

/// Serves each path under Onlooker. Gives the report, and the pid of the worker that answered last.
fn serve(paths: &[&str]) -> (Finished, String) {
    let nginx = Nginx::default();
    nginx.sandbox.write("file", "sent with sendfile");
    let running = Background::start(onlooker(&["run", "-e", NO_5XX, "--"]).args(&nginx.command));
    nginx.ready();
    let get = |path| {
        Finished::of(plain("curl").args(["-sS", &format!("http://{}{path}", nginx.plain)]))
            .assert_code(0)
            .stdout
            .clone()
    };
    let answers: Vec<_> = paths.iter().map(get).collect();
    nginx.quit();
    (running.finish(), answers[answers.len() - 1].clone())
}

#[test]
fn healthy_traffic_passes() {
    let (finished, _) = serve(&["/pid", "/file"].repeat(10));
    assert!(
        finished.assert_code(0).stderr.contains("inline  satisfied     3 satisfied;"),
        "{}",
        finished.stderr
    );
}

#[test]
fn an_error_names_the_worker_and_shows_the_response() {
    let (finished, worker) = serve(&["/pid", "/file", "/busy"]);
    for part in [
        &format!("violated: inline (nginx, pid {worker})"),
        r#""HTTP/1.1 503 Service Temporarily Unavailable\r\n"#,
        "1 violated, 2 satisfied",
    ] {
        assert!(
            finished.assert_code(1).stderr.contains(part),
            "{part} is not in:\n{}",
            finished.stderr
        );
    }
}

#[test]
fn curl_and_an_attached_nginx_see_the_same_plaintext() {
    let nginx = Nginx::default();
    let page = "a page of text\n".repeat(20_000);
    nginx.sandbox.write("page", &page);
    let _server = Background::start(plain(&nginx.command[0]).args(&nginx.command[1..]));
    let watcher = attach(&["trace", "--tls", "-p", &nginx.ready().to_string()]);
    let url = format!("https://{}/page", nginx.secure);
    let client = trace(&["--tls"], &["curl", "-ksS", "--http1.1", "-o", "/dev/null", &url]);
    nginx.quit();
    let server = watcher.finish();

    let plaintext = |traced: &Finished, kind, end: &str| {
        assert_eq!(traced.of_type("gap"), [] as [Record; 0]);
        let events = traced.events(kind).into_iter().filter(|event| event["via"] == "tls");
        let events = events.inspect(|event| assert_eq!(event[end], nginx.secure.to_string()));
        events.map(|event| event["data"].as_str().unwrap().to_owned()).collect::<String>()
    };
    let (request, response) =
        (plaintext(&client, "send", "peer"), plaintext(&client, "recv", "peer"));
    assert!(request.starts_with("GET /page ") && response.ends_with(&page));
    assert!(
        request == plaintext(&server, "recv", "local")
            && response == plaintext(&server, "send", "local")
    );
}
