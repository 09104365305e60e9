//! What the tests share.

mod oracle;

pub(crate) use oracle::{FACTS, Formula};

use monitor::Spec;
use monitor::systems::Systems;

use crate::plan::{Layout, Strategy};
use crate::rounds::{Cause, RoundLog, Value};

/// The light switch of the thesis.
pub(crate) const LAMP: &str = "
    fact s on switch = exec
    fact l on bulb = send
    system lamp round 1s check always (s -> next (l until not s))";

/// The layout of the last system in `text`.
pub(crate) fn layout(text: &str, strategy: Strategy) -> Layout {
    let spec = Spec::parse(text).unwrap();
    let systems = Systems::of(&spec);
    Layout::of(systems, systems.all.last().unwrap(), strategy).unwrap()
}

/// Rounds from `from` on, as a word for each: `1`, `0` or `?` for each fact.
pub(crate) fn log(from: u64, rounds: &str) -> RoundLog {
    let value = |letter| match letter {
        '?' => Value::Unknown(Cause::Skew),
        _ => Value::Known(letter == '1'),
    };
    let mut log = RoundLog::new(from);
    for word in rounds.split_whitespace() {
        log.close(log.end() + 1, &word.chars().map(value).collect::<Vec<_>>());
    }
    log
}

/// The opposite of [`log`].
pub(crate) fn words(log: &RoundLog) -> String {
    let letter =
        |value: &Value| value.known().map_or('?', |is_true| if is_true { '1' } else { '0' });
    let word = |round| log.values(round).iter().map(letter).collect::<String>();
    (log.start()..log.end()).map(word).collect::<Vec<_>>().join(" ")
}
