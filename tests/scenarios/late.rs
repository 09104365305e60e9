//! What a finding says of a late answer, and how much of that is left under `--redact`.

use tests::{
    Background, Finished, Gunicorn, Postgres, Sandbox, Service, Watch, check, onlooker, plain,
};

#[test]
fn a_late_answer_says_how_long_it_took_and_which_query_it_waited_for() {
    let (postgres, mut gunicorn, files) =
        (Postgres::default(), Gunicorn::default(), Sandbox::default());
    gunicorn.database = postgres.address.port();
    let command = postgres.command();
    let _database = Background::start(plain(&command[0]).args(&command[1..]));
    postgres.await_ready();
    let watch = |options: &[&str]| {
        let url = format!("http://{}/query?token=swordfish", gunicorn.address);
        let options = [&["--use=http.replies_within(500ms)"], options].concat();
        Watch::Run
            .service(&gunicorn, &options, || _ = Finished::of(plain("curl").args(["-qs", &url])))
    };
    let (live, recording) = (watch(&[]), files.path("recording"));
    watch(&["--record", &recording]);
    for finished in [live, check(&["--use=http.replies_within(500ms)"], &files.read("recording"))] {
        let violation = finished
            .assert_code(1)
            .of_type("verdict")
            .into_iter()
            .find(|own| own["verdict"] == "violated")
            .unwrap();
        assert_eq!(
            violation["meanwhile"][0]["event"]["statement"],
            "SELECT pg_sleep(1), 'hunter2'"
        );
        let late = &finished.of_type("late_answer")[0];
        assert!(late["duration"].as_u64().unwrap() >= 1_000_000_000, "{late}");
        assert!(late["answered"] == true && late["meanwhile"][0]["answered"] == true, "{late}");
    }
    let text = |level| {
        Finished::of(&mut onlooker(&[
            "check",
            "--use=http.replies_within(500ms)",
            level,
            &recording,
        ]))
        .stdout
    };
    let (values, all) = (text("--redact=values"), text("--redact"));
    for kept in [
        "late answer: http.replies_within",
        "answered after 1.",
        r#"method="GET" target="/query"..."#,
        r#"template="SELECT pg_sleep(?), ?""#,
    ] {
        assert!(values.contains(kept), "{kept}: {values}");
    }
    assert!(!all.contains("/query") && !all.contains("pg_sleep"), "{all}");
    assert!([values, all].iter().all(|own| !own.contains("hunter2") && !own.contains("swordfish")));
}
