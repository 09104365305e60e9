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
    /// or has been renamed, makes a verdict inconclusive. If the program moves the ciphertext itself, that takes
    /// a function with the role [`BYPASS`].
    pub(super) functions: &'static [(&'static str, u8)],
}

/// The functions with which a program can have OpenSSL read from memory.
pub(super) const OWN_TRANSPORT: [&str; 2] = ["SSL_set_bio", "SSL_set0_rbio"];

/// The functions that give a program OpenSSL's BIO interface to a session, which is not probed.
pub(super) const SESSION_BIOS: [&str; 4] =
    ["BIO_f_ssl", "BIO_new_ssl", "BIO_new_ssl_connect", "BIO_new_buffer_ssl_connect"];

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
    },
    // A new session writes its handshake before any plaintext, but an older one may begin with a read.
    &Library { name: Some("libcrypto"), functions: &[("BIO_write", PUSH)] },
    &Library { name: Some("libcrypto"), functions: &[("BIO_read", PULL)] },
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
    },
    &GO,
];

impl Library {
    /// Whether the functions tie a new session to the socket on which the program sends its ciphertext.
    pub(super) fn is_for_new_sessions(&self) -> bool {
        matches!(self.functions, [(_, PUSH)])
    }

    /// Whether they do so for a session that is older than an attach. They are probed only in a process that has one
    /// of [`OWN_TRANSPORT`].
    pub(super) fn is_for_older_sessions(&self) -> bool {
        matches!(self.functions, [(_, PULL)])
    }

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
