//! A run of the monitor over one of the orders that the calls may have had.

use std::sync::Arc;

use foldhash::HashMap;

use super::call::PendingCall;
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, PropertyGap};
use crate::runtime::explain::Outcome;

/// What is sent to a process that is not traced is never taken out, so at this many all are forgotten.
const CHANNEL_LIMIT: usize = 256;

#[derive(Clone, Debug)]
pub(super) struct Lane {
    pub(super) evaluation: Box<Evaluation>,
    /// How much each channel holds, if any.
    balances: HashMap<u64, u64>,
    /// One for each call that may take effect between any two others, until it has returned.
    under_way: Vec<Arc<PropertyGap>>,
}

impl Lane {
    pub(super) fn new(evaluation: Box<Evaluation>) -> Self {
        Self { evaluation, balances: HashMap::default(), under_way: Vec::new() }
    }

    /// Has a gap here and after each call, until a [`Queued::Returned`](super::Step::Returned) comes.
    pub(super) fn allow_for(&mut self, compiled: &CompiledProperty, hidden: Arc<PropertyGap>) {
        self.evaluation.take_gap(compiled, &hidden);
        self.under_way.push(hidden);
    }

    /// `now` is when it takes effect in this order.
    pub(super) fn take(
        &mut self,
        compiled: &CompiledProperty,
        call: &PendingCall,
        now: u64,
        is_contested: bool,
    ) {
        if self.evaluation.has_business_before(now) {
            self.evaluation.advance(compiled, now);
        }
        call.apply(&mut self.evaluation, compiled, is_contested);
        self.under_way.extend(call.begins_a_gap().cloned());
        if call.ends_a_gap() {
            self.under_way.pop();
        } else if let Some(hidden) = self.under_way.last() {
            self.evaluation.take_gap(compiled, hidden);
        }
        let Some(flow) = call.flow else { return };
        let held = self.balances.remove(&flow.channel).unwrap_or(0);
        let held = if flow.is_put {
            held.saturating_add(flow.amount)
        } else {
            held.saturating_sub(flow.amount)
        };
        if self.balances.len() >= CHANNEL_LIMIT {
            self.balances.clear();
        }
        self.balances.extend((held > 0).then_some((flow.channel, held)));
    }

    /// Whether `call` takes more out of its channel than has been put in.
    pub(super) fn starves(&self, call: &PendingCall) -> bool {
        self.starves_after(call, std::iter::empty())
    }

    /// Likewise, once what `others` take out of it has been set aside.
    pub(super) fn starves_after<'a>(
        &self,
        call: &PendingCall,
        others: impl Iterator<Item = &'a PendingCall>,
    ) -> bool {
        call.flow.is_some_and(|flow| {
            let takers = others
                .filter_map(|other| other.flow)
                .filter(|other| !other.is_put && other.channel == flow.channel);
            let needed = takers.map(|other| other.amount).fold(flow.amount, u64::saturating_add);
            self.balances.get(&flow.channel).copied().unwrap_or(0) < needed
        })
    }

    pub(super) fn conclusion(&self) -> Option<&Outcome> {
        self.evaluation.reports.first().map(|report| &report.outcome)
    }
}
