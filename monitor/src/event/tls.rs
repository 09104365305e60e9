//! Tells ciphertext from other payloads.

/// Whether `data` starts with the header of a TLS record, so that no test can read what it says.
#[inline]
pub fn looks_like_tls(data: &[u8]) -> bool {
    /// The longest ciphertext that any version allows.
    const RECORD_LIMIT: u16 = (1 << 14) + 2048;
    matches!(*data, [20..=23, 3, 0..=4, high, low, ..] if (1..=RECORD_LIMIT).contains(&u16::from_be_bytes([high, low])))
}

/// Whether `data` starts with the greeting of SSH, after which all is encrypted.
pub(crate) fn looks_like_ssh(data: &[u8]) -> bool {
    data.starts_with(b"SSH-2.0-")
}

/// Whether a datagram starts with a record of DTLS, or a packet of the handshake of QUIC 1 or 2.
pub(crate) fn looks_like_dtls_or_quic(datagram: &[u8]) -> bool {
    matches!(
        *datagram,
        [20..=25, 0xfe, 0xfd | 0xff, 0, ..]
            | [0x80..=0xff, 0, 0, 0, 1, 0..=20, ..]
            | [0x80..=0xff, 0x6b, 0x33, 0x43, 0xcf, 0..=20, ..]
    )
}
