//! Chooses the monitors of a choreography: the user's systems, split where they read another host's
//! facts.

use std::collections::BTreeMap;

use monitor::Diagnostic;
use monitor::systems::diagnostic;

use super::placement::{Network, Request};
use super::split::{Splitter, best};
use super::system::PlanDraft;
use crate::logic::{Id, Symbol};

/// Returns the formula and the host of each part. The root goes to the host with most of its facts,
/// unless the links rule that out.
pub(super) fn parts(
    draft: &mut PlanDraft<'_>,
    network: &Network,
) -> Result<Vec<(Id, usize)>, Diagnostic> {
    let hosts = 0..draft.hosts.len();
    parts_under(draft, network, None).or_else(|error| {
        let sink =
            hosts.clone().find(|&root| hosts.clone().all(|host| network.reaches(host, root)));
        sink.and_then(|root| parts_under(draft, network, Some(root)).ok()).ok_or(error)
    })
}

fn parts_under(
    draft: &mut PlanDraft<'_>,
    network: &Network,
    root: Option<usize>,
) -> Result<Vec<(Id, usize)>, Diagnostic> {
    let (mut splitter, mut references) = (Splitter::new(root.is_some()), BTreeMap::new());
    for (index, formula) in &draft.system.formulae {
        let (own, formula) = (&draft.systems.all[*index], draft.lower(formula, &references));
        let (pin, scores) = (draft.pin(own), draft.scores(formula));
        if let Some(other) = pin.and_then(|pin| scores.keys().find(|&&host| host != pin)) {
            let (name, here, there) =
                (&own.name, own.host.as_deref().unwrap_or_default(), &draft.hosts[*other]);
            let message = format!("`{name}` is on `{here}`, but reads a fact of `{there}`");
            let help = "refer to a `block system` there, or leave `on` out to have it split";
            return Err(diagnostic(&own.location, None, &message, help));
        }
        let host = pin.or(root.filter(|_| own.name == draft.system.name)).or_else(|| best(&scores));
        let part = splitter.add(draft, formula, host);
        references.insert(*index, draft.builder.symbol(Symbol::Part(part)));
    }

    let request = |&(formula, pin): &(Id, _)| {
        let symbols = draft.builder.formulae.symbols(formula).into_iter();
        let child = |symbol| if let Symbol::Part(child) = symbol { Some(child) } else { None };
        Request { pin, children: symbols.filter_map(child).collect() }
    };
    let requests: Vec<_> = splitter.parts.iter().map(request).collect();
    let hosts = network.place(&requests).ok_or_else(|| {
        let message = "no placement of its monitors fits the links between the hosts";
        let help = format!(
            "the host of each part has to reach that of the part which refers to it; {network}"
        );
        diagnostic(&draft.system.location, None, message, &help)
    })?;
    let mut enlist = |host: usize| {
        let name = &network.hosts[host];
        draft.hosts.iter().position(|known| known == name).unwrap_or_else(|| {
            draft.hosts.push(name.clone());
            draft.hosts.len() - 1
        })
    };
    Ok(splitter
        .parts
        .iter()
        .zip(hosts)
        .map(|(&(formula, _), host)| (formula, enlist(host)))
        .collect())
}
