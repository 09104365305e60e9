//! Tells ciphertext from other payloads.

/// Whether `data` starts with the header of a TLS record, so that no test can read what it says.
#[inline]
pub fn looks_like_tls(data: &[u8]) -> bool {
    /// The longest ciphertext that any version allows.
    const RECORD_LIMIT: u16 = (1 << 14) + 2048;
    matches!(*data, [20..=23, 3, 0..=4, high, low, ..] if (1..=RECORD_LIMIT).contains(&u16::from_be_bytes([high, low])))
}
