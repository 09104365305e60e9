//! The states of a client of Redis. The replies are those that Redis 7 gives.

use monitor::{Event, Missing, Verdict};

use super::{SECOND, accept, attached, call, client, ending, picked, raw};

/// `commands` are apart by `|`, and the lines of `replies` by spaces, with `~` for a space within one.
fn conversation(commands: &str, replies: &str) -> [Event; 3] {
    let command = |command: &str| {
        let words: Vec<_> = command.split_whitespace().collect();
        let strings = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len()));
        std::iter::once(format!("*{}\r\n", words.len())).chain(strings).collect::<String>()
    };
    let commands: String = commands.split('|').map(command).collect();
    let replies = format!("{}\r\n", replies.replace(' ', "\r\n").replace('~', " "));
    [accept(), call("recv", &commands), call("send", &replies)]
}

fn numbers(kind: &str, trace: &[Event]) -> Vec<u64> {
    let mut numbers: Vec<_> =
        picked(kind, trace).iter().filter_map(|message| message.get("number").as_int()).collect();
    numbers.dedup();
    numbers
}

#[test]
fn each_command_that_is_answered_is_paired_with_its_reply() {
    for (commands, replies, answered) in [
        ("CLIENT REPLY ON|GET k", "+OK", &[1, 2][..]),
        ("CLIENT REPLY SKIP|GET a|GET b", "", &[3]),
        ("CLIENT REPLY SKIP||GET a", "", &[2]),
        ("CLIENT REPLY SKIP|CLIENT REPLY SKIP|GET a|GET b", "", &[4]),
        ("CLIENT REPLY SKIP|CLIENT REPLY ON|GET a", "+OK", &[2, 3]),
        ("CLIENT REPLY SKIP|RESET|GET a", "", &[3]),
        ("CLIENT REPLY OFF|RESET|GET a", "+RESET", &[2, 3]),
        ("client reply off|CLIENT REPLY SKIP|GET a|NO|CLIENT REPLY ON|GET b", "+OK", &[5, 6]),
        ("CLIENT REPLY MAYBE|CLIENT SETNAME REPLY|GET a", "-ERR~syntax +OK", &[1, 2, 3]),
        ("UNSUBSCRIBE|GET k", "*3 $11 unsubscribe $-1 :0", &[1, 2]),
        ("SUBSCRIBE a b|GET k", "-NOPERM~no", &[1, 2]),
        (
            "SUBSCRIBE a b|PSUBSCRIBE p|UNSUBSCRIBE|UNSUBSCRIBE|PING|PUNSUBSCRIBE|LRANGE l 0 2|GET k",
            "*3 $9 subscribe $1 a :1 *3 $9 subscribe $1 b :2 *3 $7 message $1 a $4 pong \
             *3 $10 psubscribe $1 p :3 *3 $11 unsubscribe $1 a :2 *3 $11 unsubscribe $1 b :1 \
             *3 $11 unsubscribe $-1 :1 *2 $4 pong $0  *3 $12 punsubscribe $1 p :0 \
             *3 $7 message $1 a $1 b",
            &[1, 2, 3, 4, 5, 6, 7, 8],
        ),
        (
            "SSUBSCRIBE s|RESET|LRANGE l 0 1|GET k",
            "*3 $10 ssubscribe $1 s :1 +RESET *2 $7 message $1 a",
            &[1, 2, 3, 4],
        ),
        (
            "HELLO 3|SUBSCRIBE a|PUBLISH a x|LRANGE l 0 1|GET k",
            "%1 $5 proto :3 >3 $9 subscribe $1 a :1 >3 $7 message $1 a $1 x :1 \
             |1 $3 ttl :5 *2 $7 message $1 a >2 $10 invalidate *1 $1 k",
            &[1, 2, 3, 4, 5],
        ),
        (
            "MONITOR|MONITOR|PING|RESET|GET k",
            r#"+OK +17.000001~[0~lua]~"GET" +PONG +17.000002~[0~a:1]~"PING" +RESET"#,
            &[1, 3, 4, 5],
        ),
        (
            "MULTI|BLPOP a 0|MONITOR|EXEC|GET k",
            "+OK +QUEUED +QUEUED *2 *-1 -ERR~no",
            &[1, 2, 3, 4, 5],
        ),
        ("REPLCONF ACK 0|REPLCONF GETACK *|GET k", "", &[3]),
        ("SHUTDOWN x|GET k", "-ERR~syntax", &[2]),
    ] {
        // The last command's reply is an error, so that it is told from the others.
        let trace = conversation(commands, format!("{replies} -LAST").trim_start());
        assert_eq!(numbers("redis_command", &trace), answered, "{commands}");
        assert_eq!(numbers("redis_reply", &trace), answered, "{commands}");
        let last = numbers(r#"redis_reply(error == "LAST")"#, &trace);
        assert_eq!(last, answered[answered.len() - 1..], "{commands}");
    }
}

/// How `redis.replies_within` ends when nothing more comes for a long time.
fn after_silence(trace: &[Event]) -> (Verdict, Option<Missing>) {
    ending("use redis.replies_within", &[trace, &[Event::new("fork").at(9 * SECOND)]].concat())
}

#[test]
fn only_what_may_block_or_gets_no_reply_can_go_unanswered() {
    use Verdict::{Inconclusive, Undecided, Violated};
    for (commands, replies, verdict) in [
        ("PING|BLPOP a 0|GET k", "+PONG", Undecided),
        ("BLPOP a 1|GET k", "*-1", Undecided),
        ("PING|BLMOVEM a b LEFT RIGHT 5", "+PONG", Undecided),
        ("PING|XREADGROUP GROUP g c COUNT 1 CLAIM 9 NOACK block 0 STREAMS s >", "+PONG", Undecided),
        ("PING|XREADGROUP GROUP BLOCK BLOCK STREAMS BLOCK >", "+PONG", Violated),
        ("MULTI|BLPOP a 0", "+OK", Violated),
        ("PING|SUBSCRIBE a", "+PONG", Violated),
        ("SUBSCRIBE a|PING", "*3 $9 subscribe $1 a :1 *3 $7 message $1 a $1 x", Violated),
        ("QUIT|GET k", "+OK", Undecided),
        ("PSYNC ? -1|REPLCONF ACK 1|PING", " +FULLRESYNC~id~0 $3 -ER*1 $4 PING", Undecided),
        // The server can refuse these, or answer them in more ways than one.
        ("CLIENT REPLY OFF|SUBSCRIBE a", "*3 $9 subscribe $1 a :1", Inconclusive),
        ("MULTI|CLIENT REPLY SKIP|EXEC", "+OK +QUEUED *1", Inconclusive),
    ] {
        assert_eq!(after_silence(&conversation(commands, replies)).0, verdict, "{commands}");
    }
    let next = conversation("GET k", "")[1].clone();
    let unblocked = [&conversation("BLPOP a 1", "*-1")[..], &[next]].concat();
    assert_eq!(after_silence(&unblocked).0, Violated);
    let pop = conversation("BLPOP a 0", "")[1].clone();
    for (commands, replies, verdict) in
        [("MULTI", "-NOAUTH~no", Undecided), ("MULTI|MULTI", "+OK -ERR~nested", Violated)]
    {
        let trace = [&conversation(commands, replies)[..], std::slice::from_ref(&pop)].concat();
        assert_eq!(after_silence(&trace).0, verdict, "{commands}");
    }
}

#[test]
fn an_error_is_found_wherever_a_reply_can_have_one() {
    for (commands, replies, verdict) in [
        ("GET k", "!6 SYNTAX", Verdict::Violated),
        ("EXEC", "*2 :1 !6 SYNTAX", Verdict::Violated),
        ("CLIENT REPLY OFF", "-NOAUTH~no", Verdict::Violated),
        ("PSYNC ? -1", "-NOMASTERLINK~no", Verdict::Violated),
        ("GET k", "=8 txt:-ERR", Verdict::Undecided),
        ("SYNC", " $EOF:mark -ERR~in~a~snapshot", Verdict::Undecided),
    ] {
        let found = ending("use redis.no_errors", &conversation(commands, replies));
        assert_eq!(found, (verdict, None), "{commands}");
    }
}

#[test]
fn an_unread_request_does_not_make_any_answer_a_reply() {
    let unread = client("send", "").with("len", 9);
    let trace = [client("connect", ""), unread, client("recv", "--- a diff\r\n")];
    assert_eq!(ending("use redis.no_errors", &trace).1, Some(Missing::Payload));
}

#[test]
fn the_cluster_bus_has_no_commands() {
    let message = b"RCmb\0\0\x08\xd0\0\x01\nKEYS\n-ERR x\r\n";
    for start in [accept(), attached()] {
        let trace = [start, raw("recv", message), raw("send", message)];
        assert!(picked("redis_command or redis_reply", &trace).is_empty());
    }
}

#[test]
fn an_older_connection_is_taken_up_in_the_state_that_it_shows() {
    let older = |commands, replies| {
        let [_, commands, replies] = conversation(commands, replies);
        [attached(), commands, replies]
    };
    assert_eq!(ending("use redis.no_errors", &older("GET k", "-ERR~x")).0, Verdict::Violated);
    assert_eq!(after_silence(&older("GET k", "$-1")).0, Verdict::Undecided);
    assert_eq!(after_silence(&older("REPLCONF ACK 7", "*1 $4 PING")).0, Verdict::Undecided);
    assert_eq!(after_silence(&older("PING", "*3 $7 message $1 a $1 x")).0, Verdict::Violated);

    let inside = [attached(), call("send", "- milk\r\n-ERR in a value\r\n")];
    assert_eq!(ending("use redis.no_errors", &inside).1, Some(Missing::Beginning));
    // A subscriber's ping is not answered by the rest of a publication.
    let ping = || client("send", "*1\r\n$4\r\nPING\r\n");
    for (before, after) in [("of a text", "-ERR in it\r\n"), ("a line\r\n", "-------\r\n")] {
        let trace = [attached(), client("recv", before), ping(), client("recv", after)];
        assert_eq!(ending("use redis.no_errors", &trace).1, Some(Missing::Beginning));
    }
    let mut typed = vec![attached(), call("recv", "KEYS *\r\n"), call("send", "*0\r\n")];
    assert_eq!(ending("use redis.no_commands", &typed).1, Some(Missing::Beginning));
    typed.push(call("recv", "KEYS *\r\n"));
    assert_eq!(ending("use redis.no_commands", &typed).0, Verdict::Violated);
}

#[test]
fn a_confirmation_that_is_stamped_before_its_command_still_answers_it() {
    let subscribe = || client("send", "*2\r\n$9\r\nSUBSCRIBE\r\n$1\r\na\r\n");
    let confirmation = || client("recv", "*3\r\n$9\r\nsubscribe\r\n$1\r\na\r\n:1\r\n");
    let trace = [client("connect", ""), subscribe(), confirmation(), confirmation(), subscribe()];
    assert_eq!(after_silence(&trace), (Verdict::Undecided, None));
}
