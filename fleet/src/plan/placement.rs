//! Assigns monitors to hosts so that each monitor can reach its parents over the links.

/// The most steps that the backtracking search takes.
const ATTEMPT_LIMIT: usize = 1_000_000;

/// The hosts of a system, and which of them can reach which over the declared links.
pub(super) struct Network {
    /// The system's own hosts, and then the hosts that only links name.
    pub(super) hosts: Vec<String>,
    /// `reach[from][to]` says whether a route exists. `None` means no links, so every route exists.
    reach: Option<Vec<Vec<bool>>>,
}

/// A monitor that is to be placed.
pub(super) struct Request {
    pub(super) pin: Option<usize>,
    /// The monitors that this monitor refers to. They come earlier in the list.
    pub(super) children: Vec<usize>,
}

impl Network {
    pub(super) fn new(own: &[String], links: &[[String; 2]]) -> Self {
        let mut hosts = own.to_vec();
        let mut number = |name: &String| {
            hosts.iter().position(|known| known == name).unwrap_or_else(|| {
                hosts.push(name.clone());
                hosts.len() - 1
            })
        };
        let links: Vec<_> = links.iter().map(|ends| ends.each_ref().map(&mut number)).collect();
        let mut neighbours = vec![Vec::new(); hosts.len()];
        for &[from, to] in &links {
            neighbours[from].push(to);
        }
        let reach = |start: usize| {
            let (mut reached, mut pending) = (vec![false; hosts.len()], vec![start]);
            while let Some(host) = pending.pop() {
                if !std::mem::replace(&mut reached[host], true) {
                    pending.extend(&neighbours[host]);
                }
            }
            reached
        };
        Self { reach: (!links.is_empty()).then(|| (0..hosts.len()).map(reach).collect()), hosts }
    }

    pub(super) fn reaches(&self, from: usize, to: usize) -> bool {
        self.reach.as_ref().is_none_or(|reach| reach[from][to])
    }

    /// Finds a host for each monitor. Reachability is transitive, so each need only reach its parents.
    pub(super) fn place(&self, monitors: &[Request]) -> Option<Vec<usize>> {
        let (mut placed, mut from) = (Vec::new(), 0);
        for _ in 0..ATTEMPT_LIMIT {
            let Some(Request { pin, children }) = monitors.get(placed.len()) else {
                return Some(placed);
            };
            let fits =
                |&host: &usize| children.iter().all(|&child| self.reaches(placed[child], host));
            let hosts = pin.map_or(from..self.hosts.len(), |pin| from.max(pin)..pin + 1);
            from = match hosts.into_iter().find(fits) {
                Some(host) => {
                    placed.push(host);
                    0
                }
                None => placed.pop()? + 1,
            };
        }
        None
    }
}

/// Lists the hosts, so that a misspelt name shows up as an extra host.
impl std::fmt::Display for Network {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "its facts and the links name {:.200}", self.hosts.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::{Network, Request};

    #[test]
    fn v6_a_monitor_fits_only_where_those_below_reach_it() {
        let hosts = ["c0", "c1", "c2", "c3"].map(String::from);
        let links: Vec<_> = hosts.array_windows().cloned().collect();
        let place = |pin| {
            let leaf = |host| Request { pin: Some(host), children: Vec::new() };
            Network::new(&hosts, &links).place(&[
                leaf(0),
                leaf(2),
                Request { pin, children: vec![0, 1] },
            ])
        };
        assert_eq!(
            [0, 1, 2, 3].map(|host| place(Some(host)).is_some()),
            [false, false, true, true]
        );
        assert_eq!(place(None), Some(vec![0, 2, 2]));
    }
}
