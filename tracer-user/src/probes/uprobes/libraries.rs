//! The TLS libraries that `--tls` sees into, and their functions.

use tracer_ebpf::functions::tls::{
    BYPASS, FLUSH, FREE, HANDSHAKE, PULL, PUSH, READ, READ_EX, SEND_FILE, UNSEEN_WRITE, WRITE,
    WRITE_EX, WRITE_EX2,
};

/// Functions that lie together in a shared library, or in a program that has the library linked in.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Library {
    /// The name of the shared library, if there is one.
    pub(super) name: Option<&'static str>,
    /// The functions, each with its role. A file has the library if it has one of the first two.
    ///
    /// Ciphertext that moves outside these functions is reported as unseen. So a function that is missing here,
    /// or has been renamed, makes a verdict inconclusive and not wrong.
    pub(super) functions: &'static [(&'static str, u8)],
    /// Whether the functions are probed only for the sessions that are older than an attach, in a process that
    /// has one of [`OWN_TRANSPORT`].
    pub(super) is_for_older_sessions: bool,
}

/// The functions with which a program can have OpenSSL read from memory.
pub(super) const OWN_TRANSPORT: [&str; 2] = ["SSL_set_bio", "SSL_set0_rbio"];

pub(super) const GO: Library = Library {
    name: None,
    functions: &[
        ("crypto/tls.(*Conn).Read", READ),
        ("crypto/tls.(*Conn).Write", WRITE),
        // `Handshake` would do for these, but each read and each write calls it.
        ("crypto/tls.(*Conn).clientHandshake", HANDSHAKE),
        ("crypto/tls.(*Conn).serverHandshake", HANDSHAKE),
        ("crypto/tls.(*Conn).flush", HANDSHAKE),
        ("crypto/tls.(*Conn).closeNotify", HANDSHAKE),
    ],
    is_for_older_sessions: false,
};

pub(super) const LIBRARIES: [&Library; 5] = [
    &Library {
        name: Some("libssl"),
        functions: &[
            ("SSL_read", READ),
            ("SSL_write", WRITE),
            ("SSL_read_ex", READ_EX),
            ("SSL_write_ex", WRITE_EX),
            ("SSL_write_ex2", WRITE_EX2),
            ("SSL_sendfile", SEND_FILE),
            ("SSL_do_handshake", HANDSHAKE),
            ("SSL_shutdown", HANDSHAKE),
            ("SSL_peek", HANDSHAKE),
            ("SSL_peek_ex", HANDSHAKE),
            ("SSL_free", FREE),
            ("SSL_clear", FREE),
            ("BIO_f_ssl", BYPASS),
        ],
        is_for_older_sessions: false,
    },
    // A new session writes its handshake before any plaintext, but an older one may begin with a read.
    &Library {
        name: Some("libcrypto"),
        functions: &[("BIO_write", PUSH)],
        is_for_older_sessions: false,
    },
    &Library {
        name: Some("libcrypto"),
        functions: &[("BIO_read", PULL)],
        is_for_older_sessions: true,
    },
    &Library {
        name: Some("libgnutls"),
        functions: &[
            ("gnutls_record_recv", READ),
            ("gnutls_record_send", WRITE),
            ("gnutls_record_recv_seq", READ),
            ("gnutls_record_recv_early_data", READ),
            ("gnutls_record_send2", WRITE),
            ("gnutls_record_send_early_data", UNSEEN_WRITE),
            ("gnutls_record_uncork", FLUSH),
            ("gnutls_handshake", HANDSHAKE),
            ("gnutls_alert_send", HANDSHAKE),
            ("gnutls_bye", HANDSHAKE),
            ("gnutls_reauth", HANDSHAKE),
            ("gnutls_session_key_update", HANDSHAKE),
            ("gnutls_session_ticket_send", HANDSHAKE),
            // It waits for a ticket.
            ("gnutls_session_get_data2", HANDSHAKE),
            ("gnutls_deinit", FREE),
        ],
        is_for_older_sessions: false,
    },
    &GO,
];

impl Library {
    /// Whether the file with the name `base` is the shared library. Python's wheels add a hash to the name.
    pub(super) fn is_named(&self, base: &[u8]) -> bool {
        let rest = self.name.and_then(|name| base.strip_prefix(name.as_bytes()));
        rest.is_some_and(|rest| {
            let end = rest.windows(3).position(|part| part == b".so");
            end.is_some_and(|end| {
                rest[..end].iter().all(|byte| byte.is_ascii_hexdigit() || b"-.".contains(byte))
            }) && matches!(rest, [b'.' | b'-', ..])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::LIBRARIES;

    #[test]
    fn a_library_is_known_by_its_name_with_or_without_a_hash() {
        let is_known = |name: &str| LIBRARIES.iter().any(|own| own.is_named(name.as_bytes()));
        assert!(
            ["libssl.so.3", "libssl-3e69114b.so.1.1", "libgnutls.so.30"].into_iter().all(is_known)
        );
        assert!(
            !["libssl3.so", "libgnutls-dane.so.0", "libssl-", "libssl.a"].into_iter().any(is_known)
        );
    }
}
