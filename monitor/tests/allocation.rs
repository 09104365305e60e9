//! A monitor in a steady state allocates nothing.

use monitor::{Event, Spec};
use tests::{CountingAllocator, allocations};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

#[test]
fn nothing_is_allocated_once_the_pools_are_warm() {
    let spec = Spec::parse(
        r#"property token check [recv($t = data)] max X. [recv] X and [send(data == $t)] ff and [send(data != $t)] X
           property counter check max X($n = 0). [recv] X($n + 1) and [send] (if $n > 0 then X($n - 1) else ff)
           property deadline check always [recv($c = conn)] eventually within 1s send(conn == $c)
           property expiring check always [recv($c = conn)] never within 20ns fork(child == $c)
           property choice check always [recv($c = conn)] (eventually send(conn == $c) or eventually fork)
           property past check always (send($c = conn) -> previously (not send(conn == $c) since recv(conn == $c)))
           property text check always [recv(data ~ /"id":(?<id>\d+)/)] eventually send(json(lower(data), "/re") == int($id))
           property escapes check never recv(json(data, "/note") == "x")
           property stream check never recv(stream contains "secret")"#,
    )
    .unwrap();
    // Fifty requests are outstanding, and no connection comes twice.
    let event = |kind, time: u32, conn: u32, key| {
        let data = format!(r#"{{"{key}":{conn},"note":"a\nb"}}"#);
        Event::new(kind).at(time.into()).with("conn", conn).with("data", data.as_str())
    };
    let mut trace: Vec<_> =
        (100_000..100_050).map(|conn| event("recv", conn, conn, "id")).collect();
    trace.extend(
        (100_050..140_000).flat_map(|conn| {
            [event("recv", conn, conn, "id"), event("send", conn, conn - 50, "RE")]
        }),
    );
    let (warm_up, steady) = trace.split_at(trace.len() / 2);
    for property in spec.properties() {
        let mut monitor = property.monitor();
        assert!(
            warm_up.iter().all(|event| monitor.observe(event).is_none()),
            "{}",
            property.name()
        );
        let count = allocations(|| {
            assert!(
                steady.iter().all(|event| monitor.observe(event).is_none()),
                "{}",
                property.name()
            );
        });
        // A hash table can grow once more at any time, depending on its random seed.
        assert!(count <= 2, "{}: {count} allocations", property.name());
    }
}
