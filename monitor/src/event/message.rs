//! The kinds of event that are read from the bytes of a connection.

use std::sync::LazyLock;

use super::{Declared, Field, Type, named};

named! {
    pub(crate) enum MessageKind {
        HttpRequest = "http_request",
        HttpResponse = "http_response",
        RedisCommand = "redis_command",
        RedisReply = "redis_reply",
    }
}

impl MessageKind {
    /// What a message takes from the call that carries it.
    pub(crate) const DESCRIPTOR: [Field; 6] =
        [Field::Fd, Field::Via, Field::Conn, Field::Accepted, Field::Peer, Field::Local];

    pub(crate) fn fields(self) -> &'static [(&'static str, Type)] {
        use Type::{Bool, Int, Str};
        match self {
            Self::HttpRequest => &[("method", Str), ("target", Str), ("number", Int)],
            Self::HttpResponse => {
                &[("status", Int), ("method", Str), ("target", Str), ("number", Int)]
            }
            Self::RedisCommand => &[
                ("command", Str),
                ("key", Str),
                ("blocking", Bool),
                ("number", Int),
                ("held", Bool),
            ],
            Self::RedisReply => &[("error", Str), ("command", Str), ("number", Int)],
        }
    }

    /// The declaration that a user would write for it.
    pub(crate) fn schema(self) -> &'static Declared {
        static ALL: LazyLock<Vec<Declared>> = LazyLock::new(|| {
            let declare = |kind: &MessageKind| {
                let shared = MessageKind::DESCRIPTOR.map(|field| (field.name(), field.ty()));
                let fields =
                    kind.fields().iter().chain(&shared).map(|&(name, ty)| (name.to_owned(), ty));
                Declared { name: kind.name().to_owned(), fields: fields.collect() }
            };
            MessageKind::ALL.iter().map(declare).collect()
        });
        &ALL[self as usize]
    }
}
