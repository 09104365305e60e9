//! The fields of `call` and `return`.

use monitor::function::{Function, Length, Shape};
use monitor::{Event, Missing, Value};
use tracer_ebpf::functions::RESULT;
use tracer_ebpf::record::Invocation;

pub(super) fn describe(
    function: &Function,
    is_return: bool,
    invocation: &Invocation,
    mut bytes: &[u8],
    event: &mut Event,
) {
    event.set("function", function.name.as_str());
    let result = function.result.iter().filter(|_| is_return).map(|result| (RESULT, result));
    for (slot, parameter) in function.arguments.iter().enumerate().chain(result) {
        let (register, len) = (invocation.values[slot], invocation.lens[slot]);
        let seen = bytes.split_off(..invocation.captured[slot] as usize).unwrap_or_default();
        let value = match parameter.shape {
            _ if parameter.name == "_" => continue,
            Shape::Bytes(Length::Result) if !is_return => continue,
            _ if slot != RESULT && invocation.has_arguments == 0 => Value::Unknown(Missing::Field),
            Shape::Int { bits, signed: true } => {
                ((register << (64 - bits)).cast_signed() >> (64 - bits)).into()
            }
            Shape::Int { bits, signed: false } => (register << (64 - bits) >> (64 - bits)).into(),
            Shape::Bool => (register & 0xff != 0).into(),
            _ if len == Invocation::ABSENT => continue,
            _ if len == Invocation::UNKNOWN => Value::Unknown(Missing::Payload),
            _ if seen.len() < len as usize => Value::Cut { seen, len: len as usize },
            _ => seen.into(),
        };
        event.set(&parameter.name, value);
    }
}
