//! A real server with two workers, on loopback.

use std::net::{TcpListener, TcpStream};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tests::{Background, Finished, Sandbox, onlooker, plain, wait_for};

const NO_5XX: &str = r#"never send(via == "tcp", data starts "HTTP/1.1 5")"#;

/// Serves each path under Onlooker. Gives the report, and the pid of the worker that answered last.
fn serve(paths: &[&str]) -> (Finished, String) {
    let sandbox = Sandbox::default();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path {name};"))
        .concat();
    let configuration = format!(
        "daemon off; worker_processes 2; pid nginx.pid; events {{}}
         http {{ access_log off; {temporary}
                 server {{ listen {address}; location / {{ return 200 $pid; }} location /busy {{ return 503 $pid; }} }} }}"
    );
    let nginx = [
        "nginx",
        "-e",
        "stderr",
        "-p",
        &sandbox.path(""),
        "-c",
        &sandbox.write("nginx.conf", configuration),
    ];
    let running = Background::start(onlooker(&["run", "-e", NO_5XX, "--"]).args(nginx));
    wait_for("nginx to listen", || TcpStream::connect(address).ok());
    let get = |path| {
        Finished::of(plain("curl").args(["-sS", &format!("http://{address}{path}")]))
            .assert_code(0)
            .stdout
            .clone()
    };
    let answers: Vec<_> = paths.iter().map(get).collect();
    let master = wait_for("nginx's pid", || sandbox.read("nginx.pid").trim().parse().ok());
    kill(Pid::from_raw(master), Signal::SIGQUIT).unwrap();
    (running.finish(), answers[answers.len() - 1].clone())
}

#[test]
fn healthy_traffic_passes() {
    let (finished, _) = serve(&["/"; 20]);
    assert!(
        finished.assert_code(0).stderr.contains("inline  satisfied     3 satisfied\n"),
        "{}",
        finished.stderr
    );
}

#[test]
fn an_error_names_the_worker_and_shows_the_response() {
    let (finished, worker) = serve(&["/", "/", "/busy"]);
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
