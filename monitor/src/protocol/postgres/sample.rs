//! The conversation for the test that all protocols share, and the means to write others.

use crate::protocol::conformance::{Sample, Script};
use crate::protocol::parser::Toward::{self, Client, Server};

/// One call. Each of its `messages` starts with its kind, and has `|` for each NUL.
pub(super) fn call(toward: Toward, messages: &[&str]) -> (Toward, Vec<u8>) {
    let framed = |message: &&str| {
        let (kind, body) = message.split_at(1);
        let len = u32::try_from(body.len() + 4).unwrap().to_be_bytes();
        [kind.as_bytes(), &len, body.replace('|', "\0").as_bytes()].concat()
    };
    (toward, messages.iter().flat_map(framed).collect())
}

pub(super) fn login() -> Script {
    vec![(Server, b"\0\0\0\x10\0\x03\0\0user\0u\0\0".to_vec()), call(Client, &["R||||", "ZI"])]
}

pub(super) fn sample() -> Sample {
    let rest = [
        call(Server, &["QBEGIN; SELECT 'E'|"]),
        // The row looks like an error.
        call(Client, &["CBEGIN|", "T||", "DE|||\tC1||", "CSELECT 1|", "ZT"]),
        call(
            Server,
            &[
                "Ps|SELECT 1/$1|||",
                "B|s|||||||",
                "E|||||",
                "B|s|||||||",
                "E|||||",
                "B|s|||||||",
                "E|||||",
                "S",
            ],
        ),
        call(Client, &["1", "2", "CSELECT 1|", "2", "ESERROR|C22012|Mby zero||", "ZE"]),
        call(Server, &["QROLLBACK|"]),
        call(Client, &["CROLLBACK|", "ZI"]),
        call(Server, &["Pt|SELECT 2|||", "DSt|", "H"]),
        call(Client, &["1", "t||", "T||"]),
        call(Server, &["Bp|t|||||||", "S"]),
        call(Client, &["2", "ZI"]),
    ];
    Sample::new(
        [login(), rest.to_vec()].concat(),
        &[
            "sql_query statement=BEGIN; SELECT 'E' number=1",
            "sql_result statement=BEGIN; SELECT 'E' number=1 in_transaction",
            "sql_query statement=SELECT 1/$1 number=2 prepared",
            "sql_query statement=SELECT 1/$1 number=3 prepared",
            "sql_query statement=SELECT 1/$1 number=4 prepared",
            "sql_result statement=SELECT 1/$1 number=2 in_transaction pipelined",
            "sql_result statement=SELECT 1/$1 number=3 sqlstate=22012 error=by zero in_transaction pipelined",
            "sql_result statement=SELECT 1/$1 number=4 in_transaction skipped",
            "sql_query statement=ROLLBACK number=5",
            "sql_result statement=ROLLBACK number=5",
            "sql_prepare statement=SELECT 2 number=1",
            "sql_prepared number=1",
            "sql_prepare statement=SELECT 2 number=2",
            "sql_prepared number=2",
        ],
    )
}
