//! Distinguishes transient errors from permanent refusals by the server.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Error;
use async_nats::jetstream::context::{CreateStreamError, CreateStreamErrorKind};
use async_nats::jetstream::stream::{
    Config, ConsumerError, ConsumerErrorKind, RawMessageError, RawMessageErrorKind,
};
use async_nats::jetstream::{self, ErrorCode};
use async_nats::{ConnectError, ConnectErrorKind, Event, ServerError};

/// A server that starts, stops or reloads can give almost any error for a moment.
const MOMENT: Duration = Duration::from_secs(3);
/// A server in lame duck mode stops JetStream, and by default keeps its clients for two more minutes.
const LAME_DUCK: Duration = Duration::from_mins(3);

const ENABLE_JETSTREAM: &str = "start the server with -js, and enable JetStream for this account";
pub(super) const PERMIT: &str =
    "let this user publish to `$JS.API.>` and `onlooker.>`, and subscribe to `_INBOX.>`";

/// An error that retrying does not fix.
#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) cause: String,
    pub(super) help: &'static str,
    /// How long the refusal must persist before it counts as permanent.
    pub(super) patience: Duration,
}

impl Refusal {
    fn new(cause: &impl ToString, help: &'static str) -> Self {
        Self { cause: plain(cause), help, patience: MOMENT }
    }

    pub(super) fn of_connect(error: &ConnectError) -> Option<Self> {
        let text = error.to_string().to_lowercase();
        let has = |words: &[&str]| words.iter().any(|word| text.contains(word));
        let is_login = matches!(
            error.kind(),
            ConnectErrorKind::Authentication | ConnectErrorKind::AuthorizationViolation
        );
        let help = if is_login || has(&["authentication expired", "authentication revoked"]) {
            "give credentials in the URL, or with --nats-creds"
        } else if error.kind() == ConnectErrorKind::Tls
            || has(&["certificate", "tls required", "corrupt message"])
        {
            "check that the server has TLS, and --nats-ca, --nats-cert and --nats-key"
        } else {
            return None;
        };
        Some(Self::new(error, help))
    }

    /// Classifies an error that the JetStream API returned. `None` means that it is transient.
    pub(super) fn of_answer(error: &Error) -> Option<Self> {
        let answer = answer(error)?;
        let help = match answer.error_code() {
            // The cluster is in transition, or the next attempt recreates what is missing.
            ErrorCode::CLUSTER_INCOMPLETE
            | ErrorCode::CLUSTER_NOT_ACTIVE
            | ErrorCode::CLUSTER_NOT_ASSIGNED
            | ErrorCode::CLUSTER_NOT_AVAILABLE
            | ErrorCode::CLUSTER_NOT_LEADER
            | ErrorCode::CLUSTER_NO_PEERS
            | ErrorCode::RAFT_GENERAL
            | ErrorCode::STREAM_MOVE_IN_PROGRESS
            | ErrorCode::STREAM_OFFLINE
            | ErrorCode::CONSUMER_OFFLINE
            | ErrorCode::STREAM_TOO_MANY_REQUESTS
            | ErrorCode::STREAM_DUPLICATE_MESSAGE_CONFLICT
            | ErrorCode::STREAM_NOT_FOUND
            | ErrorCode::CONSUMER_NOT_FOUND
            | ErrorCode::NO_MESSAGE_FOUND => return None,
            ErrorCode::JETSTREAM_NOT_ENABLED | ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT => {
                ENABLE_JETSTREAM
            }
            ErrorCode::MAXIMUM_CONSUMERS_LIMIT => {
                // The consumers of earlier attempts count until the server has removed them.
                let help = "raise max_consumers: each host needs two, and each `fleet` one";
                let patience = super::reader::LINGER + MOMENT;
                return Some(Self { patience, ..Self::new(&answer, help) });
            }
            _ => {
                "look at the limits and settings of the stream, the account and the server, or begin anew with another --fleet"
            }
        };
        Some(Self::new(&answer, help))
    }

    /// Classifies a request that had no responder, on a server that once had JetStream. `claims` is
    /// whether the server still advertises JetStream.
    pub(super) fn of_absence(error: &Error, claims: bool) -> Option<Self> {
        let kind = error.downcast_ref::<CreateStreamError>()?.kind();
        (kind == CreateStreamErrorKind::JetStreamUnavailable).then(|| Self {
            patience: if claims { LAME_DUCK } else { MOMENT },
            ..Self::new(&"JetStream is off", ENABLE_JETSTREAM)
        })
    }

    /// Returns a refusal if the stream's settings mean that it never acknowledges a message on
    /// `subject`.
    pub(super) fn of_stream(config: &Config, subject: &str) -> Option<Self> {
        let cause = if config.no_ack {
            format!("the stream {} has no_ack set", config.name)
        } else if !config.subjects.iter().any(|filter| matches(filter, subject)) {
            format!("the stream {} does not take the subject {subject}", config.name)
        } else {
            return None;
        };
        Some(Self::new(&cause, "edit the stream, or begin anew with another --fleet"))
    }

    pub(super) fn of_size(size: usize, room: usize) -> Self {
        let cause = format!("a message of {size} bytes is too large, as only {room} fit");
        let help = "raise the server's max_payload, or the stream's max_msg_size";
        Self { patience: Duration::ZERO, ..Self::new(&cause, help) }
    }
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}\nhelp: {}", self.cause, self.help)
    }
}

impl std::error::Error for Refusal {}

/// The last permission error on this connection. The server reports it as a separate event, and the
/// denied request only times out.
#[derive(Clone, Default)]
pub(super) struct Denial(Arc<Mutex<Option<(String, Instant)>>>);

impl Denial {
    pub(super) fn record(&self, event: Event) {
        let mut denial = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match event {
            Event::ServerError(ServerError::Other(text)) if has_word(&text, "permissions") => {
                *denial = Some((text, Instant::now()));
            }
            Event::Disconnected => *denial = None,
            _ => {}
        }
    }

    /// The denial that explains a request started at `began`. A denied subscription is reported
    /// only once, so it explains later requests too.
    pub(super) fn refusal(&self, began: Instant) -> Option<Refusal> {
        let denial = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (text, time) = denial.as_ref()?;
        (*time >= began || has_word(text, "subscription"))
            .then(|| Refusal { patience: Duration::ZERO, ..Refusal::new(text, PERMIT) })
    }
}

fn has_word(text: &str, word: &str) -> bool {
    text.split(' ').any(|own| own.eq_ignore_ascii_case(word))
}

/// Replaces control characters with spaces, since a server's text can hold anything.
pub(super) fn plain(text: &impl ToString) -> String {
    text.to_string().replace(char::is_control, " ")
}

fn answer(error: &Error) -> Option<jetstream::Error> {
    if let Some(CreateStreamErrorKind::JetStream(answer)) =
        error.downcast_ref().map(CreateStreamError::kind)
    {
        return Some(answer);
    }
    if let Some(ConsumerErrorKind::JetStream(answer)) =
        error.downcast_ref().map(ConsumerError::kind)
    {
        return Some(answer);
    }
    if let Some(RawMessageErrorKind::JetStream(answer)) =
        error.downcast_ref().map(RawMessageError::kind)
    {
        return Some(answer);
    }
    error.chain().find_map(|cause| cause.downcast_ref()).cloned()
}

/// In a filter, `*` stands for one token of a subject and `>` for all the rest.
fn matches(filter: &str, subject: &str) -> bool {
    let mut tokens = subject.split('.');
    for own in filter.split('.') {
        match tokens.next() {
            Some(_) if own == ">" => return true,
            Some(token) if own == "*" || own == token => {}
            _ => return false,
        }
    }
    tokens.next().is_none()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_filter_matches_by_token() {
        for filter in ["a.b.c", "a.*.c", "a.>", ">", "*.b.>"] {
            assert!(matches(filter, "a.b.c"), "{filter}");
        }
        for filter in ["a.b", "a.*", "a.b.c.>", "a.bc.>", "a.b.c.d"] {
            assert!(!matches(filter, "a.b.c"), "{filter}");
        }
    }

    #[test]
    fn a_cluster_without_a_leader_does_not_refuse_but_a_full_account_does() {
        let refuses = |code: u64| {
            let answer = serde_json::json!({"code": 503, "err_code": code, "description": "why"});
            let answer: jetstream::Error = serde_json::from_value(answer).unwrap();
            Refusal::of_answer(&CreateStreamError::from(answer).into()).is_some()
        };
        assert_eq!([10_008, 10_118, 10_002, 10_039].map(refuses), [false, false, true, true]);
    }
}
