//! Sizes in bytes, as they are typed.

use crate::probes::kernel::Setup;

/// Parses `4096`, `64K`, `16M` or `1G`, which are powers of 1024.
pub(super) fn parse(text: &str) -> Result<u64, String> {
    let (digits, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let shift = match unit.to_ascii_uppercase().as_str() {
        "" | "B" => 0,
        "K" | "KB" | "KIB" => 10,
        "M" | "MB" | "MIB" => 20,
        "G" | "GB" | "GIB" => 30,
        _ => u32::MAX,
    };
    let size = digits
        .parse::<u64>()
        .ok()
        .zip(1_u64.checked_shl(shift))
        .and_then(|(count, unit)| count.checked_mul(unit));
    size.ok_or_else(|| {
        "expected a whole number of bytes, with K, M or G if you like, as in 64K".to_owned()
    })
}

pub(super) fn ring(text: &str) -> Result<u32, String> {
    let size = u32::try_from(parse(text)?)
        .ok()
        .filter(|size| (4 << 10..=Setup::RING_SIZE_LIMIT).contains(size));
    size.map(u32::next_power_of_two).ok_or_else(|| "a ring has from 4K to 1G".to_owned())
}

#[cfg(test)]
mod tests {
    #[test]
    fn sizes_take_binary_units() {
        assert_eq!(
            ["0", "64K", "2m", "1GiB"].map(super::parse),
            [Ok(0), Ok(64 << 10), Ok(2 << 20), Ok(1 << 30)]
        );
        assert!(
            ["", "K", "-1", "1.5M", "3T", "99999999999999G"]
                .map(super::parse)
                .iter()
                .all(Result::is_err)
        );
        assert_eq!(super::ring("5K"), Ok(8 << 10));
    }
}
