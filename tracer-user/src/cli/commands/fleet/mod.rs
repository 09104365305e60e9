//! The features that span hosts: `fleet`, `simulate` and `--nats`. Nothing here runs without them.

mod membership;
mod replica;
mod simulate;
mod watch;

pub(super) use membership::{Membership, PendingMembership};
pub(crate) use simulate::simulate;
pub(crate) use watch::fleet;

use std::time::Duration;

use anyhow::{Result, ensure};
use fleet::{Layout, PropertyInfo, Strategy};
use monitor::systems::{System, Systems};
use monitor::{Property, Spec};

use crate::os::console::print_diagnostic;

/// The systems that give verdicts, that is, all but the `block` systems.
pub(super) fn systems(spec: &Spec) -> impl Iterator<Item = &System> {
    Systems::of(spec).all.iter().filter(|system| !system.is_block)
}

/// Lays out `system` for `strategy`, and prints the warnings that `lint` would give.
fn layout(spec: &Spec, system: &System, strategy: Strategy, skew: Duration) -> Result<Layout> {
    ensure!(
        4 * skew.as_nanos() <= system.round.into(),
        "the rounds of `{}` are too short for a skew of {skew:?}\nhelp: make them at least four times as long, or lower --skew",
        system.name
    );
    let layout = Layout::of(Systems::of(spec), system, strategy)?;
    layout.warnings(system).iter().for_each(print_diagnostic);
    Ok(layout)
}

fn property_info(property: &Property) -> PropertyInfo {
    let description = property.description().map(str::to_owned);
    PropertyInfo { name: property.name().to_owned(), description, block: property.is_block() }
}

fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos().try_into().unwrap_or(u64::MAX)
}
