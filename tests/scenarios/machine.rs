//! What takes in or changes a whole machine, and so is tried only in a guest.

use tests::in_guests;

#[test]
fn all_leaves_out_onlooker_and_its_reader() {
    let consoles = in_guests(
        r#"(while :; do echo tick >/dev/null; sleep 1; done) &
        onlooker trace --all --for 3s --format json | cat | cat >/tmp/trace
        echo "lines $(wc -l </tmp/trace) ticks $(grep -c '"data":"tick' /tmp/trace) own $(grep -c '"name":"onlooker"' /tmp/trace)"
        echo "muted $(grep -c '"cause":"echo"' /tmp/trace)"
        onlooker attach --all --fail-fast -e 'never send(data == "tick\n")' >/dev/null; echo "status $?""#,
    );
    for console in consoles {
        let number = |name: &str| {
            console
                .split_whitespace()
                .skip_while(|word| !word.ends_with(name))
                .nth(1)
                .and_then(|word| word.parse::<u32>().ok())
                .expect(&console)
        };
        assert!(number("lines") < 500 && number("ticks") > 0, "{console}");
        assert_eq!((number("own"), number("muted"), number("status")), (0, 2, 1), "{console}");
    }
}

#[test]
fn lockdown_is_named_and_the_command_is_not_started() {
    let consoles = in_guests(
        r#"echo confidentiality >/sys/kernel/security/lockdown
        onlooker doctor | grep -A1 failed
        onlooker run -e 'never send' touch /tmp/started; echo "status $? $(ls /tmp)."
        umount /sys/kernel/security
        onlooker run -e 'never send' touch /tmp/started; echo "status $? $(ls /tmp).""#,
    );
    for console in consoles {
        let counts = ["failed   lockdown", "boot with lockdown=integrity", "status 2 ."]
            .map(|part| console.matches(part).count());
        assert_eq!(counts, [1, 3, 2], "{console}");
    }
}
