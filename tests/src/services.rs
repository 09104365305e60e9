//! Real servers on loopback, and the two ways to watch one.

use std::io::Read;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::{
    Background, Finished, Namespace, Nginx, Sandbox, attach, free_address, make_certificate, plain,
    root, run, wait_for,
};

/// A server that a scenario can start any number of times, one after another.
pub trait Service {
    /// What starts it.
    fn command(&self) -> Vec<String>;
    /// Waits until it serves, without making a request of it.
    fn await_ready(&self);
}

/// How a server is watched.
#[derive(Clone, Copy, Debug)]
pub enum Watch {
    /// From its start, under `onlooker run`.
    Run,
    /// Under `onlooker attach`, once it is ready.
    Attach,
}

impl Watch {
    /// Both ways.
    pub const BOTH: [Self; 2] = [Self::Run, Self::Attach];

    /// Starts `service`, watches it with these `options` while its `clients` act, and ends it.
    pub fn service(
        self,
        service: &impl Service,
        options: &[&str],
        clients: impl FnOnce(),
    ) -> Finished {
        let command = service.command();
        let words: Vec<_> = command.iter().map(String::as_str).collect();
        match self {
            Self::Run => {
                let watcher = Background::start(&mut run(options, &words));
                service.await_ready();
                clients();
                let children =
                    std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", watcher.pid()));
                let server = children.unwrap().split_whitespace().next().unwrap().parse().unwrap();
                kill(Pid::from_raw(server), Signal::SIGTERM).unwrap();
                watcher.finish()
            }
            Self::Attach => {
                let server = Background::start(plain(words[0]).args(&words[1..]));
                service.await_ready();
                let watcher =
                    attach(&[&["attach", "-p", &server.pid().to_string()], options].concat());
                clients();
                if options.contains(&"--tls") {
                    await_sleep(server.pid());
                }
                let finished = watcher.interrupt();
                server.signal(Signal::SIGTERM);
                server.finish();
                finished
            }
        }
    }
}

/// Waits until neither the process nor a child of it runs. A client can have its answer before the write of TLS that
/// has sent it returns.
fn await_sleep(pid: u32) {
    let read = |path: String| std::fs::read_to_string(path).unwrap_or_default();
    wait_for("the server to sleep", || {
        let all = format!("{pid} {}", read(format!("/proc/{pid}/task/{pid}/children")));
        all.split_whitespace()
            .all(|own| !read(format!("/proc/{own}/status")).contains("State:\tR"))
            .then_some(())
    });
}

fn words(line: &str) -> Vec<String> {
    line.split_whitespace().map(str::to_owned).collect()
}

fn set_up(line: &str) {
    let words = words(line);
    Finished::of(plain(&words[0]).args(&words[1..]).current_dir("/")).assert_code(0);
}

impl Service for Nginx {
    fn command(&self) -> Vec<String> {
        self.command.clone()
    }

    fn await_ready(&self) {
        self.ready();
    }
}

/// PostgreSQL, which trusts every user.
pub struct Postgres {
    /// Where it listens.
    pub address: SocketAddr,
    files: Sandbox,
}

impl Default for Postgres {
    fn default() -> Self {
        let own = Self { address: free_address(), files: Sandbox::default() };
        set_up(&format!(
            "{} --no-sync -A trust -U postgres {}",
            Self::as_nobody("initdb"),
            own.files.path("data")
        ));
        own
    }
}

impl Postgres {
    /// A PostgreSQL that offers TLS, which `psql` and `pgbench` then use.
    pub fn with_tls() -> Self {
        let own = Self::default();
        make_certificate(&own.files);
        let (key, certificate) = (own.files.path("key"), own.files.path("certificate"));
        set_up(&format!("install -m 600 -o 65534 {key} {}", own.files.path("data/server.key")));
        own.files.write(
            "data/postgresql.auto.conf",
            format!("ssl = on\nssl_cert_file = '{certificate}'"),
        );
        own
    }

    /// The path of one of its programs, which Debian keeps by version.
    pub fn program(name: &str) -> String {
        let versions =
            std::fs::read_dir("/usr/lib/postgresql").unwrap().map(|entry| entry.unwrap().path());
        versions
            .map(|own| own.join("bin").join(name))
            .filter(|own| own.exists())
            .max()
            .unwrap()
            .display()
            .to_string()
    }

    /// The server refuses to run as root.
    fn as_nobody(name: &str) -> String {
        format!("setpriv --reuid=65534 --regid=65534 --clear-groups {}", Self::program(name))
    }

    /// The words with which `psql` or `pgbench` connects to it.
    pub fn client(&self, name: &str) -> Vec<String> {
        words(&format!(
            "env PGUSER=postgres {} -h 127.0.0.1 -p {}",
            Self::program(name),
            self.address.port()
        ))
    }
}

impl Service for Postgres {
    fn command(&self) -> Vec<String> {
        let (data, port) = (self.files.path("data"), self.address.port());
        words(&format!(
            "{} -D {data} -k {data} -h 127.0.0.1 -p {port} -F -c autovacuum=off",
            Self::as_nobody("postgres")
        ))
    }

    fn await_ready(&self) {
        let status = || std::fs::read_to_string(self.files.path("data/postmaster.pid")).ok();
        wait_for("PostgreSQL to be ready", || status().filter(|text| text.contains("\nready")));
    }
}

/// MariaDB. It trusts every user, and has the database `test`.
pub struct Mariadb {
    /// Where it listens.
    pub address: SocketAddr,
    files: Sandbox,
}

impl Default for Mariadb {
    fn default() -> Self {
        let own = Self { address: free_address(), files: Sandbox::default() };
        std::fs::create_dir_all(own.files.path("data/test")).unwrap();
        own
    }
}

impl Mariadb {
    /// The words with which its own client connects to it.
    pub fn client(&self) -> Vec<String> {
        words(&format!(
            "mariadb --no-defaults --skip-ssl -h 127.0.0.1 -P {} test",
            self.address.port()
        ))
    }
}

impl Service for Mariadb {
    fn command(&self) -> Vec<String> {
        let (data, port) = (self.files.path("data"), self.address.port());
        words(&format!(
            "mariadbd --no-defaults --user=root --datadir={data} --socket={data}/socket --bind-address=127.0.0.1 --port={port}
             --skip-grant-tables --skip-name-resolve --innodb-log-file-size=4M
             --innodb-flush-log-at-trx-commit=0"
        ))
    }

    fn await_ready(&self) {
        wait_for("MariaDB's greeting", || {
            TcpStream::connect(self.address).ok()?.read_exact(&mut [0; 4]).ok()
        });
    }
}

/// One member of etcd.
pub struct Etcd {
    /// Where it serves its clients.
    pub address: SocketAddr,
    peer: SocketAddr,
    /// The scheme of its clients' URLs.
    scheme: &'static str,
    /// Its files.
    pub files: Sandbox,
}

impl Default for Etcd {
    fn default() -> Self {
        Self {
            address: free_address(),
            peer: free_address(),
            scheme: "http",
            files: Sandbox::default(),
        }
    }
}

impl Etcd {
    /// An etcd that serves its clients with TLS.
    pub fn with_tls() -> Self {
        let own = Self { scheme: "https", ..Self::default() };
        make_certificate(&own.files);
        own
    }

    /// The words with which `etcdctl` connects to it.
    pub fn client(&self) -> Vec<String> {
        let trust = format!("--cacert={}", self.files.path("certificate"));
        let trust = if self.scheme == "https" { &trust } else { "" };
        words(&format!("etcdctl --endpoints={}://{} {trust}", self.scheme, self.address))
    }
}

impl Service for Etcd {
    fn command(&self) -> Vec<String> {
        let (data, client, peer) = (self.files.path("data"), self.address, self.peer);
        let (scheme, home) = (self.scheme, self.files.path(""));
        let tls = format!("--cert-file={home}/certificate --key-file={home}/key");
        let tls = if scheme == "https" { &tls } else { "" };
        words(&format!(
            "etcd --data-dir={data} --listen-client-urls={scheme}://{client} --advertise-client-urls={scheme}://{client} {tls}
             --listen-peer-urls=http://{peer} --initial-advertise-peer-urls=http://{peer}
             --initial-cluster=default=http://{peer} --heartbeat-interval=20 --election-timeout=200"
        ))
    }

    fn await_ready(&self) {
        let url = format!("{}://{}/health", self.scheme, self.address);
        wait_for("etcd to be healthy", || {
            Finished::of(plain("curl").args(["-qks", &url])).stdout.contains("true").then_some(())
        });
    }
}

/// dnsmasq, on port 53 of a network namespace.
///
/// It gives 127.0.0.2 for `good.test` and 127.0.0.3 for `evil.test`. No name under `none.test` exists, those
/// under `slow.test` are passed to a server that never answers, and any other is refused.
#[derive(Default)]
pub struct Dnsmasq {
    /// Where it runs.
    pub namespace: Namespace,
}

impl Dnsmasq {
    /// `dig`, to be run in the namespace.
    pub fn dig(&self) -> Command {
        let mut command = self.namespace.command("dig");
        command.args(["-r", "@127.0.0.1", "+tries=1"]);
        command
    }
}

impl Service for Dnsmasq {
    fn command(&self) -> Vec<String> {
        let entered = self.namespace.command("dnsmasq");
        let start = [entered.get_program()].into_iter().chain(entered.get_args());
        let options = "-k --conf-file=/dev/null --pid-file= --no-resolv --no-hosts --listen-address=127.0.0.1 --bind-interfaces
             --host-record=good.test,127.0.0.2 --host-record=evil.test,127.0.0.3 --local=/good.test/evil.test/none.test/
             --server=/slow.test/127.0.0.9";
        start.map(|word| word.to_str().unwrap().to_owned()).chain(words(options)).collect()
    }

    fn await_ready(&self) {
        let sockets = || Finished::of(self.namespace.command("ss").arg("-Hltn")).stdout;
        wait_for("dnsmasq to listen", || sockets().contains("127.0.0.1:53").then_some(()));
    }
}

/// gunicorn with one worker, which serves `tests/scripts/app.py`.
pub struct Gunicorn {
    /// Where it listens, apart from its Unix socket.
    pub address: SocketAddr,
    /// The port of the PostgreSQL that it asks.
    pub database: u16,
    files: Sandbox,
}

impl Default for Gunicorn {
    fn default() -> Self {
        Self { address: free_address(), database: 0, files: Sandbox::default() }
    }
}

impl Gunicorn {
    /// The path of its Unix socket.
    pub fn socket(&self) -> String {
        self.files.path("socket")
    }
}

impl Service for Gunicorn {
    fn command(&self) -> Vec<String> {
        let (scripts, Self { address, database, .. }) = (root().join("tests/scripts"), self);
        words(&format!(
            "env PYTHONDONTWRITEBYTECODE=1 PGPORT={database} gunicorn --chdir={} -b {address} -b unix:{} --preload app",
            scripts.display(),
            self.socket()
        ))
    }

    fn await_ready(&self) {
        // The worker closes a connection on which nothing is asked.
        wait_for("gunicorn's worker", || {
            let mut connection = TcpStream::connect(self.address).ok()?;
            connection.shutdown(std::net::Shutdown::Write).ok()?;
            connection.read_to_end(&mut Vec::new()).ok()
        });
    }
}
