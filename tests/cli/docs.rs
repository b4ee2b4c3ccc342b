//! The manual and the help against the product.
//!
//! In the docs, the `rigdx` lines of a `sh` block are run in order. Those of a `shell` block need
//! hardware, a daemon or a terminal, so only their arguments are checked. A `yaml` block starts
//! with its file's name as a comment, and is written there and checked.

use crate::support::*;

fn pages() -> Vec<std::path::PathBuf> {
    let docs =
        std::fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|e| e == "md"))
        .chain([repository().join("README.md")])
        .collect()
}

fn commands(block: &str) -> impl Iterator<Item = &str> {
    let lines = block.lines().map(|line| line.split(['#', '>', '|', '&']).next().unwrap().trim());
    lines.filter_map(|line| line.strip_prefix("rigdx ").or(line.strip_prefix("cargo run -- ")))
}

/// Runs a text's commands with `extra` appended, and gives their number.
fn succeed(sandbox: &Sandbox, text: &str, extra: &str) -> usize {
    commands(text).for_each(|command| drop(sandbox.rigdx(&format!("{command} {extra}")).exits(0)));
    commands(text).count()
}

#[test]
fn the_commands_and_files_in_the_docs_work() {
    let (mut run, mut checked) = (0, 0);
    for page in pages() {
        let (sandbox, text) = (Sandbox::new(), std::fs::read_to_string(&page).unwrap());
        for (language, block) in
            text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
        {
            println!("{}:\n{block}", page.display());
            match language {
                "sh" => run += succeed(&sandbox, block, ""),
                "shell" => _ = succeed(&sandbox, block, "--help"),
                "yaml" => {
                    let name = block
                        .strip_prefix("# ")
                        .and_then(|rest| rest.lines().next())
                        .expect("a file name");
                    sandbox.write(name, block);
                    let check =
                        if block.contains("version:") { "check" } else { "plan rigs/testbed.yaml" };
                    sandbox.rigdx(&format!("{check} {name}")).exits(0);
                    checked += 1;
                }
                _ => {}
            }
        }
    }
    assert!(run >= 20 && checked >= 5, "{run} commands, {checked} files");
}

#[test]
fn every_link_in_the_docs_leads_somewhere_and_every_page_is_linked() {
    let readme = std::fs::read_to_string(repository().join("README.md")).unwrap();
    for page in pages() {
        assert!(
            page.ends_with("README.md")
                || readme.contains(page.file_name().unwrap().to_str().unwrap()),
            "{page:?}"
        );
        for link in std::fs::read_to_string(&page)
            .unwrap()
            .split("](")
            .skip(1)
            .filter(|link| !link.starts_with("http"))
        {
            let target = link.split([')', '#']).next().unwrap();
            assert!(page.parent().unwrap().join(target).exists(), "{target} in {page:?}");
        }
    }
}

#[test]
fn every_command_has_an_example_that_parses_and_a_place_in_the_manual() {
    let (sandbox, manual) =
        (Sandbox::new(), std::fs::read_to_string(repository().join("docs/commands.md")).unwrap());
    let help = sandbox.rigdx("--help").exits(0).stdout;
    let listed =
        help.split("Commands:\n").nth(1).unwrap().lines().take_while(|line| !line.is_empty());
    let names = listed
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    for name in names.filter(|name| *name != "help").chain([
        "runs list",
        "runs show",
        "runs replay",
        "campaigns show",
        "campaigns compare",
    ]) {
        let help = sandbox.rigdx(&format!("{name} --help")).exits(0).stdout;
        assert!(
            succeed(&sandbox, help.split("Example:").nth(1).unwrap_or_default(), "--help") > 0,
            "{name}"
        );
        assert!(manual.contains(&format!("`{name}")), "{name}");
    }
    sandbox.rigdx("completions zsh").exits(0).says("--dry-run");
}

#[test]
fn init_writes_files_that_work_at_once_and_replaces_nothing() {
    let sandbox = Sandbox::new();
    let advice = sandbox.rigdx("init new/rig").exits(0).stdout;
    assert_eq!(succeed(&sandbox, &advice, ""), 2);
    let (sim, run) = sandbox.sim("new/rig/config.yaml --inject RECT=degraded");
    assert!(lists(&sandbox.json(&run), &serde_json::json!({"RECT": "degraded"})));
    sim.assert_left_open();
    let schema: serde_json::Value =
        serde_json::from_str(&sandbox.read("new/rig/.schemas/rig.json")).unwrap();
    assert_eq!(
        schema["required"],
        serde_json::json!(["version", "name", "buses", "components", "sensors"])
    );

    sandbox.write("new/rig/campaign.yaml", "mine");
    std::fs::remove_file(sandbox.path("new/rig/rig.yaml")).unwrap();
    sandbox.rigdx("init new/rig").exits(2).says("already exists");
    assert!(
        sandbox.read("new/rig/campaign.yaml") == "mine"
            && !sandbox.path("new/rig/rig.yaml").exists()
    );
}

#[test]
fn each_module_uses_only_those_before_it() {
    fn sources(path: &std::path::Path) -> String {
        match path.read_dir() {
            Ok(entries) => entries.map(|entry| sources(&entry.unwrap().path())).collect(),
            Err(_) => std::fs::read_to_string(path).unwrap_or_default(),
        }
    }
    let root = sources(&repository().join("src/lib.rs"));
    let modules: Vec<&str> =
        root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';')).collect();
    assert!(modules.len() > 12);
    for (place, module) in modules.iter().enumerate() {
        let code = sources(&repository().join("src").join(module))
            + &sources(&repository().join(format!("src/{module}.rs")));
        for later in &modules[place + 1..] {
            assert!(!code.contains(&format!("crate::{later}")), "{module} uses {later}");
        }
    }
}
