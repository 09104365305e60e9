//! What a trace lacks: who is told of a gap, and what its header rules out.

use monitor::offload::KernelFilter;
use monitor::trace::Header;
use monitor::{Event, Gap, Kind, Missing, Spec, Unit, Value};

use super::group::Group;
use super::herald::Birth;
use super::subject::Subject;
use super::{Analyser, Key, Scope};

impl Analyser {
    pub(super) fn header(&mut self, scope: Scope, header: &Header) {
        self.settings.has_only_built_in_kinds = header
            .kinds
            .iter()
            .all(|name| Kind::named(name).is_some_and(|kind| !self.hidden.contains(kind)));
        self.settings.set_tls(header.tls);
        self.watches.remedies.learn(header);
        (self.settings.is_timed, self.settings.is_open) = (header.timed, header.open);
        self.warns_of_ciphertext = !header.tls;
        if let Some(gap) = unrecorded(&self.spec, header) {
            self.gap(scope, &gap);
        }
    }

    pub(super) fn gap(&mut self, scope: Scope, gap: &Gap) {
        self.watches.began = None;
        match (gap.pid.map(|pid| Key { scope, pid }), gap.cause) {
            (None, Missing::Process | Missing::Forbidden | Missing::Unmapped) => {
                self.each_property(None, |group, pair| {
                    let needs = pair.property.needs();
                    if gap
                        .kinds
                        .as_ref()
                        .is_none_or(|kinds| kinds.iter().any(|&kind| needs.kind(kind)))
                    {
                        pair.give_up(Subject::default(), gap.cause);
                    }
                    if Group::has_monitors(pair.property) {
                        group.gap(pair, gap);
                    }
                });
                self.spread_news();
            }
            (Some(key), Missing::Nearby) => {
                self.each_seat(key, |seat, pair, group| seat.gap(pair, group, gap))
            }
            (None, _) => {
                // Processes may have come and gone.
                if gap.hides(Kind::Init) {
                    self.each_property(None, |_, pair| {
                        if gap.cause == Missing::Skipped {
                            pair.give_up(Subject::default(), gap.cause);
                        }
                        if !Group::has_monitors(pair.property) {
                            pair.watches.lose_count(pair.property, None, gap.cause);
                        }
                    });
                    self.spread_news();
                }
                for key in self.keys() {
                    self.interrupt(key, gap);
                }
                self.general.add(gap);
            }
            (Some(key), Missing::Process) => self.orphan(key, gap),
            (Some(key), _) => {
                if !self.processes.get(&key).is_some_and(|member| member.has_begun) {
                    self.begin(key, None, None);
                }
                self.interrupt(key, gap);
                if gap.kinds.as_ref().is_some_and(|kinds| kinds.contains(&Kind::Exit))
                    && !gap.lasting
                {
                    self.end(key, None);
                }
            }
        }
    }

    /// A lasting gap in one connection ends with the connection's last descriptor.
    pub(super) fn forget_gaps(&mut self, key: Key, close: &Event) {
        if let Some(member) = self.processes.get_mut(&key)
            && !member.lasting.is_empty()
            && matches!(close.get("duplicate"), Value::None | Value::Bool(false))
            && let Some(conn) = close.get("conn").as_int()
        {
            member.lasting.forget(conn);
        }
    }

    /// A process whose fork was lost, so that neither its program nor its tree is known.
    fn orphan(&mut self, key: Key, gap: &Gap) {
        self.retire(key);
        self.conceive(key, None);
        let member = self.processes.entry(key).or_default();
        member.has_begun = true;
        member.process.forget(gap.cause);
        self.each_seat(key, |seat, pair, group| {
            pair.birth = Birth::Undated(gap.cause);
            if pair.property.unit() == Unit::Tree {
                seat.doubt(pair, gap.cause)
            } else {
                seat.enter(pair, group, false)
            }
            seat.gap(pair, group, gap);
        });
    }

    /// A process may run that is not followed, so the monitors that span processes can miss any event.
    fn miss_a_process(&mut self, gap: &Gap) {
        let mut lasting = Gap::new(gap.cause);
        (lasting.time, lasting.lasting) = (gap.time, true);
        self.each_property(None, |group, pair| {
            if Group::has_monitors(pair.property) {
                group.gap(pair, &lasting);
            }
        });
        self.spread_news();
    }

    pub(super) fn interrupt(&mut self, key: Key, gap: &Gap) {
        // After a fork that a ring had no room for, the child is followed all the same.
        if matches!(gap.cause, Missing::Unfollowed | Missing::Skipped | Missing::Forbidden)
            && gap.hides(Kind::Fork)
        {
            self.miss_a_process(gap);
        }
        self.each_seat(key, |seat, pair, group| seat.gap(pair, group, gap));
        let member = self.processes.entry(key).or_default();
        if gap.lasting {
            member.lasting.add(gap);
        }
        if gap.hides(Kind::Exec) && !matches!(member.process.get("name"), Value::Unknown(_)) {
            member.process.forget(gap.cause);
            self.each_seat(key, |seat, pair, group| seat.enter(pair, group, false));
        }
    }
}

/// A gap for the kinds that a recording with this header lacks, as `spec` declares them.
pub(crate) fn unrecorded(spec: &Spec, header: &Header) -> Option<Gap> {
    let has_functions =
        spec.functions().iter().all(|function| header.functions.contains(&function.to_string()));
    let mut silent =
        spec.functions().iter().filter(|function| !header.returns.contains(&function.name));
    let lacks_returns = silent.any(|function| {
        spec.properties()
            .iter()
            .any(|property| KernelFilter::new(property).concerns(Kind::Return, &function.name))
    });
    let is_recorded = |kind: Kind| {
        header.kinds.iter().any(|name| name == kind.name())
            && (has_functions || !matches!(kind, Kind::Call | Kind::Return))
            && (kind != Kind::Return || !lacks_returns)
    };
    let absent: Vec<_> = Kind::ALL.iter().copied().filter(|&kind| !is_recorded(kind)).collect();
    let mut gap = Gap::new(Missing::Kind);
    (gap.kinds, gap.lasting) = (Some(Some(absent).filter(|absent| !absent.is_empty())?), true);
    Some(gap)
}
