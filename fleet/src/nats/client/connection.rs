//! The connection to the server, and the stream of one fleet on it.

use std::cell::Cell;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{self, Stream};
use async_nats::{Client, ConnectOptions, ServerAddr, jetstream};
use percent_encoding::percent_decode_str;

use super::RETRY;
use super::refusal::{Denial, PERMIT, Refusal, plain};
use crate::exchange::{Message, Topic};
use crate::nats::Server;

/// How many messages the server keeps for each topic and host: eleven days of heartbeats.
const KEPT: i64 = 1_000_000;
const TIMEOUT: Duration = Duration::from_secs(3);

pub(super) struct Connection {
    client: Client,
    context: jetstream::Context,
    /// The client's options and addresses, kept for a second connection that diagnoses failures.
    login: (ConnectOptions, Vec<ServerAddr>),
    denial: Denial,
    /// Whether the server ran JetStream itself when the client connected. A server without
    /// JetStream forwards requests to another server, which can be temporarily down.
    had_jetstream: bool,
    /// The most bytes that the stream takes in a message.
    message_limit: Cell<usize>,
    fleet: String,
    /// The server's address for messages to the user, without credentials.
    pub(super) address: String,
    /// When the stream was made.
    created: Cell<Option<u64>>,
    /// How many times the stream has been found replaced by a new stream.
    pub(super) generation: Cell<u64>,
}

impl Server {
    fn addresses(&self) -> Result<Vec<ServerAddr>> {
        // The URL may hold a password, so the error does not quote it.
        let parse = |url: &str| {
            let address = url
                .trim()
                .parse::<ServerAddr>()
                .ok()
                .filter(|own| matches!(own.scheme(), "nats" | "tls") && !own.host().is_empty());
            address.context("--nats is not the address of a server\nhelp: write it like nats://HOST:4222 or tls://HOST:4222")
        };
        self.url.split(',').map(parse).collect()
    }

    /// Builds the client's options. The credentials in `url` are used for all the servers.
    fn options(&self, url: &ServerAddr) -> Result<ConnectOptions> {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let read = |path: &Path| {
            std::fs::read_to_string(path).with_context(|| format!("cannot read {}", path.display()))
        };
        let is_seed = |text: &str| text.starts_with("SU") && text.len() == 58;
        let secret = self.credentials.as_deref().map(read).transpose()?;
        let options = ConnectOptions::new();
        let mut options =
            match (secret.as_deref().map(str::trim), url.username().map(decoded), url.password()) {
                (Some(both), ..) if both.contains("BEGIN NATS USER JWT") => options
                    .credentials(&format!("{both}\n"))
                    .context("--nats-creds is not a file of NATS credentials")?,
                (Some(seed), None, _) if is_seed(seed) => options.nkey(seed.to_owned()),
                (Some(password), Some(user), _) => {
                    options.user_and_password(user, password.to_owned())
                }
                (Some(token), None, _) => options.token(token.to_owned()),
                (None, Some(user), Some(password)) => {
                    options.user_and_password(user, decoded(password))
                }
                (None, Some(token), None) => options.token(token),
                (None, None, _) => options,
            };
        if let Some(authority) = &self.authority {
            read(authority)?;
            options = options.add_root_certificates(authority.clone()).require_tls(true);
        }
        if let Some((certificate, key)) = &self.identity {
            read(certificate).and(read(key))?;
            options =
                options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
        }
        // Only pings detect a connection that was dropped silently.
        Ok(options
            .name("onlooker")
            .max_reconnects(None)
            .ping_interval(Duration::from_secs(2))
            .connection_timeout(TIMEOUT)
            .reconnect_delay_callback(|attempts| {
                RETRY * u32::try_from(attempts.saturating_sub(1).min(4)).unwrap_or(0)
            }))
    }
}

impl Connection {
    pub(super) async fn open(server: &Server) -> Result<Self> {
        let addresses = server.addresses()?;
        let places: Vec<_> =
            addresses.iter().map(|own| format!("{}:{}", own.host(), own.port())).collect();
        let (address, with_user) =
            (places.join(" or "), addresses.iter().find(|own| own.username().is_some()));
        let options = server.options(with_user.unwrap_or(&addresses[0]))?;
        let (denial, began) = (Denial::default(), Instant::now());
        let shared_denial = denial.clone();
        let listening = options.clone().event_callback(move |event| {
            shared_denial.record(event);
            std::future::ready(())
        });
        let client = listening.connect(&addresses[..]).await.map_err(|error| {
            let help = Refusal::of_connect(&error)
                .map_or("start a server there with `nats-server -js`", |refusal| refusal.help);
            anyhow!("cannot connect to NATS at {address}: {}\nhelp: {help}", plain(&error))
        })?;
        let mut context = jetstream::new(client.clone());
        context.set_timeout(TIMEOUT);
        let connection = Self {
            had_jetstream: client.server_info().jetstream,
            client,
            context,
            login: (options, addresses),
            denial,
            message_limit: usize::MAX.into(),
            fleet: server.fleet.clone(),
            address,
            created: None.into(),
            generation: 0.into(),
        };
        if let Err(error) = connection.stream().await {
            let unknown =
                format!("{}\nhelp: start the server with -js, and {PERMIT}", plain(&error));
            let refusal = connection.refusal(error, began).await;
            let cause = refusal.map_or(unknown, |refusal| refusal.to_string());
            bail!("cannot use JetStream at {}: {cause}", connection.address);
        }
        Ok(connection)
    }

    /// Finds the refusal behind `error`, for a request started at `began`. `None` means a transient
    /// error.
    pub(super) async fn refusal(&self, error: Error, began: Instant) -> Option<Refusal> {
        if !self.is_up() {
            return self.probe().await;
        }
        let error = match error.downcast() {
            Ok(refusal) => return Some(refusal),
            Err(error) => error,
        };
        let absence = Refusal::of_absence(&error, self.client.server_info().jetstream);
        let absence = absence.filter(|_| self.had_jetstream);
        self.denial.refusal(began).or(absence).or_else(|| Refusal::of_answer(&error))
    }

    /// Opens a second connection, to learn why the client cannot reconnect.
    async fn probe(&self) -> Option<Refusal> {
        let (options, addresses) = &self.login;
        let is_back = async {
            while !self.is_up() {
                tokio::time::sleep(RETRY).await;
            }
        };
        tokio::select! {
            client = options.clone().connect(&addresses[..]) => Refusal::of_connect(&client.err()?),
            () = is_back => None,
        }
    }

    pub(super) fn is_up(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }

    /// Gets or creates the stream. An existing stream is left as it is, so that an administrator
    /// can choose its limits and replicas.
    pub(super) async fn stream(&self) -> Result<Stream> {
        /// Tolerance in nanoseconds: a restarted server reports a slightly different creation time.
        const SAME: u64 = 200_000_000;
        ensure!(self.is_up(), "there is no connection");
        let config = stream::Config {
            name: format!("onlooker-{}", self.fleet),
            subjects: vec![format!("onlooker.{}.>", self.fleet)],
            max_messages_per_subject: KEPT,
            ..stream::Config::default()
        };
        let stream = self.context.get_or_create_stream(config).await?;
        let limit = usize::try_from(stream.cached_info().config.max_message_size);
        self.message_limit.set(limit.ok().filter(|&limit| limit > 0).unwrap_or(usize::MAX));
        let created = nanoseconds(stream.cached_info().created);
        if self.created.replace(Some(created)).is_some_and(|before| before.abs_diff(created) > SAME)
        {
            self.generation.set(self.generation.get() + 1);
        }
        Ok(stream)
    }

    /// The NATS subject of `topic` for the sender `host`, which can be `*`.
    pub(super) fn subject(&self, topic: &Topic, host: &str) -> String {
        let (topic, host) = match topic {
            Topic::Roster => ("all.roster", host),
            Topic::Facts => ("all.facts", host),
            Topic::Verdicts => ("all.verdicts", host),
            Topic::To(receiver) => ("to", receiver.as_str()),
        };
        format!("onlooker.{}.{topic}.{}", self.fleet, host.replace('.', "~"))
    }

    /// Whether `subject` belongs to the fleet and is not mail between hosts.
    pub(super) fn is_public(&self, subject: &str) -> bool {
        subject.split('.').take(3).eq(["onlooker", &self.fleet, "all"])
    }

    /// How many bytes the server and the stream take in a message.
    pub(super) fn room(&self) -> usize {
        const HEADERS: usize = 256;
        self.client.server_info().max_payload.min(self.message_limit.get()).saturating_sub(HEADERS)
    }

    /// Publishes `message`, and returns its stream sequence number, or `None` if it was a duplicate.
    pub(super) async fn publish(&self, topic: &Topic, message: &Message) -> Result<Option<u64>> {
        ensure!(self.is_up(), "there is no connection");
        let (subject, began) = (self.subject(topic, &message.host), Instant::now());
        let publish =
            PublishMessage::build().payload(message.to_bytes().into()).message_id(message.id());
        let sent = async { self.context.send_publish(subject.clone(), publish).await?.await };
        let error = match tokio::time::timeout(TIMEOUT, sent).await {
            Ok(Ok(stored)) => return Ok((!stored.duplicate).then_some(stored.sequence)),
            Ok(Err(error)) if error.kind() != PublishErrorKind::TimedOut => error.into(),
            _ => anyhow!("it does not answer"),
        };
        if let Some(refusal) = self.denial.refusal(began) {
            return Err(refusal.into());
        }
        // The stream's settings may have changed, or may never have suited this subject.
        let stream = self.stream().await?;
        Err(Refusal::of_stream(&stream.cached_info().config, &subject).map_or(error, Error::from))
    }

    /// When the server stored the message with the sequence number `place`, by the server's clock.
    pub(super) async fn time_of(&self, place: u64) -> Result<u64> {
        Ok(nanoseconds(self.stream().await?.get_raw_message(place).await?.time))
    }
}

pub(super) fn nanoseconds(time: async_nats::datetime::DateTime) -> u64 {
    u64::try_from(time.unix_timestamp_nanos()).unwrap_or(0)
}
