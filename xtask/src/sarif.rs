//! Fetches the schema that the tests check SARIF reports against.

use anyhow::Result;
use xshell::{Shell, cmd};

/// The format's makers publish the schema in this package of npm's.
const PACKAGE: &str = "@microsoft/jest-sarif@1.0.0-beta.0";
const MEMBER: &str = "package/lib/schemas/sarif-2.1.0-rtm.5.json";

pub(crate) fn fetch_schema(shell: &Shell) -> Result<()> {
    let directory = shell.create_dir(crate::target_dir().join("sarif"))?;
    let _inside = shell.push_dir(directory);
    if !shell.path_exists("schema.json") {
        let archive = cmd!(shell, "npm pack --silent {PACKAGE}").read()?;
        shell.write_file("schema.json", cmd!(shell, "tar -xzOf {archive} {MEMBER}").read()?)?;
    }
    Ok(())
}
