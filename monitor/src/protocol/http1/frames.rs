//! Recognises HTTP/2 on a connection whose preface was not seen.

const HEADER_LEN: usize = 9;
const HEADERS: u8 = 1;
const END_HEADERS: u8 = 0x04;
/// The flags that RFC 9113 defines for each type of frame.
const FLAGS: [u8; 10] = [0x09, 0x2d, 0, 0, 0x01, 0x0c, 0x01, 0, 0, 0x04];
/// Headers that need a second frame fill the first, which can be no shorter than this.
const FULL_FRAME: usize = 1 << 14;

/// Whether `bytes` are a run of frames that includes the start of a request or a response.
pub(super) fn start_a_message(mut bytes: &[u8]) -> bool {
    while let Some(&[high, middle, low, kind, flags, top, _, _, bottom]) = bytes.first_chunk() {
        let len = usize::from(high) << 16 | usize::from(middle) << 8 | usize::from(low);
        if top >= 0x80 || FLAGS.get(usize::from(kind)).is_none_or(|known| flags & !known != 0) {
            return false;
        }
        if kind == HEADERS {
            // A client's streams have odd numbers.
            return bottom % 2 == 1 && len > 0 && (flags & END_HEADERS != 0 || len >= FULL_FRAME);
        }
        bytes = bytes.get(HEADER_LEN + len..).unwrap_or_default();
    }
    false
}
