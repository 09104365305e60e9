//! A configuration for a real nginx on loopback.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{Sandbox, make_certificate, wait_for};

/// A free port on loopback that no other test of this process gets.
///
/// It lies below the ports that the kernel picks by itself, any of which a client could take before the server binds it.
pub fn free_address() -> SocketAddr {
    const PORTS: Range<u32> = 20_000..32_000;
    static GIVEN: AtomicU32 = AtomicU32::new(0);
    // Processes that run at the same time start far apart.
    let start = std::process::id() % 24 * 500;
    let bind = |_| {
        let offset = (start + GIVEN.fetch_add(1, Ordering::Relaxed)) % (PORTS.end - PORTS.start);
        TcpListener::bind(("127.0.0.1", u16::try_from(PORTS.start + offset).ok()?)).ok()
    };
    PORTS.into_iter().find_map(bind).unwrap().local_addr().unwrap()
}

/// Two workers that serve a sandbox's files with sendfile, plainly and with TLS.
///
/// `/pid` and `/busy` answer with the worker's pid, and the statuses 200 and 503. `/upstream` is
/// proxied, and so is `/shielded`, which turns an error into `/pid`.
pub struct Nginx {
    /// Its files.
    pub sandbox: Sandbox,
    /// Where it speaks HTTP.
    pub plain: SocketAddr,
    /// Where it speaks HTTPS.
    pub secure: SocketAddr,
    /// Where it speaks HTTP/2 without TLS. It also offers that version to the clients of HTTPS.
    pub multiplexed: SocketAddr,
    /// What it proxies to.
    pub upstream: TcpListener,
    /// What starts it.
    pub command: Vec<String>,
}

impl Default for Nginx {
    fn default() -> Self {
        let (sandbox, plain_address, secure) = (Sandbox::default(), free_address(), free_address());
        let multiplexed = free_address();
        make_certificate(&sandbox);
        let upstream = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = format!("proxy_pass http://{};", upstream.local_addr().unwrap());
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path {name};"));
        let configuration = format!(
            "daemon off; worker_processes 2; pid nginx.pid; events {{}}
             http {{ access_log off; sendfile on; {}
                     server {{ listen {plain_address}; listen {secure} ssl http2; listen {multiplexed} http2; root .;
                               ssl_certificate certificate; ssl_certificate_key key;
                               location /upstream {{ {proxy} }}
                               location /shielded {{ {proxy} proxy_intercept_errors on; error_page 500 = /pid; }}
                               location /pid {{ return 200 $pid; }} location /busy {{ return 503 $pid; }} }} }}",
            temporary.concat()
        );
        let (prefix, configuration) =
            (sandbox.path(""), sandbox.write("nginx.conf", configuration));
        let command = ["nginx", "-e", "stderr", "-p", &prefix, "-c", &configuration]
            .map(str::to_owned)
            .into();
        Self { sandbox, plain: plain_address, secure, multiplexed, upstream, command }
    }
}

impl Nginx {
    /// Waits until it listens and has its workers, and gives the master's pid.
    pub fn ready(&self) -> u32 {
        wait_for("nginx to listen", || TcpStream::connect(self.plain).ok());
        let master: u32 = wait_for("nginx's pid", || {
            std::fs::read_to_string(self.sandbox.path("nginx.pid")).ok()?.trim().parse().ok()
        });
        let children =
            || std::fs::read_to_string(format!("/proc/{master}/task/{master}/children")).unwrap();
        wait_for("its workers", || (children().split_whitespace().count() == 2).then_some(master))
    }

    /// Asks it to end.
    pub fn quit(&self) {
        kill(Pid::from_raw(self.ready().cast_signed()), Signal::SIGQUIT).unwrap();
    }
}
