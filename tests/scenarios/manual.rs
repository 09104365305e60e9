//! The manual's commands, typed as they stand on a machine that has only the package.

use std::fs;

use tests::{Finished, Installed, onlooker, root};

fn pages() -> Vec<(String, String)> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.is_file()).chain([root().join("README.md")]);
    pages.map(|path| (path.display().to_string(), fs::read_to_string(path).unwrap())).collect()
}

/// Each fenced block's language and text.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Each command, and the lines that are shown after it.
fn commands(block: &str) -> Vec<(String, Vec<&str>)> {
    let mut all: Vec<(String, Vec<_>)> = Vec::new();
    for line in block.lines() {
        let is_open = |command: &str| {
            command.ends_with('\\') || command.contains("<<'EOF'") && !command.ends_with("\nEOF")
        };
        match (all.last_mut(), line.strip_prefix("$ ")) {
            (Some((command, _)), _) if is_open(command) => command.extend(["\n", line]),
            (_, Some(command)) => all.push((command.to_owned(), Vec::new())),
            (last, None) => last.expect("a block starts with a command").1.push(line),
        }
    }
    all
}

/// Ids, times and counts differ from run to run, but for the digits of a line that is only a status.
fn shape(line: &str) -> String {
    if line.parse::<u8>().is_ok() {
        return line.to_owned();
    }
    let mut shape: Vec<_> =
        line.chars().map(|c| if c.is_ascii_digit() { '0' } else { c }).collect();
    shape.dedup_by(|next, last| next == last && matches!(next, '0' | ' '));
    shape.into_iter().collect::<String>().trim().to_owned()
}

/// A line `...` stands for any lines, and `...` at the end of one for its rest.
fn agrees(shown: &[String], actual: &[String]) -> bool {
    match (shown.split_first(), actual.split_first()) {
        (None, _) => actual.is_empty(),
        (Some((line, rest)), _) if line == "..." => {
            (0..=actual.len()).any(|skipped| agrees(rest, &actual[skipped..]))
        }
        (Some((line, rest)), Some((first, later))) => {
            line.strip_suffix("...")
                .map_or(line == first, |start| first.starts_with(start.trim_end_matches('"')))
                && agrees(rest, later)
        }
        (Some(_), None) => false,
    }
}

/// Runs the commands of `text` in one shell.
fn follow(name: &str, text: &str) {
    let mut machine = None;
    for (command, shown) in blocks(text)
        .filter(|&(language, _)| language == "console")
        .flat_map(|(_, block)| commands(block))
    {
        let actual = machine.get_or_insert_with(Installed::default).run(&command);
        let shapes = |lines: &mut dyn Iterator<Item = &str>| {
            lines.map(shape).filter(|line| !line.is_empty()).collect::<Vec<_>>()
        };
        assert!(
            agrees(&shapes(&mut shown.iter().copied()), &shapes(&mut actual.lines())),
            "{name}\n$ {command}\n{actual}"
        );
    }
}

#[test]
fn each_story_of_the_tutorial_works_by_itself() {
    let tutorial = fs::read_to_string(root().join("docs/tutorial.md")).unwrap();
    let stories: Vec<_> =
        tutorial.split("\n## ").filter(|section| section.contains("```console")).collect();
    assert_eq!(stories.len(), 3);
    for story in stories {
        follow("the tutorial", story);
    }
}

#[test]
fn every_other_command_gives_what_is_shown() {
    pages()
        .iter()
        .filter(|(name, _)| !name.ends_with("tutorial.md"))
        .for_each(|(name, text)| follow(name, text));
}

#[test]
fn every_specification_is_sound_and_no_command_escapes_the_tests() {
    for (name, text) in pages() {
        for (language, block) in blocks(&text) {
            match language {
                "hml" => assert_eq!(
                    Finished::of(&mut onlooker(&["lint", "--format=json", "-e", block]))
                        .assert_code(0)
                        .summary()["warnings"],
                    0,
                    "{block}"
                ),
                // These are what builds the package and runs these tests.
                "sh" => assert!(
                    block.lines().all(|line| line.starts_with("cargo ")
                        || line.starts_with("sudo dpkg -i target/debian/")),
                    "{name}: {block}"
                ),
                // A job of a CI service.
                "yaml" => assert!(name.ends_with("ci.md"), "{name}: {block}"),
                _ => assert!(language == "console" || !block.contains("sudo "), "{name}: {block}"),
            }
        }
    }
}

#[test]
fn the_reference_has_every_option() {
    let reference: String = pages()
        .into_iter()
        .filter(|(name, _)| name.ends_with("commands.md") || name.ends_with("fleet.md"))
        .map(|(_, text)| text)
        .collect();
    for command in
        ["run", "attach", "check", "trace", "list", "lint", "doctor", "fleet", "simulate"]
    {
        let help = Finished::of(&mut onlooker(&[command, "-h"])).stdout;
        let options = help
            .lines()
            .filter_map(|line| line.get(6..)?.strip_prefix("--")?.split([' ', '[']).next());
        for option in options.filter(|&option| option != "help") {
            assert!(reference.contains(&format!("--{option}")), "--{option} of {command}");
        }
    }
}

#[test]
fn the_package_has_its_man_pages_completions_and_unit() {
    let mut machine = Installed::default();
    let page =
        machine.run("zcat /usr/share/man/man1/onlooker-attach.1.gz | groff -man -Tascii -P-cbou");
    assert!(
        page.contains("onlooker-attach - Checks processes") && page.contains("--metrics"),
        "{page}"
    );
    let complete = r#". /usr/share/bash-completion/completions/onlooker
        COMP_WORDS=(onlooker attach --me); COMP_CWORD=2; _onlooker onlooker --me attach; echo "${COMPREPLY[@]}""#;
    assert_eq!(machine.run(complete), "--memory-limit --metrics\n");
    let others = "cat /usr/share/zsh/vendor-completions/_onlooker /usr/share/fish/vendor_completions.d/onlooker.fish";
    assert_eq!(
        machine.run(&format!("{others} | grep -ce '^#compdef onlooker' -e 'complete .* -l tui'")),
        "2\n"
    );

    // There is no systemd here, so its cgroup gives way to a name. The capabilities are the unit's.
    let unit = machine.run("cat /lib/systemd/system/onlooker@.service");
    let value = |key: &str| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    let start =
        value("ExecStart=").replace("--cgroup %i.service", "--name %i").replace("%i", "nginx");
    let capabilities =
        value("CapabilityBoundingSet=").to_lowercase().replace("cap_", ",+").replace(' ', "");
    machine.run("sudo mkdir /etc/onlooker; echo 'use http.no_status(404)' | sudo tee /etc/onlooker/nginx.hml; touch log");
    let journal = machine.run(&format!(
        "sudo setpriv --no-new-privs --bounding-set=-all{capabilities} {start} >> log 2>&1 &
         until grep -q -e attached -e error log; do sleep 0.01; done
         curl -s -o /dev/null localhost/secret; sudo nginx -s stop 2>/dev/null; wait; cat log"
    ));
    assert!(journal.contains("status=404") && !journal.contains("secret"), "{journal}");
}
